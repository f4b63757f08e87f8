"""Results show themselves in a notebook, and say what the reader of a file had to guess."""

import dataclasses
import pickle

import numpy as np
import pytest

from spingym import analyse
from spingym.analysis import find_pinch_off
from spingym.analysis.kinds import BUILT_IN, KINDS
from spingym.scans import Axis, Scan

GATE = Axis("<barrier>", np.linspace(-800, 0, 200), "mV")
SWEEP = Scan(1 / (1 + np.exp(-(GATE.values + 400) / 25)), (GATE,))


def test_a_functions_own_result_shows_its_numbers_and_its_scan():
    result = find_pinch_off(scan=SWEEP)
    page = result._repr_html_()
    assert f"{result.pinch_off:.6g}" in page
    assert "<img" in page
    assert "<barrier>" not in page


@pytest.mark.parametrize("kind", sorted(BUILT_IN))
def test_every_result_remembers_the_scans_of_its_kind(kind):
    row = KINDS[kind]
    shape = (20, 30)[-row.ndim[0] :]
    given = (Scan(np.ones(shape), tuple(Axis(f"a{n}", np.arange(n)) for n in shape)),) * len(row.files)
    options = {"lever_arm": 0.1, "temperature": 0.1} if kind == "polarisation" else {}
    assert row.find(*given, **options)._origin == (given, row.mark)


def test_the_scan_is_no_part_of_the_result():
    result = find_pinch_off(SWEEP)
    stored = pickle.dumps(result)
    assert len(stored) < SWEEP.values.nbytes
    for copy in (pickle.loads(stored), dataclasses.replace(result)):
        assert copy == result
        assert "<img" not in copy._repr_html_()
        assert "midpoint" in copy._repr_html_()


def test_two_empty_results_keep_their_own_scans():
    results = [find_pinch_off(Scan(np.ones(200), (GATE,), name)) for name in ("first", "second")]
    assert "first" in results[0]._repr_html_()


def test_a_guess_of_the_reader_is_among_the_warnings(caplog):
    aborted = np.where(GATE.values < -100, SWEEP.values + 0.01, 0)
    (warning,) = analyse("pinchoff", (GATE.values, aborted)).warnings
    assert "look like an abort" in warning
    assert warning in caplog.text
