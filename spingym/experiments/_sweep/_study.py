"""A sweep's stored study: `sweep.json`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from .._benchmark._files import read_stored, write_stored
from ._scores import Aim, Score
from ._space import Setting, Value, count

STUDY = "sweep.json"
_VERSION = "spingym_sweep", 1
# Stands for the trial's own folder in a trained agent's text, so that a sweep's folder may be moved.
OWN_FOLDER = "<folder>"


@dataclass
class Trial:
    """One choice of settings. It has a score for each round that it played, on ever more seeds."""

    number: int
    settings: dict[str, Value]
    state: Literal["waiting", "complete", "pruned", "failed"] = "waiting"
    agent: str | None = None
    scores: list[Score] = field(default_factory=list)
    message: str | None = None

    def folder(self, sweep: Path) -> Path:
        """Return where this trial's trainer left its files."""
        return sweep.absolute() / "trained" / f"{self.number:04d}"

    def text(self, sweep: Path) -> str | None:
        """Return the agent as `bench` and `tune` take it."""
        return self.agent and self.agent.replace(OWN_FOLDER, str(self.folder(sweep)))

    def as_dict(self, sweep: Path) -> dict[str, Any]:
        """Return the trial with its last score, in types that JSON holds."""
        last = self.scores[-1] if self.scores else None
        keys = ("episodes", "value", "success_rate", "false_claim_rate", "errors", "allowed")
        head = {"number": self.number, "state": self.state, "agent": self.text(sweep), "settings": self.settings}
        return head | {key: getattr(last, key, None) for key in keys} | {"message": self.message}


@dataclass(frozen=True)
class Retest:
    """The winner on seeds that the search never saw, and whether it is clearly `better` than the baseline."""

    seeds: tuple[int, int]
    winner: Score
    baseline_agent: str | None
    baseline: Score | None
    better: bool | None


@dataclass
class Study:
    """All that a sweep has found. `digest` covers whatever must stay the same for it to go on."""

    spingym: str
    digest: str
    env: str
    difficulty: str
    subject: str
    sampler: str
    aim: Aim
    space: Mapping[str, Setting]
    seeds: tuple[int, int]
    planned: int
    trials: list[Trial] = field(default_factory=list)
    retest: Retest | None = None
    finished: bool = False

    @property
    def varied(self) -> dict[str, Setting]:
        """The settings that have more than one value."""
        return {name: setting for name, setting in self.space.items() if count(setting) > 1}

    def merit(self, trial: Trial) -> tuple[Any, ...]:
        """Return a key that sorts ended trials, the best first."""
        return (False, *self.aim.merit(trial.scores[-1])) if trial.scores else (True,)

    def ranked(self) -> list[Trial]:
        """Return the trials that have ended, the best first."""
        return sorted((trial for trial in self.trials if trial.state != "waiting"), key=self.merit)

    def winner(self) -> Trial | None:
        """Return the best trial that played every seed and kept the limits."""
        return next((trial for trial in self.ranked() if trial.state == "complete" and trial.scores[-1].allowed), None)


def read_study(folder: Path) -> Study:
    """Return a folder's study."""
    return read_stored(folder / STUDY, _VERSION, Study)


def write_study(folder: Path, study: Study) -> None:
    """Replace a folder's study."""
    write_stored(folder / STUDY, _VERSION, study)
