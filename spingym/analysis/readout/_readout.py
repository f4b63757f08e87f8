"""From a lab's unlabelled shots to spins, rates and a fidelity."""

import math
import os
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import least_squares
from scipy.special import expit

from spingym.errors import InputError, UnknownNameError
from spingym.learned.readout import ReadoutNetwork
from spingym.scans import Floats, Scan

from ..axes import TIME
from ..confidence import axes_allow, below
from ..result import Result, shown_with
from ._calibration import Calibration, calibrate
from ._classifier import Classifier
from ._fidelity import dark_count, fidelities
from ._filters import BayesFilter, RobustFilter
from ._threshold import Threshold
from .marks import mark_readout
from .network import NetworkClassifier
from .rows import binned, filled, pieces, spread_over
from .window import Window, read_stage

METHODS = ("robust", "bayes", "network", "threshold")
# The threshold is chosen on this many readings at most.
_THRESHOLD_READINGS = 2_000_000
# A sweep of the read level must reach this far on both sides of half occupation.
_BEYOND_HALF = 0.2
# It must hold this many levels, for the two parameters of a Fermi function.
_FEWEST_LEVELS = 5
# With fewer rows than this, nothing tells blips from any other peaks.
_FEWEST_SHOTS = 8
# So they get this confidence.
_CONFIDENCE_OF_FEW = 0.4
# This many shots are compared with the next, which gives their correlation to a few per cent.
_SHOTS_COMPARED = 500
# They are averaged down to about this many samples, so that edges outweigh the noise.
_EDGE_BINS = 60
# The edges of two shots do not correlate, and those of two rows of a map do so by more than this.
_MOST_ALIKE = 0.25


@dataclass(frozen=True, eq=False)
class Readout(Result):
    """Shots, classified. Times and rates are in the unit of the time axis, and levels in that of the signal.

    Attributes:
        found: whether the shots hold blips at all. If not, every spin is down.
        method: the classifier.
        window: the times of the first and the last sample that were used.
        spin_up_fraction: of the shots that were measured.
        occupied, empty, noise, r, tunnel_out_rate, tunnel_in_rate: as in a `Calibration`.
        fidelity_down, fidelity_up: the estimated chance that each spin is labelled right. They count noise, thermal
            blips, and blips that are too short or too late. Relaxation leaves no trace in the shots, and is left out.
        fidelity: the mean of those two.
        dark_count: the chance that spin down shows a thermal blip; 0 unless late blips clearly say otherwise.
        half_occupied: if the rows sweep the read level, where on their axis the dot is empty for half of the time.
        labels: 1 for spin up and 0 for spin down. None for a shot that lacks more than half of its readings.
        probabilities: of spin up, and NaN for such a shot.
        empty_shares: the share of each shot's second half in which the dot is empty.
        calibration: with which further shots can be classified.
        confidence: from 0 to 1, that the rows are single shots. It is low if their blips line up from row to row.
        reason: why there are no blips.
    """

    found: bool
    method: str
    window: tuple[float, float]
    spin_up_fraction: float
    occupied: float | None = None
    empty: float | None = None
    noise: float | None = None
    r: float | None = None
    tunnel_out_rate: float | None = None
    tunnel_in_rate: float | None = None
    fidelity: float | None = None
    fidelity_down: float | None = None
    fidelity_up: float | None = None
    dark_count: float | None = None
    half_occupied: float | None = None
    labels: list[int | None] = field(kw_only=True)
    probabilities: Floats = field(kw_only=True)
    empty_shares: Floats = field(kw_only=True, repr=False)
    calibration: Calibration | None = field(default=None, repr=False)
    confidence: float = 0.0
    reason: str | None = None


