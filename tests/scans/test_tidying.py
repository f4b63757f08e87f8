"""What is repaired in stored readings, and what must be left alone."""

import numpy as np
import pandas
import pytest

from spingym.errors import InputError
from spingym.scans import load, to_si

GATE = np.linspace(0, -500, 101)


@pytest.mark.parametrize(
    "current",
    [
        np.clip(GATE + 300, 0, None),
        np.round(1 / (1 + np.exp(-(GATE + 250) / 15)), 3),
        np.clip(np.tanh((GATE + 300) / 50) + np.random.default_rng(0).normal(0, 0.01, 101), 0, None),
        np.repeat([1.0, 0, 1, 0, 1, 0], [10, 15, 20, 11, 20, 25]),
        np.where(GATE > -200, 1.0, 0.0),
        np.zeros(101),
    ],
    ids=["ramp", "rounded", "clipped noise", "two levels", "ideal switch", "nothing"],
)
@pytest.mark.parametrize("direction", [1, -1])
def test_true_zeros_are_kept(current, direction):
    np.testing.assert_array_equal(load((GATE[::direction], current[::direction])).values, current[::direction])


def test_zero_fill_is_found_where_the_file_is_sorted_against_the_sweep(diagram, caplog):
    stored = diagram.values.copy()
    stored.T.flat[:40] = 0
    found = load((diagram.x.values, diagram.y.values, stored))
    np.testing.assert_array_equal(found.values, np.where(stored == 0, np.nan, stored)[:, 2:])
    assert "40 zeros" in caplog.text


def test_zero_fill_is_found_in_counts_that_also_hold_zeros():
    counts = np.random.default_rng(0).integers(-3, 20, 1000)
    counts[599], counts[600:] = 9, 0
    np.testing.assert_array_equal(load(counts).values, counts[:600])


def test_zero_fill_does_not_dilute_a_return_sweep(line):
    back = np.r_[line.values[:55:-1], np.zeros(56)]
    found = load((np.r_[line.x.values, line.x.values[::-1]], np.r_[line.values, back]))
    np.testing.assert_allclose(found.values, line.values)


def test_repeats_are_averaged(line):
    found = load((np.tile(line.x.values, 2), np.r_[line.values + 1, line.values + 3]))
    np.testing.assert_allclose(found.values, line.values + 2)


@pytest.mark.parametrize(("name", "marks"), [("repeat", [1, 2]), ("direction", [1, -1])])
def test_a_column_that_counts_the_repeats_is_no_axis(line, name, marks):
    table = {name: np.repeat(marks, 81), "B1": np.tile(line.x.values, 2), "I": np.r_[line.values, line.values + 2]}
    np.testing.assert_allclose(load(pandas.DataFrame(table)).values, line.values + 1)


def test_two_windows_swept_there_and_back_keep_their_points():
    gate = np.r_[np.linspace(0, 1, 20), np.linspace(100, 101, 20)]
    np.testing.assert_array_equal(load((np.r_[gate, gate[::-1]], np.cos(np.arange(80)))).x.values, gate)


def test_repeated_traces_become_shots_and_are_not_averaged():
    shots = np.random.default_rng(0).normal(size=(3, 800))
    found = load({"time": np.tile(np.arange(800) * 1e-6, 3), "signal": shots.ravel()})
    np.testing.assert_array_equal(found.values, shots)


def test_times_with_too_few_digits_keep_every_sample():
    time, trace = np.arange(5000) * 0.4, np.random.default_rng(0).normal(size=5000)
    found = load({"time": np.round(time), "signal": trace})
    np.testing.assert_array_equal(found.values, trace)
    np.testing.assert_allclose(found.x.values, time, atol=0.5)


def test_snake_stored_as_a_matrix_is_undone(diagram):
    stored = diagram.values.copy()
    stored[1::2] = stored[1::2, ::-1]
    np.testing.assert_array_equal(load(stored).values, diagram.values)


def test_noise_is_never_taken_for_a_snake():
    for seed in range(300):
        noise = np.random.default_rng(seed).normal(size=(12, 12))
        np.testing.assert_array_equal(load(noise).values, noise)


def test_overloads_and_infinities_are_no_readings():
    np.testing.assert_array_equal(load([1, 9.9e37, 2, -np.inf, 3]).values, [1, np.nan, 2, np.nan, 3])


def test_rows_with_their_own_windows_are_interpolated():
    y = np.repeat(np.arange(8.0), 30)
    x = np.tile(np.arange(30.0), 8) + 1.37 * y
    found = load(pandas.DataFrame({"a": y, "b": x, "signal": 2 * x + y + 1}))
    plane, taken = 2 * found.x.values + found.y.values[:, None] + 1, np.isfinite(found.values)
    np.testing.assert_allclose(found.values[taken], plane[taken])
    assert taken.sum() > 0.9 * len(x)


def test_scattered_points_are_refused():
    with pytest.raises(InputError, match="no grid"):
        load(tuple(np.random.default_rng(0).random((3, 200))))


def test_three_swept_columns_are_not_averaged_into_a_map():
    field, y, x = np.meshgrid([0.0, 0.1, 0.2], np.arange(5.0), np.arange(7.0), indexing="ij")
    values = np.random.default_rng(0).normal(size=x.shape)
    found = load(pandas.DataFrame({"B": field.ravel(), "P2": y.ravel(), "P1": x.ravel(), "I": values.ravel()}))
    np.testing.assert_array_equal(found.values, values)


@pytest.mark.parametrize("phase", np.linspace(0, 2 * np.pi, 7))
def test_projection_undoes_the_phase_of_a_lock_in(line, phase):
    np.testing.assert_allclose(load(line.values * np.exp(1j * phase)).values, line.values)


@pytest.mark.parametrize("phase", np.linspace(0, 2 * np.pi, 7))
def test_projection_keeps_peaks_upright_on_any_offset(phase):
    peak = np.exp(-((GATE + 200) ** 2) / 200)
    found = load(3 - 2j + (peak + 0.01j * np.cos(GATE)) * np.exp(1j * phase))
    np.testing.assert_allclose(found.values - found.values[0], peak, atol=0.01)


@pytest.mark.parametrize("names", [("I", "Q"), ("lockin_X", "lockin_Y"), ("S21 real", "S21 imag"), ("X", "Y")])
def test_two_quadratures_are_one_signal(line, names):
    table = pandas.DataFrame({"B1": line.x.values, f"{names[0]} (V)": 0.6 * line.values})
    table[f"{names[1]} (mV)"] = 800 * line.values
    np.testing.assert_allclose(to_si(load(table)).values, line.values)
    np.testing.assert_allclose(load(table, signal=names[0]).values, 0.6 * line.values)


def test_magnitude_and_phase_are_one_signal(line):
    angle = np.where(line.values > 0, 30.0, 210.0)
    table = pandas.DataFrame({"B1": line.x.values, "magnitude (V)": abs(line.values), "phase (deg)": angle})
    np.testing.assert_allclose(load(table).values, line.values)
