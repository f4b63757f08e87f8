"""The compiled mean of an image along parallel lines."""

import numba
import numpy as np

from spingym.scans import Floats


@numba.njit(cache=True, nogil=True)
def strip_means(
    image: Floats, centre: Floats, alongs: Floats, acrosses: Floats, places: Floats, offsets: Floats
) -> Floats:
    """Return the mean over `places` of the image at `centre + place * along + offset * across`.

    There is a row for each direction, and a column for each offset. Positions are (column, row). The image is
    interpolated linearly, and continues past its frame.
    """
    rows, columns = image.shape
    means = np.empty((len(alongs), len(offsets)))
    for i in range(len(alongs)):
        for j, offset in enumerate(offsets):
            total = 0.0
            for place in places:
                x = min(max(centre[0] + place * alongs[i, 0] + offset * acrosses[i, 0], 0.0), columns - 1.0)
                y = min(max(centre[1] + place * alongs[i, 1] + offset * acrosses[i, 1], 0.0), rows - 1.0)
                left = min(int(x), columns - 2)
                low = min(int(y), rows - 2)
                below = image[low, left] + (x - left) * (image[low, left + 1] - image[low, left])
                above = image[low + 1, left] + (x - left) * (image[low + 1, left + 1] - image[low + 1, left])
                total += below + (y - low) * (above - below)
            means[i, j] = total / len(places)
    return means
