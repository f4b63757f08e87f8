"""Test a claim of `TriangleShape` by sweeps of the bias and a fit of the rate equation. No agent measures so."""

import contextlib
import math
from collections.abc import Mapping

import numpy as np
from scipy.constants import e

from spingym.devices import Description, Found, Map, Move, NotTunable, Plan, Sweep
from spingym.devices.simulators.transport.rate_equation import HBAR
from spingym.procedures.transport.bias_zero import measure_bias_offset
from spingym.procedures.transport.cut import Outline
from spingym.procedures.transport.layout import PLUNGERS, at_plungers, limits_of
from spingym.procedures.transport.sighting import Sighting, find_pair

from ._rate_fit import RateFit, fit_rates
from .criteria import TARGET_RATES_PER_VOLT

# Pixels to a window in the map that places the cuts.
_PIXELS = 20
# The bias is swept at these shares of the detuning axis, which cover two excited lines in either direction.
_SHARES = np.linspace(-0.6, 0.6, 33)
# Each sweep reaches this many times the bias to either side, where both triangles' cycles are open.
_REACH = 1.5
# Its points lie about 1.5 kT apart at each lead.
_BIAS_POINTS = 36
# Both cuts run this share of the base's length beside the axis, so that the two steps lie well apart.
_ASIDE = 0.085
# An outline is this factor longer than the triangles, since it holds their blurred edges.
_BLUR = 1.07
# A good fit misses a reading by a third of its expected error, and one through a switching charge by about one.
_MOST_MISFIT = 1.1
# The judge allows 1.04 e-folds, and the fit reads a rate to about 0.15.
_MOST_MISS = 0.88
# A pair whose sweeps do not fit is measured so many times, since the zero of bias may have been misread.
_TRIES = 2


def has_target_rates(description: Description, at: Mapping[str, float]) -> Plan[bool]:
    """Measure the three tunnel rates without the VAE, and say whether they are near the targets'."""
    bias = at["bias"]
    with contextlib.suppress(NotTunable):
        for _ in range(_TRIES):
            pair, _ = yield from find_pair(description, at, pixels=_PIXELS)
            offset = yield from measure_bias_offset(description, bias, pair)
            fit = yield from _sweep_and_fit(description, pair, bias, offset)
            across = abs((bias + offset) / abs(bias) + fit.offset)
            if fit.misfit < _MOST_MISFIT and across:
                ratios = fit.rates / (across * TARGET_RATES_PER_VOLT)
                yield Found("fitted rates over the targets': " + ", ".join(f"{ratio:.2g}" for ratio in ratios))
                return bool(np.abs(np.log(ratios)).max() < _MOST_MISS)
            yield Found("the rate equation does not fit")
    return False


def _sweep_and_fit(description: Description, pair: Sighting, bias: float, offset: float) -> Plan[RateFit]:
    """Map the bias against the detuning on either side of the axis, and end at the bias of the start."""
    unit = abs(bias)
    low, high = (description.clip("bias", side * _REACH * unit - offset) for side in (-1, 1))
    biases = Sweep("bias", low, high, _BIAS_POINTS)
    outlines = [Outline.of(pair).beside_axis(side * _ASIDE) for side in (1, -1)]
    # A detuning of one `unit` lies this far along the plungers, towards the tips of a positive bias.
    axis = outlines[0].axis / _BLUR * bias / max(abs(bias + offset), unit / 3)
    maps = []
    for outline in outlines:
        base = pair.centre + outline.base + (_BLUR - 1) * outline.axis
        first, last = np.clip(base + np.outer(_SHARES[[0, -1]], axis), *limits_of(PLUNGERS, description))
        if not (last - first).all():
            raise NotTunable("The pair lies at the limits of the plungers.")
        scan = yield Map(biases, Sweep(at_plungers(last - first), 0.0, 1.0, len(_SHARES)), at=at_plungers(first))
        maps.append(scan.values)
    yield Move(at={"bias": bias})
    per_ampere = HBAR / e / unit
    flows = np.array(maps) * math.copysign(per_ampere, pair.picture.sign * bias)
    return fit_rates(_SHARES, (biases.values + offset) / unit, flows, pair.picture.noise * per_ampere)
