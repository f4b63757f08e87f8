"""Choose one earlier measurement to repeat, and tell from the repeat whether the device has moved."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spingym.analysis.donor import fit_two_levels
from spingym.devices import Description, Line, Map, Move, Plan, Point, Request, Shots, Sweep, Trace
from spingym.scans import Floats, Scan

from ._journal import Entry

# Of a map that took longer than this (s), only the row with the most contrast is repeated.
_LONGEST_MAP = 60.0
# A sweep of fewer points than this shows nothing.
_LEAST_POINTS = 12
# A sweep shows something if its spread is this many times its noise.
_LEAST_CONTRAST = 2.0
# A trace shows something if it holds two levels that are this many of their spreads apart.
_LEAST_SEPARATION = 2.0
# It must also stay in the rarer level for this many correlation times.
_LEAST_DWELLS = 30
# The mean of this many shots is steady enough to be compared as a sweep is.
_LEAST_SHOTS = 30
# Noise must be this many standard deviations out before it passes for a move.
_SIGMAS = 4.0
# Slow noise and the hysteresis of the ramp back change a sweep's shape by less than this share of its spread.
_SWEEP_CHANGE = 0.5
# They shift a trace's levels by less than this share of their distance, and a point by this share of the largest.
_LEVEL_CHANGE = 0.35
# They change the share of time that a trace spends in one level by less than this.
_OCCUPATION_CHANGE = 0.2
# A single reading says nothing of its own noise, so a point is read this many times.
_POINT_READINGS = 8


@dataclass(frozen=True)
class Reference:
    """A request, where the controls stood before it, its answer then, and the signal's largest size so far."""

    request: Request
    before: dict[str, float]
    values: Floats
    scale: float

    def has_moved(self) -> Plan[bool]:
        """Take the measurement again, from the same side, and say whether it differs by more than noise."""
        yield Move(at=self.before)
        if isinstance(self.request, Point):
            readings = []
            for _ in range(_POINT_READINGS):
                readings.append(float((yield self.request).values))
            return levels_differ(float(self.values), np.array(readings), self.scale)
        values = (yield self.request).values
        if values.shape != self.values.shape:
            return True
        if isinstance(self.request, Line | Map):
            return sweeps_differ(self.values, values)
        if isinstance(self.request, Shots):
            return sweeps_differ(self.values.mean(axis=0), values.mean(axis=0))
        return traces_differ(self.values.ravel(), values.ravel())


def choose_reference(entries: Sequence[Entry], description: Description) -> Reference | None:
    """Return the latest measurement that shows something, or else the latest point or sweep.

    A silent trace is never chosen: a slow donor may spend one trace in one level and the next in the other.
    """
    whole = filter(None, (_whole_part(entry, description) for entry in reversed(entries)))
    readings = [e for e in whole if e.measurement.scan.values.size and e.measurement.scan.name != "leakage"]
    plain = (e for e in readings if isinstance(e.measurement.request, Point | Line | Map))
    entry = next((e for e in readings if _shows_something(e)), None) or next(plain, None)
    if entry is None:
        return None
    request = entry.measurement.request
    scan = entry.measurement.scan
    scale = max(
        float(np.abs(e.measurement.scan.values).max()) for e in readings if e.measurement.scan.name == scan.name
    )
    before = description.named(np.array(entry.positions[-1]))
    values = scan.values
    if (
        isinstance(request, Map)
        and not request.fast
        and entry.measurement.ended - entry.measurement.started > _LONGEST_MAP
    ):
        row = int(np.argmax(values.std(axis=1)))
        request = _row(request, row, before)
        values = values[row]
    return Reference(request, before, values, scale)


def _whole_part(entry: Entry, description: Description) -> Entry | None:
    """Return an entry with no gaps: of a sweep that was stopped, its whole rows, or else the start of its first."""
    request = entry.measurement.request
    scan = entry.measurement.scan
    if entry.taken is None or not isinstance(request, Line | Map):
        return entry
    rows = entry.taken // request.x.points
    points = min(entry.taken, request.x.points)
    if isinstance(request, Map) and rows >= 2:
        request = replace(request, y=_first_points(request.y, rows))
        scan = replace(scan, values=scan.values[:rows], axes=(request.y.axis(description), scan.x))
    elif points >= _LEAST_POINTS:
        if isinstance(request, Map):
            request = _row(request, 0, description.named(np.array(entry.positions[-1])))
        request = replace(request, x=_first_points(request.x, points))
        scan = replace(scan, values=scan.values.ravel()[:points], axes=(request.x.axis(description),))
    else:
        return None
    return replace(entry, measurement=replace(entry.measurement, request=request, scan=scan), taken=None)


