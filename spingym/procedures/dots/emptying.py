"""Sweep all plungers together, to learn which sign loads the dots, how wide the cells are, and where they are empty."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from spingym.devices import NotTunable, Plan, Stage
from spingym.scans import Floats

from .cuts import LONGEST, LineCutter
from .layout import Layout, Window

# With its neighbours' pull, a dot gains about this many carriers as every plunger moves by one cell.
_TOGETHER = 1.25
# The honeycomb's density is taken from this many steps a dot, where they lie closest.
_STEPS_A_DOT = 3
# A stretch of this many of a dot's spacings with at most one step is empty. That one may be a stray dot's.
_BARE = 4.0
# So is a stretch of twice the length, with at most this share of the honeycomb's steps.
_THIN = 0.3
# The likelier side is followed for this many expected cells before the other is tried.
_HEAD_START = 7.0
# The sweep grows by this much at a time, in the units of its direction.
_STRIDE = 3.0
# The dots are left this many spacings below the last step of the honeycomb.
_PARKED = 2.5
# With fewer expected cells than this between a plunger's limits, line cuts have no room.
_LEAST_ROOM = 12.0


@dataclass(frozen=True)
class DotSurvey:
    """What a sweep of all plungers shows.

    Attributes:
        polarity: 1 if positive voltages load the dots, and -1 if negative ones do.
        addition_voltage: the rough width (V) of a cell.
        empty: plunger voltages (V) below the last quick transition. Carriers that tunnel slowly may remain there.
    """

    polarity: float
    addition_voltage: float
    empty: Mapping[str, float]

    @property
    def hints(self) -> dict[str, float]:
        """The same as a briefing's hints."""
        empty = {f"empty_{gate}": voltage for gate, voltage in self.empty.items()}
        return {"polarity": self.polarity, "addition_voltage": self.addition_voltage} | empty

    @classmethod
    def from_hints(cls, hints: Mapping[str, float]) -> "DotSurvey | None":
        """Return the survey that a briefing's hints hold, if they do."""
        empty = {name.removeprefix("empty_"): value for name, value in hints.items() if name.startswith("empty_")}
        return cls(hints["polarity"], hints["addition_voltage"], empty) if empty else None


def has_room(layout: Layout) -> bool:
    """Say whether the plungers' limits leave room for the line cuts that count carriers."""
    return bool((layout.high - layout.low).min() >= _LEAST_ROOM)


def _empty_side(places: Floats, ends: list[float], dots: int) -> tuple[int, float, float] | None:
    """Return the side (-1 or 1) on which the honeycomb ends, its last step, and one dot's spacing. None if it does not.

    Args:
        places: of the steps seen so far.
        ends: of the stretch that was swept.
        dots: how many there are.
    """
    count = _STEPS_A_DOT * dots
    if len(places) < count:
        return None
    spans = places[count - 1 :] - places[: len(places) - count + 1]
    densest = int(spans.argmin())
    spacing = dots * float(spans[densest]) / (count - 1)
    for most, length in ((1, _BARE), (round(_THIN * 2 * _BARE * dots), 2 * _BARE)):
        for side, beyond in ((-1, [*places[densest::-1], ends[0]]), (1, [*places[densest + count - 1 :], ends[1]])):
            for index, last in enumerate(beyond[:-1]):
                if abs(beyond[min(index + most + 1, len(beyond) - 1)] - last) > length * spacing:
                    # A step that follows closely is still the honeycomb's.
                    close = abs(beyond[index + 1] - last) < _BARE / 2 * spacing
                    return side, float(beyond[index + 1] if close else last), spacing
    return None


def _next_side(places: Floats, ends: list[float], room: tuple[float, float], dots: int, cell: float) -> int | None:
    """Return the end (0 or 1) at which to go on: towards the steps while they are few, and then away from them."""
    open_ends = [end for end in (0, 1) if abs(room[end] - ends[end]) > 0.5]
    near = [np.count_nonzero(np.abs(places - end) < LONGEST / 2) for end in ends]
    few = len(places) < _STEPS_A_DOT * dots
    sparser = int(near[1] < near[0])
    if near[sparser] < 0.5 * near[1 - sparser] and (end := 1 - sparser if few else sparser) in open_ends:
        return end
    likelier = int(len(places) < dots)
    return min(open_ends, key=lambda end: abs(ends[end]) - _HEAD_START * cell * (end == likelier), default=None)


def survey_array(cutter: LineCutter, start: Floats, pace: float = 0.0, zoom: float = 1.0) -> Plan[DotSurvey]:
    """Sweep all plungers together, both ways from `start`, until the honeycomb is seen to end on one side.

    The scales `polarity` and `addition_voltage` only say where to look first, and how finely.

    Args:
        cutter: takes the cuts.
        start: a position.
        pace: of the cuts, by default the quick one.
        zoom: the factor by which to look more finely.
    """
    yield Stage("emptying")
    # Each dot's own cuts come later, and find whatever this sweep misses.
    cutter.rough = True
    try:
        return (yield from _sweep_together(cutter, start, pace, zoom))
    finally:
        cutter.rough = False


def _sweep_together(cutter: LineCutter, start: Floats, pace: float, zoom: float) -> Plan[DotSurvey]:
    layout = cutter.scanner.layout
    dots = layout.dots
    yield from cutter.scanner.sensor.tune(layout.fit(Window(start, 0.5 * np.eye(dots))))
    # Along this direction the steps come about twice in a unit, however many dots there are.
    direction = np.full(dots, 1.5 / dots / zoom)
    room = cutter.room(start, direction)
    ends = [max(-LONGEST / 2, room[0]), min(LONGEST / 2, room[1])]
    seen = yield from cutter.cut(start, direction, ends[0], ends[1], pace)
    while (found := _empty_side(seen.places, ends, dots)) is None:
        if (end := _next_side(seen.places, ends, room, dots, 1 / direction[0])) is None:
            raise NotTunable(_no_end(layout, len(seen), [start + each * direction for each in ends]))
        further = list(ends)
        further[end] = float(np.clip(ends[end] + (2 * end - 1) * _STRIDE, *room))
        seen = yield from cutter.extend(seen, start, direction, (ends[0], ends[1]), (further[0], further[1]), pace)
        ends = further
    side, last, spacing = found
    cutter.sign = -side * cutter.sign
    empty = start + np.clip(last + side * _PARKED * spacing, *room) * direction
    cell = _TOGETHER * spacing * direction[0] * abs(layout.unit)
    return DotSurvey(-side * float(np.sign(layout.unit)), float(cell), layout.controls(empty))


def _no_end(layout: Layout, steps: int, ends: list[Floats]) -> str:
    """Return the reason for a sweep that reached both limits."""
    low, high = sorted(layout.controls(end)[layout.gates[0]] for end in ends)
    swept = f"A sweep of all plungers together, from {low:.3g} to {high:.3g} V on {layout.gates[0]},"
    if steps < _STEPS_A_DOT * layout.dots:
        return (
            f"{swept} shows {steps} charge transitions, too few for a honeycomb. Either no dots form there, or the "
            "sensor does not feel them, or they tunnel too slowly. Check the barriers, and the sensor on a known line."
        )
    return (
        f"{swept} shows {steps} charge transitions, and no bare stretch at either end. The dots may not empty within "
        "the plungers' limits: widen those, if it is safe. Or the steps may be a stray dot's, while the sensor does "
        "not feel the dots: check it on a known line."
    )
