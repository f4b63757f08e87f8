"""What widens a line besides tunnelling: heat, and charge noise that moves it between the sweeps that are averaged."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from spingym.analysis.fits import TransitionFit, fit_transition
from spingym.devices import Found, NotTunable, Plan
from spingym.devices.constants import BOLTZMANN
from spingym.scans import Floats

from .counting import DotCounter
from .detuning import MOST_REPEATS, PIXEL, SWEEP_POINTS, Measured, against_energy, mean_of

# The first look at a lead's line reaches this share of a charging energy each way.
_SEARCH_REACH = 0.1
# It averages this many sweeps, which are over before the line has moved far.
_SEARCH_REPEATS = 8
# The line is then swept over this many of its widths each way.
_CLOSE = 14.0
# The temperature and the noise come from this many records, each as long as the longest look at a coupling.
_RECORDS = 5
# Records in which the fit finds no Fermi edge are taken again, up to this many in all.
_MOST_RECORDS = 10
# The couplings that are tried as the cause of an apparent one, as shares of it.
_SHARES = np.linspace(0.1, 1.0, 91)


@dataclass(frozen=True, eq=False)
class Broadening:
    """The widening of the lines of one array.

    Attributes:
        temperature: of the carriers (K).
        centres: where a lead's line lay (eV) in each of many sweeps in a row, one row a record.
    """

    temperature: Measured
    centres: Floats

    def wander(self, repeats: int) -> float:
        """Return the spread (eV) of a pair's detuning over so many sweeps, if all dots are equally noisy."""
        records, length = self.centres.shape
        blocks = self.centres[:, : length - length % repeats].reshape(records, -1, repeats)
        # The median leaves out a record in which a slow trap switched.
        return math.sqrt(2 * np.median(blocks.var(axis=2).mean(axis=1)))

    def line_shapes(self, detunings: Floats, couplings: Floats, repeats: int) -> Floats:
        """Return the mean of so many sweeps over even detunings (eV), from -1 to 1: a row for each coupling (eV)."""
        gaps = np.hypot(detunings, 2 * couplings[:, np.newaxis])
        still = detunings / gaps * np.tanh(gaps / (2 * BOLTZMANN * self.temperature.value))
        return gaussian_filter1d(still, max(self.wander(repeats) / (detunings[1] - detunings[0]), 1e-3), mode="nearest")

    def without_wander(self, apparent: float, reach: float, repeats: int) -> float:
        """Return the coupling (eV) whose line, in the mean of so many sweeps over ±`reach` (eV), fits as `apparent`."""
        # Several points across the wander, however narrow it is beside the line.
        detunings = np.linspace(-reach, reach, 8 * SWEEP_POINTS)
        shapes = np.vstack(
            (
                self.line_shapes(detunings, np.array([apparent]), repeats=1),
                self.line_shapes(detunings, apparent * _SHARES, repeats),
            )
        )
        # The fit is free in its height and its slope, so shapes are compared without either.
        shapes -= np.outer(shapes @ detunings, detunings) / (detunings @ detunings)
        shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
        return float(apparent * _SHARES[(shapes[1:] @ shapes[0]).argmax()])


def _aligned(energies: Floats, rows: Floats, width: float) -> tuple[Floats, Floats]:
    """Return where a Fermi edge of this width (eV) lies in each row, and the mean of the rows once they are aligned."""
    tried = np.linspace(energies[0], energies[-1], 4 * len(energies))[len(energies) : -len(energies)]
    edges = np.tanh((energies - tried[:, np.newaxis]) / (2 * width))
    edges -= edges.mean(axis=1, keepdims=True)
    centres = tried[(rows @ edges.T / np.linalg.norm(edges, axis=1)).argmax(axis=1)]
    moves = centres - np.median(centres)
    return centres, np.mean(
        [np.interp(energies + move, energies, row) for move, row in zip(moves, rows, strict=True)], 0
    )


def measure_broadening(counter: DotCounter) -> Plan[Broadening]:
    """Follow the first line of the end dot that the sensor sees best, with the others empty, and fit its Fermi edge."""
    fit = counter.electrostatics
    sensor = counter.sensor
    dot = 0 if fit.steps[0] > fit.steps[-1] else fit.dots - 1
    along = fit.virtual_plunger(dot)
    lever_arm = fit.lever_arms[dot, dot]
    on_line = fit.position(counter.barriers, fit.charging[dot, dot] / 2 * np.eye(fit.dots)[dot])
    widest = _SEARCH_REACH * fit.charging[dot, dot]
    yield from sensor.follow(on_line - 2 * widest / lever_arm * along)

    def fermi_edge(shifts: Floats, energies: Floats) -> TransitionFit:
        return fit_transition(against_energy(shifts, energies, "potential"))

    temperatures = []
    records = []
    for _ in range(_MOST_RECORDS):
        energies = np.linspace(-widest, widest, 2 * SWEEP_POINTS)
        readings = yield from sensor.sweep(on_line, along, energies / lever_arm, _SEARCH_REPEATS, PIXEL)
        rough = fermi_edge(sensor.shifts(readings), energies)
        if rough.centre is None or rough.width is None:
            continue
        yield Found("transition", x=[rough.centre / lever_arm])
        energies = rough.centre + np.linspace(-1, 1, SWEEP_POINTS) * _CLOSE * rough.width
        readings = yield from sensor.sweep(on_line, along, energies / lever_arm, MOST_REPEATS, PIXEL)
        centres, shifts = _aligned(energies, sensor.shifts(readings[np.newaxis]), rough.width)
        edge = fermi_edge(shifts, energies)
        if edge.temperature is not None:
            temperatures.append(Measured(edge.temperature, edge.temperature_error or 0.0))
            records.append(centres)
        if len(records) == _RECORDS:
            return Broadening(mean_of(temperatures), np.array(records))
    raise NotTunable(
        f"The first line of {sensor.layout.gates[dot]} does not have the shape of a Fermi edge, so it gives no "
        "temperature."
    )
