"""Balance one donor transition by a search in one dimension, along the Coulomb peak.

A donor's level is linear in the gates, so along the peak the log-odds of its occupation are linear in the distance.
The mean current says which side of the transition a point is on, even where no electron tunnels.
"""

import math
from dataclasses import dataclass

import numpy as np

from spingym.analysis.donor import fit_two_levels, switching_rate
from spingym.devices import Description, Found, Line, Plan, Sweep, Trace
from spingym.errors import InputError

from ..digitiser import digitiser
from .conditions import Site
from .criteria import LEAST_STEP, MOST_IMBALANCE, resolved_rates

# A transition changes the current along the peak by at least this share.
_LEAST_CHANGE = 0.1
# Noise alone fits two Gaussians with a separation of up to 1.4.
_VISIBLE = 1.6
# A trace with no switching, whose mean lies this far from both sides, hides tunnelling too fast or faint to see.
_BETWEEN = 0.15
# The goal's imbalance as log-odds.
_MOST_LOG_ODDS = 2 * math.atanh(MOST_IMBALANCE)
# Closer to balance than this, more watching pays better than moving.
_CLOSE_LOG_ODDS = 0.15
_WANTED_SWITCHES = 600
_MOST_TRACES = 30


@dataclass(frozen=True)
class Thoroughness:
    """How closely the search along the peak looks.

    Attributes:
        spacing: of the line that brackets the transition (V).
        trace: the shortest trace (s). A longer one costs little beside the overhead, and shows a slow donor too.
        margin: a claim lies inside the goal's imbalance by this many standard errors.
    """

    spacing: float = 1.25e-3
    trace: float = 0.1
    margin: float = 2.5

    def __post_init__(self) -> None:
        if not (1e-5 <= self.spacing <= 0.03 and self.trace >= 1e-3 and self.margin >= 0):
            raise InputError(
                "spacing must be 0.00001 to 0.03 V, trace at least 0.001 s and margin at least 0, not "
                f"{self.spacing}, {self.trace} and {self.margin}."
            )


_USUAL = Thoroughness()


@dataclass(frozen=True)
class Balanced:
    """A balanced point: its switching `rate` (Hz), measured `imbalance` and the `separation` of its two levels."""

    controls: Site
    rate: float
    imbalance: float
    separation: float

    def margin(self, description: Description) -> float:
        """Return the factor by which the signal clears the nearest limit of what can be resolved."""
        slowest, fastest = resolved_rates(description)
        return min(self.rate / slowest, fastest / self.rate, self.separation / (LEAST_STEP / 2))


@dataclass(frozen=True)
class Rejected:
    """Why a site is of no use, and whether that holds for every site of the `same_donor`."""

    reason: str
    same_donor: bool = False


_NO_EDGE = Rejected("no transition crosses the peak")
_HIDDEN = Rejected("the donor tunnels too fast, or too faintly, to resolve", same_donor=True)
_TOO_FAST = Rejected("the donor tunnels too fast to resolve", same_donor=True)
_TOO_SLOW = Rejected("the donor tunnels too slowly to resolve", same_donor=True)
_RESTLESS = Rejected("the balance does not settle")


@dataclass(frozen=True)
class _Edge:
    """A step in the current along the peak: its position and thermal width (V), and the current on either side."""

    position: float
    width: float
    before: float
    after: float


@dataclass
class _Watch:
    """What the traces at one position add up to."""

    seconds: float = 0.0
    after_seconds: float = 0.0
    switches: float = 0.0

    @property
    def rate(self) -> float:
        return self.switches / self.seconds

    @property
    def log_odds(self) -> float:
        share = min(max(self.after_seconds / self.seconds, 0.005), 0.995)
        return math.log(share / (1 - share))

    @property
    def error(self) -> float:
        """The standard error of the log-odds, for a two-state Markov process."""
        return 2 * math.cosh(self.log_odds / 2) / math.sqrt(max(self.switches, 1.0))


