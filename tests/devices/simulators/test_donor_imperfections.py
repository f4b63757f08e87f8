"""The imperfections of the donor device and the readout dot, as measurements show them."""

from dataclasses import replace

import numpy as np
import pytest

import spingym
from spingym.analysis import find_peaks
from spingym.devices import Guard, Line, Point, Segment, Shots, Sweep, Trace
from spingym.devices.simulators import donor, readout
from spingym.devices.simulators.donor import DonorSimulator
from spingym.devices.simulators.readout import ReadoutSimulator
from spingym.errors import InputError


def flawed(simulator, *imperfections):
    for imperfection in imperfections:
        simulator.add_imperfection(imperfection, np.random.default_rng(1))
    return simulator


def bare_set(*imperfections):
    """An SET at its working point, whose donors do not shift its peaks."""
    model = DonorSimulator(2, "easy").model
    simulator = flawed(DonorSimulator(2, "easy", replace(model, shifts=0 * model.shifts)), *imperfections)
    simulator.place(simulator.model.reference)
    return Guard(simulator)


def peaks(guard, fast=False):
    reach = 0.15 if fast else 1.0
    found = find_peaks(guard.measure(Line(Sweep("PL", -reach, reach, 2000), fast))).peaks
    return np.array(sorted((peak.position, peak.height) for peak in found)).T


@pytest.mark.parametrize("kind", DonorSimulator.known_imperfections)
def test_the_truth_of_a_flawed_donor_is_what_a_trace_shows(kind):
    model = DonorSimulator(0, "easy").model
    one = {"lever_arms": model.lever_arms[:1], "tunnel_rates": np.array([6e3]), "shifts": np.array([0.4])}
    model = replace(model, **one, levels=np.zeros(1), island_offset=0.0)
    simulator = flawed(DonorSimulator(0, "easy", model), kind(kind.largest / 2))
    truth = simulator.truth
    # Along the ridge of a peak, and then to where the donor is loaded with the odds e^0.5.
    along = simulator.description.vector({"DFL": 1, "PL": -truth.model.island[4] / truth.model.island[3]})
    at = truth.model.reference
    at = at + along * (truth.model.energies(at) + model.thermal_energy / 2) / (truth.model.lever_arms @ along)
    simulator.place(at)
    trace = Guard(simulator).measure(Trace(0.5)).values
    truth = simulator.truth
    upper = np.convolve(trace, np.ones(3) / 3, "same") > np.mean(np.quantile(trace, [0.05, 0.95]))
    assert abs(2 * upper.mean() - 1) == pytest.approx(abs(2 * truth.occupations(at)[0] - 1), abs=0.07)
    assert np.median(trace[upper]) - np.median(trace[~upper]) == pytest.approx(truth.steps(at)[0], rel=0.1)
    assert np.diff(upper).sum() / 0.5 == pytest.approx(truth.switching_rates(at)[0], rel=0.2)


def test_stray_dots_dip_the_current_by_their_size():
    sweep = Line(Sweep("LB", 1.8, 2.0, 400), at={"RB": 2.0})
    current = bare_set(donor.StrayBarrierDots(0.7)).measure(sweep).values
    assert current.min() / current.max() < 0.31
    assert 2 <= np.sum(np.diff((current > current.mean()).astype(int)) == 1) <= 7


def test_uneven_peaks_scatter_in_place_and_height():
    even, _ = peaks(bare_set())
    places, heights = peaks(bare_set(donor.UnevenPeaks()))
    assert np.diff(places).std() / np.diff(even).mean() == pytest.approx(0.12 * np.sqrt(2), rel=0.4)
    assert np.log(heights).std() > 0.3


def test_a_large_island_and_a_wrong_fast_line_change_the_period():
    plain, large, wrong = (
        np.diff(peaks(bare_set(*flaws), fast=True)[0]).mean()
        for flaws in ((), (donor.LargeIsland(2),), (donor.FastLineError(0.1),))
    )
    assert plain / large == pytest.approx(2, rel=0.01)
    assert abs(plain / wrong - 1) == pytest.approx(0.1, abs=0.01)


def test_holes_mirror_every_gate():
    gates = {"TG": 2.0, "LB": 1.1, "RB": 1.3, "PL": 0.02, "DFL": -0.1}
    electrons = Guard(DonorSimulator(4, "hard")).measure(Point(at={**gates, "bias": 1e-3}))
    mirrored = {gate: -voltage for gate, voltage in gates.items()}
    holes = Guard(flawed(DonorSimulator(4, "hard"), donor.HoleCarriers())).measure(Point(at={**mirrored, "bias": 1e-3}))
    assert holes.values == pytest.approx(electrons.values, rel=1e-9)
    assert electrons.values > 1e-10


