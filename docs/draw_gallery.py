"""Draw the gallery: one figure for each environment and each kind of analysis, from simulated scans.

Run `python docs/draw_gallery.py [NAME ...]`. With no name, it draws them all.
"""

import copy
import functools
import io
import runpy
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from pictures import keep

from spingym import analyse
from spingym.devices import Guard, Line, Map, Move, Segment, Shots, Sweep, Trace, run_plan
from spingym.devices.simulators.readout import ElzermanCycle, SensorNoise
from spingym.envs import Measurement, Recorder
from spingym.experiments import pair, play
from spingym.procedures.dots import tune_sensor
from spingym.scans import draw_scan

# The unit in which each SI unit is shown, and its size.
HANDY_UNITS = {"V": ("mV", 1e-3), "A": ("pA", 1e-12), "T": ("mT", 1e-3), "s": ("ms", 1e-3)}
# The width and the height (inches) of a figure that fits the page.
TWO_PANELS = (8.6, 3.5)
# These stand out from the colour map.
START = {"marker": "o", "color": "white", "markeredgecolor": "black", "markersize": 8, "linestyle": ""}
CLAIM = {"marker": "*", "color": "red", "markeredgecolor": "white", "markersize": 15, "linestyle": ""}


class Run(Recorder):
    """One successful episode of `staged`, with a copy of the chip from before it and one from after it."""

    def __init__(self, env, seed):
        self.measurements = []
        self.outcome = play(*pair(env, "staged", recorder=self), seed).outcome
        if self.outcome.verdict != "success":
            raise SystemExit(f"staged does not succeed on {env} with seed {seed}. Choose another seed.")
        self.start = Guard(self._before).position()
        self.claim = dict(self.outcome.controls)

    def attach(self, device):
        self._before = copy.deepcopy(device)
        self._after = device
        return device

    def record(self, event):
        if isinstance(event, Measurement) and event.scan.values.size:
            self.measurements.append(event)

    def before(self):
        return Guard(copy.deepcopy(self._before))

    def after(self):
        return Guard(copy.deepcopy(self._after))


@functools.cache
def run_of(env, seed=0):
    return Run(env, seed)


def handy(scan):
    """Return the scan in the units that a lab would plot, with more current always brighter."""

    def converted(quantity):
        unit, size = ("ns", 1e-9) if quantity.name == "burst" else HANDY_UNITS.get(quantity.unit, (quantity.unit, 1))
        return replace(quantity, values=quantity.values / size, unit=unit)

    if scan.unit == "A" and -scan.values.min() > scan.values.max():
        scan = replace(scan, values=-scan.values, name=f"reverse {scan.name}")
    return converted(replace(scan, axes=tuple(map(converted, scan.axes))))


def around(at, name, reach, points):
    return Sweep(name, at[name] - reach, at[name] + reach, points)


def square(guard, gates, reach, points=80, **options):
    """Map two gates around their present voltages."""
    return guard.measure(Map(*(around(guard.position(), gate, reach, points) for gate in gates), **options))


def honeycomb(guard, centre, reach, directions=({"P1": 1}, {"P2": 1}), **options):
    """Map the charge states around a point, as offsets from it, while the sensor's gate keeps it on its flank."""

    def on_flank(at):
        return run_plan(tune_sensor(guard.device.description, at), guard.device)

    centre = on_flank(centre)
    sweeps = []
    for direction in directions:
        moved = centre | {gate: centre[gate] + reach / 2 * weight for gate, weight in direction.items()}
        pull = (on_flank(moved)["S"] - centre["S"]) / (reach / 2)
        sweeps.append(Sweep(direction | {"S": pull}, -reach, reach, 110))
    scan = guard.measure(Map(*sweeps, at=centre, fast=True, **{"integration": 2e-4} | options))
    y, x = (
        replace(axis, name=gate, values=axis.values + centre[gate])
        for axis, gate in zip(scan.axes, ("P2", "P1"), strict=True)
    )
    return replace(scan, axes=(y, x))


def show(axes, scan, title, start=None, claim=None):
    """Draw a scan, and mark the start and the claim on a map."""
    draw_scan(handy(scan), axes)
    axes.set_title(title, size=10)
    for point, style in ((start, START), (claim, CLAIM)):
        if point:
            axes.plot(point[scan.x.name] * 1e3, point[scan.y.name] * 1e3, **style)


def donor_balance(left, right):
    run = run_of("DonorBalance")
    show(left, run.before().measure(Trace(0.1)), "At the start")
    show(right, run.after().measure(Trace(0.1)), "At the claim")
    left.sharey(right)
    right.autoscale()


def donor_map(run):
    return square(run.after(), ("DFL", "PL"), 0.08, 120, fast=True)


