"""`bench` in one process: its figures, its folder, resuming, and devices."""

import json
import shutil
import sys
from pathlib import Path

import filelock
import numpy as np
import pytest

import spingym
from spingym.errors import InputError, SpingymError
from spingym.experiments._benchmark import _workers
from spingym.experiments._benchmark._settings import read_settings

ROOT = Path(__file__).resolve().parents[3]


def bench(agents="toys:Walker", seeds="0:10", **settings):
    usual = {"envs": "toys:Valley", "workers": 1, "time_limit": 0, "out": "out", "progress": False}
    return spingym.bench(agents=agents, seeds=seeds, **usual | settings)


def test_the_figures_are_those_that_the_toy_must_give():
    walker, failing, gambler = bench(["toys:Gambler", "toys:Faulty", "toys:Walker"], "0:40").rows
    # Two points and the confirmation, of 1 s each.
    assert (walker.rank, walker.success_rate, walker.steps_per_success) == (1, 1, 2)
    assert (walker.lab_seconds_median, walker.lab_seconds_per_success) == pytest.approx((3, 3))
    assert 10 < failing.errors < 30
    assert failing.lab_seconds_per_success == pytest.approx(3 + failing.errors / (40 - failing.errors))
    assert failing.error_messages == {"RuntimeError: out of luck": failing.errors}
    # Its rare successes cost no time at all, and yet it comes last.
    assert (gambler.agent, gambler.flagged, gambler.interface) == ("toys:Gambler", True, "requests")
    assert gambler.lab_seconds_per_success == pytest.approx(0)


@pytest.mark.parametrize(("fault", "message"), [("exit", "SystemExit"), ("nan", "Nothing was moved")])
def test_an_agent_that_exits_or_acts_out_of_range_costs_only_those_episodes(fault, message):
    (row,) = bench(f"toys:Faulty:fault={fault}").rows
    assert 0 < row.errors == round(10 * (1 - row.success_rate)) < 10
    assert message in next(iter(row.error_messages))


def test_an_episode_is_the_one_that_play_gives(episodes):
    bench("hill", "3:4", envs="DonorBalance", difficulty="easy")
    outcome = spingym.experiments.play(*spingym.experiments.pair("DonorBalance", "hill", difficulty="easy"), 3).outcome
    (line,) = episodes("out")
    assert (line["lab_seconds"], line["controls"]) == (outcome.lab_seconds, outcome.controls)


def test_an_interrupted_benchmark_reports_and_resumes(toys, monkeypatch, episodes, capsys):
    played, reset = [], toys.Walker.reset

    def counted(self, *arguments):
        played.append(1)
        if len(played) == 5:
            raise KeyboardInterrupt
        reset(self, *arguments)

    monkeypatch.setattr(toys.Walker, "reset", counted)
    with pytest.raises(KeyboardInterrupt):
        bench(out=None)
    assert "Stopped with 4 of 10 episodes stored" in capsys.readouterr().err
    (folder,) = Path("runs").iterdir()
    assert "Unfinished" in spingym.report(folder).read_text("utf-8")
    result = bench(out=None)
    assert (result.folder, len(played)) == (folder, 11)
    assert "Unfinished" not in result.report.read_text("utf-8")
    assert episodes(folder) == episodes(bench().folder)


def test_torn_and_repeated_lines_are_set_aside(episodes):
    whole = episodes(bench().folder)
    lines = Path("out/episodes.jsonl").read_bytes().splitlines(keepends=True)
    Path("out/episodes.jsonl").write_bytes(b"".join([*lines[:7], lines[2], b"\0\0\0\n", lines[7][:50]]))
    assert episodes(bench().folder) == whole
    assert len(Path("out/set-aside.jsonl").read_bytes().splitlines()) == 3


def test_more_seeds_and_agents_extend_a_folder_and_the_result_holds_what_was_asked(episodes):
    bench()
    before = Path("out/episodes.jsonl").read_bytes()
    rows = bench(["toys:Walker", "random"], "5:15").rows
    assert Path("out/episodes.jsonl").read_bytes().startswith(before)
    assert [row.episodes for row in rows] == [10, 10]
    assert len(episodes("out")) == 25


def test_an_agent_whose_code_or_weights_changed_plays_again():
    Path("gain").write_text("1")
    Path("mine.py").write_text("from toys import Walker\nclass Mine(Walker):\n    def __init__(self): self.gain = 1")
    agents = ["mine:Mine", "toys:Loaded:weights=gain"]
    assert [row.success_rate for row in bench(agents).rows] == [1, 1]
    Path("gain").write_text("0")
    Path("mine.py").write_text(Path("mine.py").read_text().replace("= 1", "= 0"))
    del sys.modules["mine"]
    assert [row.success_rate for row in bench(agents).rows] == [0, 0]
    del sys.modules["mine"]


def test_a_folder_that_is_named_after_an_option_still_resumes():
    for _ in range(2):
        bench("toys:Walker:name=out")
    assert not Path("out/set-aside.jsonl").exists()


