"""What a sweep was asked and has found, for its report: `sweep.json`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from .._benchmark._files import read_stored, write_stored
from .._engine._work import OWN_FOLDER
from ..wording import span
from ._scores import Aim, Score
from ._space import Setting, Value, count

RECORD_FILE = "sweep.json"
_VERSION = "spingym_sweep", 1


@dataclass
class Trial:
    """One choice of settings. It has a score for each round that it played, on ever more seeds."""

    number: int
    settings: dict[str, Value]
    state: Literal["waiting", "complete", "pruned", "failed"] = "waiting"
    agent: str | None = None
    scores: list[Score] = field(default_factory=list)
    message: str | None = None

    @property
    def allowed(self) -> bool:
        """Whether its last score has a success, and keeps every limit."""
        return bool(self.scores) and self.scores[-1].allowed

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
class SweepRecord:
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

    def ranked(self) -> list[Trial]:
        """Return the trials that have ended, the best first. Within the limits, more episodes count before a value."""

        def merit(trial: Trial) -> tuple[float, ...]:
            last = trial.scores[-1] if trial.scores else None
            return (not last.success_rate, last.excess, -last.episodes, self.aim.loss(last)) if last else (math.inf,)

        return sorted((trial for trial in self.trials if trial.state != "waiting"), key=merit)

    def winner(self) -> Trial | None:
        """Return the best trial that played every seed and kept the limits."""
        return next((trial for trial in self.ranked() if trial.state == "complete" and trial.allowed), None)

    def headline(self) -> str:
        """Return the result in words, with 95% intervals."""
        if not (retest := self.retest):
            if all(trial.state == "failed" for trial in self.trials):
                return f"Every trial failed. The first: {self.trials[0].message}"
            return "No trial that played every seed had a success and kept the limits."
        objective = self.aim.figure

        def figure(score: Score) -> str:
            interval = f" (95% interval: {span(score.interval, objective.shown)})" if score.interval else ""
            return "undefined, with no success" if score.value is None else objective.shown(score.value) + interval

        words = f"On {retest.winner.episodes} unseen seeds, the winner's {objective.words} is {figure(retest.winner)}."
        words += " There it has no success or breaks a limit." * (not retest.winner.allowed)
        if retest.baseline:
            words += f" That of {retest.baseline_agent} is {figure(retest.baseline)}."
            words += f" The winner is {'' if retest.better else 'not '}clearly better."
        return words


def read_record(folder: Path) -> SweepRecord:
    """Return a folder's record."""
    return read_stored(folder / RECORD_FILE, _VERSION, SweepRecord)


def write_record(folder: Path, record: SweepRecord) -> None:
    """Replace a folder's record."""
    write_stored(folder / RECORD_FILE, _VERSION, record)
