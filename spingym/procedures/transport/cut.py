"""Measure a pair's base separation on one cut along its detuning axis, and watch its base line for charge switches."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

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
# A cut has not begun in the blockade if it begins this share of a line above the map's floor.
_RISE_SHARE = 0.15
# That comes on top of this many sigma, by which the amplifier's zero may have wandered since the map.
_RISE_SIGMAS = 10.0
# The middle of either triangle lies about this share of the base's length from the axis. That is exact where the
# mutual charging energy is 0.4 of the bias.
TRIANGLE_MIDDLE = 0.145
# The current's zero is read this share of the axis before the base line, where no cotunnelling is left.
_DEEP = 0.45
# The cut's first points must agree with that zero to this share of the base line's current.
_BLOCKADE_SHARE = 0.08
# The valley is the faintest part, so the readings that give the score are this many times longer than usual.
_LONGER = 16
# A watch takes this many readings, which outlasts a few dwell times of a slow trap.
WATCH_POINTS = 56
# A switch changes the base line's current by this share.
_JUMP_SHARE = 0.3
# A smaller change is a switch too if it comes at once, and is of this share.
_STEP_SHARE = 0.1
# Both come on top of this many times the typical change from one reading to the next.
_SCATTERS = 3.5
# A line that loses this share of its current has switched, however much it scatters.
_GONE_SHARE = 0.7
# The amplifier's noise changes the median of three readings by up to this many sigma.
_WATCH_SIGMAS = 4.0
# It changes one reading by up to this many.
_GLITCH_SIGMAS = 7.0
# The top of the sharpest line exceeds the reading beside it by less than this many times that reading.
_SHARPEST = 1.5


@dataclass(frozen=True, eq=False)
class Outline:
    """Where to cut a pair.

    Attributes:
        base: from its centre to where the cut meets the base line (V on LP and RP).
        axis: from there to the tips.
        length: from one end of the base line to the other.
        picture: the map that showed it, which gives the blockade's level and the noise.
    """

    base: Floats
    axis: Floats
    length: Floats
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
        return cls(edge * across + _ASIDE * length * along, depth * across, length * along, sighting.picture)

    def beside_axis(self, share: float) -> "Outline":
        """Return an outline from `of`, with its cut this share of the base's length beside the pair's axis."""
        return replace(self, base=self.base + (share - _ASIDE) * self.length)

    def current(self, readings: Floats, zero: float) -> Floats:
        """Return the size of the current above a reading of the blockade."""
        return self.picture.sign * (readings - zero)


@dataclass(frozen=True, eq=False)
class Cut:
    """What a cut showed.

    Attributes:
        base: the plunger voltages on the base line.
        height: the current (A) there.
        zero: the reading (A) in the blockade before the base line.
        lines: where the base line and the excited line lie, as shares of the detuning axis. The second may be missing.
        levels: the current (A) on the base line, in the valley and on the excited line. With no valley all are zero.
        noise: of a reading (A).
    """

    base: Floats
    height: float
    zero: float
    lines: Floats
    levels: Floats
    noise: float

    @property
    def separation(self) -> float:
        """The base separation, which is 1 with no valley."""
        base, valley, excited = self.levels
        return separation_of(base, valley, excited, self.noise) if self.levels.any() else 1.0


def take_cut(
    description: Description,
    barriers: Mapping[str, float],
    centre: Floats,
    outline: Outline,
    span: tuple[float, float] = _CUT,
) -> Plan[Cut | None]:
    """Cut through the pair at `centre`. Return None if the cut does not lead from the blockade onto a line.

    It covers `span`, in shares of the detuning axis, and goes on towards the tips if that holds no excited line.
    """
    ends = np.clip(centre + outline.base + np.outer(_CUT, outline.axis), *limits_of(PLUNGERS, description))
    if not (step := (ends[1] - ends[0]) / (_POINTS - 1)).any():
        return None
    share_a_point = (_CUT[1] - _CUT[0]) / (_POINTS - 1)
    start, stop = np.round((np.clip(span, *_CUT) - _CUT[0]) / share_a_point).astype(int).tolist()
    start = min(start, _POINTS - 2 * _OUTSIDE)
    noise = outline.picture.noise

    def read(first: int, last: int) -> Plan[Floats]:
        sweep = Sweep(at_plungers((last - first) * step), 0.0, 1.0, last - first + 1)
        return (yield Line(sweep, at={**barriers, **at_plungers(ends[0] + first * step)})).values

    readings = yield from read(latest := start, stop := max(stop, start + _OUTSIDE))
    zero = float(readings[:_OUTSIDE].mean())
    lines = lines_in(without_glitches(outline.current(readings, zero), noise), noise)
    if stop < _POINTS - 2 and (len(lines) < 2 or lines[1] >= len(readings) - _OUTSIDE):
        readings = np.append(readings, (yield from read(latest := stop + 1, _POINTS - 1)))
        lines = lines_in(without_glitches(outline.current(readings, zero), noise), noise)
    profile = without_glitches(outline.current(readings, zero), noise)
    risen = outline.current(readings[0], outline.picture.background)
    if not len(lines) or risen > _RISE_SHARE * profile[lines[0]] + _RISE_SIGMAS * noise:
        return None
    indices = [_top(profile, lines[0])]
    if len(lines) > 1:
        gap = np.convolve(profile, [0.25, 0.5, 0.25], "same")[lines[0] : lines[1]]
        indices += [lines[0] + gap.argmin(), _top(profile, lines[1])]
    # A note marks the latest scan, which may be only the second part of the cut.
    marks = (np.array(indices) + start - latest) / (start + len(readings) - 1 - latest)
    yield Found(
        "base line, valley and excited line" if len(lines) > 1 else "base line, and no valley", marks[marks >= 0]
    )
    places = ends[0] + np.outer(np.add(start, indices), step)
    levels = np.zeros(4)
    if len(lines) > 1:
        blockade = np.clip(places[0] - _DEEP * outline.axis, *limits_of(PLUNGERS, description))
        for index, place in enumerate((*places, blockade)):
            reading = yield Point(at=at_plungers(place), integration=_LONGER * description.integration)
            levels[index] = outline.current(reading.values, zero)
        # A cut that began in a valley has taken an excited line for the base line.
        if abs(levels[3]) > _BLOCKADE_SHARE * levels[0] + _WATCH_SIGMAS * noise:
            return None
        levels -= levels[3]
        # Charge noise moves a line from under its long reading, which can only lower it.
        levels[[0, 2]] = np.maximum(levels[[0, 2]], profile[lines[:2]] - 2 * noise)
    shares = _CUT[0] + share_a_point * (start + np.array(indices[::2]))
    return Cut(places[0], profile[lines[0]], zero, shares, levels[:3], noise)


def watch_for_switches(description: Description, cut: Cut, outline: Outline, points: int = WATCH_POINTS) -> Plan[bool]:
    """Rest on the base line, and say whether its current jumps or has gone."""
    # A line too short to change the current is a record against time that any rack can take.
    length = 1e-4 * pair_window(description)
    left = min(cut.base[0], description.control("LP").high - length)
    scan = yield Line(Sweep("LP", left, left + length, points), at={"RP": cut.base[1]})
    readings = outline.current(scan.values, cut.zero)
    current = ndimage.median_filter(readings, 3, mode="mirror")
    height = max(current.max(), cut.height)
    # Charge noise moves the line too, but by degrees, and it shows as scatter from each reading to the next.
    scatter = np.median(np.abs(np.diff(readings)))
    noise = _WATCH_SIGMAS * outline.picture.noise
    jumped = np.abs(current[2:] - current[:-2]).max() > _STEP_SHARE * height + _SCATTERS * scatter + noise
    gone = height - current.min() > min(_JUMP_SHARE * height + _SCATTERS * scatter, _GONE_SHARE * height) + noise
    if switching := bool(jumped or gone):
        yield Found("charge switch", y=[scan.values.min(), scan.values.max()])
    return switching


def without_glitches(current: Floats, noise: float) -> Floats:
    """Return a line's current (A), with any lone reading that no line could explain replaced by its neighbour."""
    smooth = ndimage.median_filter(current, 3, mode="mirror")
    most = np.maximum(_JUMP_SHARE * smooth.max(), _SHARPEST * smooth) + _GLITCH_SIGMAS * noise
    return np.where(np.abs(current - smooth) > most, smooth, current)


def _top(profile: Floats, index: int) -> float:
    """Return a peak's place between points."""
    return index if index == len(profile) - 1 else index + vertex(*profile[index - 1 : index + 2])
