"""The shape of the line between two dots, what widens it, and its fit to repeats of a sweep."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spingym.devices.constants import BOLTZMANN
from spingym.scans import Floats

# Sweeps are averaged for at most this long (s) at a time, since charge noise moves the line.
LONGEST_LOOK = 0.3
# A step stands this many standard errors high.
_SURE_STEP = 5.0
# The model may miss the readings by this many times their noise.
_NOISY_MISFIT = 2.0
# Beyond that, it may miss them by this share of the step.
_MOST_MISFIT = 0.03
# Misfits that add up to less than a few times this share of the step are the model's, and no stray dot's.
_SLIGHT_STRAY = 0.01
# A stray dot's step must lie this many readings from the line, and this many times the coupling.
_APART = 3.0
# The fit starts from the best of these couplings, as shares of the sweep's reach.
_STARTS = np.geomspace(0.02, 0.25, 4)
# From there, this many of Gauss and Newton's steps are enough.
_FIT_STEPS = 5
# No coupling is fitted as more than this share of the reach, where the line fills the sweep.
_WIDEST = 0.6
# Derivatives are taken over this share of the coupling.
_NUDGE = 1e-4
# Gauss and Hermite's rule for a mean over normal noise: its places, in standard deviations.
_NODES = np.array([-math.sqrt(3), 0.0, math.sqrt(3)])
# The weights of those places.
_WEIGHTS = np.array([1, 4, 1]) / 6
# A result that is this many of its errors from the median of its repeats had a charge jump in it.
_OUTLIER = 4.0


class Measured(NamedTuple):
    """A value and its standard error."""

    value: float
    error: float


class Hop(NamedTuple):
    """The line at which a carrier hops between two dots.

    Attributes:
        centre: the detuning (eV) at its middle.
        coupling: the tunnel coupling (eV).
        height: of its step, in widths of the sensor's peak.
        slope: of the background, in such widths for each eV.
        leverage: d ln t / d ln height, where the height was given to the fit, and otherwise 0.
        repeats: the number of sweeps that were fitted.
    """

    centre: float
    coupling: Measured
    height: Measured
    slope: float
    leverage: float
    repeats: int


@dataclass(frozen=True, eq=False)
class Broadening:
    """What widens the lines of an array besides tunnelling: heat, and charge noise that moves them between sweeps.

    Attributes:
        temperature: of the carriers (K).
        centres: where a lead's line lay (eV) in each of many sweeps in a row, one row a record. None if not measured.
        sweep_seconds: the time of one of those sweeps.
        longest_look: the time (s) over which sweeps may be averaged before the line has moved too far.
    """

    temperature: Measured
    centres: Floats | None = None
    sweep_seconds: float = 1.0
    longest_look: float = LONGEST_LOOK

    @property
    def thermal(self) -> float:
        """Boltzmann's constant times the temperature (eV)."""
        return BOLTZMANN * self.temperature.value

    def wander(self, seconds: float) -> float:
        """Return the spread (eV) of a pair's detuning over this time, if all dots are equally noisy."""
        if self.centres is None:
            return 0.0
        records, length = self.centres.shape
        block = min(max(round(seconds / self.sweep_seconds), 2), length)
        blocks = self.centres[:, : length - length % block].reshape(records, -1, block)
        # The median leaves out a record in which a slow trap switched.
        return math.sqrt(2 * np.median(blocks.var(axis=2).mean(axis=1)))


def mean_of(results: Sequence[Measured]) -> Measured:
    """Return the weighted mean of repeats but for outliers, with the error that they or their scatter give."""
    values, errors = np.array(results).T
    if len(values) > 2:
        deviations = np.abs(values - np.median(values))
        kept = deviations <= _OUTLIER * np.maximum(errors, np.median(deviations))
        values, errors = values[kept], errors[kept]
    weights = 1 / np.maximum(errors, 1e-9 * np.abs(values)) ** 2
    mean = weights @ values / weights.sum()
    scatter = weights @ (values - mean) ** 2 / max(len(values) - 1, 1)
    return Measured(float(mean), math.sqrt(max(scatter, 1.0) / weights.sum()))


def polarisation(detunings: Floats, coupling: Floats | float, thermal: float, wander: float = 0.0) -> Floats:
    """Return DiCarlo's charge, from -1/2 to 1/2, averaged over a `wander` of the detuning. All are in one unit."""
    moved = detunings[..., np.newaxis] + wander * _NODES
    gaps = np.sqrt(moved**2 + 4 * np.asarray(coupling)[..., np.newaxis] ** 2)
    return (moved / gaps * np.tanh(gaps / (2 * thermal))) @ _WEIGHTS / 2


