"""`sweep` in one process: what it finds, its limits, resuming, trainers, and the command."""

import csv
import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import optuna
import pytest

import spingym
from spingym.errors import InputError
from spingym.experiments._benchmark._manifest import read_manifest
from spingym.experiments._benchmark._own_code import modules_beside
from spingym.experiments._benchmark._results import read_results
from spingym.experiments._sweep._scores import Aim
from spingym.experiments._sweep._settings import read_sweep_settings
from spingym.experiments._sweep._study import load_study
from spingym.experiments._sweep._subject import Subject

SWEEPS = sorted((Path(__file__).resolve().parents[3] / "experiments" / "sweeps").glob("*.toml"))
GAINS = {"gain": {"low": 0.05, "high": 7, "log": True}, "idle": {"low": 0.0, "high": 1.0}}
HERE = {"workers": 1, "time_limit": 0, "progress": False}


def sweep(settings, **keys):
    usual = {"env": "toys:Valley", "seeds": "100:108", "out": "out"} | HERE
    subject = {} if "trainer" in keys else {"agent": "toys:Walker:gain=0.2"}
    return spingym.sweep(settings=settings, **usual | subject | keys)


@pytest.fixture
def no_pictures(monkeypatch):
    for page in ("_sweep", "_benchmark"):
        monkeypatch.setattr(f"spingym.experiments._pages.{page}_page.embedded", lambda *_: "")


pytestmark = pytest.mark.usefixtures("no_pictures")


def test_it_finds_the_known_best_prunes_and_knows_what_matters(episodes):
    result = sweep(GAINS, trials=24, seeds="100:132")
    assert 0.8 < result.settings["gain"] < 1.2
    assert result.better
    assert result.test.lab_seconds_per_success < 4 < 10 < result.baseline.lab_seconds_per_success
    assert result.importance["gain"] > 0.8
    ends = {(trial["state"], trial["episodes"]) for trial in result.trials}
    assert ends - {("failed", None)} == {("pruned", 8), ("pruned", 16), ("complete", 32)}
    assert len(episodes("out/trials")) == sum(trial["episodes"] or 0 for trial in result.trials) < 24 * 32 * 0.7
    assert {line["seed"] for line in episodes("out/test")} == set(range(64))
    assert "(95% interval: " in result.headline
    assert result.headline.endswith("The winner is clearly better.")

    storage = optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend("out/study.log"))
    study = optuna.load_study(study_name=None, storage=storage)
    assert study.trials == result.study.trials
    assert (study.best_params, study.best_value) == (result.settings, result.value)
    states = {"complete": "COMPLETE", "pruned": "PRUNED", "failed": "FAIL"}
    for told, trial in zip(study.trials, result.trials, strict=True):
        value = trial["value"] or (None if trial["state"] == "failed" else np.inf)
        assert (told.params, told.state.name, told.value) == (trial["settings"], states[trial["state"]], value)
    assert list(result.to_dataframe()["settings.gain"]) == list(study.trials_dataframe()["params_gain"])

    (row,) = spingym.bench(envs="toys:Valley", agents=result.agent, seeds="0:64", out="again", **HERE).rows
    assert row.lab_seconds_per_success == result.test.lab_seconds_per_success


def test_a_grid_plays_every_point_and_a_refused_one_fails_alone():
    result = sweep({"gain": [0.2, 9], "idle": {"low": 0.1, "high": 0.3, "step": 0.1}, "name": "x"}, sampler="grid")
    assert [(*trial["settings"].values(), trial["state"]) for trial in result.trials] == [
        (gain, idle, "x", state) for gain, state in ((0.2, "complete"), (9, "failed")) for idle in (0.1, 0.2, 0.3)
    ]
    assert "the gain is too high" in result.trials[-1]["message"]
    assert (result.agent, result.better) == ("toys:Walker:gain=0.2,idle=0.1,name=x", False)