def donor_tune_up(left, right):
    run = run_of("DonorTuneUp")
    turn_on = run.before().measure(Line(Sweep({"TG": 1, "LB": 1, "RB": 1}, 0, 2, 120), at={"bias": 1e-3}))
    show(left, turn_on, "From 0 V, the channel turns on")
    left.set_xlabel("TG, LB and RB (mV)")
    show(right, donor_map(run), "Around the claim", claim=run.claim)


def virtual_gates(left, right):
    run = run_of("VirtualGates")
    terms = run.outcome.values
    columns = np.linalg.inv([[1, terms["P1_P2"]], [terms["P2_P1"], 1]]).T
    directions = [dict(zip(("P1", "P2"), column, strict=True)) for column in columns]
    show(left, honeycomb(run.after(), run.claim, 0.04), "Bare gates")
    show(right, honeycomb(run.after(), run.claim, 0.04, directions), "The claimed virtual gates")
    right.set(xlabel="virtual P1 (mV)", ylabel="virtual P2 (mV)")


def charge_state(left, right):
    run = run_of("ChargeState")
    show(left, honeycomb(run.before(), run.start, 0.035), "Around the start", start=run.start)
    show(right, honeycomb(run.after(), run.claim, 0.08), "Around the claim", start=run.start, claim=run.claim)


def drift_lock(left, right):
    run = run_of("DriftLock")
    show(left, honeycomb(run.before(), run.start, 0.09, integration=2e-5), "At the start", start=run.start)
    show(right, honeycomb(run.after(), run.claim, 0.09, integration=2e-5), "A minute later", claim=run.claim)


def pair_before_and_after(env, seed, reach, left, right):
    run = run_of(env, seed)
    show(left, square(run.before(), ("LP", "RP"), reach, 90), "At the start")
    show(right, square(run.after(), ("LP", "RP"), reach, 90), "At the claim")


def resonance_line(run):
    return run.after().measure(Line(around(run.claim, "field", 0.03, 121), signal="lockin_r", integration=1))


def chevron(run):
    sweeps = Sweep("burst", 0, 40e-9, 50), around(run.claim, "field", 0.015, 50)
    return run.after().measure(Map(*sweeps, signal="lockin_r", integration=2))


def resonance(left, right):
    run = run_of("Resonance")
    show(left, square(run.after(), ("LP", "RP"), 0.025, 90), "The pulsed pair", claim=run.claim)
    show(right, resonance_line(run), "A field sweep at the claim")


def resonance_v1(left, right):
    run = run_of("Resonance-v1", 1)
    show(left, square(run.before(), ("LP", "RP"), 0.025, 90), "At the start, with no pulse", start=run.start)
    show(right, square(run.after(), ("LP", "RP"), 0.025, 90), "With the claimed pulse", claim=run.claim)


def unpulsed(run, reach, points, **at):
    return square(run.after(), ("LP", "RP"), reach, points, at={"pulse": 0, "burst": 0, **at})


def qubit_tune_up(left, right):
    run = run_of("QubitTuneUp")
    show(left, unpulsed(run, 0.08, 160), "The double dot that was formed", claim=run.claim)
    show(right, chevron(run), "Rabi oscillations at the claim")


def read_stage(shots, start):
    """Return the part of each shot from this time (s) on."""
    later = shots.x.values >= start
    time = replace(shots.x, values=shots.x.values[later] - start)
    return replace(shots, values=shots.values[:, later], axes=(shots.y, time))


def spin_readout(left, right):
    run = run_of("SpinReadout")
    window = run.outcome.values["window"]
    cycle = (Segment({"P": -0.012}, window), Segment({"P": 0.012}, window), Segment({"P": 0}, 1.3 * window))
    for axes, guard, title in ((left, run.before(), "At the start"), (right, run.after(), "At the claim")):
        show(axes, read_stage(guard.measure(Shots(cycle, 40)), 2.02 * window), title)
    right.axvline(1e3 * window, color="white", linestyle="--")


def tunnel_coupling(left, right):
    run = run_of("TunnelCoupling")
    lines = [each.scan for each in run.measurements if each.stage == "couplings" and each.scan.ndim == 2]
    # Only the wide looks show the level on each side of the step.
    lines = [each for each in lines if np.ptp(each.x.values) > 0.01]
    for axes, sweeps, title in ((left, lines[0], "At the start"), (right, lines[-1], "At the claim")):
        detuning = replace(sweeps.x, name="detuning")
        show(axes, replace(sweeps, values=sweeps.values.mean(axis=0), axes=(detuning,)), title)
        axes.set_xlim(-5, 5)


