"""Measure a pair's base separation on one cut along its detuning axis, and watch its base line for charge switches."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from spingym.analysis.transport.picture import Picture
from spingym.analysis.transport.separation import lines_in, separation_of
from spingym.devices import Description, Found, Line, Plan, Point, Sweep
from spingym.learned.images import vertex
from spingym.scans import Floats

from .layout import PLUNGERS, at_plungers, limits_of, pair_window
from .sighting import Sighting

# The cut's ends, as shares of the detuning axis.
_CUT = (-0.35, 0.85)
# These points put about two in a line's width.
_POINTS = 60
# So many of its first points lie in the blockade.
_OUTSIDE = 4
# It runs this share of the base's length beside the axis, which ends in the notch between the two triangles.
_ASIDE = 0.08
# The valley is the faintest part, so the readings that give the score are this many times longer than usual.
_LONGER = 16
# A watch takes this many readings, which outlasts a few dwell times of a slow trap.
WATCH_POINTS = 56
# A switch changes the base line's current by this share.
_JUMP_SHARE = 0.3
# That comes on top of this many sigma, the widest range of a hundred readings of noise.
_JUMP_SIGMAS = 7.0


@dataclass(frozen=True, eq=False)
class Outline:
    """Where to cut a pair. `base` leads from its centre to its base line, and `axis` from there to its tips (V).

    `picture` is the map that showed it, which gives the blockade's level and the noise.
    """

    base: Floats
    axis: Floats
    picture: Picture

    @classmethod
    def of(cls, sighting: Sighting) -> "Outline":
        """Return the outline of a pair in a map."""
        frame = sighting.frame
        # In units of its own spreads a pair is symmetric, so its base and its axis are the two diagonals.
        turn = np.array([[-1, 1], [1, 1]]) * frame.side
        places = (np.argwhere(frame.inside)[:, ::-1] + frame.corner - frame.centre) / frame.spread @ turn / 2
        across, along = turn * frame.spread * sighting.picture.pixel
        edge = places[:, 0].min()
        depth, length = np.ptp(places, axis=0)
        return cls(edge * across + _ASIDE * length * along, depth * across, sighting.picture)

    def current(self, readings: Floats, zero: float) -> Floats:
        """Return the size of the current above a reading of the blockade."""
        return self.picture.sign * (readings - zero)


@dataclass(frozen=True, eq=False)
class Cut:
    """What a cut showed: the `separation`, and the plunger voltages and the `height` of the base line.

    `zero` is the reading (A) in the blockade before the base line.
    """

    separation: float
    base: Floats
    height: float
    zero: float


def take_cut(
    description: Description, barriers: Mapping[str, float], centre: Floats, outline: Outline
) -> Plan[Cut | None]:
    """Cut through the pair at `centre`. Return None if the cut does not lead from the blockade onto a line."""
    first, last = np.clip(centre + outline.base + np.outer(_CUT, outline.axis), *limits_of(PLUNGERS, description))
    if not (last - first).any():
        return None
    scan = yield Line(Sweep(at_plungers(last - first), 0.0, 1.0, _POINTS), at={**barriers, **at_plungers(first)})
    profile = outline.current(scan.values, zero := float(scan.values[:_OUTSIDE].mean()))
    noise = outline.picture.noise
    lines = lines_in(profile, noise)
    # The amplifier's zero may have wandered since the map, but not by as much as a line carries.
    if not len(lines) or outline.current(scan.values[0], outline.picture.background) > profile[lines[0]]:
        return None
    indices = [_top(profile, lines[0])]
    if len(lines) > 1:
        gap = np.convolve(profile, [0.25, 0.5, 0.25], "same")[lines[0] : lines[1]]
        indices += [lines[0] + gap.argmin(), _top(profile, lines[1])]
    shares = np.array(indices) / (_POINTS - 1)
    yield Found("base line, valley and excited line" if len(lines) > 1 else "base line, and no valley", shares)
    places = first + np.outer(shares, last - first)
    levels = []
    if len(lines) == 1:
        return Cut(1.0, places[0], profile[lines[0]], zero)
    for place in (*places, first):
        reading = yield Point(at=at_plungers(place), integration=_LONGER * description.integration)
        levels.append(float(outline.current(reading.values, zero)))
    base, valley, excited = np.subtract(levels[:3], levels[3])
    return Cut(separation_of(base, valley, excited, noise), places[0], profile[lines[0]], zero)


def watch_for_switches(description: Description, cut: Cut, outline: Outline, points: int = WATCH_POINTS) -> Plan[bool]:
    """Rest on the base line, and say whether its current jumps or has gone."""
    # A line too short to change the current is a record against time that any rack can take.
    length = 1e-4 * pair_window(description)
    left = min(cut.base[0], description.control("LP").high - length)
    scan = yield Line(Sweep("LP", left, left + length, points), at={"RP": cut.base[1]})
    current = outline.current(scan.values, cut.zero)
    jump = max(current.max(), cut.height) - current.min()
    if switching := bool(jump > _JUMP_SHARE * cut.height + _JUMP_SIGMAS * outline.picture.noise):
        yield Found("charge switch", y=[scan.values.min(), scan.values.max()])
    return switching


def _top(profile: Floats, index: int) -> float:
    """Return a peak's place between points."""
    return index if index == len(profile) - 1 else index + vertex(*profile[index - 1 : index + 2])
