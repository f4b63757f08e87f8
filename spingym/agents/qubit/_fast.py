"""The fast recipes for a spin qubit: lines in place of maps, and tests that stop when they are sure."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from numpy.random import Generator

from spingym.devices import NotTunable, Plan, Stage
from spingym.envs import Briefing, Claim
from spingym.errors import InputError
from spingym.procedures.qubit.segment import hinted
from spingym.procedures.transport.layout import at_plungers

from .._tree import Candidate, SearchTree
from ..protocol import PlanAgent
from ._fast_barriers import set_barriers
from ._fast_blockade import check_gap, predict_pairs, screen_pairs, take_present_pair
from ._fast_resonance import drive_spin, find_qubit, follow_spot
from ._recipe import QubitRecipe

# Each further search of a segment takes another spot (along, detuning) and burst, and listens this much longer.
_SEARCHES = ((0.0, 0.4, 1.2, 1), (0.3, 0.25, 0.7, 2), (-0.3, 0.35, 1.7, 4), (0.1, 0.3, 1.0, 14))


def _check_seconds(seconds: float) -> None:
    if seconds <= 0:
        raise InputError(f"seconds is the lock-in's time constant, so it must be above 0, not {seconds}.")


@dataclass
class FastQubitTuneUp(QubitRecipe):
    """Barriers from single-barrier currents, blockade from one line a pair, and the resonance by frequency sweeps.

    Attributes:
        seconds: the lock-in's time constant.
    """

    seconds: float = 0.8
    entries: ClassVar[Mapping[str, str]] = {
        "double-dot": "barriers",
        "barriers": "lattice",
        "blockade": "lattice",
        "readout": "lattice",
    }

    def __post_init__(self) -> None:
        _check_seconds(self.seconds)

    def tree(self) -> SearchTree:
        """Return the stages. Override this to replace or add one."""
        return SearchTree(
            {
                "barriers": set_barriers,
                "lattice": self._pairs,
                "blockade": screen_pairs,
                "gap": check_gap,
                "pulse": follow_spot,
                "resonance": lambda briefing, spot, rng: drive_spin(briefing, spot, self.seconds),
            }
        )

    @staticmethod
    def _pairs(briefing: Briefing, setting: Candidate, rng: Generator) -> Plan[list[Candidate]]:
        return (take_present_pair if briefing.from_stage == "readout" else predict_pairs)(briefing, setting, rng)


@dataclass
class FastResonance(PlanAgent):
    """Frequency sweeps at a few fields, then the Rabi frequency, which gives the burst.

    Attributes:
        seconds: the lock-in's time constant.
    """

    seconds: float = 0.35

    def __post_init__(self) -> None:
        _check_seconds(self.seconds)

    def plan(self, briefing: Briefing, rng: Generator) -> Plan[Claim]:
        """Find the spin of the start's pair, and claim a pi pulse."""
        description = briefing.description
        segment = hinted(briefing.hints)
        yield Stage("resonance")
        for along, detuning, burst, longer in _SEARCHES:
            at = at_plungers(segment.place(along, detuning)) | {"pulse": segment.pulse(description)}
            if qubit := (yield from find_qubit(description, at, longer * self.seconds, burst)):
                return Claim(qubit.controls, {"rabi_frequency": qubit.rabi_frequency})
        raise NotTunable(f"None of {len(_SEARCHES)} readout spots shows a spin resonance.")
