"""Stage 3 of Schuff et al. (2024): three tests for Pauli blockade, each closer than the last."""

import itertools

import numpy as np
from numpy.random import Generator

from spingym.analysis.qubit import base_suppression, blockade_probability, find_danon_gap
from spingym.analysis.transport.frame import central_pair, every_pair
from spingym.analysis.transport.picture import picture_of
from spingym.analysis.transport.shape import shape_of
from spingym.devices import Description, Found, Map, NotTunable, Plan, Sweep
from spingym.envs import Briefing
from spingym.procedures.qubit.layout import Controls, around, crop, diagram, leaking_field, scale
from spingym.procedures.qubit.segment import segment_in
from spingym.procedures.transport.layout import PLUNGERS, at_plungers, values_of
from spingym.scans import Floats, Scan

from .._tree import Candidate
from ._barrier_search import SIDE

# The settings are those of the paper's supplement. The wide shot has this pixel (V).
_WIDE_PIXEL = 0.002
# It reaches this far (V) past its window.
_WIDE_PADDING = 0.03
# So many of its pairs get a closer look.
_MOST_PAIRS = 5
# The pixel (V) of that closer look.
FINE_PIXEL = 0.00075
# It reaches this far (V) past the pair's outline.
_FINE_PADDING = 0.005
# Zero field must take this share of the base line.
_LEAST_SUPPRESSION = 0.05
# The map of the Danon gap steps the field by this much (T).
_GAP_FIELD_STEP = 0.003
# It steps the plungers by this much (V).
_GAP_STEP = 0.0001
# It begins this far (V) outside the base line.
_GAP_OFFSET = 0.002
# It reads each point for this long (s).
_GAP_WAIT = 0.077
# A pair is cut out with this share of the lattice's shorter vector as its side.
_CROP_SHARE = 0.8


def _both_fields(description: Description, at: Controls, corners: Floats, pixel: float) -> Plan[tuple[Scan, Scan]]:
    zero = yield diagram(description, {**at, "field": description.clip("field", 0.0)}, corners, pixel)
    finite = yield diagram(description, {**at, "field": leaking_field(description)}, corners, pixel)
    return zero, finite


def _padded(corners: Floats, padding: float) -> Floats:
    return corners + np.array([[-padding], [padding]])


def wide_shot(briefing: Briefing, window: Candidate, rng: Generator) -> Plan[list[Candidate]]:
    """Scan a window with and without a field, and return the pairs that the network takes for blockaded."""
    description = briefing.description
    corners = window.found.get("window", around(values_of(PLUNGERS, window.controls), SIDE))
    zero, finite = yield from _both_fields(description, window.controls, _padded(corners, _WIDE_PADDING), _WIDE_PIXEL)
    sites, side = _sites(finite, scale(description, "pair_window"))
    chances = np.array(
        [blockade_probability(*(crop(scan, around(site, side)) for scan in (zero, finite))) for site in sites]
    )
    best = [index for index in np.argsort(-chances)[:_MOST_PAIRS] if chances[index] > 0.5]
    if not best:
        raise NotTunable(f"None of the window's {len(sites)} pairs looks blockaded.")
    yield Found("blockade", *sites[best].T)
    return [window.updated(at_plungers(sites[index]), window=around(sites[index], side)) for index in best]


def _sites(scan: Scan, window: float) -> tuple[Floats, float]:
    """Return where the pairs lie, from their lattice and one blob, and the side of a square that holds one."""
    if isinstance(picture := picture_of(scan), str):
        return np.empty((0, 2)), window
    frames, lattice = every_pair(picture)
    sites = picture.position(np.reshape([frame.centre for frame in frames], (-1, 2)))
    side = window
    if lattice is not None and frames:
        side = _CROP_SHARE * float(np.linalg.norm(lattice, axis=1).min())
        cells = int(max(np.ptp(picture.x), np.ptp(picture.y)) / side) + 1
        sites = sites[0] + np.array(list(itertools.product(range(-cells, cells + 1), repeat=2))) @ lattice
    low, high = _padded(np.array([picture.x[[0, -1]], picture.y[[0, -1]]]).T, -0.4 * side)
    return sites[((sites >= low) & (sites <= high)).all(axis=1)], side


def recentre(briefing: Briefing, pair: Candidate, rng: Generator) -> Plan[list[Candidate]]:
    """Scan one pair coarsely, and return it with the extent of its contour."""
    description = briefing.description
    corners = pair.found.get("window", around(values_of(PLUNGERS, pair.controls), scale(description, "pair_window")))
    at = {**pair.controls, "field": description.clip("field", 0.0)}
    if isinstance(found := central_pair((yield diagram(description, at, corners, _WIDE_PIXEL))), str):
        raise NotTunable(f"The pair is gone: {found}.")
    outline = shape_of(*found).polygon
    yield Found("outline", *outline.T)
    return [pair.updated(window=np.array([outline.min(axis=0), outline.max(axis=0)]))]


def look_closely(briefing: Briefing, pair: Candidate, rng: Generator) -> Plan[list[Candidate]]:
    """Scan one pair finely in both fields, and return it if its base is suppressed at zero field."""
    corners = _padded(pair.found["window"], _FINE_PADDING)
    zero, finite = yield from _both_fields(briefing.description, pair.controls, corners, FINE_PIXEL)
    if (segment := segment_in(finite)) is None:
        raise NotTunable("The fine scan shows no bias triangles.")
    yield segment.mark()
    if (suppression := base_suppression(zero, finite)) <= _LEAST_SUPPRESSION:
        raise NotTunable(f"The base is suppressed by {suppression:.2f}, where blockade needs {_LEAST_SUPPRESSION}.")
    return [pair.updated(segment=segment, scan=finite)]


def check_danon_gap(briefing: Briefing, pair: Candidate, rng: Generator) -> Plan[list[Candidate]]:
    """Map the detuning line against the field, and return the pair if its current dips around zero field."""
    description = briefing.description
    segment = pair.found["segment"]
    base = segment.place(0, 0)
    length = float(np.linalg.norm(gap := segment.place(0, 1) - base))
    if not length:
        raise NotTunable("The pair has no gap behind its base line.")
    line = Sweep(at_plungers(gap / length), -_GAP_OFFSET, length, round((length + _GAP_OFFSET) / _GAP_STEP) + 1)
    low, high = sorted(description.clip("field", side * scale(description, "field")) for side in (-1, 1))
    fields = Sweep("field", low, high, round((high - low) / _GAP_FIELD_STEP) + 1)
    danon = find_danon_gap((yield Map(line, fields, at={**pair.controls, **at_plungers(base)}, integration=_GAP_WAIT)))
    if not danon.found or danon.position is None:
        raise NotTunable("The leakage current has no gap around zero field.")
    yield Found("Danon gap", y=[danon.position])
    return [pair]