def test_a_folder_is_not_mixed_shared_or_overwritten():
    bench()
    before = Path("out/episodes.jsonl").read_bytes()
    with pytest.raises(InputError, match="at difficulty lab, not hard"):
        bench(difficulty="hard")
    with filelock.FileLock("out/.spingym-lock"), pytest.raises(InputError, match="another benchmark is writing"):
        bench()
    with pytest.raises(InputError, match="is not empty"):
        bench(out=".")
    with pytest.raises(InputError, match="cannot be used as a folder"):
        bench(out="toys.py")
    manifest = Path("out/benchmark.json")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"spingym_benchmark": 99}))
    with pytest.raises(InputError, match="Upgrade spingym"):
        bench()
    assert Path("out/episodes.jsonl").read_bytes() == before


def test_classes_instances_labels_and_drawn_devices_serve_from_python(toys):
    envs = [toys.Valley, {"name": toys.Valley, "reach": 0.01, "device": toys.Slope, "label": "narrow"}]
    rows = bench({"class": toys.Walker, "instance": toys.Walker(gain=0)}, envs=envs).rows
    assert [(row.env, row.agent, row.success_rate > 0.5) for row in rows] == [
        ("Valley", "class", True),
        ("Valley", "instance", False),
        ("narrow", "class", False),
        ("narrow", "instance", False),
    ]


def test_a_device_file_is_played_in_series_and_never_by_a_worker(monkeypatch, episodes):
    shutil.copytree(ROOT / "examples" / "virtual-donor", "lab/rack")
    Path("lab/bench.toml").write_text(
        'envs = [{ name = "DonorTuneUp", device = "rack/device.toml", max_lab_time = 5 }]\n'
        'agents = ["staged"]\nseeds = "0:3"\nworkers = 2\nout = "results"'
    )
    monkeypatch.setattr("spingym.experiments._benchmark._workers.RayPool", None)
    (row,) = spingym.bench("lab/bench.toml").rows
    assert (row.episodes, row.errors, row.judged_by) == (3, 0, "measurement")
    assert all(line["lab_seconds"] > 0 for line in episodes("lab/results"))
    with pytest.raises(InputError, match="never from a cluster"):
        spingym.bench("lab/bench.toml", address="127.0.0.1:1")


def test_on_one_device_each_episode_starts_alike_and_a_fault_of_the_device_stops_all(toys, monkeypatch):
    device, starts = toys.Slope(np.random.default_rng(0)), []

    class Watching(toys.Walker):
        def reset(self, *arguments):
            starts.append(device.position()[0])
            super().reset(*arguments)
            if len(starts) == 4:
                monkeypatch.setattr(device, "average", lambda *_: np.array([np.nan]))

    with pytest.raises(SpingymError, match="read nan"):
        bench(Watching, envs={"name": "toys:Valley", "device": device})
    assert starts == [0, 0, 0, 0]
    assert len(Path("out/episodes.jsonl").read_bytes().splitlines()) == 3


def test_each_part_has_its_own_agents_and_seeds(tmp_path):
    file = tmp_path / "parts.toml"
    parts = '[[parts]]\n[[parts]]\nagents = ["random"]\nseeds = "0:2"\n'
    file.write_text(f'envs = ["toys:Valley"]\nagents = ["toys:Walker"]\nseeds = "0:5"\n{parts}', encoding="utf-8")
    usual = {"workers": 1, "time_limit": 0, "progress": False}
    assert {row.agent: row.episodes for row in spingym.bench(file, out="a", **usual).rows} == {
        "toys:Walker": 5,
        "random": 2,
    }
    assert [row.episodes for row in spingym.bench(file, seeds="0:3", out="b", **usual).rows] == [3, 3]
    file.write_text('[[parts]]\nseed = "0:2"\n', encoding="utf-8")
    with pytest.raises(InputError, match="Did you mean 'seeds'"):
        spingym.bench(file, **usual)


def test_the_parts_of_a_file_share_their_workers(tmp_path, monkeypatch):
    started = []
    monkeypatch.setattr(_workers, "RayPool", lambda *settings: started.append(settings) or _workers.InProcess())
    parts = "".join(f'[[parts]]\nagents = ["{agent}"]\nseeds = "0:2"\n' for agent in ("random", "hill"))
    (tmp_path / "parts.toml").write_text(parts, encoding="utf-8")
    rows = spingym.bench(tmp_path / "parts.toml", workers=2, out=tmp_path / "out", progress=False).rows
    assert {row.agent: row.episodes for row in rows} == {"random": 2, "hill": 2}
    assert len(started) == 1


def test_results_come_as_data_frames_and_show_in_a_notebook():
    bench("hill")
    result = bench({"<i>": "toys:Walker", "random": "random"}, 4)
    table, episodes = result.to_dataframe(), result.episodes()
    assert list(table.agent) == ["<i>", "random"]
    assert table.success_rate_low[0] == pytest.approx(0.025 ** (1 / 4))
    assert list(episodes.seed) == [0, 1, 2, 3] * 2
    assert list(episodes.groupby("agent").lab_seconds.median()) == list(table.lab_seconds_median)
    assert "<td>&lt;i&gt;</td>" in result._repr_html_()


def test_all_stands_for_every_environment():
    (settings,) = read_settings(None, {"envs": "all:difficulty=easy", "seeds": "20"}, False)
    assert settings.envs == [f"{name}:difficulty=easy" for name in spingym.envs.task_names()]
    assert settings.seeds == range(20)