@pytest.mark.parametrize(("limit", "looks"), [(0.1, 2), (1.0, 0)])
def test_false_claims_are_a_constraint(limit, looks):
    keys = {"agent": "toys:Gambler", "seeds": "100:164", "test_seeds": "0:4", "max_false_claims": limit}
    result = sweep({"looks": {"low": 0, "high": 3}}, trials=50, **keys)
    assert sorted(trial["settings"]["looks"] for trial in result.trials) == [0, 1, 2, 3]
    assert result.settings == result.study.best_params == {"looks": looks}


def test_the_objective_and_the_least_success_can_be_chosen():
    def winner(out, **keys):
        return sweep({"gain": [0.1, 0.5, 1.9]}, objective="success_rate", seeds="100:120", out=out, **keys).settings

    assert winner("most") == {"gain": 0.5}
    assert load_study(Path("most")).best_params == {"gain": 0.5}
    assert sweep({"gain": [0.09, 0.1]}, min_success=1).agent is None
    assert "No winner" in Path("out/report.html").read_text("utf-8")


def test_an_interrupted_sweep_resumes_to_the_same_end_and_can_be_extended(toys, monkeypatch, episodes):
    keys, played, reset = {"trials": 12, "seeds": "100:116", "test_seeds": "0:8"}, [], toys.Walker.reset
    calm = sweep(GAINS, out="calm", **keys)
    total = len(episodes("calm"))

    def counted(self, *arguments):
        played.append(1)
        if len(played) in (3, total - 30, total):
            raise KeyboardInterrupt
        reset(self, *arguments)

    monkeypatch.setattr(toys.Walker, "reset", counted)
    for _ in range(3):
        with pytest.raises(KeyboardInterrupt):
            sweep(GAINS, **keys)
        assert "Unfinished" in spingym.report("out").read_text("utf-8")
    assert sweep(GAINS, **keys).trials == calm.trials
    told = [[(t.params, t.value, t.intermediate_values) for t in load_study(Path(f)).trials] for f in ("out", "calm")]
    assert told[0] == told[1]
    assert (episodes("out"), len(played)) == (episodes("calm"), total + 3)
    assert sweep(GAINS, **keys | {"trials": 13}).trials[:-1] == calm.trials
    with pytest.raises(InputError, match="another table of settings"):
        sweep({"gain": [1, 2]}, **keys)
    Path("toys.py").write_text(Path("toys.py").read_text() + "# edited\n")
    with pytest.raises(InputError, match="or code"):
        sweep(GAINS, **keys)


def test_arrays_and_numpy_numbers_serve_as_settings():
    settings = {"gain": np.linspace(0.5, 1, 2), "idle": {"low": np.float32(0), "high": 1.0, "step": np.float64(1)}}
    result = sweep(settings | {"name": np.array(["<b>"])}, seeds=np.arange(100, 103), batch=np.int64(3))
    assert result.agent == "toys:Walker:gain=1.0,idle=0.0,name=<b>"
    assert len(result.trials) == 4
    assert "name=&lt;b&gt;" in result._repr_html_()


def test_the_figures_that_the_pruner_compares_average_to_the_objective():
    result = spingym.bench(envs="toys:Valley", agents="random", seeds=30, **HERE)
    (results,) = read_results(result.folder, read_manifest(result.folder).entries)
    assert 0 < result.rows[0].success_rate < 1
    for objective in ("lab_seconds_per_success", "steps_per_success", "success_rate"):
        figures = list(Aim(objective).by_seed(results).values())
        assert np.mean(figures) == pytest.approx(getattr(result.rows[0], objective))


@pytest.mark.parametrize(
    ("subject", "settings", "message"),
    [
        ("trainer = 'toys:fit'", "rate = [2, 3]", "the training diverged"),
        ("agent = 'toys:Faulty'", "above = [-8, -9]", "out of luck"),
    ],
)
def test_a_sweep_in_which_every_trial_failed_exits_with_1(run, subject, settings, message):
    Path("sweep.toml").write_text(f"env = 'toys:Valley'\n{subject}\nseeds = 4\ntime_limit = 0\n[settings]\n{settings}")
    code, out, error = run("sweep", "sweep.toml", "--workers", 1, "--json")
    assert (code, json.loads(out)["agent"]) == (1, None)
    assert "Every trial failed" in error.splitlines()[-1]
    assert message in error.splitlines()[-1]


