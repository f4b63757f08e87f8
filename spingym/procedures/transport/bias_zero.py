"""Measure what the amplifier adds to the bias, without opening the channel."""

import numpy as np

from spingym.devices import Description, Found, Line, Move, Plan, Sweep

from .cut import Outline
from .layout import PLUNGERS, at_plungers, limits_of
from .sighting import Sighting

# The bias is swept this many times as far as it is set, so that both directions conduct even with a large offset.
_REACH = 1.5
# The base line is looked for within this share of the triangles' height.
_ACROSS = 0.7
# So many points meet a line that is a twentieth of that height wide.
_LINE_POINTS = 29
# So many points place the zero to a few percent of the bias.
_BIAS_POINTS = 41
# The gap ends where the current reaches this share of that in the weaker direction.
_EDGE = 0.3
# The weaker direction must carry this many sigma.
_LEAST_SIGMAS = 8.0


def measure_bias_offset(description: Description, bias: float, pair: Sighting) -> Plan[float]:
    """Sweep the bias on a pair's base line, where both directions conduct, and find the middle of the gap.

    Args:
        description: the device's.
        bias: as it is set (V). The plan ends there.
        pair: from `find_pair`, at the present barriers.

    Returns:
        What must be added to the set bias to give that across the dots (V). It is zero if the limits allow only one
        direction, or if no point conducts in both.

    Examples:
        >>> from spingym.devices import run_plan
        >>> from spingym.devices.simulators.transport import TransportSimulator
        >>> from spingym.procedures.transport import find_pair
        >>> device = TransportSimulator(0, "easy", "gaas")
        >>> device.flaws.bias_offset = 5e-5
        >>> device.place(device.truth.model.with_rates(device.description.vector({"bias": 2e-4}), [8e9, 2e9, 8e9]))
        >>> pair, _ = run_plan(find_pair(device.description, {"LP": 0.0, "RP": 0.0}), device)
        >>> round(run_plan(measure_bias_offset(device.description, 2e-4, pair), device), 5)
        5e-05
    """
    ends = [description.clip("bias", side * _REACH * abs(bias)) for side in (-1, 1)]
    outline = Outline.of(pair)
    line = pair.centre + outline.base + np.outer([-_ACROSS, _ACROSS], outline.axis)
    first, last = np.clip(line, *limits_of(PLUNGERS, description))
    if ends[0] * ends[1] >= 0 or not (last - first).any():
        return 0.0
    across = Sweep(at_plungers(last - first), 0.0, 1.0, _LINE_POINTS)
    floors = []
    currents = []
    for end in ends:
        readings = (yield Line(across, at={**at_plungers(first), "bias": end})).values
        # Each direction has its triangles on one side of the base line, and the blockade on the other.
        floors.append(float(np.mean(readings[:3] if end * bias > 0 else readings[-3:])))
        currents.append(np.abs(readings - floors[-1]))
    both = np.minimum(*currents)
    on_base = at_plungers(first + across.values[both.argmax()] * (last - first))
    scan = yield Line(Sweep("bias", ends[0], ends[1], _BIAS_POINTS), at=on_base)
    yield Move(at={"bias": bias})
    biases = scan.x.values
    size = np.abs(scan.values - np.interp(biases, ends, floors))
    weaker = min(size[0], size[-1])
    if weaker < _LEAST_SIGMAS * pair.picture.noise:
        return 0.0
    # Weights that fade out at the gap's edges place its middle between the points.
    in_gap = np.clip(1.5 - size / (_EDGE * weaker), 0, 1)
    if not in_gap.any():
        return 0.0
    zero = float(np.average(biases, weights=in_gap))
    yield Found("zero bias", x=[zero])
    return -zero
