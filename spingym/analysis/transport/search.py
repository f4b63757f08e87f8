"""Search a map that may show anything for pairs of bias triangles, and say why if it has none.

`frame.every_pair` trusts that a map shows pairs, as a recipe's does. Here each one must prove itself.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from spingym.scans import Floats

from ..confidence import CONFIDENT, above, below
from ._blobs import Blobs, ScaleSpace, find_blobs
from ._checks import LINES, NO_BLOCKADE, Patch, edge_directions, measure_patch
from .frame import NO_PAIR, Frame, every_pair, frames_of
from .picture import Picture

# Blockade is a floor: the readings reach this many times further above their median than below it. Noise is symmetric.
_ONE_SIDED = 1.8
# Bands that join pairs run two ways, while broken Coulomb peaks keep a map's edges more parallel than this.
_MOST_PARALLEL = 0.58
# A lone pair has no neighbours to be joined to, so no broad band beside it carries this share of its current.
_BRIGHTEST_BAND = 0.55
# Patches whose gradients correlate by more than this lie on lines, which may be the excited lines of one large pair.
_ON_LINE = 0.5
# That pair is looked for at this many times their spread, or more.
_COARSER = 2.5
# An open channel carries more than this share of the map's largest current.
_OPEN_CURRENT = 0.1
# It covers at least this share of an overview.
_OPEN_AREA = 0.05
# Beside it, a pair is a spot that is over at one of these distances (pixels) from its top.
_SPOT_REACHES = (5, 7, 10)
# The spot's top stands this many sigma above the blockade.
_SPOT_SIGMAS = 10.0
# At that distance, the current has fallen below this share of the top in every direction.
_SPOT_HIGHEST_RIM = 0.5
# In half of the directions it has fallen below this share.
_SPOT_USUAL_RIM = 0.06
# The blob width (pixels) of such a spot.
_SPOT_WIDTH = 2.0
# One or two spots could be anything. Pairs repeat along the edge of the open region.
_FEWEST_SPOTS = 3
# The shape of a spot is not resolved, so it is never a confident pair.
_SPOT_CONFIDENCE = 0.3

_NO_FLOOR = "the signal swings both ways, and has no floor of blockade"


@dataclass(frozen=True, eq=False)
class FoundPairs:
    """The frames of the pairs in a map, with a confidence for each, their lattice if any, or the reason for none."""

    frames: tuple[Frame, ...] = ()
    confidences: tuple[float, ...] = ()
    lattice: Floats | None = None
    reason: str | None = None


def search_pairs(picture: Picture) -> FoundPairs:
    """Return the patches of current that pass for pairs, strongest first."""
    frames, lattice = every_pair(picture)
    patches = [measure_patch(picture, frame) for frame in frames]
    if lattice is None and (whole := _large_pairs(picture, patches)):
        frames = whole
        patches = [measure_patch(picture, frame) for frame in frames]
    passed = [(frame, patch) for frame, patch in zip(frames, patches, strict=True) if patch.is_pair]
    # Among many patches of something else, a few pass by chance.
    if passed and 2 * len(passed) >= len(frames):
        checks = _checks_of_map(picture, [patch for _, patch in passed])
        reason, most = min(checks.items(), key=lambda check: check[1])
        if most < CONFIDENT:
            return FoundPairs(reason=reason)
        confidences = tuple(min(patch.confidence, most) for _, patch in passed)
        return FoundPairs(tuple(frame for frame, _ in passed), confidences, lattice)
    if spots := _beside_open_channel(picture):
        return FoundPairs(tuple(spots), (_SPOT_CONFIDENCE,) * len(spots))
    if not patches:
        return FoundPairs(reason=NO_PAIR)
    return FoundPairs(reason=min(patches[0].checks, key=lambda name: sum(patch.checks[name] for patch in patches)))


def _checks_of_map(picture: Picture, patches: list[Patch]) -> dict[str, float]:
    """For each thing that the whole map might show instead of these pairs, the confidence that it does not."""
    spread = min(patch.spread for patch in patches)
    smooth = ndimage.gaussian_filter(picture.values, max(spread / 4, 1), mode="reflect")
    lowest, middle = np.quantile(smooth, [0.002, 0.5])
    checks = {_NO_FLOOR: above(smooth.max() - middle, _ONE_SIDED * (middle - lowest))}
    if len(patches) == 1:
        checks[NO_BLOCKADE] = below(patches[0].bright, _BRIGHTEST_BAND)
    elif 2 * sum(patch.is_island for patch in patches) < len(patches):
        checks[LINES] = below(edge_directions(smooth)[1], _MOST_PARALLEL)
    return checks


def _large_pairs(picture: Picture, patches: list[Patch]) -> list[Frame]:
    """Return the larger pairs of which the patches are only the lines, if there are any."""
    parts = [patch for patch in patches if abs(patch.falling) > _ON_LINE and not patch.is_island]
    if 2 * len(parts) <= len(patches):
        return []
    space = ScaleSpace(picture)
    least_width = _COARSER * float(np.median([patch.spread for patch in parts]))
    while least_width < min(picture.values.shape) / 3:
        frames = frames_of(picture, find_blobs(space, least_width))
        wholes = [measure_patch(picture, frame) for frame in frames]
        if wholes and all(whole.is_pair and whole.is_island for whole in wholes):
            return frames
        least_width *= 1.6
    return []


def _beside_open_channel(picture: Picture) -> list[Frame]:
    """Return the isolated spots between an open channel and pinch-off, where an overview of two gates has its pairs."""
    smooth = ndimage.gaussian_filter(picture.values, 1.0, mode="nearest")
    regions = ndimage.label(smooth > _OPEN_CURRENT * smooth.max())[0]
    if np.bincount(regions.ravel())[1:].max(initial=0) < _OPEN_AREA * smooth.size:
        return []
    tops = (smooth == ndimage.maximum_filter(smooth, 2 * min(_SPOT_REACHES) - 1)) & (
        smooth > _SPOT_SIGMAS * picture.noise
    )
    # The rim must lie inside the map.
    tops &= ndimage.minimum_filter(np.ones_like(tops), 2 * max(_SPOT_REACHES) + 1, mode="constant")
    places = np.argwhere(tops)[np.argsort(-smooth[tops])]
    turns = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    isolated = np.zeros(len(places), bool)
    for reach in _SPOT_REACHES:
        circle = np.rint(reach * np.array([np.sin(turns), np.cos(turns)])).astype(int)
        rims = smooth[places[:, :1] + circle[0], places[:, 1:] + circle[1]] / smooth[*places.T][:, np.newaxis]
        isolated |= (rims.max(axis=1) < _SPOT_HIGHEST_RIM) & (np.median(rims, axis=1) < _SPOT_USUAL_RIM)
    if isolated.sum() < _FEWEST_SPOTS:
        return []
    return frames_of(picture, Blobs(places[isolated, ::-1].astype(float), _SPOT_WIDTH, joined=True))
