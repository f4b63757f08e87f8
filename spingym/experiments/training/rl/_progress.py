"""The folder of a training run: its checkpoint, its best policy and its learning curve."""

import csv
import json
import math
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import asdict, astuple, dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from spingym.envs import Outcome
from spingym.errors import InputError
from spingym.learned.policies import Policy

from ..._benchmark._leaderboard import MOST_FALSE_CLAIMS

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Evaluation:
    """How a checkpoint played on seeds that it never trained on. `steps` counts those of its own `phase`."""

    phase: str
    steps: int
    success_rate: float
    false_claim_rate: float
    lab_seconds_per_success: float | None

    @classmethod
    def of(cls, phase: str, steps: int, outcomes: Sequence[Outcome]) -> "Evaluation":
        """Sum up some episodes."""
        verdicts = [each.verdict for each in outcomes]
        seconds = sum(each.lab_seconds for each in outcomes)
        successes = verdicts.count("success")
        false = verdicts.count("false_claim")
        return cls(
            phase, steps, successes / len(verdicts), false / len(verdicts), seconds / successes if successes else None
        )

    @property
    def rank(self) -> tuple[bool, float]:
        """Lower is better. Failures count twice: for their time, and as a device that is left untuned."""
        cost = self.lab_seconds_per_success / self.success_rate if self.lab_seconds_per_success else math.inf
        return self.false_claim_rate > MOST_FALSE_CLAIMS, cost


class Progress:
    """A training run's folder. With `resume` it goes on from what is there, and without, it overwrites nothing."""

    def __init__(self, folder: Path, settings: Mapping[str, Any], resume: bool, keeps_last: bool = False) -> None:
        self.policy_file = folder / "policy.npz"
        self._checkpoint = folder / "checkpoint.npz"
        self._folder = folder
        self._keeps_last = keeps_last
        self._settings = dict(settings)
        self.curve: list[Evaluation] = []
        self.state: dict[str, Any] = {}
        if resume and self._checkpoint.is_file():
            self._read()
        elif self._checkpoint.exists() or self.policy_file.exists():
            raise InputError(f"{folder} holds a policy already. Go on with --resume, or choose another --out.")

    def make_folder(self) -> None:
        """Make the folder, once nothing else can refuse the run."""
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot make the folder {self._folder}: {error.strerror}. Choose another --out."
            ) from None

    @property
    def best(self) -> Evaluation:
        """The evaluation whose policy is kept: the last, or else the best so far, and of equal ones the latest."""
        if self._keeps_last:
            return self.curve[-1]
        return min(reversed(self.curve), key=lambda evaluation: evaluation.rank)

    def steps(self, phase: str) -> int:
        """Return how far a phase has come."""
        return max((evaluation.steps for evaluation in self.curve if evaluation.phase == phase), default=0)

    def add(self, evaluation: Evaluation, policy: Policy, state: Mapping[str, Any]) -> None:
        """Store a checkpoint, and its policy if that is the best so far."""
        self.curve.append(evaluation)
        if self.best is evaluation:
            replace(policy, card={**policy.card, **self._settings, "kept": asdict(evaluation)}).save(self.policy_file)
        about = {"version": FORMAT_VERSION, "settings": self._settings, "curve": list(map(asdict, self.curve))}
        partial = self._checkpoint.with_suffix(".partial")
        with partial.open("wb") as file:
            np.savez(file, about=json.dumps(about), **state)
        partial.replace(self._checkpoint)

    def write_curve(self) -> None:
        """Write the learning curve as a table and as a picture."""
        with (self._folder / "curve.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([[field.name for field in fields(Evaluation)], *map(astuple, self.curve)])
        figure = Figure(figsize=(8, 3.2), layout="constrained")
        shares, times = figure.subplots(1, 2)
        imitated = self.steps("imitation")
        for phase in dict.fromkeys(evaluation.phase for evaluation in self.curve):
            rows = [evaluation for evaluation in self.curve if evaluation.phase == phase]
            steps = [row.steps + imitated * (phase != "imitation") for row in rows]
            shares.plot(steps, [row.success_rate for row in rows], "o-", label=f"successes, {phase}")
            shares.plot(steps, [row.false_claim_rate for row in rows], "x--", label=f"false claims, {phase}")
            times.plot(steps, [row.lab_seconds_per_success or math.nan for row in rows], "o-")
        shares.set(xlabel="steps", ylabel="share of episodes (simulated)", ylim=(-0.03, 1.03))
        times.set(xlabel="steps", ylabel="lab time per success (s)")
        times.set_ylim(0, 1.1 * max(row.lab_seconds_per_success or 1e-3 for row in self.curve))
        for axes in (shares, times):
            axes.set_xlim(left=0)
            axes.locator_params(axis="x", nbins=5)
            axes.xaxis.set_major_formatter(EngFormatter())
        shares.legend(loc="center right")
        figure.savefig(self._folder / "curve.png", dpi=130)

    def _read(self) -> None:
        try:
            with np.load(self._checkpoint, allow_pickle=False) as arrays:
                self.state = dict(arrays)
            about = json.loads(str(self.state.pop("about")))
            version = about["version"]
            settings = about["settings"]
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{self._checkpoint} is damaged ({error}). Train into another --out.") from None
        if version > FORMAT_VERSION:
            raise InputError(f"{self._checkpoint} has format version {version}. Upgrade spingym to read it.")
        for name in {**self._settings, **settings}:
            if name != "steps" and settings.get(name) != (value := self._settings.get(name)):
                raise InputError(f"The run in {self._folder} has {name}={settings.get(name)}, and not {value}.")
        self.curve = [Evaluation(**row) for row in about["curve"]]
