"""Render a scan as an RGB array."""

import numpy as np
from numpy.typing import NDArray

from spingym.scans import Scan, draw_scan


def picture(scan: Scan | None) -> NDArray[np.uint8]:
    """Return a 360 x 480 picture of a scan, or a blank one before the first."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    canvas = FigureCanvasAgg(Figure(figsize=(4.8, 3.6), dpi=100, layout="constrained"))
    if scan is not None:
        draw_scan(scan, canvas.figure.add_subplot())
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()
