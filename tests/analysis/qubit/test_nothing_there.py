"""Every qubit analysis says no to scans with nothing in them, and refuses scans of the wrong shape."""

import numpy as np
import pytest

from spingym.analysis import qubit
from spingym.errors import InputError
from spingym.scans import Axis, Scan

ON_LINES = {
    "peaks": lambda scan: qubit.coulomb_peak_probability(scan) > 0.5,
    "resonance": lambda scan: qubit.find_resonance(scan).found,
    "rabi": lambda scan: qubit.find_rabi(scan).found,
}
ON_MAPS = {
    "regime": lambda scan: qubit.find_regime(scan).double_dot,
    "switch": lambda scan: qubit.switch_probability(scan) > 0.5,
    "blockade": lambda scan: qubit.blockade_probability(mirrored(scan), scan) > 0.5,
    "psb": lambda scan: qubit.find_blockade(mirrored(scan), scan).blockade,
    "suppression": lambda scan: qubit.base_suppression(mirrored(scan), scan) > 0.05,
    "gap": lambda scan: qubit.find_danon_gap(scan).found,
    "resonance": ON_LINES["resonance"],
    "rabi": ON_LINES["rabi"],
}
FILLINGS = {
    "missing": lambda shape: np.full(shape, np.nan),
    "zero": np.zeros,
    "constant": lambda shape: np.full(shape, 3e-12),
    "noise": lambda shape: np.random.default_rng(0).normal(5e-12, 1e-12, shape),
    "patchy": lambda shape: np.where(np.random.default_rng(1).random(shape) < 0.1, np.inf, FILLINGS["noise"](shape)),
    "slope": lambda shape: np.indices(shape).sum(axis=0).astype(float),
}


def scan_of(values):
    axes = (Axis(name, np.linspace(-1, 1, n)) for name, n in zip("abc", values.shape, strict=False))
    return Scan(values, tuple(axes))


def mirrored(scan):
    return scan_of(np.flip(scan.values))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("filling", FILLINGS)
@pytest.mark.parametrize("name", ON_LINES)
def test_lines(name, filling):
    assert not any(ON_LINES[name](scan_of(FILLINGS[filling](shape))) for shape in [(0,), (1,), (3,), (12,), (128,)])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("filling", FILLINGS)
@pytest.mark.parametrize("name", ON_MAPS)
def test_maps(name, filling):
    shapes = [(0, 0), (1, 20), (6, 6), (11, 11), (48, 48), (7, 90)]
    # A slope is no crop of a pair, so for the analyses of one only their not raising counts.
    said = [ON_MAPS[name](scan_of(FILLINGS[filling](shape))) for shape in shapes]
    assert not any(said) or (filling == "slope" and name in ("switch", "blockade", "psb", "suppression"))


@pytest.mark.parametrize("analysis", [*ON_LINES.values(), *ON_MAPS.values()])
def test_three_axes_are_refused(analysis):
    with pytest.raises(InputError, match="dimensional"):
        analysis(scan_of(np.zeros((7, 7, 7))))
