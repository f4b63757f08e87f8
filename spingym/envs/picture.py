"""Turn a scan into pixels: a small grey image for agents, and a plot for people."""

import functools

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from spingym.scans import Floats, Scan, draw_scan

# The side of the image. Stable-Baselines3's convolutional network needs at least 36 pixels.
SIDE = 64
# Readings in SI units span from 1e-30 to 1e30 at the very most.
_MOST_DECADES = 30.0


def scan_spaces() -> dict[str, spaces.Space]:
    """Return the spaces of `scan_observation`, by key."""
    return {
        "scan": spaces.Box(0, 255, (SIDE, SIDE, 1), np.uint8),
        "scan_span": spaces.Box(-_MOST_DECADES, _MOST_DECADES, (1,), np.float32),
    }


def scan_observation(values: Floats | None) -> dict[str, NDArray]:
    """Return readings of any shape as an image of a fixed shape.

    Args:
        values: a map, or shots, which keep their rows and columns. Or a line or a trace, which is written into the
            image row by row, like text on a page. With None, or with readings that are all equal, the image is black.

    Returns:
        `scan`, from 0 at the lowest pixel to 255 at the highest, and `scan_span`: log10 of the difference between
        those two, in the signal's SI unit. That is 0 for a black image.
    """
    pixels: NDArray
    if values is None or not values.size:
        pixels = np.zeros((SIDE, SIDE))
    elif values.ndim == 2:
        pixels = _resizing(values.shape[0]) @ values @ _resizing(values.shape[1]).T
    else:
        pixels = _resized(values.ravel(), SIDE * SIDE).reshape(SIDE, SIDE)
    images, spans = grey_images(pixels[np.newaxis])
    return {"scan": images[0], "scan_span": spans[0]}


def grey_images(pixels: NDArray) -> tuple[NDArray[np.uint8], NDArray[np.float32]]:
    """Return the `scan` and the `scan_span` of each of a stack of maps that have the image's size already."""
    low = pixels.min(axis=(1, 2), keepdims=True)
    span = pixels.max(axis=(1, 2), keepdims=True) - low
    # Resizing leaves rounding errors on equal readings, which must not be stretched into a picture.
    varies = span > 1e-9 * np.abs(low)
    span = np.where(varies, span, 1)
    images = ((pixels - low) * (255 * varies / span).astype(pixels.dtype) + 0.5).astype(np.uint8)
    decades = np.log10(span[:, 0]).clip(-_MOST_DECADES, _MOST_DECADES)
    return images[..., np.newaxis], decades.astype(np.float32)


def _resized(values: Floats, length: int) -> Floats:
    """Cut the readings into `length` equal parts, and return the mean of each. Few readings are repeated."""
    running_total = np.concatenate(([0.0], np.cumsum(values - values[0])))
    edges = np.linspace(0, len(values), length + 1)
    totals = np.diff(np.interp(edges, np.arange(len(running_total)), running_total))
    return values[0] + totals * (length / len(values))


@functools.lru_cache(16)
def _resizing(count: int) -> Floats:
    """Return the matrix that does what `_resized` does, from `count` readings to one side of the image."""
    edges = np.linspace(0, count, SIDE + 1)[:, np.newaxis]
    share_below_edge = np.clip(edges - np.arange(count), 0, 1)
    return np.diff(share_below_edge, axis=0) * (SIDE / count)


def picture(scan: Scan | None) -> NDArray[np.uint8]:
    """Return a 360 x 480 plot of a scan, or a blank one before the first."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    canvas = FigureCanvasAgg(Figure(figsize=(4.8, 3.6), dpi=100, layout="constrained"))
    if scan is not None:
        draw_scan(scan, canvas.figure.add_subplot())
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()
