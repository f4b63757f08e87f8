"""The line between two dots: its shape, and its fit to many repeats of a sweep, as a recipe takes them.

`fit_polarisation` fits the same shape to one sweep from a file, whose background and noise are unknown.
"""

import math
from typing import NamedTuple

import numpy as np

from spingym.scans import Floats

from ._least_squares import Fit, best_template, derivatives, fit_model, inverse_curvature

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
# No coupling is fitted as more than this share of the reach, where the line fills the sweep.
_WIDEST = 0.6
# Nor as less than this share of kT, where the shape no longer depends on it.
_NARROWEST = 0.25
# A given height enters the fit as one more reading, with this weight. The others have 1.
_HEAVY = 1e3
# Gauss and Hermite's rule for a mean over normal noise: its places, in standard deviations.
_NODES = np.array([-math.sqrt(3), 0.0, math.sqrt(3)])
# The weights of those places.
_WEIGHTS = np.array([1, 4, 1]) / 6


class Measured(NamedTuple):
    """A value and its standard error."""

    value: float
    error: float


class Hop(NamedTuple):
    """The line at which a carrier hops between two dots.

    Attributes:
        centre: the detuning (eV) at its middle.
        coupling: the tunnel coupling (eV).
        height: of its step, in the readings' unit.
        slope: of the background, in that unit for each eV.
        leverage: d ln t / d ln height, where the height was given to the fit, and otherwise 0.
        repeats: the number of sweeps that were fitted.
    """

    centre: float
    coupling: Measured
    height: Measured
    slope: float
    leverage: float
    repeats: int


def polarisation(detunings: Floats, coupling: Floats | float, thermal: float, wander: float = 0.0) -> Floats:
    """Return DiCarlo's charge, from -1/2 to 1/2, averaged over a `wander` of the detuning. All are in one unit."""
    if wander:
        moved = detunings[..., np.newaxis] + wander * _NODES
        return polarisation(moved, np.asarray(coupling)[..., np.newaxis], thermal) @ _WEIGHTS
    gaps = np.sqrt(detunings**2 + 4 * coupling**2)
    return detunings / gaps * np.tanh(gaps / (2 * thermal)) / 2


