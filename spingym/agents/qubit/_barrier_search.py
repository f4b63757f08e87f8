"""Stage 2 of Schuff et al. (2024): optimise the barriers for base separation, and choose plunger windows."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy.stats import median_abs_deviation

from spingym.analysis.qubit import switch_probability
from spingym.analysis.transport.frame import Frame, every_pair
from spingym.analysis.transport.picture import Picture, picture_of
from spingym.analysis.transport.shape import shape_of
from spingym.devices import Description, Found, Map, NotTunable, Plan
from spingym.envs import Briefing, Goal, Reading
from spingym.envs.transport.split_goal import REACH, SplitGoal
from spingym.procedures.qubit.layout import around, crop, diagram, scale
from spingym.procedures.transport.contours import follow_contours
from spingym.procedures.transport.layout import BARRIERS, PLUNGERS, at_barriers, barrier_box, values_of
from spingym.scans import Floats, Scan

from .._inner_search import search
from .._tree import Candidate
from ..protocol import Agent
from ._recipe import bias_directions

# The settings are those of the paper's supplement. A wide map has this side (V).
SIDE = 0.3
# It has this many pixels a side.
_PIXELS = 100
# So many of the best barrier settings are mapped in full.
_FULL_SCANS = 10
# So many plunger windows go on to the next stage.
_MOST_WINDOWS = 10
# So many boxes survive each round of merging.
_KEPT_BOXES = 100
# The paper's limit of 200 pA is this many times a good pair's current.
_MOST_CURRENT = 4.0
# Charge switches may spoil this share of a window.
_MOST_SWITCHED = 0.25
# The paper leaves this open: two settings within this share of the box on every barrier are one region.
_REGION_SHARE = 0.15
# And this: a window must hold this share of the pairs of its scan's largest.
_LEAST_WINDOW = 0.3


class _TrackedPair:
    """One pair in a wide map. Its shape and the switch network are slow, so they wait until they are asked for."""

    def __init__(self, description: Description, scan: Scan, picture: Picture, frame: Frame) -> None:
        self._picture = picture
        self._frame = frame
        good = scale(description, "pair_current")
        self._part = crop(scan, around(picture.position(frame.centre), scale(description, "pair_window")))
        pixels = np.argwhere(frame.inside)[:, ::-1] + frame.corner
        self.corners = picture.position([pixels.min(axis=0) - 0.5, pixels.max(axis=0) + 0.5])
        self.brightness = frame.current / good
        self.too_bright = bool(np.abs(self._part.values - picture.background).max() > _MOST_CURRENT * good)

    @cached_property
    def separation(self) -> float:
        return shape_of(self._picture, self._frame).separation

    @cached_property
    def switched(self) -> bool:
        return switch_probability(self._part) > 0.5


def _wide_map(description: Description, at: Mapping[str, float]) -> Map:
    return diagram(description, at, around(values_of(PLUNGERS, at), SIDE), SIDE / (_PIXELS - 1))


def _graded_pairs(description: Description, scan: Scan) -> list[_TrackedPair]:
    if isinstance(picture := picture_of(scan), str):
        return []
    # Pixels that contour following left out have no noise. Its sparse rows show the true one.
    rows = scan.values[(np.diff(scan.values) != 0).all(axis=1)]
    if rows.size:
        picture = replace(
            picture, noise=max(float(median_abs_deviation(rows, axis=None, scale="normal")), picture.noise)
        )
    return [_TrackedPair(description, scan, picture, frame) for frame in every_pair(picture)[0]]


def _best(pairs: Sequence[_TrackedPair]) -> float:
    ranked = sorted((pair for pair in pairs if not pair.too_bright), key=lambda pair: -pair.separation)
    return next((pair.separation for pair in ranked if not pair.switched), 0.0)


class _SeparationGoal(Goal):
    """The widest base separation of any sound pair in a wide map. No point ends the search."""

    steps = 30
    features = SplitGoal.features

    def __init__(
        self, description: Description, at: Mapping[str, float], box: Mapping[str, tuple[float, float]]
    ) -> None:
        super().__init__(box)
        self._description = description
        self._at = at
        self.seen: list[tuple[float, Mapping[str, float]]] = []

    def probe(self, point: Mapping[str, float]) -> Plan[Reading]:
        scan = yield from follow_contours(_wide_map(self._description, {**self._at, **point}))
        pairs = _graded_pairs(self._description, scan)
        self.seen.append((separation := _best(pairs), point))
        yield Found(f"base separation {separation:.2f}")
        if not pairs:
            return Reading(self.worst, features=(0.0,) * len(self.features))
        brightness = math.log(np.median([pair.brightness for pair in pairs]))
        features = (1.0, float(pairs[0].switched), math.log(max(separation, 1.0)), brightness)
        return Reading(1 / (1 + separation), False, features)


def optimise_barriers(briefing: Briefing, box: Candidate, agent: Agent, rng: Generator) -> Plan[list[Candidate]]:
    """Search the box, and return it with its most promising barrier voltages."""
    description = briefing.description
    if "near" in box.found:
        ends = np.sort([box.found["near"], box.found["far"]], axis=0).T
        limits = {name: (float(low), float(high)) for name, (low, high) in zip(BARRIERS, ends, strict=True)}
    else:
        limits = barrier_box(description, box.controls, REACH)
    goal = _SeparationGoal(description, box.controls, limits)
    yield from search(goal, agent, rng)
    regions: list[Floats] = []
    apart = _REGION_SHARE * np.ptp(list(limits.values()), axis=1)
    for separation, point in sorted(goal.seen, key=lambda seen: -seen[0]):
        if separation and all((np.abs(values_of(BARRIERS, point) - other) > apart).any() for other in regions):
            regions.append(values_of(BARRIERS, point))
    if not regions:
        raise NotTunable(f"None of {len(goal.seen)} barrier settings shows sound bias triangles.")
    return [box.updated(settings=[at_barriers(region) for region in regions[:_FULL_SCANS]])]


def select_windows(briefing: Briefing, optimised: Candidate, rng: Generator) -> Plan[list[Candidate]]:
    """Scan the best settings in full, and return their plunger windows by separation, in both bias directions."""
    description = briefing.description
    ranked = []
    for setting in optimised.found["settings"]:
        pairs = _graded_pairs(description, (yield _wide_map(description, {**optimised.controls, **setting})))
        for corners, separation in _windows(pairs):
            yield Found("plunger window", *corners.T)
            ranked.append((separation, optimised.updated(setting, window=corners)))
    if not ranked:
        raise NotTunable("Every promising setting has charge switches or too much current.")
    best = [window for _, window in sorted(ranked, key=lambda entry: -entry[0])[:_MOST_WINDOWS]]
    biases = bias_directions(description, optimised.controls["bias"])
    return [window.updated({"bias": bias}) for window in best for bias in biases]


def _windows(pairs: Sequence[_TrackedPair]) -> list[tuple[Floats, float]]:
    """Merge the boxes of sound pairs for as long as they stay sound, and return the largest that do not overlap."""
    if not _best(pairs):
        return []
    own = np.array([pair.corners for pair in pairs])
    centres = own.mean(axis=1)
    areas = np.ptp(own, axis=1).prod(axis=1)
    switched, bright = np.array([(pair.switched, pair.too_bright) for pair in pairs]).T
    sound = ~(switched | bright)

    def holds(boxes: Floats) -> np.ndarray:
        return ((centres >= boxes[:, :1]) & (centres <= boxes[:, 1:])).all(axis=2)

    every = latest = own[sound]
    for _ in pairs:
        low, high = (
            join(latest[:, np.newaxis, end], own[sound, end]) for end, join in enumerate((np.minimum, np.maximum))
        )
        merged = np.stack((low, high), axis=2)[~holds(latest)[:, sound]]
        inside = holds(merged := np.unique(merged, axis=0))
        allowed = ~(inside & bright).any(axis=1) & (inside @ (areas * switched) < _MOST_SWITCHED * (inside @ areas))
        latest = merged[allowed][np.argsort(-(inside[allowed] @ sound.astype(int)), kind="stable")[:_KEPT_BOXES]]
        if not len(latest):
            break
        every = np.concatenate((every, latest))
    windows = []
    taken = np.zeros(len(pairs), bool)
    inside = holds(every)
    for index in np.argsort(-(inside @ sound.astype(int)), kind="stable"):
        if not (inside[index] & taken).any() and inside[index].sum() >= _LEAST_WINDOW * inside.sum(axis=1).max():
            taken |= inside[index]
            windows.append(
                (every[index], _best([pair for pair, held in zip(pairs, inside[index], strict=True) if held]))
            )
    return windows