def test_a_damaged_study_is_refused_and_a_deleted_one_is_made_again(episodes):
    first = sweep({"gain": [0.5, 1.0]})
    stored = episodes("out")
    Path("out/study.log").write_text("{not json\n")
    with pytest.raises(InputError, match="is damaged"):
        sweep({"gain": [0.5, 1.0]})
    Path("out/study.log").unlink()
    assert sweep({"gain": [0.5, 1.0]}).trials == first.trials
    assert episodes("out") == stored


def test_a_class_of_a_notebook_can_be_tuned(toys):
    class Mine(toys.Walker):
        def __init__(self, tenths):
            self.gain = tenths / 10

    result = sweep({"tenths": [3, 10]}, agent=Mine)
    assert result.agent.endswith(":Mine:tenths=10")
    assert (result.baseline, result.better) == (None, None)


def test_a_training_run_is_tuned_once_and_its_files_are_kept(toys, monkeypatch):
    calls, fit = [], toys.fit

    def recorded(env, out, rate, epochs):
        calls.append((type(env).__name__, rate, epochs))
        return SimpleNamespace(agent=fit(env, out, rate, epochs))

    recorded.__module__, recorded.__qualname__ = "toys", "fit"
    monkeypatch.setattr(toys, "fit", recorded)
    settings, keys = {"rate": [0.1, 0.9, 2.0], "epochs": 2}, {"trainer": "toys:fit", "baseline": "random"}
    result = sweep(settings, **keys)
    assert result.agent == f"toys:Loaded:weights={Path('out/trained/0001/gain.txt').absolute()}"
    assert result.better
    assert result.trials[2]["message"] == "FloatingPointError: the training diverged"
    Path("out").rename("moved")
    assert sweep(settings, out="moved", **keys).agent.endswith(str(Path("moved/trained/0001/gain.txt")))
    assert calls == [("Valley", rate, 2) for rate in settings["rate"]]


@pytest.mark.parametrize(
    ("env", "given"),
    [
        ("DonorBalance", "DonorBalance:difficulty=hard"),
        ("DonorBalance:difficulty=easy", "DonorBalance:difficulty=easy"),
    ],
)
def test_a_trainer_is_given_the_environment_with_its_options(env, given):
    def trainer(env, out, rate):
        raise RuntimeError(env)

    result = sweep({"rate": [1, 2]}, trainer=trainer, env=env, difficulty="hard")
    assert result.trials[0]["message"] == f"RuntimeError: {given}"


@pytest.mark.parametrize("file", SWEEPS, ids=lambda file: file.name)
def test_a_shipped_sweep_can_be_set_up(file):
    with modules_beside(file):
        assert Subject(read_sweep_settings(file, {}, False), for_workers=True).baseline


def test_the_command_prints_an_agent_and_keeps_text_as_text(run, monkeypatch, folder):
    monkeypatch.undo()
    monkeypatch.chdir(folder)
    Path("sweep.toml").write_bytes(
        'env = "toys:Valley"\r\nagent = "toys:Walker:gain=0.2"\r\nseeds = "100:104"\r\ntime_limit = 0\r\n'
        "[settings]\r\ngain = [0.3, 1.0]\r\nname = ['=1+$\\x$', '<script>é']\r\n".encode("utf-16")
    )
    code, out, _ = run("sweep", "sweep.toml", "--workers", 1)
    assert code == 0
    assert "Best agent: toys:Walker:gain=1.0,name==1+$\\x$\n" in out
    result = json.loads(run("sweep", "sweep.toml", "--workers", 1, "--json")[1])
    assert (result["settings"]["gain"], result["test"]["episodes"], result["better"]) == (1, 8, True)
    page = Path(result["report"]).read_text("utf-8")
    assert ("<script>" in page, "&lt;script&gt;é" in page, page.count("data:image/png")) == (False, True, 3)
    with Path(result["folder"], "trials.csv").open(encoding="utf-8-sig", newline="") as file:
        assert {row["settings.name"] for row in csv.DictReader(file)} == {"'=1+$\\x$", "<script>é"}
    Path(result["report"]).unlink()
    assert run("report", result["folder"])[0] == 0
    assert Path(result["report"]).read_text("utf-8") == page


