"""Measure what widens a line besides tunnelling: the temperature, and the charge noise that moves it."""

import math
from dataclasses import replace

import numpy as np

from spingym.analysis.fits import fit_transition
from spingym.analysis.fits.interdot_line import Measured
from spingym.devices import Found, NotTunable, Plan
from spingym.devices.constants import BOLTZMANN
from spingym.scans import Axis, Floats, Scan

from .counting import USUAL_TEMPERATURE, DotCounter
from .detuning import FLYBACK_POINTS
from .first_lines import SLOWER
from .line_shape import LONGEST_LOOK, Broadening, mean_of
from .lines import locate_line

# The first look at a lead's line reaches this share of a cell each way.
_SEARCH_REACH = 0.3
# The line is then swept over this many kT each way.
_CLOSE = 14.0
# That takes this many readings.
_POINTS = 56
# A sweep that was planned for a temperature which proves wrong by more than this factor is taken again.
_SUITED = 2.2
# Records are taken until the correction for charge noise is sure to this share of the coupling.
_SURE_CORRECTION = 0.015
# One record gives the variance of the line's place to about this share.
_RECORD_ERROR = 0.5
# A wander s widens a line about as a coupling that is larger by this factor times (s / t) ** 2 would.
_WIDENING = 0.2
# A line that wanders by more than this share of the coupling is looked at only briefly each time.
_NOISY = 0.6
# Such a look takes this long (s).
_SHORT_LOOK = 0.03
# One jump of a slow trap may make a line seem so noisy, which the median of this many records leaves out.
_NOISY_RECORDS = 3
# At most this many records are taken.
_MOST_RECORDS = 10
# Each holds at least this many sweeps.
_FEWEST_SWEEPS = 24
# The quietest sweeps, this share of all, show the noise with no trap switching beside the sensor.
_QUIETEST = 0.15
# A sweep whose squared misfit is over this many times theirs had a switch in it, which moves and widens its edge.
_SWITCHED = 1.6


def correction_error(broadening: Broadening, coupling: float) -> float:
    """Return the error (eV) that the uncertain size of the charge noise leaves in a coupling (eV)."""
    if broadening.centres is None:
        return 0.0
    correction = _WIDENING * broadening.wander(broadening.longest_look) ** 2 / max(coupling, broadening.thermal)
    return (
        correction
        * _RECORD_ERROR
        / math.sqrt(len(broadening.centres) * math.sqrt(LONGEST_LOOK / broadening.longest_look))
    )


def _aligned(energies: Floats, rows: Floats, width: float) -> tuple[Floats, Floats]:
    """Return where a Fermi edge of this width (eV) lies in each row, and the mean of the rows once they are aligned.

    Rows in which a trap switched are left out, and their place is NaN.
    """
    tried = np.linspace(energies[0], energies[-1], 8 * len(energies))[len(energies) : -len(energies)]
    edges = np.tanh((energies - tried[:, np.newaxis]) / (2 * width))
    edges -= edges.mean(axis=1, keepdims=True)
    overlaps = rows @ edges.T / np.linalg.norm(edges, axis=1)
    centres = tried[overlaps.argmax(axis=1)]
    misfits = rows.var(axis=1) - overlaps.max(axis=1) ** 2 / len(energies)
    quiet = misfits <= _SWITCHED * np.quantile(misfits, _QUIETEST)
    # Whole readings keep the edge as sharp as it is, where interpolation would widen it.
    moves = np.rint((centres - np.median(centres)) / (energies[1] - energies[0])).astype(int)
    places = np.clip(np.arange(len(energies)) + moves[:, np.newaxis], 0, len(energies) - 1)
    return np.where(quiet, centres, np.nan), np.take_along_axis(rows, places, axis=1)[quiet].mean(axis=0)


def measure_broadening(
    counter: DotCounter,
    target: float,
    kelvin: float = USUAL_TEMPERATURE,
    dot: int | None = None,
    precision: float = math.inf,
) -> Plan[Broadening]:
    """Follow a dot's first line, with the others empty, and fit its Fermi edge.

    Args:
        counter: what has measured the dots.
        target: the coupling (eV) that is to be measured, which says how well the charge noise must be known.
        kelvin: a guess at the temperature.
        dot: by default the end dot that the sensor sees best, whose sweeps are then aligned one by one.
        precision: the standard error of the temperature to average down to, as a share of it.

    Returns:
        The temperature and the charge noise.
    """
    fit = counter.electrostatics
    sensor = counter.sensor
    aligning = dot is None
    dot = counter.clearest_end if dot is None else dot
    along = fit.virtual_plunger(dot)
    lever_arm = fit.lever_arms[dot, dot]
    on_line = counter.first_line(dot).position
    reach = _SEARCH_REACH * fit.cell(dot)
    # A lag that only moves a line a little would already widen it.
    pixel = counter.pixels[dot] * (1.0 if aligning else SLOWER)
    repeats = max(round(LONGEST_LOOK / (_POINTS * pixel)), _FEWEST_SWEEPS)

    temperatures = []
    records: list[Floats] = []
    broadening = None
    for _ in range(_MOST_RECORDS):
        yield from sensor.follow(on_line - reach * along)
        offset = yield from locate_line(sensor, on_line, along, reach, fit.steps[dot], pixel)
        energies = np.linspace(-1, 1, _POINTS) * min(_CLOSE * BOLTZMANN * kelvin, reach * lever_arm) + lever_arm * (
            offset or 0.0
        )
        rows = yield from sensor.sweep(on_line, along, energies / lever_arm, repeats, pixel)
        energies = energies[FLYBACK_POINTS:]
        centres, shifts = _aligned(energies, rows[:, FLYBACK_POINTS:], BOLTZMANN * kelvin)
        shifts = shifts if aligning else rows[:, FLYBACK_POINTS:].mean(axis=0)
        edge = fit_transition(Scan(shifts, (Axis("potential", energies, "eV"),), "sensor shift"))
        if edge.temperature is None or edge.centre is None or edge.width is None:
            kelvin *= 1.0 if records else math.sqrt(_SUITED)
            continue
        places = (edge.centre + np.array([-1, 1]) * edge.width) / lever_arm
        yield Found(f"±kT of {sensor.layout.gates[dot]}: {edge.width / lever_arm * 1e6:.0f} µV", x=places)
        suited = 1 / _SUITED < edge.temperature / kelvin < _SUITED
        kelvin = edge.temperature
        if not suited:
            continue
        temperatures.append(Measured(edge.temperature, edge.temperature_error or 0.0))
        records.append(centres)
        broadening = Broadening(mean_of(temperatures), np.array(records), _POINTS * pixel)
        if broadening.wander(LONGEST_LOOK) > _NOISY * target:
            broadening = replace(broadening, longest_look=_SHORT_LOOK)
            if len(records) < _NOISY_RECORDS:
                continue
        value, error = broadening.temperature
        if correction_error(broadening, target) < _SURE_CORRECTION * target and error < precision * value:
            break
    if broadening is None:
        raise NotTunable(
            f"The first line of {sensor.layout.gates[dot]} does not have the shape of a Fermi edge, so it gives no "
            "temperature."
        )
    return broadening
