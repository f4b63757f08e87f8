"""Test a claim of `TriangleShape` by a measurement that its agents do not make."""

import contextlib
import math
from collections.abc import Mapping

import numpy as np

from spingym.devices import Description, Found, Move, NotTunable, Plan
from spingym.procedures.transport.bias_zero import measure_bias_offset
from spingym.procedures.transport.layout import at_plungers, with_scales
from spingym.procedures.transport.sighting import find_pair, sight

from .shape_goal import ShapeGoal

# The reversed pair is scanned at each of these numbers of pixels, so that its lines fall on them differently.
_PIXELS = (32, 37)
# The judge allows 1.04 e-folds. The VAE reads a rate to about 0.2, and far ones as nearer than they are.
_MOST_MISS = 0.75


def has_target_rates(goal: ShapeGoal, description: Description, at: Mapping[str, float]) -> Plan[bool]:
    """Reverse the bias, and say whether the pair's current and its three latent rates are near the targets'.

    The reversed triangles show the other dot's excited states, with source and drain exchanged. No score is used.
    """
    bias = at["bias"]
    with contextlib.suppress(NotTunable):
        pair, window = yield from find_pair(description, at)
        offset = yield from measure_bias_offset(description, bias, pair)
        across = max(abs(bias), abs(bias + offset))
        reverse = description.clip("bias", -math.copysign(across, bias) - offset)
        # Limits that allow one direction only leave the claim's own.
        scanned_at = reverse if abs(reverse + offset) > abs(bias + offset) / 2 and reverse * bias < 0 else bias
        yield Move(at={"bias": scanned_at})
        pair, window = yield from find_pair(with_scales(description, pair_window=window), at_plungers(pair.centre))
        goal.set_bias(scanned_at + offset)
        misses = []
        for pixels in _PIXELS:
            sized = with_scales(description, pair_window=pair.window if pair.fits(window) else window)
            if (sighting := (yield from sight(sized, {}, pair.centre, 1.0, pixels))) is None:
                return False
            misses.append(goal.rate_misses((yield from goal.grade(sighting)), goal.softness(sighting)))
        miss = np.mean(misses, axis=0) + math.log(abs((scanned_at + offset) / (bias + offset)))
        yield Found("rates over the targets': " + ", ".join(f"{ratio:.2g}" for ratio in np.exp(miss)))
        return bool(np.abs(miss).max() < _MOST_MISS)
    return False
