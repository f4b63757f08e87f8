"""The base-separation score of Schuff et al. (2024), from the current along the detuning axis."""

import numpy as np
from scipy.signal import find_peaks

from spingym.scans import Floats

# A valley is no deeper than this many times the noise of one reading can show.
_FLOOR_SIGMAS = 2.0
# A dip or a peak counts from this share of the largest current, and from this many sigma of noise.
_LEAST_SHARE, _LEAST_SIGMAS = 0.05, 3.0


def least_prominence(profile: Floats, noise: float) -> float:
    """Return how far a line or a gap must stand out to count."""
    return max(_LEAST_SHARE * float(profile.max()), _LEAST_SIGMAS * noise)


def base_separation(profile: Floats, noise: float) -> float:
    """Return the lower of the base line and the next line, over the valley between them; 1 if there is no valley.

    `profile` is the current above the blockade, from outside the base towards the tips, and `noise` that of a reading.
    """
    prominence = least_prominence(profile, noise)
    valleys = find_peaks(-profile, prominence=prominence)[0]
    if not len(valleys):
        return 1.0
    first, end = valleys[0], valleys[1] if len(valleys) > 1 else len(profile)
    lines = min(profile[:first].max(), profile[first:end].max())
    return float(np.maximum(lines / (max(profile[first], 0.0) + _FLOOR_SIGMAS * noise), 1.0))
