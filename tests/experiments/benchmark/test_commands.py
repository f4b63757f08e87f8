"""`spingym bench`, `list` and `report` as a user types them."""

import csv
import json
from html.parser import HTMLParser
from pathlib import Path

import pytest

from spingym.experiments._benchmark._lineup import line_up
from spingym.experiments._benchmark._settings import read_settings

HERE = ("--workers", 1, "--time-limit", 0, "--out", "out")
TOY = ("bench", "--env", "toys:Valley", "--seeds", "0:6", *HERE)
BENCHMARKS = sorted((Path(__file__).resolve().parents[3] / "experiments").glob("*.toml"))


def test_json_is_one_value_with_the_promised_keys_whatever_an_agent_prints(run):
    code, out, error = run(*TOY, "--agent", "toys:Careless", "--agent", "toys:Walker:gain=0", "--json")
    rows = json.loads(out)
    assert code == 0
    assert "raw chatter" in error
    assert [row["agent"] for row in rows] == ["toys:Careless", "toys:Walker:gain=0"]
    promised = """env agent episodes errors success_rate false_claim_rate lab_seconds_median lab_seconds_per_success
        steps_per_success compute_seconds"""
    assert rows[0].keys() >= set(promised.split())
    assert (rows[1]["success_rate"], rows[1]["lab_seconds_per_success"]) == (0, None)


def test_the_leaderboard_names_errors_and_flags(run):
    code, out, _ = run(*TOY, "--agent", "toys:Gambler", "--agent", "toys:Faulty")
    assert code == 0
    for words in (
        "toys:Valley (simulated, lab, 6 seeds)",
        "toys:Gambler !",
        "RuntimeError: out of luck",
        "report.html",
    ):
        assert words in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--env", "DonorBalanse"], "Did you mean 'DonorBalance'"),
        (["--env", "toys:Valey"], "Did you mean 'Valley'"),
        (["--env", "toys:Valley:reech=1"], "Did you mean 'reach'"),
        (["--env", "toys:Walker"], "is no environment"),
        (["--env", "DonorBalance:reward=truth"], "for training only"),
        (["--agent", "bays"], "Did you mean 'bayes'"),
        (["--agent", "bayes:intial=3"], "Did you mean 'initial'"),
        (["--agent", "nowhere:Agent"], "Cannot import 'nowhere'"),
        (["--agent", "toys:Walker:gain=9"], "the gain is too high"),
        (["--difficulty", "hrad"], "Did you mean 'hard'"),
        (["--seeds", "1,2"], "START:STOP"),
        (["--seeds", "0"], "are empty"),
        (["--seeds", "5:5"], "are empty"),
        (["--seeds", "0:99999999999"], "too many"),
        (["--workers", "0"], "workers must be"),
        (["--time-limit", "nan"], "time limit must be"),
        (["--address", "no port"], "Cannot read the Ray address"),
        (["missing.toml"], "missing.toml"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(run, arguments, message):
    code, out, error = run("bench", *HERE, *arguments)
    assert (code, out) == (2, "")
    assert message in error
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('agent = ["hill"]', "Did you mean 'agents'"),
        ("version = 2", "Upgrade spingym"),
        ('version = "1"', "with no quotes"),
        ("", "sets nothing"),
        ("agents = []", "agents is empty"),
        ("agents = [3]", "is not an agent"),
        ("envs = [3]", "is no environment"),
        ("seeds = [1, 5]", "START:STOP"),
        ('agents = "hill', "not valid TOML"),
    ],
)
def test_a_bad_file_exits_with_2(run, text, message):
    Path("bench.toml").write_text(text)
    code, _, error = run("bench", "bench.toml", *HERE)
    assert code == 2
    assert message in error


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_runs_from_another_folder(run, encoding):
    Path("lab").mkdir()
    Path("toys.py").rename("lab/toys.py")
    text = 'envs = ["toys:Valley"]\r\nseeds = "0:50"\r\n[agents]\r\n"Müller" = "toys:Walker"\r\n'
    Path("lab/bench.toml").write_bytes(text.encode(encoding))
    (row,) = json.loads(run("bench", "lab/bench.toml", "--seeds", "0:2", "--json", *HERE)[1])
    assert (row["agent"], row["episodes"]) == ("Müller", 2)


@pytest.mark.parametrize("file", BENCHMARKS, ids=lambda file: file.name)
def test_a_shipped_benchmark_can_be_set_up(file):
    for part in read_settings(file, {}, False):
        assert len(line_up(part, for_workers=True)) == len(part.envs) * len(part.agents)


def test_a_users_text_stays_text_in_the_page_the_tables_and_the_terminal(run):
    label, markup = '=HYPERLINK("x"), $\\bad$ [/b] \x1b[2J', "<script>alert(1)</script>"
    Path("bench.toml").write_text(
        f'envs = [{{ name = "toys:Valley", label = "<b>{markup}" }}]\n'
        f'agents = {{ {json.dumps(label)} = "toys:Faulty:name={markup}" }}'
    )
    code, out, error = run("bench", "bench.toml", *HERE)
    assert code == 0
    assert "\x1b" not in out + error
    tags, text, parser = [], [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda *tag: tags.append(tag), text.append
    parser.feed(Path("out/report.html").read_text("utf-8"))
    assert not {"script", "b"} & {name for name, _ in tags}
    assert label in text
    assert f"RuntimeError: {markup}" in "".join(text)
    assert {value[:5] for _, pairs in tags for key, value in pairs if key in ("src", "href")} == {"data:"}
    for name, count in (("leaderboard", 1), ("episodes", 20)):
        with Path(f"out/{name}.csv").open(encoding="utf-8-sig", newline="") as file:
            assert [row["agent"] for row in csv.DictReader(file)] == [f"'{label}"] * count


def test_report_writes_the_same_page_again_and_refuses_other_folders(run):
    run(*TOY, "--agent", "random")
    page = Path("out/report.html")
    first = page.read_bytes()
    page.unlink()
    assert json.loads(run("report", "out", "--json")[1]) == {"report": str(page)}
    assert page.read_bytes() == first
    assert [run("report", name)[0] for name in (".", "nowhere", "toys.py")] == [2, 2, 2]


def test_list_names_environments_and_agents(run):
    listed = json.loads(run("list", "--json")[1])
    assert {"name": "DonorTuneUp", "kind": "tune-up"}.items() <= listed["environments"][1].items()
    assert {"random", "bayes", "staged"} <= {agent["name"] for agent in listed["agents"]}
    assert "DonorBalance" in run("list")[1]


def test_list_describes_one_environment_before_its_imperfections(run):
    assert run("list", "toys:Valley")[1].startswith("Bring one gate within 50 mV of a hidden voltage.\n\nImperfections")


def test_stress_gives_one_line_for_an_error_that_every_imperfection_meets(run):
    out = run("stress", "toys:Valley", "--agent=toys:Faulty:above=-9", "--seeds=1", "--workers=1", "--time-limit=0")[1]
    rows = out.count("0%      0%")
    assert rows >= 2
    errors = [line for line in out.splitlines() if "RuntimeError" in line]
    assert errors == [f"toys:Faulty:above=-9, {rows} of {rows}: RuntimeError: out of luck"]
