"""The transport double dot against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.constants import e, hbar

from spingym.analysis.transport.separation import base_separation, base_separations
from spingym.devices import Guard, Line, Map, Sweep
from spingym.devices.simulators.transport import TransportSimulator
from spingym.errors import UnknownNameError

PAIR = np.array([3.0, 5.0])


def cold(**changes):
    """Return a cold device with no excited state in reach, whose plungers leave its barriers alone."""
    model = TransportSimulator(0, "easy").truth.model
    plain = {"thermal_energy": 1e-6, "dephasing": 0.0, "inelastic": 0.0, "levels": model.levels * 1e6}
    return replace(model, **plain | {"gating": model.gating * [1, 1, 1, 0, 0]} | changes)


def at_rates(model, rates, bias):
    return model.with_rates(np.array([0, 0, 0, 0, 0, bias]), rates)


@pytest.mark.parametrize("bias", [1e-3, -1e-3])
@pytest.mark.parametrize("rates", [(2e9, 1e5, 2e10), (2e10, 1e6, 1e10)])
def test_the_base_line_follows_stoof_and_nazarov(bias, rates):
    model = cold()
    controls = at_rates(model, rates, bias)
    source, _, drain = np.array(rates)[:: int(np.sign(bias))] * hbar / e
    t, detuning = model.tunnel_coupling(controls), np.linspace(-3, 3, 12) * drain
    expected = t**2 * drain / (t**2 * (2 + drain / source) + drain**2 / 4 + detuning**2) * e**2 / hbar
    # The electron triangle, in which the dots are empty between one charge and the next.
    current = model.current(model.on_pair(controls, PAIR, detuning / abs(bias), along=1))
    np.testing.assert_allclose(current * np.sign(bias), expected, rtol=0.05)


def test_dephasing_widens_the_base_line_to_a_lorentzian():
    model = cold(dephasing=5e-5)
    controls = at_rates(model, (2e10, 1e5, 2e10), 1e-3)
    width, detuning = 5e-5 + 2e10 * hbar / e / 2, np.linspace(1e-7, 2e-4, 9)
    expected = 2 * model.tunnel_coupling(controls) ** 2 * width / (width**2 + detuning**2) * e**2 / hbar
    np.testing.assert_allclose(model.current(model.on_pair(controls, PAIR, detuning / 1e-3, 1)), expected, rtol=0.03)


@pytest.mark.parametrize("bias", [5e-4, 1e-3, -1e-3])
def test_a_triangle_is_as_large_as_the_bias_over_the_lever_arms(bias):
    model = cold(inelastic=0.3)
    controls = model.on_pair(at_rates(model, (1e8, 1e7, 1e8), bias), PAIR, 1 / 3)
    steps = np.linspace(-8e-3, 8e-3, 400)
    grid = np.tile(controls, (400, 400, 1))
    grid[..., 3:5] += np.stack(np.meshgrid(steps, steps), axis=-1)
    current = model.current(grid) * np.sign(bias)
    inside = current > 0.5 * np.median(current[current > 0.02 * np.quantile(current, 0.999)])
    lever_arms = (
        np.array([[model.charging[0], model.mutual], [model.mutual, model.charging[1]]]) @ model.induced[:, 3:5]
    )
    # Two triangles, each half a square of side eV in the dots' levels.
    assert inside.sum() * (steps[1] - steps[0]) ** 2 == pytest.approx(bias**2 / abs(np.linalg.det(lever_arms)), rel=0.1)


@pytest.mark.parametrize("platform", ["nanowire", "finfet", "gaas"])
def test_current_follows_the_bias_in_every_regime(platform):
    device, rng = TransportSimulator(1, "hard", platform), np.random.default_rng(0)
    model, scales = device.truth.model, device.description.scales
    rows = np.array([at_rates(model, 10 ** rng.uniform(6, 13, 3), 0.0) for _ in range(30)]).repeat(100, axis=0)
    rows[:, 3:5] = rng.uniform(-2, 2, (len(rows), 2)) * scales["pair_window"]
    assert np.abs(model.current(rows)).max() < 1e-13
    for sign in (1, -1):
        rows[:, 5] = sign * scales["bias"]
        assert (sign * model.current(rows)).min() > -1e-13
        assert (sign * model.current(rows)).max() > 1e-10


def test_barriers_set_the_regime():
    model = TransportSimulator(2).truth.model
    assert model.regime(np.zeros(6)) == "open"
    for rates, regime in (
        ((1e9, 4e12, 1e9), "single dot"),
        ((1e9,) * 3, "double dot"),
        ((1e9, 1e5, 1e9), "pinched off"),
    ):
        assert model.regime(at_rates(model, rates, 0)) == regime


def test_closing_a_barrier_dims_the_pair_and_moves_it():
    model = TransportSimulator(3, "easy").truth.model
    start = at_rates(model, (1e10, 1e8, 1e10), 5e-3)
    pair = np.floor(model.induced_charge(start))
    before, after = (model.on_pair(start + shift, pair, 0.0) for shift in (0, np.array([0, 0.03, 0, 0, 0, 0])))
    assert model.current(after) < 0.8 * model.current(before)
    assert (after[3:5] < before[3:5] - 0.005).all()


def test_a_trap_makes_the_base_line_jump_only_where_it_is_active():
    model = TransportSimulator(4, "easy").truth.model
    controls = at_rates(model, (1e10, 3e8, 1e10), 5e-3)
    controls, spreads = model.on_pair(controls, np.floor(model.induced_charge(controls)), 0.03), []
    for level in (0.0, -2.0):
        trapped = replace(model, traps=np.array([[0, 0, 0, 0, 0, level, 0.04, 0.0, 2.0]]))
        device = TransportSimulator(0, "easy", model=trapped)
        device.place(controls)
        values = Guard(device).measure(Line(Sweep("LP", controls[3], controls[3] + 1e-7, 100))).values
        spreads.append(np.ptp(values) / values.max())
    assert spreads[0] > 0.5 > 0.1 > spreads[1]


def test_a_map_takes_the_published_time_and_a_seed_repeats_it():
    request = Map(Sweep("LP", 0, 0.2, 100), Sweep("RP", 0, 0.2, 100), snake=True)
    first, again, other = (TransportSimulator(seed) for seed in (5, 5, 6))
    values = [Guard(device).measure(request).values for device in (first, again, other)]
    assert np.array_equal(values[0], values[1])
    assert not np.array_equal(values[0], values[2])
    assert first.clock.now() / 60 == pytest.approx(43.7, rel=0.03)


def test_an_unknown_platform_names_the_nearest():
    with pytest.raises(UnknownNameError, match="nanowire"):
        TransportSimulator(0, "lab", "nanowires")


def test_the_judge_scores_many_profiles_as_it_would_each():
    profiles = np.random.default_rng(0).normal(0, 1, (200, 73)).cumsum(axis=1) + 5
    assert base_separations(profiles, 0.2).tolist() == [base_separation(profile, 0.2) for profile in profiles]
