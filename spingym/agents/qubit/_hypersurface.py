"""Stage 1 of Schuff et al. (2024): model the pinch-off surface, and find a double dot behind its corner."""

import contextlib
import math
from collections.abc import Mapping

import numpy as np
from numpy.random import Generator
from scipy.stats import qmc

from spingym.analysis.qubit import coulomb_peak_probability, find_regime
from spingym.devices import Found, Line, Move, NotTunable, Plan, Sweep
from spingym.envs import Briefing
from spingym.procedures.qubit.layout import around, diagram
from spingym.procedures.transport.channel import LOW_BIAS, find_channel
from spingym.procedures.transport.layout import BARRIERS, PLUNGERS, at_barriers, limits_of, values_of
from spingym.scans import Floats

from .._gaussian_process import GaussianProcess
from .._tree import Candidate

# The settings are those of the paper's supplement. Its safe range of 1.8 V is this share of a limit of 2 V.
_SAFE_SHARE = 0.9
# So many Sobol rays meet the pinch-off surface.
_RAYS = 32
# So many readings of the closed channel give the noise floor.
_FLOOR_POINTS = 100
# Current flows from this many sigma above that floor.
_THRESHOLD_SIGMAS = 100
# The step (V) along a ray.
_STEP = 0.003
# A ray goes on this far (V) past its last current, in case the channel conducts again.
_PAST_PINCH_OFF = 0.25
# No ray is longer than this (V).
_LONGEST_RAY = 2.0
# The points that are searched for a double dot lie about this far apart (V).
_SPACING = 0.1
# The line that looks for Coulomb peaks covers this much (V) of both plungers.
_LINE_SIDE = 0.1
# It has as many points as the classifier takes.
_LINE_POINTS = 128
# The side (V) of the map that looks for a double dot.
_MAP_SIDE = 0.2
# Its pixels a side.
_MAP_PIXELS = 48
# The way back from pinch-off is taken in pieces of this many points.
_RETRACE_POINTS = 12


def build_hypersurface(briefing: Briefing, root: Candidate, rng: Generator) -> Plan[list[Candidate]]:
    """Return the box between the surface's corner and the barriers' own pinch-off voltages."""
    low, high = limits_of(BARRIERS, briefing.description)
    # The paper's device is open at 0 V, and its limits say which way it closes. Any other is measured first.
    if (low * high >= 0).all():
        with contextlib.suppress(_NoCurrent):
            closed = np.where(np.abs(high) >= np.abs(low), high, low)
            return (yield from _hypersurface(root, np.clip(0.0, low, high), closed, rng))
    channel = yield from find_channel(briefing.description, root.controls, root.controls["bias"])
    return (yield from _hypersurface(root, channel.edge, channel.closed, rng))


class _NoCurrent(NotTunable):
    """The rays met no current where the channel was taken to be open."""


def _hypersurface(root: Candidate, opened: Floats, closed: Floats, rng: Generator) -> Plan[list[Candidate]]:
    safe = _SAFE_SHARE * (closed - opened)
    bias = root.controls["bias"]
    yield Move(at={**root.controls, **at_barriers(opened + safe), "bias": LOW_BIAS * bias})
    floor = (yield Line(Sweep(at_barriers(safe), -1e-6, 0, _FLOOR_POINTS), at={"bias": bias})).values
    zero = float(floor.mean())
    threshold = _THRESHOLD_SIGMAS * float(floor.std())

    def pinch_off(target: Floats) -> Plan[float | None]:
        """Return how far a ray from the open channel runs until the current is gone."""
        direction = target / np.linalg.norm(target)
        reach = min(_LONGEST_RAY, float((np.abs(safe) / np.maximum(np.abs(direction), 1e-12)).min()))
        places = np.arange(0, reach, _STEP)

        def flowing(first: int, last: int, at_bias: float) -> Plan[Floats]:
            sweep = Sweep(at_barriers(direction), places[first], places[last], abs(last - first) + 1)
            scan = yield Line(sweep, at={**at_barriers(opened), "bias": at_bias})
            return scan.x.values[np.abs(scan.values - zero) > threshold]

        end = 0
        latest = None
        while (wanted := min(round(((latest or 0) + _PAST_PINCH_OFF) / _STEP), len(places) - 1)) > end:
            above = yield from flowing(end, wanted, LOW_BIAS * bias)
            end = wanted
            latest = float(above[-1]) if above.size else latest
        if latest is None:
            raise _NoCurrent("With every barrier open, the current is not 100 times its noise. Try a larger bias.")
        if latest >= places[-2]:
            return None
        while end > 0 and not (above := (yield from flowing(end, max(end - _RETRACE_POINTS, 0), bias))).size:
            end -= _RETRACE_POINTS
        yield Move(at={"bias": LOW_BIAS * bias})
        yield Found("pinch-off", x=[float(place) for place in above[:1]])
        return float(above[0]) if above.size else latest

    alone = []
    for gate, target in zip(at_barriers(safe), np.diag(safe), strict=True):
        if (distance := (yield from pinch_off(target))) is None:
            raise NotTunable(f"Barrier {gate} does not pinch off within its safe range.")
        alone.append(distance)
    directions = list(np.eye(3))
    distances = list(alone)
    for target in qmc.Sobol(3, seed=rng).random(_RAYS) * safe:
        if (distance := (yield from pinch_off(target))) is not None:
            directions.append(np.abs(target) / np.linalg.norm(target))
            distances.append(distance)
    surface = GaussianProcess(3, length=0.5, prior=1.0)
    for _ in range(3):
        surface.fit(np.array(directions), np.array(distances))
    towards = np.array(alone) / np.linalg.norm(alone)
    corner = np.minimum(towards * surface.predict(towards[np.newaxis])[0], np.array(alone) - _STEP)
    return [root.updated(near=opened + np.sign(safe) * corner, far=opened + np.sign(safe) * alone)]


def detect_double_dot(briefing: Briefing, box: Candidate, rng: Generator) -> Plan[list[Candidate]]:
    """Go through the box from its corner, and return it from the first point that shows a double dot."""
    near = box.found["near"]
    far = box.found["far"]
    centre = values_of(PLUNGERS, box.controls)
    count = int(np.prod(np.ceil(np.abs(far - near) / _SPACING) + 1))
    offsets = qmc.Sobol(3, seed=rng).random_base2(math.ceil(math.log2(count)))[:count] * (far - near)
    diagonal = Sweep(dict.fromkeys(PLUNGERS, 1.0), -_LINE_SIDE / 2, _LINE_SIDE / 2, _LINE_POINTS)
    for offset in [np.zeros(3), *offsets[np.argsort(np.linalg.norm(offsets, axis=1))]]:
        at: Mapping[str, float] = {**box.controls, **at_barriers(near + offset)}
        if coulomb_peak_probability((yield Line(diagonal, at=at))) < 0.5:
            continue
        scan = yield diagram(briefing.description, at, around(centre, _MAP_SIDE), _MAP_SIDE / (_MAP_PIXELS - 1))
        if find_regime(scan).double_dot:
            yield Found("double dot")
            return [box.updated(at, near=near + offset)]
    raise NotTunable(f"None of {count + 1} points behind the corner of the pinch-off surface shows a double dot.")
