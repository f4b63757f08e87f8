"""Take an amplifier's faults out of a measured map of current: stray rows, a tilted floor and offsets between sweeps.

Each step leaves a map as it is unless that fault is clearly there.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from spingym.scans import Axis, Floats, Scan

from .picture import Picture, picture_of

# A stray row differs from its neighbours this many times more than nine rows in ten do.
_STRAY = 4.0
# The floor is fitted to this share of the pixels. Even a tight crop around one pair has that much blockade.
_FLOOR_SHARE = 0.35
# About this many pixels a side are enough to fit a plane.
_FITTED_PIXELS = 40
# The fit and its choice of pixels settle within this many rounds.
_ROUNDS = 12
# A tilt is real if taking it out makes the floor this many times flatter.
_FLATTER = 2.5
# A fault below this share of the largest current hides no pair.
_HARMLESS = 0.01
# Offsets between sweeps are told from the map's own changes by being over within this many rows.
_OFFSET_ROWS = 4.0
# They change from row to row by this many times the scatter of the floor along a row.
_OVER_SCATTER = 2.0


def mended(scan: Scan) -> Scan:
    """Return the map on even, rising axes and without its faults, or the same map if it has none."""
    if isinstance(picture := picture_of(scan), str):
        return scan
    measured = picture.sign * picture.values + picture.background
    values = _levelled(_without_strays(_without_strays(measured).T).T)
    axes = Axis(scan.y.name, picture.y, scan.y.unit), Axis(scan.x.name, picture.x, scan.x.unit)
    if isinstance(level := picture_of(Scan(values, axes)), Picture):
        # Either axis may have been the slow one.
        values = values - level.sign * (_sweep_offsets(level.values)[:, np.newaxis] + _sweep_offsets(level.values.T))
    return scan if np.array_equal(values, measured) else replace(scan, values=values, axes=axes)


def _without_strays(values: Floats) -> Floats:
    """Replace each row that is unlike both its neighbours, as is the first reading of a sweep that has not settled."""
    jumps = np.abs(np.diff(values, axis=0)).mean(axis=1)
    is_large = jumps > max(_STRAY * np.quantile(jumps, 0.9, method="lower"), _HARMLESS * np.ptp(values))
    strays = np.flatnonzero(np.r_[True, is_large] & np.r_[is_large, True])
    padded = np.pad(values, ((1, 1), (0, 0)), mode="reflect")
    values = values.copy()
    values[strays] = (padded[strays] + padded[strays + 2]) / 2
    return values


def _levelled(values: Floats) -> Floats:
    """Take out the tilt of the floor, which a leaking gate or a drifting offset makes."""
    rows, columns = np.meshgrid(*(np.linspace(-0.5, 0.5, length) for length in values.shape), indexing="ij")
    sample = tuple(slice(None, None, 1 + length // _FITTED_PIXELS) for length in values.shape)
    readings = ndimage.uniform_filter(values, 3, mode="nearest")[sample].ravel()
    terms = np.column_stack((np.ones(readings.size), rows[sample].ravel(), columns[sample].ravel()))
    # Neighbouring pixels of the floor agree on its slope, which gives the fit its start.
    slopes = np.array([np.median(np.diff(values[sample], axis=k)) / np.diff(terms[:, k + 1]).max() for k in (0, 1)])
    for _ in range(_ROUNDS):
        floor = _densest(readings - terms[:, 1:] @ slopes)
        slopes = np.linalg.lstsq(terms[floor], readings[floor])[0][1:]
    flat = readings - terms[:, 1:] @ slopes
    is_flatter = _FLATTER * np.ptp(flat[_densest(flat)]) < np.ptp(readings[_densest(readings)])
    if not is_flatter or np.abs(slopes).sum() < _HARMLESS * np.ptp(flat):
        return values
    return values - slopes[0] * rows - slopes[1] * columns


def _densest(readings: Floats) -> np.ndarray:
    """Return the indices of the readings that lie closest together, which are those of the floor."""
    order = np.argsort(readings)
    count = int(_FLOOR_SHARE * len(readings))
    first = int(np.argmin(readings[order[count:]] - readings[order[:-count]]))
    return order[first : first + count + 1]


def _sweep_offsets(current: Floats) -> Floats:
    """Return the offset of each row's floor from that of the rows around it, or zeros if noise explains them."""
    count = max(int(_FLOOR_SHARE * current.shape[1]), 2)
    darkest = np.argsort(current[1:] + current[:-1], axis=1)[:, :count]
    steps = np.take_along_axis(np.diff(current, axis=0), darkest, axis=1)
    usual = np.median(steps, axis=1)
    scatter = np.median(np.abs(steps - usual[:, np.newaxis]))
    # The map's own slope changes slowly from row to row, and the offsets of an amplifier do not.
    if np.median(np.abs(np.diff(usual))) <= max(_OVER_SCATTER * scatter, _HARMLESS * current.max()):
        return np.zeros(len(current))
    offsets = np.r_[0, np.cumsum(usual)]
    return offsets - ndimage.gaussian_filter1d(offsets, _OFFSET_ROWS, mode="reflect")
