"""What an episode leaves behind: its measurements as they happen, and its outcome."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from spingym.devices import Device, Note, Request
from spingym.scans import Scan

Verdict = Literal["success", "false_claim", "no_claim"]


@dataclass(frozen=True)
class Measurement:
    """One answered request.

    Attributes:
        request: what was asked.
        scan: the answer.
        stage: the name of the stage that the plan was in.
        started, ended: the lab times around it (s, from the episode's start).
    """

    request: Request
    scan: Scan
    stage: str
    started: float
    ended: float


class Recorder:
    """Watches an environment's episodes. This base ignores everything; override what you need."""

    def attach(self, device: Device) -> Device:
        """Begin an episode, and return the device to drive: this one, or one that wraps it."""
        return device

    def record(self, event: Measurement | Note) -> None:
        """Take note of an event, before the next request is carried out."""


@dataclass(frozen=True)
class Outcome:
    """How an episode ended.

    Attributes:
        verdict: `success`, `false_claim` or `no_claim`.
        judged_by: `truth` on a simulator, and `measurement` where a fresh measurement decides.
        controls: the claimed point; with no claim, the best one, or else the last.
        values: further results that came with the claim.
        alternatives: other points that passed the agent's test.
        reason: why there is no claim.
        lab_seconds: up to the claim and any confirming measurement, or to the end.
        stage_seconds: the same, by stage.
        steps: points probed on the point interface, and requests on the request interface.
        tunable: whether the goal could be met at all; None where there is no truth.
    """

    verdict: Verdict
    judged_by: Literal["truth", "measurement"]
    controls: Mapping[str, float]
    values: Mapping[str, float]
    alternatives: tuple[Mapping[str, float], ...]
    reason: str | None
    lab_seconds: float
    stage_seconds: Mapping[str, float]
    steps: int
    tunable: bool | None