@shown_with(mark_readout)
def find_readout(
    shots: ArrayLike | Scan,
    window: Window | None = None,
    method: str | None = None,
    weights: str | os.PathLike[str] | None = None,
    polarity: int | None = None,
) -> Readout:
    """Calibrate on unlabelled shots, and classify them.

    Args:
        shots: one a row, in any scale and with any offset.
        window: the read stage, as `(start, stop)` or `"start:stop"`, if a row holds more. An array's times are its
            column numbers.
        method: `robust` (the default), `bayes` for the white-noise filter, `network` or `threshold`.
        weights: what `spingym train readout` wrote. It implies the method `network`.
        polarity: 1 if a blip raises the signal and -1 if it lowers it. By default the shots decide.

    Returns:
        A label and a probability for each shot, with the levels, the rates and the fidelity that the shots imply.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> start = rng.exponential(8, (100, 1))
        >>> blips = (start < np.arange(60)) & (np.arange(60) < start + 2 + rng.exponential(8, (100, 1)))
        >>> blips[30:] = False
        >>> round(find_readout(blips + rng.normal(0, 0.1, blips.shape)).spin_up_fraction, 1)
        0.3
    """
    method = method or ("robust" if weights is None else "network")
    if method not in METHODS:
        raise UnknownNameError.among("readout method", method, METHODS)
    if weights is not None:
        if method != "network":
            raise InputError(f"Weights are for the method network, not {method}. Leave out one of the two.")
        # A wrong file is refused before the time that calibrating takes.
        ReadoutNetwork(weights)
    rows, times = read_stage(shots, window)
    ends = float(times[0]), float(times[-1])
    known = calibrate(rows, float(times[1] - times[0]), polarity)
    if known is None:
        nothing = np.concatenate([np.where(measured, 0.0, np.nan) for *_, measured in pieces(rows)])
        reason = "no blips stand out from the noise"
        labels = _labels(nothing)
        return Readout(
            False, method, ends, 0.0, labels=labels, probabilities=nothing, empty_shares=nothing, reason=reason
        )
    posteriors, starts, empty_shares = _follow(rows, known)
    chances = (
        posteriors if method == "robust" else _classifier(method, known, weights, rows, posteriors).probability(rows)
    )
    measured = np.isfinite(chances)
    up = chances[measured] > 0.5
    dark = dark_count(starts[measured])
    fidelity_down, fidelity_up = fidelities(up, posteriors[measured], dark, known, len(times))
    levels = shots.y.values if isinstance(shots, Scan) and shots.ndim == 2 else np.arange(len(rows), dtype=float)
    return Readout(
        True,
        method,
        ends,
        float(up.mean()),
        **{
            name: getattr(known, name)
            for name in ("occupied", "empty", "noise", "r", "tunnel_out_rate", "tunnel_in_rate")
        },
        fidelity=(fidelity_down + fidelity_up) / 2,
        fidelity_down=fidelity_down,
        fidelity_up=fidelity_up,
        dark_count=dark,
        half_occupied=_half_occupied(levels[measured], empty_shares[measured]),
        labels=_labels(chances),
        probabilities=chances,
        empty_shares=empty_shares,
        calibration=known,
        confidence=min(_independence(rows), axes_allow(shots.axes[-1:], TIME) if isinstance(shots, Scan) else 1.0),
    )


def _independence(rows: NDArray[np.number]) -> float:
    """Return the confidence that the rows are separate shots: tunnelling is random, while a map's rows are alike."""
    if len(rows) < _FEWEST_SHOTS:
        return _CONFIDENCE_OF_FEW
    first = spread_over(len(rows) - 1, _SHOTS_COMPARED)
    # Edges are compared, since all blips come early in the read stage, but no two at the same moment.
    width = max(1, rows.shape[1] // _EDGE_BINS)
    edges, next_edges = (np.diff(binned(filled(rows[first + step])[0], width), axis=1) for step in (0, 1))
    edges, next_edges = (each - each.mean(axis=0) for each in (edges, next_edges))
    # A slanted line moves by a few samples from row to row.
    shared = max(float(np.sum(edges * np.roll(next_edges, shift, axis=1))) for shift in range(-3, 4))
    return below(shared / math.sqrt(np.sum(edges**2) * np.sum(next_edges**2) + 1e-300), _MOST_ALIKE)


def _labels(chances: Floats) -> list[int | None]:
    return [None if math.isnan(chance) else int(chance > 0.5) for chance in map(float, chances)]


def _follow(rows: NDArray[np.number], known: Calibration) -> Floats:
    """Return each shot's probability of a blip, when its first starts, and how much of its second half is empty."""
    robust = RobustFilter(known)
    results = np.empty((3, len(rows)))
    samples = rows.shape[1]
    for place, piece, measured in pieces(rows):
        odds, empty = robust._follow(piece)
        starts = np.where(odds > 0, empty.argmax(axis=1) / samples, np.inf)
        results[:, place] = np.where(measured, [expit(odds), starts, empty[:, samples // 2 :].mean(axis=1)], np.nan)
    return results


def _classifier(
    method: str,
    known: Calibration,
    weights: str | os.PathLike[str] | None,
    rows: NDArray[np.number],
    posteriors: Floats,
) -> Classifier:
    if method == "bayes":
        return BayesFilter(known)
    if method == "network":
        return NetworkClassifier(known, weights)
    usable = np.flatnonzero(np.isfinite(posteriors))
    chosen = usable[spread_over(len(usable), max(2, _THRESHOLD_READINGS // rows.shape[1]))]
    some = filled(rows[chosen])[0]
    labels = posteriors[chosen] > 0.5
    if labels.all() or not labels.any():
        return Threshold(known.occupied + known.step / 2, polarity=int(np.sign(known.step)), softness=known.noise)
    return Threshold.best(some, labels, int(np.sign(known.step)))


def _half_occupied(levels: Floats, empty_shares: Floats) -> float | None:
    """Return the middle of a Fermi function through the empty shares, if they pass from one state to the other."""
    if len(np.unique(levels)) < _FEWEST_LEVELS:
        return None
    low = levels.min()
    span = np.ptp(levels)
    places = (levels - low) / span
    sign = 1.0 if np.dot(places - places.mean(), empty_shares) > 0 else -1.0
    guess = 1 - empty_shares.mean() if sign > 0 else empty_shares.mean()
    middle, steepness = least_squares(lambda x: expit(x[1] * (places - x[0])) - empty_shares, [guess, 20 * sign]).x
    first, last = sorted(expit(steepness * (np.array([0.0, 1.0]) - middle)))
    return float(low + span * middle) if first < 0.5 - _BEYOND_HALF and last > 0.5 + _BEYOND_HALF else None