def _first_points(sweep: Sweep, count: int) -> Sweep:
    return replace(sweep, stop=float(sweep.values[count - 1]), points=count)


def _row(request: Map, row: int, before: dict[str, float]) -> Line:
    at = before | dict(request.at)
    value = float(request.y.values[row])
    if isinstance(request.y.along, str):
        at[request.y.along] = value
    else:
        at |= {name: at[name] + weight * value for name, weight in request.y.along.items()}
    return Line(request.x, at=at, signal=request.signal, integration=request.integration)


def _shows_something(entry: Entry) -> bool:
    request = entry.measurement.request
    scan = entry.measurement.scan
    if scan.values.size < _LEAST_POINTS:
        return False
    if isinstance(request, Line | Map):
        return float(scan.values.std()) > _LEAST_CONTRAST * _noise(scan.values)
    if isinstance(request, Trace):
        return _is_telegraph(scan)
    if isinstance(request, Shots) and request.count >= _LEAST_SHOTS and len(scan.x) >= _LEAST_POINTS:
        mean = scan.values.mean(axis=0)
        return float(mean.std()) > _LEAST_CONTRAST * _noise(mean)
    return False


def _is_telegraph(trace: Scan) -> bool:
    levels = fit_two_levels(trace)
    rarer = min(levels.time_high, 1 - levels.time_high)
    return levels.separation >= _LEAST_SEPARATION and 2 * rarer * _independent_samples(trace.values) >= _LEAST_DWELLS


def _noise(values: Floats) -> float:
    """Return the white noise of a sweep, from the median step along its smoothest axis."""
    steps = (np.median(np.abs(np.diff(values, axis=axis))) for axis in range(values.ndim))
    # The median size of the difference of two unit normals is 0.954.
    return float(min(steps)) / 0.954


def sweeps_differ(old: Floats, new: Floats) -> bool:
    """Say whether two lines or maps differ in shape.

    Noise and tunnelling events differ from point to point, while a shifted feature makes neighbours differ alike. So
    the measure is the mean product of neighbouring differences, to which white noise adds nothing.
    """
    difference = new - old
    for axis in range(difference.ndim):
        along = np.moveaxis(difference, axis, 0)
        products = along[1:] * along[:-1]
        chance = _SIGMAS * (_noise(old) ** 2 + _noise(new) ** 2) / math.sqrt(products.size)
        if products.mean() > chance + _SWEEP_CHANGE**2 * max(old.var(), new.var()):
            return True
    return False


def _independent_samples(samples: Floats) -> float:
    """Return a trace's length over twice its correlation time."""
    spectrum = np.fft.rfft(samples - samples.mean(), 2 * len(samples))
    correlation = np.fft.irfft(np.abs(spectrum) ** 2)[: len(samples)]
    if correlation[0] <= 0:
        return float(len(samples))
    positive = correlation[: int(np.argmax(correlation <= 0))]
    return len(samples) / max(2 * float(positive.sum() / correlation[0]) - 1, 1.0)


def traces_differ(old: Floats, new: Floats) -> bool:
    """Say whether two telegraph traces differ in their levels, or in the time they spend in each.

    Samples are never compared one by one. The two histograms must agree, give or take a shift of the levels and the
    error in occupation that so few switches leave.
    """
    low, high = np.quantile(old, [0.05, 0.95])
    shift = _LEVEL_CHANGE * (high - low)
    # An occupation's variance is at most 1/4 a sample, and two traces hold one each.
    allowed = _OCCUPATION_CHANGE + _SIGMAS * math.sqrt(2 * 0.25 / _independent_samples(old))
    old = np.sort(old)
    new = np.sort(new)
    for first, second in ((old, new), (new, old)):
        below = np.arange(1, len(first) + 1) / len(first)
        if np.max(below - np.searchsorted(second, first + shift, side="right") / len(second)) > allowed:
            return True
    return False


def levels_differ(old: float, new: Floats, scale: float) -> bool:
    """Say whether one earlier reading lies outside several new ones, on a signal that has reached `scale`."""
    return bool(abs(old - new.mean()) > 2 * _SIGMAS * new.std(ddof=1) + _LEVEL_CHANGE * scale)
