"""The medial axis against scikit-image's."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from skimage import morphology

from spingym.analysis.donor._medial_axis import medial_axis


@pytest.mark.parametrize("seed", range(4))
def test_it_equals_scikit_images(seed):
    mask = gaussian_filter(np.random.default_rng(seed).standard_normal((60, 80)), 1 + seed) > 0
    np.testing.assert_array_equal(medial_axis(mask), morphology.medial_axis(mask, rng=0))


def test_an_empty_mask_has_none():
    assert not medial_axis(np.zeros((5, 5), bool)).any()
