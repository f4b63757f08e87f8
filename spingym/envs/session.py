"""One episode on one device: the guard, the budget, the time by stage, and the verdict."""

import warnings
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from spingym.devices import Device, Found, Guard, Move, Note, Plan, Request, Stage
from spingym.devices.plans import drive
from spingym.errors import SpingymError
from spingym.scans import Floats, Scan

from ._actions import Claim
from ._outcome import Measurement, Outcome, Recorder, Verdict
from ._task import Briefing, Task


class BudgetSpent(SpingymError):
    """The lab time that is left does not cover a request."""


class UnreadableTruthWarning(UserWarning):
    """A simulator has a truth that the task's judge cannot read, so its claims are judged by measurement."""


def readable_truth(task: Task, device: Device) -> Any:
    """Return the device's truth if the task's judge can read it, and otherwise None. Warn of one that it cannot."""
    judge = task.judge
    truth = getattr(device, "truth", None)
    if judge is None or truth is None:
        return None
    if judge.reads(truth):
        return truth
    warnings.warn(
        f"The judge of {task.name} cannot read this simulator's truth, a {type(truth).__name__}, so a measurement "
        f"decides. {judge.needs(truth)}",
        UnreadableTruthWarning,
        stacklevel=1,
    )
    return None


class Session:
    """Carries out an episode's requests and keeps its accounts. The truth is read here, and only for the judge."""

    def __init__(self, task: Task, device: Device, budget: float, recorder: Recorder) -> None:
        self._task = task
        self._device = device
        self._recorder = recorder
        self.guard = Guard(recorder.attach(device))
        self.budget = budget
        self.steps = 0
        self.stage = "start"
        self.latest: Scan | None = None
        self.outcome: Outcome | None = None
        self._stage_seconds: dict[str, float] = defaultdict(float)
        self._path: list[tuple[float, Floats]] = []
        self._began = self.guard.device.clock.now()

    @property
    def seconds(self) -> float:
        """The lab time spent so far."""
        return float(self.guard.device.clock.now() - self._began)

    @property
    def truth(self) -> Any:
        """The hidden state, where the task's judge can read it. Otherwise None."""
        return readable_truth(self._task, self._device)

    def answer(self, message: Request | Note) -> Scan | None:
        """Carry out a request within the budget, or take a note."""
        return self._answer(message, self.budget)

    def claim(self, claim: Claim, briefing: Briefing) -> None:
        """Move to the claimed point and judge it. A `LimitError` leaves the episode open."""
        self._answer(Move(at=claim.controls), float("inf"))
        claim = Claim(self.guard.position() | dict(claim.controls), claim.values, claim.alternatives)
        if (judge := self._task.judge) and (truth := self.truth) is not None:
            met = judge.met(truth, briefing, claim)
        else:
            self.answer(Stage("confirmation"))
            met = drive(self.confirmation(claim, briefing), lambda message: self._answer(message, float("inf")))
            self._answer(Move(at=claim.controls), float("inf"))
        self._end("success" if met else "false_claim", claim, None)

    def confirmation(self, claim: Claim, briefing: Briefing) -> Plan[bool]:
        """Return the task's fresh measurement of a claim, which is told where the sources have been."""
        return self._task.confirm(replace(briefing, path=tuple(self._path)), claim)

    def give_up(self, reason: str, best: Mapping[str, float] | None = None) -> None:
        """End with no claim. Nothing moves."""
        self._end("no_claim", Claim(self.guard.position() | dict(best or {})), reason)

    def _answer(self, message: Request | Note, budget: float) -> Scan | None:
        if isinstance(message, Stage | Found):
            if isinstance(message, Stage):
                self.stage = message.name
            self._recorder.record(message)
            return None
        route = self.guard.route(message)
        started = self.seconds
        if started + route.least_seconds > budget:
            raise BudgetSpent(f"The budget of {budget:g} s of lab time is spent.")
        scan = self.guard.follow(message, route)
        ended = self.seconds
        self._path += [(started, route.setpoints[0].copy()), (ended, route.setpoints[-1].copy())]
        self._stage_seconds[self.stage] += ended - started
        if scan.values.size:
            self.latest = scan
        self._recorder.record(Measurement(message, scan, self.stage, started, ended))
        return scan

    def _end(self, verdict: Verdict, claim: Claim, reason: str | None) -> None:
        judge = self._task.judge
        truth = self.truth
        self.outcome = Outcome(
            verdict=verdict,
            judged_by="measurement" if truth is None else "truth",
            controls=claim.controls,
            values=claim.values,
            alternatives=claim.alternatives,
            reason=reason,
            lab_seconds=self.seconds,
            stage_seconds={stage: seconds for stage, seconds in self._stage_seconds.items() if seconds},
            steps=self.steps,
            tunable=judge.tunable(truth) if judge and truth is not None else None,
        )
