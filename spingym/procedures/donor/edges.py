"""Find a donor's transition as a step in the mean current along a Coulomb peak.

Along the peak the SET's own charge stays the same, so the current changes only where a donor does. It follows the
donor's occupation, which is a Fermi function of the distance.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from spingym.analysis.line import spread
from spingym.devices import Description, Found, Line, Map, Move, Plan, Point, Sweep
from spingym.scans import Floats

from .layout import Site, room, shifted, sweeps_fast

# A donor's own telegraph signal has between these shares of the step in the mean current.
OWN_STEP = (0.6, 1.6)
# A quick check reads the current this far (V) on either side of a point, which is about seven thermal widths.
_ASIDE = 2e-3
# A step is looked for between the means over this distance (V) on either side: several thermal widths.
_SIDE = 1.5e-3
# The fast lines take this many readings for each that the DC sources would.
_FAST_DENSITY = 3
# A pixel of the search lasts this long (s), which is about one stay of the slowest donor that can be resolved.
_SEARCH_PIXEL = 2e-3
# A pixel of the close look lasts this long (s): a few such stays, and about one period of either mains frequency.
_CLOSE_PIXEL = 18e-3
# The close look first reaches this far (V), which is eight thermal widths at 150 mK.
_CLOSE_REACH = 2.5e-3
# It takes this many readings on the fast lines.
_CLOSE_FAST_POINTS = 21
# It takes this many with the DC sources.
_CLOSE_DC_POINTS = 13
# It is centred or widened at most this often.
_MOST_LOOKS = 3
# A step counts from this many of its standard errors.
_SIGNIFICANT = 5.0
# Steps below this share of the largest are more likely its tails than other donors.
_LEAST_SHARE = 0.3
# A donor's line shifts along the peak by up to this much for each volt across it.
_LINE_TILT = 1.6
# No more donors than this cross one small window.
_MOST_STEPS = 3


@dataclass(frozen=True)
class CurrentStep:
    """Where the current steps along the peak, and roughly by how much (in the signal's unit)."""

    site: Site
    size: float


@dataclass(frozen=True)
class Edge:
    """A Fermi function that is fitted to the current along the peak.

    Attributes:
        site: the controls at its middle.
        along: the peak's direction, as each gate's share of a distance.
        width: the distance (V) over which the odds of occupation change by a factor of e.
        middle: the current there, halfway between the donor's two states.
        step: the current after the edge, less that before it.
        scatter: of the last third of the readings about the fit, times the root of each one's duration (s).
    """

    site: Site
    along: Site
    width: float
    middle: float
    step: float
    scatter: float


def along_peak(peak_slope: float) -> dict[str, float]:
    """Return the direction of a peak with this slope dPL/dDFL. The gate that moves most moves by 1."""
    longest = max(1.0, abs(peak_slope))
    return {"DFL": 1 / longest, "PL": peak_slope / longest}


def find_steps(
    description: Description, site: Site, along: Site, reach: float, across: float, spacing: float
) -> Plan[list[CurrentStep]]:
    """Sweep along the peak, at plunger voltages up to `across` (V) from a site's. Return the steps, best first.

    The largest step lies on the peak's ridge. Those within `reach` (V) of the site on both gates are preferred.
    """
    fast = sweeps_fast(description, reach + _SIDE + across)
    pixel = spacing / _FAST_DENSITY if fast else spacing
    rises = (-room(description, site, {"PL": -1.0}, across), room(description, site, {"PL": 1.0}, across))
    corners = [shifted(site, {"PL": 1.0}, rise) for rise in rises]
    back, on = (min(room(description, corner, along, side * (reach + _SIDE)) for corner in corners) for side in (-1, 1))
    if back + on < 4 * pixel:
        return []
    sweep = Sweep(along, -back, on, round((back + on) / pixel) + 1)
    integration = _SEARCH_PIXEL if fast else None
    if across:
        rows = Sweep({"PL": 1.0}, *rises, min(max(round(2 * across / spacing) + 1, 2), 11))
        currents = (yield Map(sweep, rows, fast=fast, snake=not fast, at=site, integration=integration)).values
        heights = rows.values
    else:
        currents = (yield Line(sweep, fast=fast, at=site, integration=integration)).values[np.newaxis]
        heights = np.zeros(1)

    side = min(max(1, round(_SIDE / pixel)), (sweep.points - 1) // 2)
    means = np.lib.stride_tricks.sliding_window_view(currents, side, axis=1).mean(axis=2)
    # The reading between the two sides is left out, since it may lie on the step.
    sizes = means[:, side + 1 :] - means[:, : -side - 1]
    distances, offsets = np.meshgrid(sweep.values[side:-side], heights)
    error = spread(np.diff(currents, axis=1).ravel()) / np.sqrt(side)
    outside = np.maximum(np.abs(distances * along["DFL"]), np.abs(distances * along["PL"] + offsets)) > reach
    merits = np.where(np.abs(sizes) > _SIGNIFICANT * error, np.abs(sizes) / (1 + outside), 0.0)
    least = _LEAST_SHARE * merits.max()
    steps: list[CurrentStep] = []
    while len(steps) < _MOST_STEPS and merits.max() > least:
        best = np.unravel_index(np.argmax(merits), merits.shape)
        place = shifted(shifted(site, along, distances[best]), {"PL": 1.0}, offsets[best])
        steps.append(CurrentStep(place, float(sizes[best])))
        near = np.abs(distances - distances[best]) < 2 * _SIDE + _LINE_TILT * np.abs(offsets - offsets[best])
        merits[near & (sizes * sizes[best] > 0)] = 0.0
    return steps


def measure_edge(
    description: Description, step: CurrentStep, along: Site, reach: float = _CLOSE_REACH
) -> Plan[Edge | None]:
    """Look closely at a step, and return its Fermi function. Return None if it is only a slope, or noise.

    The sweep first goes `reach` (V) either way. It is centred on the step, so the calibration of the fast lines hardly
    matters.
    """
    site = step.site
    for _ in range(_MOST_LOOKS):
        fast = sweeps_fast(description, reach)
        back, on = (room(description, site, along, side * reach) for side in (-1, 1))
        sweep = Sweep(along, -back, on, _CLOSE_FAST_POINTS if fast else _CLOSE_DC_POINTS)
        integration = _CLOSE_PIXEL if fast else description.integration
        line = yield Line(sweep, fast=fast, at=site, integration=integration)
        edge, position, error = _fit_edge(site, along, sweep.values, line.values, integration)
        if edge.step / step.size < 0.5 or abs(edge.step) < _SIGNIFICANT * error:
            # Another donor may spoil the fit, and a shorter sweep leaves it out.
            reach /= 2
        elif abs(position) + 3.5 * edge.width < reach:
            # The occupation is within 3% of its ends at 3.5 widths, so both plateaus were in view.
            yield Found("transition", x=[position])
            return edge
        else:
            site = edge.site
            reach = max(reach, 7 * edge.width)
    return None


def share_beyond(description: Description, edge: Edge, site: Site) -> Plan[float]:
    """Read the mean current at a site, and return how far it lies beyond the edge's middle, as a share of the step.

    It is read as the edge was, since the digitiser of the traces may have another zero, or be coupled by a capacitor.
    """
    fast = sweeps_fast(description, _CLOSE_REACH)
    back, on = (room(description, site, edge.along, side * edge.width / 10) for side in (-1, 1))
    integration = _CLOSE_PIXEL if fast else description.integration
    line = yield Line(Sweep(edge.along, -back, on, 2), fast=fast, at=site, integration=integration)
    return (float(line.values.mean()) - edge.middle) / edge.step


def _fit_edge(
    site: Site, along: Site, distances: Floats, currents: Floats, integration: float
) -> tuple[Edge, float, float]:
    """Fit a Fermi function between two plateaus. Return it, its position (V) and the standard error of its step."""
    span = distances[-1] - distances[0]
    positions = np.linspace(distances[1], distances[-2], 6 * len(distances))
    widths = np.geomspace(span / len(distances) / 3, span / 6, 16)
    # For each position and width, the step follows by linear least squares.
    shapes = expit((distances - positions[:, np.newaxis, np.newaxis]) / widths[:, np.newaxis])
    means = shapes.mean(axis=-1)
    shapes -= means[..., np.newaxis]
    norms = np.sum(shapes**2, axis=-1)
    steps = shapes @ currents / norms
    best = np.unravel_index(np.argmax(steps**2 * norms), steps.shape)
    position = float(positions[best[0]])
    step = float(steps[best])
    middle = float(currents.mean() + step * (0.5 - means[best]))
    # Four numbers were fitted: the position, width, step and middle.
    misses = currents - step * shapes[best]
    error = float(misses.std(ddof=4) / np.sqrt(norms[best]))
    scatter = float(misses[-len(misses) // 3 :].std(ddof=1) * np.sqrt(integration))
    return Edge(shifted(site, along, position), along, float(widths[best[1]]), middle, step, scatter), position, error


def is_on_transition(description: Description, point: Site, peak_slope: float, step: float) -> Plan[bool]:
    """Say whether the mean current along the peak changes across a point by about the step of its telegraph signal."""
    along = along_peak(peak_slope)
    currents = []
    for side in (-1, 1):
        at = shifted(point, along, side * room(description, point, along, side * _ASIDE))
        currents.append(float((yield Point(at=at)).values))
    yield Move(at=point)
    change = abs(currents[1] - currents[0])
    # A warm donor's edge is wider than these two readings span, so they may show only half of its step.
    return OWN_STEP[0] * change < step < 2 * change


def brighten(description: Description, edge: Edge, gates: tuple[str, ...], reach: float, spacing: float) -> Plan[Edge]:
    """Return the same transition with the largest step that the ridge, and moving these gates by `reach` (V), gives."""

    def best_step(site: Site) -> Plan[CurrentStep | None]:
        steps = yield from find_steps(description, site, edge.along, reach, reach, spacing)
        return next((step for step in steps if step.size * edge.step > 0), None)

    best = (yield from best_step(edge.site)) or CurrentStep(edge.site, edge.step)
    for gate in gates:
        origin = best.site
        for move in (reach, -reach):
            step = yield from best_step({**origin, gate: description.clip(gate, origin[gate] + move)})
            # A gain of a few per cent may be noise, and is not worth a move.
            if step and step.size / best.size > 1.04:
                best = step
                break
    brighter = yield from measure_edge(description, best, edge.along)
    return brighter if brighter and brighter.step / edge.step > 1 else edge
