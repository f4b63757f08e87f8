"""Map the burst time against the field in both quadratures, and fit Rabi's formula to the whole chevron.

The recipes take turns on single lines of the magnitude. This shares none of their steps, so it can confirm them.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import optimize, signal

from spingym.devices import Description, Found, Map, Plan, Sweep
from spingym.scans import Floats

from .layout import Controls, search_range

# The map has this many fields.
_FIELDS = 9
# They reach this many Rabi frequencies to either side, where a fifth of the signal is left.
_FIELD_REACH = 2.0
# Its bursts cover this many periods.
_PERIODS = 3.0
# The fastest spin gets this many points a period, so that it does not alias.
_POINTS_A_PERIOD = 3.5
# It has from this many bursts to this many.
_BURSTS = (20, 60)
# A magnet's offset (T) may be this large, which leaves the slope of the Larmor frequency that much in doubt.
_MOST_OFFSET = 0.04
# A chevron must explain this many times the noise's variance. Noise alone reaches about 40.
_LEAST_EVIDENCE = 80.0
# A spin that is faster than expected by this factor has a wider chevron than the map, which is then taken again.
_TOO_NARROW = 1.5
# A lock-in keeps at most this share of its last reading, since a point lasts at least one time constant.
_MOST_MEMORY = 0.6


@dataclass(frozen=True)
class Chevron:
    """A driven spin, as a fit of its chevron gives it.

    Attributes:
        rabi_frequency: on resonance (Hz).
        field: of the resonance (T).
        slope: of the Larmor frequency (Hz/T).
        decay_rate: of the oscillation (1/s).
    """

    rabi_frequency: float
    field: float
    slope: float
    decay_rate: float

    def is_resonant(self, field: float) -> bool:
        """Say whether a field (T) lies within the line, whose half width is the Rabi frequency."""
        return bool(abs(field - self.field) * self.slope < self.rabi_frequency)

    def flip(self, field: ArrayLike, burst: ArrayLike) -> Floats:
        """Return the chance that a burst (s) flips the spin at a field (T)."""
        total = np.hypot(self.rabi_frequency, self.slope * np.subtract(field, self.field))
        swing = np.exp(-self.decay_rate * np.asarray(burst)) * np.cos(2 * np.pi * total * burst)
        return (self.rabi_frequency / total) ** 2 * (1 - swing) / 2


def measure_chevron(description: Description, at: Controls, rabi: float, seconds: float = 1.5) -> Plan[Chevron | None]:
    """Measure the Rabi chevron around some controls, and fit it.

    Args:
        description: the device's.
        at: a readout spot with its `pulse`, the drive's `frequency`, and a `field` near the resonance.
        rabi: the Rabi frequency (Hz) that is expected. It sets the map's extent, and the fit is free of it.
        seconds: the lock-in's time constant.

    Returns:
        The fit, or None if no chevron stands out from the noise.

    Examples:
        >>> import numpy as np
        >>> from spingym.devices import run_plan
        >>> from spingym.envs.qubit import Resonance
        >>> device, _ = Resonance().scene(np.random.default_rng(1001), "easy")
        >>> at = device.description.named(device.position())
        >>> from spingym.procedures.qubit import find_qubit
        >>> qubit = run_plan(find_qubit(device.description, at), device)
        >>> chevron = run_plan(measure_chevron(device.description, qubit.controls, 1e8), device)
        >>> round(chevron.rabi_frequency / qubit.rabi_frequency, 1), chevron.is_resonant(qubit.controls["field"])
        (1.0, True)
    """
    chevron = yield from _measure(description, at, rabi, seconds)
    if chevron and chevron.rabi_frequency > _TOO_NARROW * rabi:
        chevron = yield from _measure(description, at, chevron.rabi_frequency, seconds)
    if chevron:
        yield Found(f"chevron of {chevron.rabi_frequency / 1e6:.3g} MHz", y=[chevron.field])
    return chevron


def _measure(description: Description, at: Controls, rabi: float, seconds: float) -> Plan[Chevron | None]:
    size = abs(at["field"])
    reach = _FIELD_REACH * rabi * size / at["frequency"]
    longest = description.clip("burst", _PERIODS / rabi)
    if not (reach > 0 and longest > 0):
        return None
    fastest = max(search_range(description, "rabi")[1], rabi)
    points = int(np.clip(longest * fastest * _POINTS_A_PERIOD, *_BURSTS))
    bursts = Sweep("burst", description.clip("burst", 0.0), longest, points)
    low, high = (description.clip("field", at["field"] + side * reach) for side in (-1, 1))
    fields = Sweep("field", low, high, _FIELDS)
    x = yield Map(bursts, fields, at=at, signal="lockin_x", integration=seconds)
    y = yield Map(bursts, fields, at=at, signal="lockin_y", integration=seconds)
    slopes = at["frequency"] / np.array([size + _MOST_OFFSET, size, max(size - _MOST_OFFSET, size / 3)])
    return _fit(fields.values, bursts.values, x.values + 1j * y.values, slopes)


def _fit(fields: Floats, bursts: Floats, readings: NDArray[np.complex128], slopes: Floats) -> Chevron | None:
    """Fit a chevron of any phase, on a background that may grow with the burst and with the field.

    `slopes` are the least, the likeliest and the largest slope of the Larmor frequency.
    """
    span = float(bursts[-1])
    likeliest = float(slopes[1])
    middle = float(fields.mean())
    # The first reading of a row still remembers the row before it.
    terms = [term[:, 1:].ravel() for term in np.broadcast_arrays(1.0, bursts / span, (fields - middle)[:, np.newaxis])]
    background = np.linalg.qr(np.column_stack(terms))[0]

    def without_background(values: np.ndarray) -> np.ndarray:
        flat = values[:, 1:].ravel()
        return flat - background @ (background.T @ flat)

    data = without_background(readings)
    if not (spread := float(np.abs(data).std())):
        return None
    data /= spread

    def chevron(parameters: Floats) -> Chevron:
        """Return the chevron of parameters that are of order one: in periods of the longest burst, and ratios."""
        periods, detuning, slope, decay, _ = map(float, parameters)
        return Chevron(periods / span, middle + detuning / span / likeliest, slope * likeliest, decay / span)

    def residuals(parameters: Floats) -> Floats:
        memory = parameters[-1]
        flips = signal.lfilter([1 - memory], [1, -memory], chevron(parameters).flip(fields[:, np.newaxis], bursts))
        shape = without_background(flips)
        return (data - shape * (shape @ data) / (shape @ shape + 1e-12)).view(float)

    def misfit(parameters: Floats) -> float:
        return float(np.sum(residuals(parameters) ** 2))

    reach = float(np.ptp(fields)) * slopes[1] * span
    most_periods = len(bursts) / 2.5
    # A quarter of a period over the longest burst is fine enough to start in the right valley.
    guesses = [
        np.array([periods, detuning, 1.0, 0.5, _MOST_MEMORY / 2])
        for periods in np.arange(0.75, most_periods, 0.25)
        for detuning in np.linspace(-reach / 2, reach / 2, 7)
    ]
    lowest = [0.5, -reach, slopes[0] / slopes[1], 0.0, 0.0]
    highest = [most_periods, reach, slopes[2] / slopes[1], 2 * math.pi, _MOST_MEMORY]
    starts = sorted(guesses, key=misfit)[:3]
    fits = [optimize.least_squares(residuals, start, bounds=(lowest, highest), ftol=1e-3).x for start in starts]
    best = min(fits, key=misfit)
    evidence = 2 * len(data) * (np.vdot(data, data).real / misfit(best) - 1)
    return chevron(best) if evidence > _LEAST_EVIDENCE else None