def balance(
    description: Description, site: Site, peak_slope: float, reach: float, how: Thoroughness = _USUAL
) -> Plan[Balanced | Rejected]:
    """Look for balance within `reach` volts of a site, along the peak through it."""
    along = {"DFL": 1 / max(1.0, abs(peak_slope)), "PL": peak_slope / max(1.0, abs(peak_slope))}
    low, high = (side * _room(description, site, along, side * reach) for side in (-1, 1))
    line = yield Line(Sweep(along, low, high, max(5, round((high - low) / how.spacing) + 1)), at=site)
    if (edge := _edge(line.x.values, line.values)) is None:
        return _NO_EDGE
    yield Found("transition", x=[edge.position])

    slowest, fastest = resolved_rates(description)
    recorder = digitiser(description)
    position = edge.position
    width = edge.width
    stride = 0.0
    seconds = how.trace
    watch = _Watch()
    last = None
    for _ in range(_MOST_TRACES):
        at = {**site, **{gate: site[gate] + position * weight for gate, weight in along.items()}}
        trace = yield Trace(min(seconds, recorder.longest), at=at)
        levels = fit_two_levels(trace)
        if levels.separation < _VISIBLE or levels.step < abs(edge.after - edge.before) / 4:
            share = (levels.mean - edge.before) / (edge.after - edge.before)
            if _BETWEEN < share < 1 - _BETWEEN:
                return _HIDDEN
            # Silent: go towards the other side, further while that stays so, and back by half once it flips.
            towards = math.copysign(1.0, 0.5 - share)
            stride = 2 * width * towards if not stride else 1.3 * stride if stride * towards > 0 else -stride / 2
            move = stride
        else:
            yield Found("threshold", y=[levels.threshold])
            duration = min(seconds, recorder.longest)
            watch.seconds += duration
            watch.after_seconds += duration * (levels.time_high if edge.after > edge.before else 1 - levels.time_high)
            watch.switches += duration * switching_rate(trace, recorder.bandwidth)
            doubt = 1 + 0.05 + 1.5 * watch.error
            if watch.rate > fastest * doubt:
                return _TOO_FAST
            if watch.rate * doubt < slowest:
                return _TOO_SLOW
            if abs(watch.log_odds) + how.margin * watch.error < _MOST_LOG_ODDS:
                return Balanced(at, watch.rate, abs(math.tanh(watch.log_odds / 2)), levels.separation)
            if abs(watch.log_odds) < 1 + watch.error:
                seconds = max(how.trace, _WANTED_SWITCHES / max(watch.rate, slowest))
            if abs(watch.log_odds) < max(_CLOSE_LOG_ODDS, watch.error):
                continue
            if last and abs(change := watch.log_odds - last[1].log_odds) > 3 * math.hypot(watch.error, last[1].error):
                # Drift can fake any slope, so one pair of traces changes the width by a bounded factor.
                width = min(max((position - last[0]) / change, width / 3), width * 3)
            last = (position, watch)
            move = -watch.log_odds * width
        moved = min(max(position + move, low), high)
        if moved == position and not watch.seconds:
            return _NO_EDGE
        if moved != position:
            position = moved
            watch = _Watch()
    return _RESTLESS


def _room(description: Description, site: Site, along: Site, wanted: float) -> float:
    """Return how much of a distance along the peak the gates' limits allow."""
    return min(
        abs((description.clip(gate, site[gate] + wanted * weight) - site[gate]) / weight)
        for gate, weight in along.items()
        if weight
    )


def _edge(positions: np.ndarray, currents: np.ndarray) -> _Edge | None:
    """Return the largest step in a line along the peak."""
    padded = np.pad(currents, 2, mode="edge")
    middle = int(np.argmax(np.abs(padded[3:-1] - padded[1:-3]) + np.abs(padded[4:] - padded[:-4]) / 2))
    near = slice(max(middle - 2, 0), middle + 3)
    positions = positions[near]
    currents = currents[near]
    before = float(currents[0])
    after = float(currents[-1])
    if not abs(after - before) > _LEAST_CHANGE * max(abs(before), abs(after)):
        return None
    share = np.clip((currents - before) / (after - before), 0, 1)
    # For a Fermi function, these two areas are its position and its width.
    position = positions[0] + np.trapezoid(1 - share, positions)
    spacing = positions[1] - positions[0]
    width = np.clip(np.trapezoid(share * (1 - share), positions), spacing / 5, spacing)
    return _Edge(float(position), float(width), before, after)
