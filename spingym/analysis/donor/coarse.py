"""The turn-on check and the tanh pinch-off fit of Severin et al. (2025)."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import OptimizeWarning, curve_fit

from spingym.scans import Floats, Scan

# A working SET changes its current by this factor.
TURN_ON_FACTOR = 100.0
# It also changes it by more than this (A).
TURN_ON_RANGE = 1e-9
# The sweep is smoothed over this many points, so that Coulomb oscillations do not lead the fit.
_SMOOTHING_POINTS = 2.0
# The second derivative of 1 + tanh(u) is largest at this u.
_KNEE = -np.arctanh(1 / np.sqrt(3))


@dataclass(frozen=True)
class TurnOn:
    """The verdict of the turn-on check.

    Attributes:
        found: whether the SET turned on.
        voltage: at which it did, in the axis's unit.
        factor: the largest current over the smallest.
        range: the largest current minus the smallest (A).
    """

    found: bool
    voltage: float | None
    factor: float
    range: float


def check_turn_on(scan: Scan) -> TurnOn:
    """Check a sweep for turn-on: the first voltage with 100 times the smallest current.

    Args:
        scan: the current (A) against a rising gate voltage.

    Returns:
        Whether and where the SET turned on, and by how much its current changed.
    """
    current = np.abs(scan.values)
    offset = max(float(current.min()), np.finfo(float).tiny ** 0.5)
    factor = float(current.max()) / offset
    span = float(np.ptp(current))
    if factor < TURN_ON_FACTOR or span <= TURN_ON_RANGE:
        return TurnOn(False, None, factor, span)
    return TurnOn(True, float(scan.x.values[np.argmax(current >= TURN_ON_FACTOR * offset)]), factor, span)


def _tanh(x: Floats, amplitude: float, slope: float, shift: float) -> Floats:
    return amplitude * (1 + np.tanh(slope * x + shift))


def fit_tanh_pinch_off(scan: Scan) -> float | None:
    """Fit A (1 + tanh(Bx + C)) to a normalised, smoothed sweep, and return where its second derivative is largest.

    That point lies at 21% of the open current. This suits an SET's barriers, but is not the foot of the curve:
    `find_pinch_off` gives that.

    Args:
        scan: the current against a gate voltage.

    Returns:
        The voltage, in the axis's unit. It is None if the fit fails, or puts the point outside the sweep.

    Examples:
        >>> from spingym.scans import Axis
        >>> gate = np.linspace(0, 1, 500)
        >>> round(fit_tanh_pinch_off(Scan(1 + np.tanh((gate - 0.6) / 0.1), (Axis("barrier", gate, "V"),))), 2)
        0.53
    """
    scan = scan.ascending()
    x = scan.x.values
    current = np.abs(scan.values)
    if len(x) < 4 or not current.max() > 0 or x[-1] == x[0]:
        return None
    share = gaussian_filter1d(current / current.max(), _SMOOTHING_POINTS, mode="nearest")
    position = (x - x[0]) / (x[-1] - x[0])
    slope = 20.0 if share[-1] > share[0] else -20.0
    try:
        with warnings.catch_warnings(action="ignore", category=OptimizeWarning):
            guess = (0.5, slope, -slope * position[np.argmin(np.abs(share - 0.5))])
            (_, slope, shift), _ = curve_fit(_tanh, position, share, guess)
    except RuntimeError:
        return None
    knee = (_KNEE - shift) / slope if slope else np.nan
    return float(x[0] + knee * (x[-1] - x[0])) if 0 <= knee <= 1 else None