def array_tune_up(left, right):
    run = run_of("ArrayTuneUp")
    sweeps = [each.scan for each in run.measurements if each.stage == "pinch-off" and each.scan.ndim == 1]
    for gate in ("B0", "P1", "B1", "P2", "B2"):
        curve = handy(max((scan for scan in sweeps if scan.x.name == gate), key=lambda scan: np.ptp(scan.values)))
        left.plot(curve.x.values, curve.values, label=gate)
    left.set(xlabel="gate (mV)", ylabel="current (pA)")
    left.set_title("Each gate pinches off", size=10)
    left.legend(fontsize=8)
    x, y = (
        Sweep({gate: run.outcome.values[f"{virtual}_{gate}"] for gate in ("P1", "P2", "S")}, -0.09, 0.09, 110)
        for virtual in ("vP1", "vP2")
    )
    show(right, run.after().measure(Map(x, y, fast=True, signal="I", integration=1e-4)), "Around the claim")
    right.plot(0, 0, **CLAIM)
    right.set(xlabel="virtual P1 (mV)", ylabel="virtual P2 (mV)")


# Each draws an environment's two panels.
ENVIRONMENTS = {
    "DonorBalance": donor_balance,
    "DonorTuneUp": donor_tune_up,
    "VirtualGates": virtual_gates,
    "ChargeState": charge_state,
    "DriftLock": drift_lock,
    "TriangleShape": functools.partial(pair_before_and_after, "TriangleShape", 1, 0.008),
    "BarrierSplit": functools.partial(pair_before_and_after, "BarrierSplit", 0, 0.018),
    "Resonance": resonance,
    "Resonance-v1": resonance_v1,
    "QubitTuneUp": qubit_tune_up,
    "SpinReadout": spin_readout,
    "TunnelCoupling": tunnel_coupling,
    "ArrayTuneUp": array_tune_up,
}


def pinch_off_curve():
    guard = run_of("DonorTuneUp").before()
    guard.measure(Move(at={"TG": 2, "LB": 2, "RB": 2, "bias": 1e-3}))
    return [guard.measure(Line(Sweep("LB", 2, 0, 150)))]


def coulomb_peaks():
    run = run_of("DonorTuneUp")
    return [run.after().measure(Line(Sweep("PL", 0.15, 0.55, 300)))]


def elzerman_shots():
    cycle = ElzermanCycle(temperature=0.06, sample_time=5e-5)
    shots, _ = cycle.shots(80, rng=0, noise=SensorNoise(r=200))
    return [read_stage(shots, cycle.window[0])]


def diagram():
    run = run_of("VirtualGates")
    return [honeycomb(run.after(), run.claim, 0.04, integration=2e-5)]


# Each gives the scans that a simulator answers for a kind of analysis.
SCANS = {
    "pinchoff": pinch_off_curve,
    "peaks": coulomb_peaks,
    "telegraph": lambda: [run_of("DonorBalance").after().measure(Trace(0.04))],
    "donor": lambda: [donor_map(run_of("DonorTuneUp"))],
    "triangles": lambda: [square(run_of("BarrierSplit").after(), ("LP", "RP"), 0.018, 90)],
    "regime": lambda: [unpulsed(run_of("QubitTuneUp"), 0.08, 130)],
    "psb": lambda: [unpulsed(run_of("Resonance"), 0.022, 90, field=field) for field in (0, 0.1)],
    "resonance": lambda: [resonance_line(run_of("Resonance"))],
    "rabi": lambda: [
        run_of("QubitTuneUp").after().measure(Line(Sweep("burst", 0, 50e-9, 60), signal="lockin_r", integration=2))
    ],
    "readout": elzerman_shots,
    "diagram": diagram,
}
# The fits' benchmark draws a scan for each of these, from the seed beside it.
FITS = {"transition": 0, "polarisation": 0, "diamonds": 3, "ramsey": 0, "decay": 0, "histogram": 0}


def environment_figure(name):
    figure = Figure(TWO_PANELS, layout="constrained")
    ENVIRONMENTS[name](*figure.subplots(1, 2))
    return figure


def analysis_figure(kind):
    """Return the plot that `spingym analyse KIND --plot` draws."""
    if kind in FITS:
        cases = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "fits.py"))
        case = cases[kind](np.random.default_rng(FITS[kind]))
        found = analyse(kind, case.scan, **case.options)
    else:
        found = analyse(kind, *map(handy, SCANS[kind]()))
    if found.result.reason or found.warnings:
        print(f"Look at {kind}:", found.result.reason or "", *found.warnings)
    figure = found.figure()
    if len(found.scans) > 1:
        figure.set_size_inches(TWO_PANELS)
    return figure


def main(names):
    for name in names or [*ENVIRONMENTS, *SCANS, *FITS]:
        is_environment = name in ENVIRONMENTS
        figure = environment_figure(name) if is_environment else analysis_figure(name)
        figure.suptitle(f"{name} (simulated)", x=0.01, horizontalalignment="left", size=10, weight="bold")
        figure.savefig(picture := io.BytesIO(), dpi=100)
        # The folders keep `Resonance` and `resonance` apart where file names have no case.
        keep(picture, f"{'environments' if is_environment else 'analyses'}/{name}.png")


if __name__ == "__main__":
    main(sys.argv[1:])