@pytest.mark.parametrize(
    ("head", "settings", "message"),
    [
        ("", "xi = [0.1, 0.2]", "either an agent or a trainer"),
        ("agent = 'bayes'\ntrails = 3", "xi = [0.1, 0.2]", "Did you mean 'trials'"),
        ("agent = 'bayes'\ntrials = 0", "xi = [0.1, 0.2]", "trials must be"),
        ("agent = ['bayes']", "xi = [0.1, 0.2]", "one agent"),
        ("agent = 'bayes'\nobjective = 'success'", "xi = [0.1, 0.2]", "Did you mean 'success_rate'"),
        ("agent = 'bayes'\nbaseline = 'radnom'", "xi = [0.1, 0.2]", "Did you mean 'random'"),
        ("agent = 'bayes'\ntest_seeds = '9990:10001'", "xi = [0.1, 0.2]", "never saw"),
        ("agent = 'bayes'\nenv = 'DonorBalance:device=lab.toml'", "xi = [0.1, 0.2]", "never on one given device"),
        ("agent = 'bayes'\nsampler = 'grid'", "xi = { low = 0.1, high = 0.2 }", "Give it a step"),
        ("agent = 'bayes'\nsampler = 'grid'", "initial = { low = 1, high = 99999999999 }", "the limit is"),
        ("agent = 'bayes'", "lenght = [1, 2]", "Did you mean 'length'"),
        ("agent = 'bayes'", "xi = 0.1", "varies nothing"),
        ("agent = 'bayes'", "xi = [0.1, nan]", "Cannot read the setting xi"),
        ("agent = 'bayes'", "xi = { low = 0, high = 1 }", "Write 0.0 and 1.0"),
        ("agent = 'bayes'", "xi = { low = 0.2, high = 0.1 }", "is empty"),
        ("agent = 'bayes'", "xi = { low = 0.0, high = 0.1, log = true }", "start above 0"),
        ("agent = 'bayes'", "xi = { low = 0.0, high = 0.1, step = 0.03 }", "step of xi"),
        ("agent = 'bayes'", "xi = { min = 0.0, max = 0.1 }", "Valid: high, log, low, step"),
        ("agent = 'bayes'", "initial = { low = 2.0, high = 9.0 }", "must be a whole number"),
        ("agent = 'staged:search=bayes'", "search.lenght = [1, 2]", "Did you mean 'length'"),
        ("agent = 'toys:Walker'", "name = ['a,b', 'c']", "cannot be written"),
        ("trainer = 'r1'", "rate = [1, 2]", "Did you mean 'rl'"),
        ("trainer = 'rl'", "learning_rte = [1e-4, 1e-3]", "Did you mean 'learning_rate'"),
        ("trainer = 'rl'", "algorithm = ['ppo', 'sca']", "Did you mean 'sac'"),
        ("trainer = 'toys:fit'", "rat = [1, 2]", "Did you mean 'rate'"),
        ("trainer = 'toys:Walker'", "gain = [1, 2]", "cannot call"),
    ],
)
def test_a_bad_file_exits_with_2_and_writes_nothing(run, head, settings, message):
    Path("sweep.toml").write_text(f"{head}\n[settings]\n{settings}")
    code, out, error = run("sweep", "sweep.toml", "--workers", 1, "--out", "out")
    assert (code, out) == (2, "")
    assert message in error
    assert not Path("out").exists()
