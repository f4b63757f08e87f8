"""The fast recipes for a spin qubit: lines in place of maps, and tests that stop when they are sure."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from numpy.random import Generator

from spingym.devices import Description, NotTunable, Plan, Stage
from spingym.envs import Briefing, Claim
from spingym.envs.qubit import ResonanceGoal
from spingym.errors import InputError
from spingym.procedures.qubit.layout import IDLE, Controls, leaking_field
from spingym.procedures.qubit.rabi import Qubit
from spingym.procedures.qubit.resonance import search_spot, why_no_qubit
from spingym.procedures.qubit.segment import hinted
from spingym.procedures.transport.layout import at_plungers

from .._inner_search import search
from .._random import RandomAgent
from .._tree import Candidate, SearchTree
from ..protocol import PlanAgent
from ._fast_stages import check_gap, choose_barriers, drive_spin, follow_spot, map_lattice, screen_batch
from ._recipe import QubitRecipe


@dataclass(frozen=True)
class _QubitSearch:
    """One search of a readout spot.

    Attributes:
        along, detuning: the spot's place in the segment.
        burst: a factor on the usual burst time.
        patience: a factor on the lock-in's time constant.
        dip: the magnet's offset (T) that is allowed for.
        wider: a factor by which the range of g-factors grows at both ends.
    """

    along: float = 0.0
    detuning: float = 0.4
    burst: float = 1.0
    patience: float = 1.0
    dip: float = 0.0
    wider: float = 1.0


# The segment of the hints gets these searches, the second of them with the field reversed.
_OF_SEGMENT = (_QubitSearch(burst=1.2), _QubitSearch(along=0.3, detuning=0.25, burst=0.7, patience=2, dip=0.02))
# A spot that the blockade itself has shown gets these.
_OF_SPOT = (_QubitSearch(burst=1.7, patience=4), _QubitSearch(patience=12, wider=1.5))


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
                "barriers": choose_barriers,
                "lattice": map_lattice,
                "blockade": screen_batch,
                "gap": check_gap,
                "pulse": follow_spot,
                "resonance": lambda briefing, spot, rng: drive_spin(briefing, spot, self.seconds),
            }
        )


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
        lines: list[int] = []
        yield Stage("resonance")
        for attempt in _OF_SEGMENT:
            at = at_plungers(segment.place(attempt.along, attempt.detuning)) | {"pulse": segment.pulse(description)}
            if qubit := (yield from self._search(description, at, attempt, attempt.dip, lines)):
                return _claim(qubit)
        # The hints may be wrong, so measure the spot and the dip.
        start = {**briefing.start, **IDLE, "field": leaking_field(description)}
        tree = SearchTree({"lattice": map_lattice, "blockade": screen_batch, "gap": check_gap, "pulse": follow_spot})
        for attempt in _OF_SPOT:
            try:
                spot = yield from tree.search(briefing, Candidate(start, {"present_pair": True}), rng)
            except NotTunable as failure:
                finding = str(failure)
                continue
            finding = "The pair does show Pauli blockade."
            yield Stage("resonance")
            if qubit := (yield from self._search(description, spot.controls, attempt, spot.found["dip"], lines)):
                return _claim(qubit)
        yield Stage("entropy")
        goal = _FewSweeps(description, segment)
        if claim := (yield from search(goal, RandomAgent(), rng)):
            return claim
        raise NotTunable(
            f"Neither frequency sweeps at several readout spots nor {goal.steps} field sweeps showed a resonance that "
            f"repeats and oscillates. {finding} {why_no_qubit(sum(lines))}"
        )

    def _search(
        self, description: Description, at: Controls, how: _QubitSearch, dip: float, lines: list[int]
    ) -> Plan[Qubit | None]:
        """Search one spot, and add to `lines` the number of lines that repeated but were turned down."""
        seconds = how.patience * self.seconds
        qubit, turned_down = yield from search_spot(description, at, seconds, burst=how.burst, dip=dip, wider=how.wider)
        lines.append(turned_down)
        return qubit


class _FewSweeps(ResonanceGoal):
    """The paper's field sweeps, as the last resort. They stop at the first peak that Rabi oscillations confirm."""

    steps = 4


def _claim(qubit: Qubit) -> Claim:
    return Claim(qubit.controls, {"rabi_frequency": qubit.rabi_frequency})
