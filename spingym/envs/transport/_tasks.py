"""The two transport environments."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from numpy.random import Generator

from spingym.analysis.transport import TriangleScorer
from spingym.analysis.transport.scorer import ScanSources
from spingym.devices import Description, Device, Note, Plan, Stage
from spingym.devices.simulators.transport import TransportSimulator
from spingym.errors import InputError
from spingym.procedures.transport.bias_zero import measure_bias_offset
from spingym.procedures.transport.layout import BARRIERS, PLUNGERS, pair_window, values_of
from spingym.procedures.transport.sighting import find_pair
from spingym.procedures.transport.strips import share_of_best

from .._actions import Claim
from .._outcome import Measurement
from .._task import Briefing, SearchTask
from ..judges import Judge, ShapeJudge, SplitJudge
from ._confirming import has_target_rates
from ._scene import coarse_pair, misshapen_pair
from .criteria import ENOUGH_SEPARATION
from .pair_goal import surveyed
from .shape_goal import ShapeGoal, graded_scans
from .split_goal import REACH, SplitGoal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A grid and finer steps from it may find only this share of the true best separation in a box.
_FOUND_SHARE = 0.935


class _PairTask(SearchTask):
    controls = (*BARRIERS, *PLUNGERS)
    hints: ClassVar[tuple[str, ...]] = ("pair_window", "bias_offset")

    def lacks(self, description: Description) -> list[str]:
        negative = [name for name in ("pair_window", "pair_current") if description.scales.get(name, 1) <= 0]
        return super().lacks(description) + [f"a scale {name} above zero, or none" for name in negative]

    def survey(self, description: Description, start: Mapping[str, float]) -> Plan[Mapping[str, float]]:
        yield Stage("survey")
        pair, window = yield from find_pair(description, start)
        offset = (yield from measure_bias_offset(description, start["bias"], pair)) if "bias" in start else 0.0
        return {"pair_window": window, "bias_offset": offset}


def _with_hints(simulator: TransportSimulator) -> tuple[Device, Mapping[str, float]]:
    return simulator, {"pair_window": pair_window(simulator.platform.description), "bias_offset": 0.0}


class TriangleShape(_PairTask):
    """Make a pair of bias triangles look like the targets, by VAE score, on three barriers.

    Start: a GaAs double dot at 0.2 mV of bias, on a pair whose barriers are each up to 10 mV from the best. The default
    VAE is supervised, and was trained on other kinds of device. On hardware, the present voltages.

    Action: a point within ±18 mV of the start on LB, MB and RB. The plungers LP and RP follow the pair.

    Observation: the VAE `score` of a centred scan of 32 x 32 pixels, whether triangles were `found`, their
    `brightness` as the logarithm of their current over that of a good pair, and `latent_0` to `latent_2`. Those are
    the pair's offsets from the targets in the VAE's first dimensions. With the shipped weights they estimate by how
    many e-folds the left, middle and right barrier are too fast.

    Reward: minus the score, over the worst score.

    End: a score as low as the targets' own that a repeat confirms, 26 steps, or 4 hours of lab time.

    Success: all three true tunnel rates are within a factor of 2 of the targets' range. The VAE has no say. With your
    own targets, whose rates nobody knows, a fresh measurement decides.

    Args:
        targets: your own scans of good triangles: a file, a folder of files, or a list of files or Scans.
        weights: a folder that `spingym train vae` wrote.
        good_below: the score that passes, in place of the one that came with the weights.
        vae: `supervised`, the default, or `published`: the paper's, trained with no label on the raw window.
    """

    budget = 4 * 3600.0

    def __init__(
        self,
        targets: str | ScanSources | None = None,
        weights: str | None = None,
        good_below: float | None = None,
        vae: str | None = None,
    ) -> None:
        if good_below is not None and not 0 < good_below < math.inf:
            raise InputError(f"good_below is a VAE score, so it must be above zero and finite, not {good_below}.")
        self._scorer = TriangleScorer(targets, weights, vae)
        self._good_below = good_below

    @property
    def terms(self) -> Mapping[str, Any]:
        """The `scorer` with its targets, and the score that passes if `good_below` was given."""
        return {"scorer": self._scorer, "good_below": self._good_below}

    def simulator(self, rng: Generator, difficulty: str) -> Device:
        """Return a grounded GaAs device."""
        return TransportSimulator(rng, difficulty, "gaas")

    def scene(self, rng: Generator, difficulty: str) -> tuple[Device, Mapping[str, float]]:
        """Return a device on a pair that needs tuning."""
        return _with_hints(misshapen_pair(lambda: self.draw(rng, difficulty), rng))

    @property
    def judge(self) -> Judge | None:
        """What grades the true tunnel rates."""
        return ShapeJudge() if self._scorer.targets.simulated else None

    def goal(self, briefing: Briefing) -> ShapeGoal:
        """Return the goal around the start."""
        offset = briefing.hints.get("bias_offset", 0.0)
        return ShapeGoal(surveyed(briefing), briefing.start, self._scorer, self._good_below, offset)

    def confirm(self, briefing: Briefing, claim: Claim) -> Plan[bool]:
        """Fit the rates to sweeps of the bias. Against other targets, scan and score the claimed pair afresh."""
        goal = self.goal(briefing)
        if goal.reads_rates and (bias := briefing.start.get("bias")):
            return has_target_rates(surveyed(briefing), {**claim.controls, "bias": bias})
        goal.remember(claim.controls, values_of(PLUNGERS, claim.controls))
        return goal.confirm(claim.controls)

    def figures(self, events: Sequence[Measurement | Note]) -> dict[str, "Figure"]:
        """Draw the latent map, with the path of the pairs that were graded."""
        return {"Latent map": self._scorer.latent_map(*graded_scans(events))}


class BarrierSplit(_PairTask):
    """Widen the gap between the base line and the first excited line of a pair, on three barriers.

    Start: a Ge/Si nanowire double dot at 5 mV of bias, on a pair that coarse tuning found. On hardware, the present
    voltages.

    Action: a point within `reach` of the start on LB, MB and RB. The plungers LP and RP follow the pair.

    Observation: the `score`, which is one over the base separation, whether triangles were `found`, whether a charge
    `switch` was seen, and the logarithms of the `separation` and of the `brightness` over that of a good pair.
    With a switch or with no triangles the score is 1.

    Reward: minus the score.

    End: a point as good as the best of a search that has stalled, if a repeat and six points around it confirm it; 50
    steps; or 8 hours of lab time.

    Success: the claimed pair's true separation is at least 80% of its best in the box, and no charge trap switches
    there. On hardware, a grid over the box and finer steps from its best points stand in for the truth.

    Args:
        reach: how far (V) each barrier may move.
    """

    budget = 8 * 3600.0

    def __init__(self, reach: float = REACH) -> None:
        if not 0 < reach < math.inf:
            raise InputError(f"reach is how far a barrier may move, so it must be above 0 V and finite, not {reach}.")
        self._reach = reach

    @property
    def terms(self) -> Mapping[str, Any]:
        """The `reach` of the box (V)."""
        return {"reach": self._reach}

    def simulator(self, rng: Generator, difficulty: str) -> Device:
        """Return a grounded nanowire device."""
        return TransportSimulator(rng, difficulty, "nanowire")

    def scene(self, rng: Generator, difficulty: str) -> tuple[Device, Mapping[str, float]]:
        """Return a device on a pair that needs tuning."""
        return _with_hints(coarse_pair(lambda: self.draw(rng, difficulty), rng))

    @property
    def judge(self) -> Judge:
        """What grades the true separation."""
        return SplitJudge(self._reach)

    def goal(self, briefing: Briefing) -> SplitGoal:
        """Return the goal around the start."""
        return SplitGoal(surveyed(briefing), briefing.start, self._reach)

    def confirm(self, briefing: Briefing, claim: Claim) -> Plan[bool]:
        """Search the box by a grid and by finer steps, and compare the claimed point with the best of that."""
        share = yield from share_of_best(surveyed(briefing), claim.controls, self.goal(briefing).box)
        return share * _FOUND_SHARE >= ENOUGH_SEPARATION
