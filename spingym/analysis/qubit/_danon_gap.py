"""The Danon gap: under Pauli blockade, the current on the base line dips around zero field."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from spingym.scans import Floats, Scan

from ..axes import FIELD, quantity, transposed
from ..confidence import above
from ..line import crossing, spread
from ..transport.picture import picture_of

# A magnet's remanence may move the gap by this share of the largest field: Schuff et al. allow 25 mT of 100 mT.
_MOST_OFFSET = 0.25
# The gap takes at least this share of the base line.
_LEAST_DEPTH = 0.3
# It stands this many sigma out of the scatter between rows.
_LEAST_SIGNIFICANCE = 5.0
# The detuning line is smoothed over this share of its length, so that slopes of noise add little.
_DETUNING_BLUR = 0.025
# The field is smoothed over this many rows, which leaves a narrow gap its depth.
_FIELD_BLUR = 1.0


@dataclass(frozen=True)
class DanonGap:
    """A dip of the base line against field, in the unit of the field's axis.

    Attributes:
        found: whether there is such a dip.
        position: the field at its bottom.
        width: the full width at half depth.
        depth: the share of the base line that it takes, from 0 to 1.
        reason: why there is none.
        confidence: from 0 to 1. It is low for a dip that is shallow, or near the noise.
    """

    found: bool = False
    position: float | None = None
    width: float | None = None
    depth: float | None = None
    reason: str | None = None
    confidence: float = 0.0


def find_danon_gap(scan: Scan) -> DanonGap:
    """Look for the gap in a map of current along a detuning line that crosses the base, against field.

    As in Schuff et al. (2024), the absolute slopes along the detuning are summed, and the sum must have a basin near
    zero field. The sum ends at the base line, beyond which excited states carry current at any field.

    Args:
        scan: the map, over both signs of field. The field is y, unless units or names say that it is x.

    Returns:
        The position and the width in the unit of the field, and the depth, or the reason why there is no gap.

    Examples:
        >>> from spingym.scans import Axis
        >>> field, detuning = np.linspace(-100, 100, 61), np.linspace(-2, 2, 40)
        >>> current = np.outer(1 - 0.8 * np.exp(-(((field - 10) / 15) ** 2)), np.exp(-((detuning / 0.4) ** 2)))
        >>> round(find_danon_gap(Scan(current, (Axis("B", field, "mT"), Axis("detuning", detuning, "mV")))).position)
        10
    """
    if scan.ndim == 2 and quantity(scan.x) == FIELD != quantity(scan.y):
        scan = transposed(scan)
    if isinstance(picture := picture_of(scan), str):
        return DanonGap(reason=picture)
    rows = ndimage.gaussian_filter1d(picture.values, max(1, _DETUNING_BLUR * len(picture.x)), mode="nearest")
    base = int(ndimage.gaussian_filter1d(rows, 2 * _FIELD_BLUR, axis=0).std(axis=0).argmax())
    slopes = np.abs(np.diff(rows))
    # The line may run either way, and a slope of noise alone says nothing.
    sums = [part.sum(axis=1) for part in (slopes[:, :base], slopes[:, base:]) if part.size]
    gaps = [_basin(picture.y, total) for total in sums]
    return max(gaps, key=lambda gap: (gap.found, gap.depth or 0))


def _basin(fields: Floats, total: Floats) -> DanonGap:
    smooth = ndimage.gaussian_filter1d(total, _FIELD_BLUR, mode="nearest")
    bottom = int(smooth.argmin())
    # The current must come back on both sides, which a level that merely moves with the field does not do.
    rim = min(np.quantile(smooth[: bottom + 1], 0.8), np.quantile(smooth[bottom:], 0.8))
    drop = rim - smooth[bottom]
    noise = spread(np.diff(total, 2)) / np.sqrt(6)
    if drop <= _LEAST_SIGNIFICANCE * noise or drop < _LEAST_DEPTH * rim:
        return DanonGap(reason="the base line has no clear dip against field")
    position = float(np.mean(_walls(fields, smooth, bottom, smooth[bottom] + max(0.1 * drop, 2 * noise))))
    width = float(np.ptp(_walls(fields, smooth, bottom, smooth[bottom] + 0.5 * drop)))
    if abs(position) > _MOST_OFFSET * np.abs(fields).max():
        return DanonGap(False, position, width, float(drop / rim), "the dip is too far from zero field")
    confidence = min(above(drop, _LEAST_SIGNIFICANCE * noise), above(drop, _LEAST_DEPTH * rim))
    return DanonGap(True, position, width, float(drop / rim), confidence=confidence)


def _walls(fields: Floats, values: Floats, bottom: int, level: float) -> tuple[float, float]:
    higher = np.flatnonzero(values > level)
    left = higher[higher < bottom][-1]
    right = higher[higher > bottom][0] - 1
    return crossing(fields, values, left, level), crossing(fields, values, right, level)
