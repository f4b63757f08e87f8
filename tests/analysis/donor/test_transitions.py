"""Both transition locators, on diagrams that are drawn here and not by the simulator."""

import numpy as np
import pytest

from spingym.analysis import analyse
from spingym.analysis.donor import find_transitions, locate_transitions
from spingym.errors import InputError
from spingym.scans import Axis, Scan

PERIOD = 70.0


def diagram(slope=-0.5, shape=(150, 150), noise=0.03, shift=0.4, width=5.0):
    """Return Lorentzian peaks (mV) that a donor line x = 20 - 0.3 y shifts, and the peaks' ends on that line."""
    y, x = (np.linspace(-150, 150, count) for count in shape)
    phase = (y[:, None] - slope * x) / PERIOD - shift * (x > 20 - 0.3 * y[:, None])
    values = 1 / (1 + ((phase - np.rint(phase)) * PERIOD / width) ** 2)
    values += noise * np.random.default_rng(0).standard_normal(shape)
    ends_y = ((np.arange(-9, 10)[:, None] + [0, shift]).ravel() * PERIOD + 20 * slope) / (1 + 0.3 * slope)
    return Scan(values, (Axis("PL", y, "mV"), Axis("DFL", x, "mV"))), np.column_stack((20 - 0.3 * ends_y, ends_y))


def check(found, ends, tolerance=4.0, recall=1.0):
    distances = np.linalg.norm(np.array(found.transitions)[:, None] - ends, axis=2)
    assert distances.min(axis=1).max() < tolerance
    assert np.mean(distances.min(axis=0)[np.abs(ends).max(axis=1) < 130] < tolerance) >= recall


def test_the_published_locator_finds_most_ends_and_the_slope():
    scan, ends = diagram()
    found = locate_transitions(scan)
    check(found, ends, tolerance=9.0, recall=0.7)
    assert found.slope == pytest.approx(-0.5, abs=0.08)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"slope": 0.8},
        {"slope": -0.05},
        {"noise": 0.2},
        {"noise": 0.0},
        {"shift": 0.2},
        {"width": 9.0},
        {"shape": (75, 75)},
        {"shape": (600, 600), "noise": 0.3},
        {"shape": (100, 700)},
        {"shape": (500, 120)},
    ],
    ids=str,
)
def test_every_end_is_found_and_no_other(settings):
    scan, ends = diagram(**settings)
    found = find_transitions(scan)
    check(found, ends, tolerance=6.0)
    assert found.slope == pytest.approx(settings.get("slope", -0.5), abs=0.03)


def test_direction_polarity_sign_scale_and_order_of_axes_change_nothing():
    scan, _ = diagram()
    y, x = scan.axes
    expected = np.array(sorted(find_transitions(scan).transitions))
    for variant, undo in (
        (Scan(scan.values[::-1], (Axis("PL", y.values[::-1]), x)), lambda p: p),
        (Scan(3e-9 - 1e-10 * scan.values, scan.axes), lambda p: p),
        (Scan(scan.values, (y, Axis("DFL", -1e-3 * x.values))), lambda p: (-1e3 * p[0], p[1])),
        (Scan(scan.values.T, (x, y)), lambda p: p[::-1]),
    ):
        np.testing.assert_allclose(sorted(map(undo, find_transitions(variant).transitions)), expected, atol=0.1)


def test_an_aborted_scan_has_no_transition_at_its_edge():
    scan, ends = diagram()
    values = scan.values.copy()
    values.ravel()[100 * 150 + 40 :] = np.nan
    values[np.random.default_rng(1).random(values.shape) < 0.01] = np.nan
    check(find_transitions(Scan(values, scan.axes)), ends[ends[:, 1] < 45])


def test_unbroken_peaks_have_a_slope_and_no_transition():
    found = find_transitions(diagram(shift=0.0)[0])
    assert (found.transitions, found.slope) == ((), pytest.approx(-0.5, abs=0.01))


@pytest.mark.parametrize("values", ["noise", "constant", "empty", "ramp"])
def test_a_map_with_no_peaks_has_nothing(values):
    scan, rng = diagram()[0], np.random.default_rng(2)
    noise = rng.standard_normal((150, 150))
    image = {"noise": noise, "constant": 0 * noise + 1, "empty": noise * np.nan, "ramp": noise + scan.x.values}[values]
    found = find_transitions(Scan(image, scan.axes))
    assert (found.transitions, found.slope, found.confidence) == ((), None, 0)
    assert found.reason


def test_a_line_is_refused():
    with pytest.raises(InputError, match="needs a map"):
        find_transitions(Scan([1, 2], (Axis("g", [0, 1]),)))


def test_analyse_reads_a_diagram_in_the_files_units_and_plots_it(tmp_path):
    scan, ends = diagram()
    np.savez(tmp_path / "donor.npz", x=scan.x.values, y=scan.y.values, z=scan.values, x_unit="mV", y_unit="mV")
    found = analyse("donor", tmp_path / "donor.npz", plot=tmp_path / "donor.png")
    check(found.result, ends)
    assert found.as_dict()["units"]["x"] == "mV"
    assert len(found.figure().axes[0].lines[0].get_xdata()) == len(found.as_dict()["transitions"])


def peaks_at(phase, brightness=1.0):
    gate = np.linspace(-150, 150, 150)
    values = brightness / (1 + ((phase - np.rint(phase)) * 14) ** 2)
    return Scan(values + np.random.default_rng(3).normal(0, 0.02, values.shape), (Axis("PL", gate), Axis("DFL", gate)))


X, Y = np.meshgrid(*[np.linspace(-150, 150, 150)] * 2)
UNBROKEN = (Y + 0.7 * X) / PERIOD


@pytest.mark.parametrize(
    "scan",
    [
        peaks_at(UNBROKEN + 0.3 * np.sin(X / 60)),
        peaks_at(UNBROKEN, 1 / (1 + np.exp(-X / 15))),
        peaks_at(UNBROKEN + 0.3 * np.isin(np.arange(150), [30, 31, 32, 80, 111, 112])[:, None]),
        peaks_at(UNBROKEN + 0.3 * (Y > 20)),
    ],
    ids=["bent", "fading", "streaked", "switched between rows"],
)
def test_peaks_that_no_donor_breaks(scan):
    found = find_transitions(scan)
    assert found.transitions == ()
    assert found.reason


def test_two_donors_close_together_are_both_found():
    across = X + 0.7 * Y
    found = find_transitions(peaks_at(UNBROKEN - 0.3 * (across > 0) - 0.3 * (across > 22)))
    places = np.array(found.transitions) @ [1, 0.7]
    assert min(np.sum(np.abs(places - line) < 5) for line in (0, 22)) >= 3
    assert found.confidence > 0.5
