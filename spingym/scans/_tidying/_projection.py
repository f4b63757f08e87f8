"""Project complex readings on their principal axis."""

import numpy as np

from .._scan import Floats
from .._signal import Array

# Readings whose axis misses the origin by less than this share of their range have no offset, as from a lock-in.
_THROUGH_ORIGIN = 0.05
# Peaks on a baseline have a skewness of 1 or more. Below this, the skewness says little about which way is up.
_CLEAR_SKEWNESS = 0.5


def project(values: Array) -> Floats:
    """Return the component along the direction of greatest variance. Zero stays zero."""
    # Exact zeros may be the filling of an aborted scan, and would pull the axis towards the origin.
    taken = values[np.isfinite(values) & (values != 0)]
    if taken.size == 0:
        return np.array(values.real, dtype=float)
    centre = taken.mean()
    spread = taken - centre
    # The mean square of a complex cloud points along twice the angle of its long axis.
    turn = np.exp(-1j * (np.angle(np.mean(spread**2)) / 2 if spread.any() else np.angle(centre)))
    along = (spread * turn).real
    offset = centre * turn
    sign = offset.real
    if abs(offset.imag) > _THROUGH_ORIGIN * np.ptp(along) > 0:
        skewness = np.mean((along / along.std()) ** 3)
        sign = skewness if abs(skewness) > _CLEAR_SKEWNESS else sign
    return np.array((values * (turn if sign >= 0 else -turn)).real, dtype=float)
