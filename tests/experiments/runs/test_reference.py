"""A reference measurement tells a device that has moved from one that is only noisy."""

import numpy as np
import pytest

from spingym.devices import Control, Description, Line, Map, Move, Point, Segment, Shots, Sweep, Trace
from spingym.devices.plans import drive
from spingym.envs import Measurement
from spingym.experiments.runs._journal import Entry
from spingym.experiments.runs._reference import choose_reference
from spingym.scans import Axis, Scan

DESCRIPTION = Description((Control("A", -1, 1, 0.01, 0.1), Control("B", -1, 1, 0.01, 0.1)))
X = Sweep("A", 0, 1, 100)


def answer(request, moved, rng):
    peak = np.exp(-(((X.values - 0.5 - 0.1 * moved) / 0.05) ** 2))
    if isinstance(request, Move):
        return None
    if isinstance(request, Trace):
        values = np.repeat(rng.random(500) < (0.97 if moved else 0.5), 30)
    elif isinstance(request, Shots):
        values = X.values < rng.exponential(1.5 if moved else 0.2, (request.count, 1))
    else:
        values = {Point: peak[50], Line: peak, Map: np.tile(peak, (20, 1))}[type(request)]
    axes = tuple(Axis("time", np.arange(length) * 2e-6, "s") for length in np.shape(values))
    return Scan(values + rng.normal(0, 0.03, np.shape(values)), axes)


def entry(request, scan, seconds=1.0):
    return Entry(Measurement(request, scan, "stage", 0.0, seconds), (), ((0.0, 0.0),), (0.0, 0.0))


@pytest.mark.parametrize("moved", [False, True])
@pytest.mark.parametrize(
    "asked",
    [Point(), Line(X), Map(X, Sweep("B", 0, 1, 20)), Trace(0.03), Shots((Segment({}, 1e-3),), 100)],
    ids=lambda request: type(request).__name__,
)
def test_a_move_is_told_from_noise(asked, moved):
    rng = np.random.default_rng(0)
    for _ in range(10):
        reference = choose_reference([entry(asked, answer(asked, False, rng))], DESCRIPTION)
        assert drive(reference.has_moved(), lambda request: answer(request, moved, rng)) == moved


def test_only_one_row_of_a_slow_map_is_repeated_and_a_blank_scan_is_passed_over():
    rng, asked = np.random.default_rng(0), Map(X, Sweep("B", 0, 0.19, 20))
    scan = answer(asked, False, rng)
    scan.values[7] *= 2
    blank = Scan(rng.normal(0, 0.03, 100), scan.axes[1:])
    reference = choose_reference([entry(asked, scan, 600.0), entry(Line(X), blank)], DESCRIPTION)
    assert (reference.request.x, reference.request.at["B"]) == (X, pytest.approx(0.07))
