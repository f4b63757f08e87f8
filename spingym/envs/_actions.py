"""The actions of the request interface, and their Gymnasium space."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from gymnasium import spaces

from spingym.devices import Description, Line, Map, Move, Note, Point, Request, Segment, Shots, Sweep, Trace
from spingym.devices.requests import finite_values
from spingym.errors import LimitError


@dataclass(frozen=True)
class Claim:
    """The agent says that the goal is met at these controls. The device moves there and the episode ends.

    Args:
        controls: their values by name, in SI units. Those that are left out stay where they are.
        values: further results by name, in SI units, such as a tunnel rate.
        alternatives: other points that also passed the test.
    """

    controls: Mapping[str, float]
    values: Mapping[str, float] = field(default_factory=dict)
    alternatives: tuple[Mapping[str, float], ...] = ()

    def __post_init__(self) -> None:
        vars(self).update(
            controls=finite_values(self.controls),
            values=finite_values(self.values),
            alternatives=tuple(map(finite_values, self.alternatives)),
        )


@dataclass(frozen=True)
class GiveUp:
    """The agent ends the episode with no claim. Nothing moves.

    Args:
        reason: why, in a sentence for the user.
        best: the controls of its best point, in SI units, if it has one.
    """

    reason: str
    best: Mapping[str, float] | None = None


Action = Request | Note | Claim | GiveUp

# Along each axis of a line or map in array form: finer than any recipe's scans.
_MOST_POINTS = 256
# The longest integration (s) in array form on a rack with no digitiser, whose longest record would set it.
_LONGEST_SECONDS = 0.1


class RequestSpace(spaces.Dict):
    """The actions of the request interface. It holds requests, notes, `Claim` and `GiveUp` as values, and as arrays.

    The array form is for agents that need numbers. It has these keys, in SI units and the controls' order:

    - `kind`: an index into `KINDS`.
    - `at`: every control; for a line or map, at its first point.
    - `x`, `y`: how far each control moves from the first to the last point of a line or row, and of a column. For
      shots, the fast lines' levels in the first and second half of the sequence.
    - `points`: their number along x and y. For shots, the first is their count.
    - `seconds`: a trace's or shot's duration, or else the integration time.
    - `fast`: 1 to sweep the fast lines.

    A map whose `y` is zero is a line, and a line or map whose `x` is zero is a point.

    Args:
        description: the device's. Its limits are the bounds of the arrays.
    """

    KINDS = ("move", "point", "line", "map", "trace", "shots", "claim", "give_up")

    def __init__(self, description: Description) -> None:
        self._description = description
        low = np.array([control.low for control in description.controls], dtype=float)
        high = np.array([control.high for control in description.controls], dtype=float)
        longest = description.digitiser.longest if description.digitiser else _LONGEST_SECONDS
        super().__init__(
            {
                "kind": spaces.Discrete(len(self.KINDS)),
                "at": spaces.Box(low, high, dtype=np.float64),
                "x": spaces.Box(low - high, high - low, dtype=np.float64),
                "y": spaces.Box(low - high, high - low, dtype=np.float64),
                "points": spaces.MultiDiscrete([_MOST_POINTS - 1] * 2, start=[2, 2]),
                "seconds": spaces.Box(longest * 1e-6, longest, (1,), dtype=np.float64),
                "fast": spaces.Discrete(2),
            }
        )

    def contains(self, x: Any) -> bool:
        """Say whether this is an action, as a value or in array form."""
        return isinstance(x, Action) or super().contains(x)

    def decode(self, action: Any) -> Action:
        """Return an action as a value. Raise `LimitError` for what is not in the space."""
        if isinstance(action, Action):
            return action
        if not isinstance(action, dict) or action.keys() != self.keys():
            raise LimitError(
                f"An action is a request, a Claim, a GiveUp or a dict of {', '.join(self)}, not {action!r}."
            )
        for key, space in self.items():
            if action[key] not in space:
                raise LimitError(f"The action's {key!r} is {action[key]}, which is outside {space}. Nothing was moved.")
        at, x, y = (self._description.named(np.asarray(action[key], dtype=float)) for key in ("at", "x", "y"))
        columns, rows = map(int, action["points"])
        seconds = float(action["seconds"][0])
        fast = bool(action["fast"])
        kind = self.KINDS[action["kind"]]
        # Every member of the space must stand for an action, and a sweep that moves nothing is none.
        if kind == "map" and not any(y.values()):
            kind = "line"
        if kind in ("line", "map") and not any(x.values()):
            kind = "point"
        match kind:
            case "move":
                return Move(at=at)
            case "point":
                return Point(at=at, integration=seconds)
            case "line":
                return Line(Sweep(x, 0, 1, columns), fast, at=at, integration=seconds)
            case "map":
                return Map(Sweep(x, 0, 1, columns), Sweep(y, 0, 1, rows), fast, at=at, integration=seconds)
            case "trace":
                return Trace(seconds, at=at)
            case "shots":
                return Shots((Segment(x, seconds / 2), Segment(y, seconds / 2)), columns, at=at)
            case "claim":
                return Claim(at)
            case _:
                return GiveUp("The agent gave up.")
