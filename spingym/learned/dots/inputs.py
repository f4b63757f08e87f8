"""Turn a diagram into what TRACS reads: 128 x 128 pixels of edges, on the scale of the diagram's own noise."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter

from ..images import resampler

# Every map is resampled to this many pixels a side, as in the paper.
SIZE = 128
# The number of images that `channels` makes of one map.
CHANNELS = 4

Image: TypeAlias = NDArray[np.float32]

# The sensor's background is what varies over more pixels than this.
_BACKGROUND = 11
# In a diagram with no noise, the strongest edges set the scale instead.
_FLOOR = 0.03


def resample(values: NDArray[np.floating], rows: int = SIZE, columns: int = SIZE) -> Image:
    """Return a map at this size, with a mean of 0 and a spread of 1. Its outer edges stay where they are."""
    centred = values - values.mean()
    image = (centred / (np.abs(centred).max() or 1.0)).astype(np.float32)
    if image.shape != (rows, columns):
        down, across = (
            resampler(*sizes).astype(np.float32) for sizes in zip(image.shape, (rows, columns), strict=True)
        )
        image = down @ image @ across.T
    return image / (image.std() or np.float32(1))


def channels(values: NDArray[np.floating]) -> Image:
    """Return the slopes along x and y and the signal, each without its background, and the signal itself."""
    image = resample(values)
    along_y, along_x = np.gradient(image)
    stack = np.stack((along_x, along_y, image))
    stack -= uniform_filter(stack, (0, _BACKGROUND, _BACKGROUND), mode="nearest")
    sizes = np.sort(np.abs(stack[:, 1::3, 1::3]).reshape(3, -1), axis=1)
    typical = sizes[:, sizes.shape[1] // 2]
    strong = sizes[:, -sizes.shape[1] // 100]
    scale = 2 * typical + _FLOOR * strong.max() + np.float32(1e-5)
    return np.concatenate((np.arcsinh(stack / scale[:, np.newaxis, np.newaxis]), np.tanh(image / 2)[np.newaxis]))
