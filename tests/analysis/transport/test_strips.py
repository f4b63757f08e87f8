"""The compiled means along lines, against scipy's interpolation."""

import numpy as np
from scipy.ndimage import map_coordinates

from spingym.analysis.transport._strips import strip_means


def test_they_equal_scipys_also_past_the_frame():
    rng = np.random.default_rng(0)
    image, centre, (alongs, acrosses) = rng.random((9, 14)), np.array([6.3, 3.1]), rng.normal(0, 3, (2, 5, 2))
    places, offsets = np.linspace(-1, 1, 7), np.linspace(-3, 3, 11)
    at = centre + acrosses[:, None, None] * offsets[:, None, None] + alongs[:, None, None] * places[:, None]
    expected = map_coordinates(image, (at[..., 1], at[..., 0]), order=1, mode="nearest").mean(axis=2)
    np.testing.assert_allclose(strip_means(image, centre, alongs, acrosses, places, offsets), expected)
