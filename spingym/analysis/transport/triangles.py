"""Find and grade every pair of bias triangles in a transport map."""

import functools
import math
import os
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from spingym.errors import InputError
from spingym.learned.transport import WORST_SCORE
from spingym.scans import Floats, Scan, to_si

from ..axes import VOLTAGE
from ..confidence import axes_allow
from ..result import Result, shown_with
from .frame import Frame
from .marks import mark_triangles
from .mending import mended
from .picture import Picture, picture_of
from .scorer import ScanSources, TriangleScorer
from .search import search_pairs
from .sensed import SensedPair, find_sensed_pairs
from .shape import shape_of
from .texture import is_transport

if TYPE_CHECKING:
    pass

Place = tuple[float, float]


@dataclass(frozen=True)
class Pair:
    """One pair of bias triangles. Places are (x, y) in the scan's own units.

    Attributes:
        centre: of its area.
        separation: the base line over the valley behind it. It is 1 with no valley.
        vae_score: its distance from the targets. Lower is better.
        current: its typical current above the blockade (A, if the scan's unit is one of current).
        polygon: the corners of its outline.
        base: both ends of the base line.
        excited_lines: both ends of each further line, from the base towards the tips.
        detuning_axis: from the middle of the base to between the tips.
        confidence: from 0 to 1, that it is a pair at all. It is below 0.5 for one of only a few pixels.
    """

    centre: Place
    separation: float
    vae_score: float
    current: float
    polygon: tuple[Place, ...]
    base: tuple[Place, Place]
    excited_lines: tuple[tuple[Place, Place], ...]
    detuning_axis: tuple[Place, Place]
    confidence: float = 1.0


@dataclass(frozen=True)
class Triangles(Result):
    """The pairs in a map, strongest first.

    Attributes:
        pairs: those that lie mostly inside the map.
        vae_score: that of the best pair. With no pair it is the worst score.
        sign: 1 if the triangles read above the blockade, and -1 if below.
        lattice: the steps (x, y) from one pair to the next along x and along y, if the map repeats.
        reason: why there is no pair.
        confidence: that of the surest pair.
        sensed: whether the map is a charge sensor's. It shows only each pair's outline, so a pair's `separation`,
            `vae_score` and `current` are NaN.
    """

    pairs: tuple[Pair, ...] = ()
    vae_score: float = WORST_SCORE
    sign: int | None = None
    lattice: tuple[Place, Place] | None = None
    reason: str | None = None
    confidence: float = 0.0
    sensed: bool = False


@shown_with(mark_triangles)
def find_triangles(
    scan: Scan,
    *,
    current: float | None = None,
    targets: ScanSources | None = None,
    weights: str | os.PathLike[str] | None = None,
    vae: str | None = None,
) -> Triangles:
    """Find the pairs of bias triangles in a map of current against both plungers.

    Args:
        scan: the map. Its current may have either sign, and any offset. A charge sensor's signal will do too.
        current: the typical current (A) of a good pair. With it, or with `targets`, brightness counts in the VAE
            score. Otherwise each pair is scored by its shape alone.
        targets, weights, vae: as for `TriangleScorer`.

    Returns:
        The pairs, with places in the units of the axes, or the reason why the map has none.

    Examples:
        >>> import numpy as np
        >>> from spingym.scans import Axis
        >>> gate = np.linspace(-15, 15, 60)
        >>> x, y = np.meshgrid(gate, gate)
        >>> current = (x > -6) & (y < 6) & (y > x)
        >>> len(find_triangles(Scan(current, (Axis("RP", gate, "mV"), Axis("LP", gate, "mV")))).pairs)
        1
    """
    if current is not None and not 0 < current < math.inf:
        raise InputError(f"The current of a good pair is {current} A, but must be above zero and finite.")
    scorer = (
        _shipped() if targets is None and weights is None and vae is None else TriangleScorer(targets, weights, vae)
    )
    signal = to_si(scan)
    if isinstance(picture := picture_of(mended(Scan(signal.values, scan.axes, scan.name))), str):
        return Triangles(reason=picture)
    found = search_pairs(picture)
    most = axes_allow(scan.axes, VOLTAGE)
    if sensed := [] if is_transport(picture) else find_sensed_pairs(picture):
        return _sensed_triangles(sensed, most)
    if not found.frames:
        return Triangles(reason=found.reason)
    crops = [(picture, frame) for frame in found.frames]
    scores = scorer.targets.scores(scorer.embed(crops, current or scorer.current))
    pairs = [
        _pair(picture, frame, float(score), min(confidence, most))
        for frame, score, confidence in zip(found.frames, scores, found.confidences, strict=True)
    ]
    lattice = None if found.lattice is None else _tuples(found.lattice)
    surest = max(pair.confidence for pair in pairs)
    return Triangles(tuple(pairs), float(scores.min()), picture.sign, lattice, confidence=surest)


def _pair(picture: Picture, frame: Frame, score: float, confidence: float) -> Pair:
    shape = shape_of(picture, frame)
    base, *excited = _tuples(shape.lines)
    return Pair(
        centre=_tuples(picture.position(frame.centre)),
        separation=shape.separation,
        vae_score=score,
        current=frame.current,
        polygon=_tuples(shape.polygon),
        base=base,
        excited_lines=tuple(excited),
        detuning_axis=_tuples(shape.axis),
        confidence=confidence,
    )


def _sensed_triangles(sensed: list[SensedPair], most_confidence: float) -> Triangles:
    """Describe pairs of which only the outline is known."""
    outlines = [_pair(each.picture, each.frame, math.nan, min(each.confidence, most_confidence)) for each in sensed]
    pairs = tuple(replace(pair, separation=math.nan, current=math.nan, excited_lines=()) for pair in outlines)
    return Triangles(pairs, confidence=max(pair.confidence for pair in pairs), sensed=True)


@functools.cache
def _shipped() -> TriangleScorer:
    return TriangleScorer()


def _tuples(array: Floats) -> Any:
    return tuple(map(float, array)) if array.ndim == 1 else tuple(map(_tuples, array))
