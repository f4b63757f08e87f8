"""The part of a pair of bias triangles where a spin can be read, and how to find it again under pulsing."""

import math
from collections.abc import Mapping
from dataclasses import astuple, dataclass, fields, replace

import numpy as np
from skimage.feature import match_template
from skimage.filters import gaussian, sobel

from spingym.analysis.transport.frame import central_pair
from spingym.analysis.transport.shape import shape_of
from spingym.devices import Description, Found, Move, NotTunable, Plan
from spingym.scans import Floats, Scan

from ..transport.sighting import find_pair
from .layout import IDLE, Controls, around, diagram, leaking_field

# With no excited line in sight, the segment reaches this share of the way to the tips, as in Schuff et al.
_LEAST_SHARE = 0.33
# Maps are smoothed by this many pixels before their edges are matched.
_SMOOTHING = 0.8
# Pixels to a window that tell the base line from the next one.
_SURVEY_PIXELS = 40
# With no scale, the pulse is this many times half the base line, which is most of a triangle.
_PULSE_OVER_BASE = 1.4


@dataclass(frozen=True)
class ReadoutSegment:
    """The stretch from a pair's base line to its first excited line. All are plunger voltages (V).

    Attributes:
        base_lp, base_rp: the middle of the base line.
        along_lp, along_rp: from there to one end of the base line.
        gap_lp, gap_rp: from there to the excited line.
    """

    base_lp: float
    base_rp: float
    along_lp: float
    along_rp: float
    gap_lp: float
    gap_rp: float

    def place(self, along: float, detuning: float) -> Floats:
        """Return the plungers at `along`, from -1 to 1, and at `detuning`, from 0 on the base to 1 on the next line."""
        return np.array([1, along, detuning]) @ np.reshape(astuple(self), (3, 2))

    def moved(self, shift: Floats) -> "ReadoutSegment":
        """Return the same segment, elsewhere."""
        return replace(self, base_lp=self.base_lp + float(shift[0]), base_rp=self.base_rp + float(shift[1]))

    def pulse(self, description: Description) -> float:
        """Return the pulse that leads from this segment into Coulomb blockade, away from the tips."""
        size = description.scales.get("pulse") or _PULSE_OVER_BASE * self.along_rp
        return description.clip("pulse", math.copysign(size, -self.gap_rp))

    def mark(self) -> Found:
        """Return the note that marks its corners."""
        return Found("readout segment", *np.transpose([self.place(a, d) for a in (-1, 1) for d in (0, 1)]))


HINTS = tuple(field.name for field in fields(ReadoutSegment))


def hinted(hints: Mapping[str, float]) -> ReadoutSegment:
    """Return the segment that a briefing's hints describe."""
    return ReadoutSegment(*(hints[name] for name in HINTS))


def segment_in(scan: Scan) -> ReadoutSegment | None:
    """Return the segment of the pair in the middle of a map, or None with no pair."""
    if isinstance(found := central_pair(scan), str):
        return None
    shape = shape_of(*found)
    base, tips = shape.axis
    ends = shape.lines[0]
    height = tips - base
    share = _LEAST_SHARE
    if len(shape.lines) > 1 and abs(determinant := np.linalg.det([ends[1] - ends[0], height])) > 0:
        share = np.linalg.det([ends[1] - ends[0], shape.lines[1, 0] - base]) / determinant
    return ReadoutSegment(*np.concatenate((ends.mean(axis=0), (ends[1] - ends[0]) / 2, share * height)).tolist())


def shift_between(template: Scan, source: Scan, side: float = 0.0) -> Floats:
    """Return how far a map's features have moved in a larger one of the same pixel size, by matching their edges.

    With `side`, only moves to that side along y count, which tells a pulsed pair from its shadow.
    """
    match = match_template(_edges(source), _edges(template))
    pixel = np.array([np.diff(axis.values).mean() for axis in (source.x, source.y)])
    origin = np.array([source.x.values[0] - template.x.values[0], source.y.values[0] - template.y.values[0]])
    shifts = origin + pixel * np.moveaxis(np.indices(match.shape)[::-1], 0, -1)
    match[shifts[..., 1] * np.sign(side) < -pixel[1]] = -np.inf
    best = np.unravel_index(match.argmax(), match.shape)
    near = tuple(slice(max(index - 1, 0), index + 2) for index in best)
    weights = np.maximum(match[near] - 0.8 * match[best], 0) + 1e-12
    return np.tensordot(weights / weights.sum(), shifts[near], 2)


def _edges(scan: Scan) -> Floats:
    # Lines narrower than a pixel would alias. The matcher takes amperes for a flat image, so edges are of order one.
    return sobel(gaussian(scan.values / (np.ptp(scan.values) or 1.0), _SMOOTHING))


def follow_pulse(description: Description, at: Controls, plain: Scan, segment: ReadoutSegment) -> Plan[ReadoutSegment]:
    """Scan a pair with the pulse on, and return where its segment then lies. `plain` is its map with no pulse."""
    pulse = segment.pulse(description)
    pixel = float(np.diff(plain.x.values).mean())
    corners = np.array([(axis.values[0], axis.values[-1]) for axis in (plain.x, plain.y)]).T
    corners += np.outer([-1, 1], [2 * pixel, 2 * pixel]) + np.outer([min(pulse, 0), max(pulse, 0)], [0, 1])
    pulsed = yield diagram(description, {**at, "pulse": pulse, "burst": 0.0}, corners, pixel)
    if np.less(pulsed.values.shape, plain.values.shape).any():
        return segment
    segment = segment.moved(shift_between(plain, pulsed, pulse))
    yield segment.mark()
    return segment


def find_segment(description: Description, start: Controls) -> Plan[ReadoutSegment]:
    """Map the pair that the plungers are on, without and with the pulse, and return its readout segment.

    Args:
        description: the device's.
        start: holds the plungers `LP` and `RP` (V). The bias must be on.

    Returns:
        The segment, where it lies with the pulse on.

    Raises:
        NotTunable: there is no pair.

    Examples:
        >>> import numpy as np
        >>> from spingym.devices import run_plan
        >>> from spingym.envs.qubit import Resonance
        >>> device, _ = Resonance().scene(np.random.default_rng(1001), "easy")
        >>> at = device.description.named(device.position())
        >>> segment = run_plan(find_segment(device.description, at), device)
        >>> bool(np.hypot(*segment.place(0, 0.5) - (at["LP"], at["RP"])) < 0.002)
        True
    """
    at = {"field": leaking_field(description)}
    yield Move(at=at | IDLE)
    pair, side = yield from find_pair(description, start)
    plain = yield diagram(description, at, around(pair.centre, side), side / _SURVEY_PIXELS)
    if (segment := segment_in(plain)) is None:
        raise NotTunable(
            "A coarse scan showed a pair of bias triangles at the start, but a fine one did not. The pair may be too "
            "faint, or a charge may have moved it. Open the barriers a little, and put the plungers on it again."
        )
    return (yield from follow_pulse(description, at, plain, segment))
