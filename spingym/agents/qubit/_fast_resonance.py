"""Find a spin's resonance by frequency sweeps at a few fields, and stop at the first line that repeats."""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from spingym.devices import Description, Found, Line, NotTunable, Plan, Sweep
from spingym.devices.constants import LARMOR
from spingym.envs import Briefing
from spingym.procedures.qubit.layout import Controls, lock_in_line, scale
from spingym.procedures.qubit.line_shape import fit_bump
from spingym.procedures.qubit.rabi import Qubit, centre_field, settle

from .._tree import Candidate

# A sweep of RP through the spot takes steps of this share of a window.
_SWEEP_STEP = 1 / 64
# A burst that is a pi pulse for the middle of the range of Rabi frequencies flips a good third of any spin in that
# range, somewhere on its line. That line is about 0.8 / burst wide, and gets two points.
_STEP = 0.4
_LINE_WIDTHS = np.array([0.3, 0.5, 0.9])
_LEAST_SIGNIFICANCE = 3.2
# A drive whose range spans less than this ratio is left alone, and the magnet is swept in bands of the second ratio.
_LEAST_RATIO = 1.2
_FIELD_BAND = 1.5
_OVERLAP = 1.04


def follow_spot(briefing: Briefing, spot: Candidate, rng: Generator) -> Plan[list[Candidate]]:
    """Sweep RP through the spot without and with the pulse, and return where the pulse has put the spot.

    The pulsed sweep is two copies of the plain one. The copy that lies on the pulse's side is the readout stage.
    """
    description = briefing.description
    pulse = spot.found["pulse"]
    here = spot.controls["RP"]
    step = _SWEEP_STEP * scale(description, "pair_window") * np.sign(pulse)
    reach = round(pulse / step)

    def sweep(at: Controls, first: int, last: int) -> Line:
        return Line(Sweep("RP", here + first * step, here + last * step, last - first + 1), at=at)

    plain = (yield sweep(spot.controls, -2 * reach, reach // 2)).values
    pulsed = (yield sweep({**spot.controls, "pulse": pulse}, -reach // 2, 3 * reach // 2)).values
    places = np.arange(-reach // 2, 3 * reach // 2 + 1)

    def copies(shifts: np.ndarray) -> np.ndarray:
        return np.interp(places - shifts[:, np.newaxis], np.arange(-2 * reach, reach // 2 + 1), plain)

    ahead = np.arange(0, reach, 0.25)
    behind = np.arange(-reach, 0, 0.5)
    misfit = ((copies(ahead)[:, np.newaxis] + copies(behind)) / 2 - pulsed).var(axis=2).min(axis=1)
    moved = here + step * float(ahead[misfit.argmin()])
    yield Found("readout spot", x=[moved])
    return [spot.updated({"RP": moved, "pulse": pulse})]


def find_qubit(description: Description, at: Controls, seconds: float, burst: float = 1.0) -> Plan[Qubit | None]:
    """Search one readout spot from the highest g-factor to the lowest. `burst` scales the usual burst time."""
    middle = np.sqrt(scale(description, "rabi_low") * scale(description, "rabi_high"))
    at = {**at, "burst": description.clip("burst", burst * 0.5 / middle)}
    for name, ends, fixed, per_hertz in _bands(description):
        unit = per_hertz / at["burst"]
        points = max(round(abs(ends[1] - ends[0]) / (_STEP * unit)) + 1, 8)
        scan = yield lock_in_line(description, {**at, **fixed}, name, ends, points, seconds)
        bump = fit_bump(scan.x.values, scan.values, _LINE_WIDTHS * unit)
        if bump.significance < _LEAST_SIGNIFICANCE:
            continue
        yield Found("peak", x=[bump.centre])
        near = {**at, **fixed, name: bump.centre}
        # A glitch does not repeat, and a standing wave in the drive line does not move with the field.
        field = yield from centre_field(description, near, 0.6 / at["burst"], seconds)
        if field is not None and (qubit := (yield from settle(description, {**near, "field": field}, seconds))):
            return qubit
    return None


def _bands(description: Description) -> Iterator[tuple[str, tuple[float, float], dict[str, float], float]]:
    """Yield each sweep's control and ends, what it holds fixed, and how much of that control detunes by 1 Hz."""
    drive = description.control("frequency")
    magnet = description.control("field")
    sign, most = (1, magnet.high) if magnet.high >= -magnet.low else (-1, -magnet.low)
    by_frequency = drive.high >= _LEAST_RATIO * drive.low
    ratio = (min(drive.high / drive.low, 2.0) if by_frequency else _FIELD_BAND) / _OVERLAP
    top = min(drive.high, 2 * drive.low)
    for band in itertools.count():
        g_factor = scale(description, "g_high") * _OVERLAP / ratio**band
        field = top / (LARMOR * g_factor)
        if g_factor < scale(description, "g_low") or field > most:
            return
        if by_frequency:
            yield "frequency", (top, drive.low), {"field": sign * field}, 1.0
        else:
            yield "field", (sign * field, sign * field * _FIELD_BAND), {"frequency": top}, field / top


def drive_spin(briefing: Briefing, spot: Candidate, seconds: float) -> Plan[list[Candidate]]:
    """Return the qubit at a readout spot."""
    if (qubit := (yield from find_qubit(briefing.description, spot.controls, seconds))) is None:
        raise NotTunable("The blockaded pair shows no spin resonance.")
    return [spot.updated(qubit.controls, rabi_frequency=qubit.rabi_frequency)]
