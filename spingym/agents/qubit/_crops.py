"""Cut a part out of a map."""

from dataclasses import replace

import numpy as np

from spingym.scans import Floats, Scan


def crop(scan: Scan, corners: Floats) -> Scan:
    """Return the pixels between a low and a high corner, each (x, y)."""
    kept = [
        (axis.values >= low) & (axis.values <= high)
        for axis, (low, high) in zip(scan.axes, corners.T[::-1], strict=True)
    ]
    axes = tuple(replace(axis, values=axis.values[keep]) for axis, keep in zip(scan.axes, kept, strict=True))
    return replace(scan, values=scan.values[np.ix_(*kept)], axes=axes)
