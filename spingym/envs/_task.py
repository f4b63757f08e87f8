"""A task supplies an environment's world, goal and judge. The environment does the stepping."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Self

from numpy.random import Generator, default_rng

from spingym.devices import Description, Device, Note, Plan
from spingym.devices.simulators.base import Simulator, imperfection_rng
from spingym.devices.simulators.imperfection import Imperfection
from spingym.scans import Floats

from ._actions import Claim
from ._goal import Goal
from ._outcome import Measurement
from .judges import Judge

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Briefing:
    """What every agent is told at the start, as `info["briefing"]`.

    Attributes:
        task: the environment's bare name.
        description: the device's controls, limits and rough scales.
        start: the controls at the start. A search is centred on them.
        hints: what earlier measurements found, by name.
        budget: the lab time (s) that the episode may take.
        from_stage: the stage at which a tune-up is entered, or None for its first.
        terms: the task's own settings that define its goal, by name.
        earlier: the `values` of the run that this one starts from, so that a recipe can keep those that still hold.
        path: where the DC sources have been: lab times (s), each with the controls in the description's order. Only
            the briefing that `Task.confirm` gets has it, and its last entry is the present.
    """

    task: str
    description: Description
    start: Mapping[str, float]
    hints: Mapping[str, float] = field(default_factory=dict)
    budget: float = float("inf")
    from_stage: str | None = None
    terms: Mapping[str, Any] = field(default_factory=dict, compare=False)
    earlier: Mapping[str, float] = field(default_factory=dict, compare=False)
    path: Sequence[tuple[float, Floats]] = field(default=(), compare=False, repr=False)


class Task(ABC):
    """A tune-up. The docstring of a subclass is its manual page, and its first line is its summary.

    Attributes:
        budget: the lab time (s) that an episode may take.
        controls: the roles that the device must have.
        stages: those at which a tune-up can be entered.
        hints: the names of what every agent is told.
    """

    budget: ClassVar[float]
    controls: ClassVar[tuple[str, ...]] = ()
    stages: ClassVar[tuple[str, ...]] = ()
    hints: ClassVar[tuple[str, ...]] = ()
    _imperfections: tuple[Imperfection, ...] = ()

    @property
    def name(self) -> str:
        """The environment's bare name."""
        return type(self).__name__

    @property
    def terms(self) -> Mapping[str, Any]:
        """The settings that define the goal, which an agent on the request interface must know."""
        return {}

    @abstractmethod
    def simulator(self, rng: Generator, difficulty: str) -> Device:
        """Draw a simulated device. Its description must be the same for every draw, but for the rough scales."""

    def imperfection_classes(self) -> tuple[type[Imperfection], ...]:
        """Return the kinds of imperfection that this task's simulator knows by name."""
        example = self.simulator(default_rng(0), "lab")
        return example.imperfection_classes() if isinstance(example, Simulator) else ()

    def with_imperfections(self, imperfections: Sequence[Imperfection]) -> Self:
        """Return a copy of this task whose `draw` adds these imperfections to every simulator."""
        task = copy.copy(self)
        vars(task)["_imperfections"] = tuple(imperfections)
        return task

    def draw(self, rng: Generator, difficulty: str) -> Any:
        """Return a `simulator` with the episode's imperfections. A `scene` that places it starts from this."""
        return self.add_imperfections(self.simulator(rng, difficulty), rng)

    def add_imperfections(self, device: Device, rng: Generator) -> Device:
        """Give a simulator those of the episode's imperfections that it lacks, drawn from `rng`, and return it."""
        if self._imperfections and isinstance(device, Simulator):
            # A child generator leaves the parent's numbers, and so the rest of the chip, as they would have been.
            seed = int(rng.spawn(1)[0].integers(2**63))
            for imperfection in self._imperfections:
                if imperfection not in device.imperfections:
                    device.add_imperfection(imperfection, imperfection_rng(seed, imperfection.name))
        return device

    def scene(self, rng: Generator, difficulty: str) -> tuple[Device, Mapping[str, float] | None]:
        """Draw a simulated device that stands where an episode starts, with the hints if setting it up found them."""
        return self.simulator(rng, difficulty), None

    def survey(self, description: Description, start: Mapping[str, float]) -> Plan[Mapping[str, float]]:
        """Measure the hints on a device that came with none. Raise `NotTunable` to end the episode with a reason."""
        yield from ()
        return {}

    @property
    def judge(self) -> Judge | None:
        """What grades a claim against a simulator's truth. With None, `confirm` always decides."""
        return None

    @abstractmethod
    def confirm(self, briefing: Briefing, claim: Claim) -> Plan[bool]:
        """Test a claim by a fresh measurement, on a device that has no truth."""

    def figures(self, events: Sequence[Measurement | Note]) -> dict[str, "Figure"]:
        """Draw what a run's page shows beside its scans, by heading."""
        return {}

    def lacks(self, description: Description) -> list[str]:
        """Return what a device still needs for this task, one phrase each."""
        return [f"a control called {name}" for name in self.controls if name not in description.names]


class SearchTask(Task):
    """A task that is one goal, and so offers the point interface too."""

    @abstractmethod
    def goal(self, briefing: Briefing) -> Goal:
        """Return the goal around the briefing's start."""

    def confirm(self, briefing: Briefing, claim: Claim) -> Plan[bool]:
        """Test a claim with the goal's own confirmation."""
        return self.goal(briefing).confirm(claim.controls)