def fit_hop(
    detunings: Floats, readings: Floats, thermal: float, wander: float = 0.0, known: Hop | None = None
) -> Hop | None:
    """Fit the line, on one slope, to repeats of a sweep.

    The errors come from the scatter of the repeats, so they hold for any noise, such as a trap's.

    Args:
        detunings: evenly spaced (eV).
        readings: in proportion to the charge, one row a repeat.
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
    background = np.ones((1, len(x))) if known else np.array([x, np.ones(len(x))])
    if known:
        readings = readings - known.slope * reach * x
        start = ((known.centre - middle) / reach, max(known.coupling.value / reach, thermal))
    else:
        start = _best_start(x, readings.mean(axis=0), background, thermal)
    height = known.height.value if known else None
    fit = _RepeatsFit(x, readings, background, height, thermal, wander, start)
    if (stray := fit.stray_step()) is not None:
        # A stray dot's line may cross the sweep. Too near to the pair's own, the two cannot be told apart.
        if known or fit.is_near(stray):
            return None
        fit = _RepeatsFit(x, readings, np.vstack((background, x > stray)), height, thermal, wander, start)
        if fit.stray_step() is not None or fit.is_near(stray):
            return None
    if not fit.is_sound():
        return None
    centre = middle + fit.centre * reach
    coupling = Measured(fit.coupling.value * reach, fit.coupling.error * reach)
    if known:
        return known._replace(centre=centre, coupling=coupling, leverage=fit.leverage, repeats=len(readings))
    return Hop(centre, coupling, fit.height, fit.slope / reach, 0.0, len(readings))


class _RepeatsFit:
    """The fit of a line, on the rows of a `background`, to repeats of a sweep over `x` from -1 to 1."""

    def __init__(
        self,
        x: Floats,
        readings: Floats,
        background: Floats,
        height: float | None,
        thermal: float,
        wander: float,
        start: tuple[float, float],
    ) -> None:
        weight = 0.0 if height is None else _HEAVY
        columns = np.pad(background, ((1, 0), (0, 1)))
        columns[0, -1] = weight

        def model(x: Floats, shape: Floats) -> list[Floats]:
            columns[0, :-1] = polarisation(x - shape[0], math.hypot(shape[1], 1e-9), thermal, wander)
            return list(columns)

        mean = np.append(readings.mean(axis=0), weight * (height or 0.0))
        centre, coupling = fit_model(model, start, x, mean).shape
        shape = np.array([centre, min(max(abs(coupling), _NARROWEST * thermal), _WIDEST)])
        fit = Fit(model, shape, x, mean)
        slopes = np.vstack((derivatives(lambda shape: fit.amplitudes @ np.array(model(x, shape)), shape), fit.columns))
        # To first order, each repeat moves the centre, the coupling and the amplitudes by these rows times its misfit.
        influence = inverse_curvature(slopes) @ slopes
        misfits = readings - (fit.amplitudes @ fit.columns)[:-1]
        moves = misfits @ influence[:, :-1].T
        errors = moves.std(axis=0, ddof=1) / math.sqrt(len(moves))
        self.centre = float(centre)
        self.coupling = Measured(float(shape[1]), float(errors[1]))
        self.height = Measured(float(fit.amplitudes[0]), float(errors[2]))
        self.slope = float(fit.amplitudes[1])
        self.leverage = float(influence[1, -1] * mean[-1] / shape[1])
        self._residuals = misfits - moves @ slopes[:, :-1]
        self._x = x
        # Only a fit that must find the height needs to see the level on each side.
        self._room = max(self.coupling.value, thermal) / (_WIDEST if height is None else 1.0)

    def is_near(self, place: float) -> bool:
        """Say whether a step at this place would merge with the line."""
        return bool(abs(place - self.centre) < _APART * max(self.coupling.value, self._x[1] - self._x[0]))

    def stray_step(self) -> float | None:
        """Return the place of a sharp step that the fit leaves unexplained, if there is one."""
        # What lies before each place, summed, is a matched filter for a step there.
        sums = self._residuals.cumsum(axis=1)[:, :-1]
        size = np.abs(sums.mean(axis=0))
        scores = size / (sums.std(axis=0, ddof=1) / math.sqrt(len(sums)) + _SLIGHT_STRAY * abs(self.height.value))
        place = int(scores.argmax())
        return float(self._x[place : place + 2].mean()) if scores[place] > _SURE_STEP else None

    def is_sound(self) -> bool:
        """Say whether the step stands out, lies well inside the sweep, and has the model's shape."""
        height = abs(self.height.value)
        inside = abs(self.centre) + self._room < 1 and self.coupling.value < _WIDEST
        noise = math.sqrt(self._residuals.var(axis=0, ddof=1).mean() / len(self._residuals))
        fitting = self._residuals.mean(axis=0).std() < _NOISY_MISFIT * noise + _MOST_MISFIT * height
        return bool(height > _SURE_STEP * self.height.error and inside and fitting)


def _best_start(x: Floats, mean: Floats, background: Floats, thermal: float) -> tuple[float, float]:
    """Return the centre and the coupling, from a grid, that explain most of a sweep over `x` from -1 to 1."""
    centres = (x[2:-1] + x[1:-2]) / 2
    couplings = np.maximum(_STARTS, thermal)
    templates = polarisation(x - centres[:, np.newaxis], couplings[:, np.newaxis, np.newaxis], thermal)
    coupling, centre = divmod(best_template(templates.reshape(-1, len(x)), background, mean), len(centres))
    return float(centres[centre]), float(couplings[coupling])