def test_the_amplifier_offsets_inverts_and_bends():
    def current(bias, *flaws):
        return float(bare_set(*flaws).measure(Point(at={"LB": 2, "RB": 2, "bias": bias})).values)

    plain = current(1e-3)
    assert abs(current(1e-3, donor.SensorOffset()) - plain) == pytest.approx(2e-10)
    assert current(1e-3, donor.InvertingAmplifier()) == -plain
    assert abs(current(0.0, donor.SetBiasOffset())) == pytest.approx(plain / 10, rel=0.03)
    assert current(1e-3, donor.SaturatingCurrent(1000)) == pytest.approx(plain * np.tanh(1), rel=0.01)


def test_cross_talk_lets_one_barrier_close_the_other():
    lowered = Point(at={"LB": 2.0})
    plain, crossed = (float(bare_set(*flaws).measure(lowered).values) for flaws in ((), (donor.SetCrossTalk(),)))
    assert crossed > 2 * plain


def test_a_trap_and_hum_show_on_a_dot_that_never_tunnels():
    def spread(*flaws):
        dot = flawed(ReadoutSimulator(0, "easy"), *flaws)
        trace = Guard(dot).measure(Trace(1.0, at={"P": dot.dot.transition + 0.02})).values
        return trace.var() / dot.dot.step**2

    white = spread()
    assert np.sqrt(spread(donor.FastSensorTrap(0.4)) - white) == pytest.approx(0.2, rel=0.05)
    assert spread(donor.SensorHum(1.5)) / white == pytest.approx(1 + 1.5**2 / 2, rel=0.05)


def emptying(dot, depth=0.008, seconds=0.004):
    """Return the mean signal (in steps) of a dot that is emptied after a load, counted from its end."""
    segments = (Segment({"P": depth}, seconds), Segment({"P": -depth}, seconds))
    mean = Guard(dot).measure(Shots(segments, 1500, at={"P": dot.dot.transition})).values.mean(axis=0)
    return (mean[-100:].mean() - mean[len(mean) // 2 :]) / dot.dot.step


def slow_dot(*flaws):
    dot = ReadoutSimulator(0, "easy")
    dot.dot = replace(dot.dot, tunnel_rate=5e3)
    return flawed(dot, *flaws)


def test_a_gated_dot_empties_at_the_rate_of_its_empty_level():
    plain, gated = (emptying(slow_dot(*flaws))[8:].sum() for flaws in ((), (readout.GatedDotRate(0.5),)))
    assert gated / plain == pytest.approx(10**0.4, rel=0.25)


def test_late_pulses_shift_the_shot():
    plain, late = (emptying(slow_dot(*flaws)) for flaws in ((), (readout.LatePulses(2e-5),)))
    assert late[15:60] == pytest.approx(plain[10:55], abs=0.02)


def test_a_bias_tee_takes_away_the_mean_of_the_pulses():
    dot = slow_dot(readout.BiasTeeDroop(1.0))
    at = {"P": dot.dot.transition - 0.002}
    held, rest = (Guard(dot).measure(Shots((Segment({"P": v}, 0.01),), 20, at=at)).values.mean() for v in (0.01, 0.0))
    assert held == pytest.approx(rest, abs=0.03 * abs(dot.dot.step))


@pytest.mark.parametrize("ratio", [0.5, 2.0])
def test_spins_load_by_their_tunnel_rates(ratio):
    dot = slow_dot()
    dot.dot = replace(dot.dot, up_ratio=ratio, thermal_energy=dot.dot.zeeman_energy / 30)
    level = dot.dot.transition + dot.dot.zeeman_energy / dot.dot.lever_arm / 2
    segments = (Segment({"P": -0.008}, 0.002), Segment({"P": 0.008}, 0.001), Segment({}, 0.002))
    read = Guard(dot).measure(Shots(segments, 1500, at={"P": level})).values[:, -494:]
    blips = ((read - np.median(read)) / dot.dot.step > 0.5).any(axis=1)
    assert blips.mean() == pytest.approx(ratio / (1 + ratio), abs=0.05)


@pytest.mark.parametrize("simulator", [DonorSimulator, ReadoutSimulator])
def test_most_wild_chips_can_be_tuned_and_every_imperfection_occurs(simulator):
    chips = [simulator(seed, "wild") for seed in range(300, 400)]
    assert np.mean([chip.truth.tunable for chip in chips]) >= 0.85
    assert {type(flaw) for chip in chips for flaw in chip.imperfections} == set(simulator.imperfection_classes())


def test_a_size_that_means_nothing_is_refused():
    with pytest.raises(InputError, match="stray_dots must be from 0 to 1"):
        spingym.make("DonorTuneUp", imperfections="stray_dots@1.5")
