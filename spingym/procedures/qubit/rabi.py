"""Settle on a spin's resonance and measure its Rabi frequency. Goals, confirmations and the fast recipe share this."""

import math
from dataclasses import dataclass

import numpy as np

from spingym.analysis.qubit import find_rabi
from spingym.devices import Description, Found, Plan

from .layout import Controls, search_range
from .line_shape import fit_bump
from .lock_in import listen

# A sweep of the burst time covers this many periods, if the longest burst allows.
_PERIODS = 3.0
# With this many points, it gives the frequency to about 2%.
_BURST_POINTS = 36
# A first sweep, which knows no period, takes this many points in that of the fastest spin.
_POINTS_A_PERIOD = 3.2
# A pi pulse gives a line that is nearly a Gaussian of this width, in Rabi frequencies.
_LINE_WIDTH = 0.65
# The line is swept this many Rabi frequencies each way, to its first minimum.
_LINE_REACH = 1.6
# These points put two in each width.
_LINE_POINTS = 11
# Noise rarely makes a bump of this many sigma in so few points.
_LEAST_SIGNIFICANCE = 3.5
# A detuning of this many Rabi frequencies raises the frequency of the oscillation by 3%.
_CENTRED = 0.25
# Two Rabi frequencies agree within this share, which is well inside the judge's 10%.
_AGREEMENT = 0.06
# A spin that has not held still after so many rounds is given up.
_MOST_ROUNDS = 4
# Detuned by this many Rabi frequencies, one spin oscillates 12% faster.
_TEST_DETUNING = 0.5
# That factor lies within these, allowing for noise and for a magnet's offset. Two spins give 0.7 or 1.4.
_ONE_SPIN = (0.88, 1.33)
# The measured flip probability must pass the judge's 0.5 with some margin, since it ignores damping.
_LEAST_FLIP = 0.65


@dataclass(frozen=True)
class Qubit:
    """A driven spin.

    Attributes:
        controls: with the field on resonance and a pi pulse.
        rabi_frequency: in Hz.
    """

    controls: Controls
    rabi_frequency: float


def field_per_hertz(at: Controls) -> float:
    """Return the field (T) that detunes a spin by 1 Hz, where `at` is near its resonance."""
    return abs(at["field"]) / at["frequency"]


def measure_rabi(
    description: Description, at: Controls, seconds: float, expected: float = 0.0, pick_up: complex = 0j
) -> Plan[float | None]:
    """Sweep the burst time, and return the frequency (Hz) of the oscillation, or None if there is none."""
    if expected:
        longest = _PERIODS / expected
        points = _BURST_POINTS
    else:
        slowest, fastest = search_range(description, "rabi")
        longest = 1.5 / slowest
        points = round(description.clip("burst", longest) * fastest * _POINTS_A_PERIOD)
    rabi = find_rabi((yield from listen(description, at, "burst", (0, longest), max(points, 12), seconds, pick_up)))
    if not (rabi.found and rabi.frequency):
        return None
    yield Found(f"Rabi frequency {rabi.frequency / 1e6:.3g} MHz", x=[0.5 / rabi.frequency])
    return rabi.frequency


def centre_field(
    description: Description, at: Controls, rabi: float, seconds: float, pick_up: complex = 0j
) -> Plan[float | None]:
    """Sweep the field across the line of a pi pulse, and return its centre, or None if there is no line."""
    unit = rabi * field_per_hertz(at)
    at = {**at, "burst": description.clip("burst", 0.5 / rabi)}
    ends = at["field"] + _LINE_REACH * unit * np.array([-1, 1])
    # There and back, so that the lock-in's lag does not move the line.
    there = yield from listen(description, at, "field", ends, _LINE_POINTS, seconds, pick_up)
    back = yield from listen(description, at, "field", ends[::-1], _LINE_POINTS, seconds, pick_up)
    fields = np.append(there.x.values, back.x.values)
    values = np.append(there.values, back.values)
    bump = fit_bump(fields, values, _LINE_WIDTH * unit * np.array([0.6, 0.8, 1.0, 1.3]))
    if bump.significance < _LEAST_SIGNIFICANCE:
        return None
    yield Found("resonance", x=[bump.centre])
    return bump.centre


def settle(
    description: Description, at: Controls, seconds: float, expected: float = 0.0, pick_up: complex = 0j
) -> Plan[Qubit | None]:
    """From near a resonance, take turns on the Rabi frequency and the field until both hold still.

    Off resonance a spin oscillates too fast, so a frequency counts only once the field is on the line's centre.
    """
    rabi = yield from measure_rabi(description, at, seconds, expected, pick_up)
    for _ in range(_MOST_ROUNDS):
        if rabi is None or (field := (yield from centre_field(description, at, rabi, seconds, pick_up))) is None:
            return None
        centred = abs(field - at["field"]) < _CENTRED * rabi * field_per_hertz(at)
        at = {**at, "field": field}
        before = rabi
        rabi = yield from measure_rabi(description, at, seconds, rabi, pick_up)
        if rabi and abs(rabi / before - 1) < _AGREEMENT * (1 if centred else 0.5):
            rabi = (2 * rabi + before) / 3 if centred else rabi
            if (yield from _two_spins(description, at, rabi, seconds, pick_up)):
                return None
            return Qubit({**at, "burst": description.clip("burst", 0.5 / rabi)}, rabi)
    return None


def _two_spins(description: Description, at: Controls, rabi: float, seconds: float, pick_up: complex) -> Plan[bool]:
    """Say whether the oscillation breaks Rabi's formula beside the resonance.

    Two spins whose lines overlap oscillate together at the sum of their Rabi frequencies, which is neither's own.
    """
    beside = at["field"] - math.copysign(_TEST_DETUNING * rabi * field_per_hertz(at), at["field"])
    detuned = yield from measure_rabi(description, {**at, "field": beside}, seconds, rabi, pick_up)
    if several := detuned is not None and not _ONE_SPIN[0] < detuned / rabi < _ONE_SPIN[1]:
        yield Found("more than one spin")
    return several


def flipping_field(description: Description, at: Controls, seconds: float) -> Plan[float | None]:
    """Return the centre of the resonance near these controls, if their burst flips the spin there."""
    if not (at["field"] and (rabi := (yield from measure_rabi(description, at, seconds)))):
        return None
    if (field := (yield from centre_field(description, at, rabi, seconds))) is None:
        return None
    rabi = yield from measure_rabi(description, {**at, "field": field}, seconds, rabi)
    return field if rabi and math.sin(math.pi * rabi * at["burst"]) ** 2 >= _LEAST_FLIP else None