def fit_hop(
    detunings: Floats, shifts: Floats, thermal: float, wander: float = 0.0, known: Hop | None = None
) -> Hop | None:
    """Fit the model of `fit_polarisation`, on one slope, to repeats of a sweep.

    Unlike that, this allows for the line's wander, can be given the height, and takes its errors from the scatter of
    the repeats. So they hold for any noise, such as a trap's.

    Args:
        detunings: evenly spaced (eV).
        shifts: the sensor's, one row a repeat.
        thermal: kT (eV).
        wander: the spread (eV) of the line's place among the repeats.
        known: the same line in a wider sweep. Its height and its slope are then taken as they are.

    Returns:
        The line, or None if no step of that shape stands out well inside the sweep.
    """
    middle = float(detunings.mean())
    reach = float(np.ptp(detunings)) / 2
    x = (detunings - middle) / reach
    thermal /= reach
    wander /= reach
    if known:
        shifts = shifts - known.slope * reach * x
        start = ((known.centre - middle) / reach, max(known.coupling.value / reach, thermal))
    else:
        start = _best_start(x, shifts.mean(axis=0), thermal)
    height = known.height.value if known else None
    background = np.ones((1, len(x))) if known else np.array([x, np.ones(len(x))])
    fit = _StepFit(x, shifts, background, height, thermal, wander, *start)
    if (stray := fit.stray_step()) is not None:
        # A stray dot's line may cross the sweep. Too near to the pair's own, the two cannot be told apart.
        if known or abs(stray - fit.centre) < _APART * max(fit.coupling, x[1] - x[0]):
            return None
        fit = _StepFit(x, shifts, np.vstack((background, x > stray)), height, thermal, wander, *start)
        if fit.stray_step() is not None or abs(stray - fit.centre) < _APART * max(fit.coupling, x[1] - x[0]):
            return None
    if not fit.is_sound():
        return None
    centre = middle + fit.centre * reach
    coupling = Measured(fit.coupling * reach, fit.coupling * reach * float(fit.errors[1]) / abs(fit.height))
    if known:
        leverage = -float(fit.influence[1] @ fit.charge)
        return known._replace(centre=centre, coupling=coupling, leverage=leverage, repeats=len(shifts))
    slope = float(fit.terms[2]) / reach
    return Hop(centre, coupling, Measured(fit.height, float(fit.errors[-1])), slope, 0.0, len(shifts))


class _StepFit:
    """Gauss and Newton's fit of a line, on the rows of a `background`, to repeats of a sweep over `x` from -1 to 1.

    Its `terms` are the last steps of the centre and the coupling, the background's, and the height unless that is
    given. Each is the product of a row of `influence` with the readings.
    """

    def __init__(
        self,
        x: Floats,
        shifts: Floats,
        background: Floats,
        height: float | None,
        thermal: float,
        wander: float,
        centre: float,
        coupling: float,
    ) -> None:
        mean = shifts.mean(axis=0)
        given = height or 0.0
        for _ in range(_FIT_STEPS):
            nudges = _NUDGE * coupling * np.eye(3)
            shapes = polarisation(x - centre - nudges[:, 1:2], coupling + nudges[:, 2:], thermal, wander)
            self.charge = shapes[0]
            # With the height as a factor of both derivatives, one linear fit gives it and the next step.
            columns = np.vstack(((shapes[1:] - self.charge) / _NUDGE, background, shapes[: 0 if height else 1]))
            self.influence = np.linalg.solve(columns @ columns.T + 1e-12 * np.eye(len(columns)), columns)
            self.terms = self.influence @ (mean - given * self.charge)
            self.height = height or float(self.terms[-1]) or 1e-12
            move, growth = self.terms[:2] / self.height
            centre += min(max(coupling * move, -coupling - thermal), coupling + thermal)
            # Far below kT, the shape no longer depends on the coupling.
            coupling = min(max(coupling * (1 + min(max(growth, -0.5), 0.5)), thermal / 4), _WIDEST)
        self.centre = float(centre)
        self.coupling = float(coupling)
        left = shifts - given * self.charge
        each = left @ self.influence.T
        self.errors = each.std(axis=0, ddof=1) / math.sqrt(len(each))
        self._residuals = left - each @ columns
        self._x = x
        self._inside = abs(centre) + max(coupling, thermal) / _WIDEST < 1
        self._sure = height is not None or abs(self.height) > _SURE_STEP * self.errors[-1]

    def stray_step(self) -> float | None:
        """Return the place of a sharp step that the fit leaves unexplained, if there is one."""
        # What lies before each place, summed, is a matched filter for a step there.
        sums = self._residuals.cumsum(axis=1)[:, :-1]
        size = np.abs(sums.mean(axis=0))
        scores = size / (sums.std(axis=0, ddof=1) / math.sqrt(len(sums)) + _SLIGHT_STRAY * abs(self.height))
        place = int(scores.argmax())
        return float(self._x[place : place + 2].mean()) if scores[place] > _SURE_STEP else None

    def is_sound(self) -> bool:
        """Say whether the step stands out, lies well inside the sweep, and has the model's shape."""
        noise = math.sqrt(self._residuals.var(axis=0, ddof=1).mean() / len(self._residuals))
        misfit = self._residuals.mean(axis=0).std()
        return bool(self._sure and self._inside and misfit < _NOISY_MISFIT * noise + _MOST_MISFIT * abs(self.height))


def _best_start(x: Floats, mean: Floats, thermal: float) -> tuple[float, float]:
    """Return the centre and the coupling, from a grid, that explain most of a sweep over `x` from -1 to 1."""
    centres = (x[2:-1] + x[1:-2]) / 2
    couplings = np.maximum(_STARTS, thermal)
    distances = x - centres[:, np.newaxis]
    steps = distances / np.sqrt(distances**2 + 4 * couplings[:, np.newaxis, np.newaxis] ** 2)
    steps -= steps.mean(axis=2, keepdims=True) + (steps @ x / (x @ x))[..., np.newaxis] * x
    coupling, centre = divmod(int(((steps @ mean) ** 2 / (steps**2).sum(axis=2)).argmax()), len(centres))
    return float(centres[centre]), float(couplings[coupling])
