"""A run of a user's own task, named as module:Class."""

import sys
from pathlib import Path

import pytest

from spingym.errors import InputError
from spingym.experiments import report, tune

EXAMPLE = Path(__file__).resolve().parents[3] / "examples" / "own_goal.py"


@pytest.fixture
def finished(tmp_path, monkeypatch):
    (tmp_path / "my_goal.py").write_text(EXAMPLE.read_text(encoding="utf-8").replace("@register_task", ""), "utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield tune("my_goal:Nanoampere:difficulty=easy", "bayes", seed=1, out="run")
    sys.modules.pop("my_goal", None)


def test_it_is_tuned_and_resumed_under_its_name(finished):
    assert (finished.env, finished.verdict) == ("my_goal:Nanoampere", "success")
    again = tune("my_goal:Nanoampere:difficulty=easy", "bayes", seed=1, out="run", resume=True)
    assert again.controls == finished.controls


def test_a_stored_run_makes_nothing_be_imported(finished):
    del sys.modules["my_goal"]
    assert report("run").is_file()
    with pytest.raises(InputError, match="module 'my_goal'"):
        tune("DonorBalance", start="run", out="next")
    assert "my_goal" not in sys.modules


def test_a_class_that_is_no_task_is_refused(tmp_path):
    with pytest.raises(InputError, match="is no environment"):
        tune("json:JSONDecoder", out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
