"""What counts as good triangles and as a wide base separation. These are the goals' terms."""

import numpy as np
from scipy.constants import e

from spingym.scans import Floats

# The middle of the targets' range of left, middle and right tunnel rates, in 1/s for each volt of bias. A triangle's
# look depends on its rates only through their ratio to the bias, so one range serves devices of any size. The leads
# are as fast as they can be before they blur the edges, and the middle is slower, so that excited lines stand out.
TARGET_RATES_PER_VOLT = np.array([4e13, 1e13, 4e13])
# The targets' range reaches this factor to either side of its middle.
TARGET_SPREAD = 2**0.5
# A rate may miss that range by this factor.
RATE_TOLERANCE = 2.0
# The share of the best base separation in the box that is enough.
ENOUGH_SEPARATION = 0.8
# Excited states make the targets' typical current this much more than their three rates give in series.
EXCESS_CURRENT = 1.35


def target_current(bias: float) -> float:
    """Return the typical current (A) of a pair with the targets' tunnel rates at this bias (V)."""
    return EXCESS_CURRENT * e * abs(bias) / float((1 / TARGET_RATES_PER_VOLT).sum())


def target_rates(bias: float) -> Floats:
    """Return the middle of the targets' range of tunnel rates (1/s) at this bias (V)."""
    return TARGET_RATES_PER_VOLT * abs(bias)
