"""Fill the gaps of a scan."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt

from ._scan import Floats


def nearest_readings(values: Floats, missing: NDArray[np.bool_]) -> Floats:
    """Return the values, with the nearest reading in place of each missing one."""
    if not missing.any():
        return values
    return values[tuple(distance_transform_edt(missing, return_distances=False, return_indices=True))]
