"""The array interface: requests and their answers in Box spaces of a fixed shape, for reinforcement-learning tools."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from spingym.scans import Floats

from ._actions import Action, Claim, RequestSpace
from ._outcome import Outcome
from ._request_env import RequestEnv, StepResult
from .picture import SIDE, scan_observation, scan_spaces
from .search import checked_action

# A trace may be this many times shorter than the longest, and so may the integration of a point.
_SECONDS_RANGE = 1e3


class ArrayEnv(gymnasium.Env):
    """Any task, played by vectors from -1 to 1. It wraps a `RequestEnv`, whose budget and judge it shares.

    `parts` maps the name of each part of an action to its slice:

    - `kind`: one number for each of `RequestSpace.KINDS`. The largest chooses what is done.
    - `at`: every control, from its lower limit at -1 to its upper at 1. A line or map starts there.
    - `x`, `y`: how far each control moves along a line or row, and along a column. The number is cubed, for fine
      control of small moves, and 1 stands for the control's whole range. A sweep stops at the limits. For shots these
      are the fast lines' levels in the two halves of the sequence, and 1 stands for a line's amplitude.
    - `points`: from 2 to 64, along x and along y. For shots, the first is their count.
    - `seconds`: a trace's or shot's duration, or else the integration time, on a logarithmic scale up to the longest.
    - `fast`: above 0 to sweep the fast lines.
    - `values`: the results that a claim must give, if the task has `claim_values`, each from its lowest to its highest.

    The observation is a flat Dict: the latest answer as a `scan` of 64 x 64 pixels with its `scan_span`, log10 of the
    size of its mean as `scan_level`, the `controls` from -1 to 1, the share of the `budget_left`, and `refused`. The
    reward is minus the share of the budget that the step took, plus 1 for a claim that a fresh measurement confirms,
    and minus 1 for one that it does not.

    Args:
        requests: the environment to wrap. `make(name, interface="arrays")` builds both.
    """

    metadata = RequestEnv.metadata
    interface = "arrays"
    observe = "scan"

    def __init__(self, requests: RequestEnv) -> None:
        self._requests = requests
        requests.rewards_claims = True
        self.task = requests.task
        self.description = requests.description
        self.render_mode = requests.render_mode
        controls = self.description.controls
        self._low = np.array([control.low for control in controls], dtype=float)
        self._high = np.array([control.high for control in controls], dtype=float)
        self._amplitudes = np.array([control.fast.amplitude if control.fast else 0.0 for control in controls])
        self._claim_values: dict[str, tuple[float, float]] = dict(getattr(self.task, "claim_values", {}))
        lengths = {"kind": len(RequestSpace.KINDS), "at": len(controls), "x": len(controls), "y": len(controls)}
        lengths |= {"points": 2, "seconds": 1, "fast": 1, "values": len(self._claim_values)}
        self.parts: dict[str, slice] = {}
        size = 0
        for name, length in lengths.items():
            self.parts[name] = slice(size, size + length)
            size += length
        self.action_space = spaces.Box(-1, 1, (size,), np.float32)
        boxes = scan_spaces()
        boxes["scan_level"] = boxes["scan_span"]
        boxes["controls"] = spaces.Box(-1, 1, (len(controls),), np.float32)
        boxes |= {name: spaces.Box(0, 1, (1,), np.float32) for name in ("budget_left", "refused")}
        self.observation_space = spaces.Dict(boxes)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Start an episode. `info["briefing"]` is what the agent is told. There are no `options`."""
        super().reset(seed=seed)
        self._requests.np_random = self.np_random
        observation, info = self._requests.reset(options=options)
        return self._observe(observation), info

    def step(self, action: Any) -> StepResult:
        """Carry out the request that a vector stands for. One outside the space raises `LimitError`."""
        observation, reward, terminated, truncated, info = self._requests.step(self.decode(action))
        # Vector environments stack each key of `info`, which they cannot do with answers of every shape.
        del info["scan"]
        return self._observe(observation), reward, terminated, truncated, info

    def decode(self, action: Any) -> Action:
        """Return the request, `Claim` or `GiveUp` that a vector stands for."""
        vector = checked_action(action, spaces.flatdim(self.action_space))
        part = {name: vector[where] for name, where in self.parts.items()}
        kind = int(part["kind"].argmax())
        at = _between(self._low, self._high, part["at"])
        if RequestSpace.KINDS[kind] == "claim":
            ranges = zip(self._claim_values.items(), part["values"], strict=True)
            values = {name: float(_between(low, high, value)) for (name, (low, high)), value in ranges}
            return Claim(self.description.named(at), values)
        if RequestSpace.KINDS[kind] == "shots":
            x, y = (part[axis] ** 3 * self._amplitudes for axis in "xy")
        else:
            x = self._within_limits(part["x"] ** 3, [at])
            y = self._within_limits(part["y"] ** 3, [at, at + x] if RequestSpace.KINDS[kind] == "map" else [at])
        space = self._requests.action_space
        longest = space["seconds"].high  # type: ignore[attr-defined]
        return space.decode(
            {
                "kind": kind,
                "at": at,
                "x": x,
                "y": y,
                "points": np.rint(_between(2, SIDE, part["points"])).astype(np.int64),
                "seconds": longest * _SECONDS_RANGE ** ((part["seconds"] - 1) / 2),
                "fast": int(part["fast"][0] > 0),
            }
        )

    def _within_limits(self, shares: Floats, starts: list[Floats]) -> Floats:
        """Return a move by these shares of each control's range, cut short so that it fits from each of `starts`."""
        room_below = np.minimum(self._low - np.min(starts, axis=0), 0)
        room_above = np.maximum(self._high - np.max(starts, axis=0), 0)
        return np.clip(shares * (self._high - self._low), room_below, room_above)

    def _observe(self, observation: dict[str, Any]) -> dict[str, NDArray]:
        values = observation["values"]
        rows, columns = observation["shape"]
        shares = (observation["controls"] - self._low) / np.maximum(self._high - self._low, np.finfo(float).tiny)
        size = abs(values.mean()) if values.size else 0.0
        most = self.observation_space["scan_level"].high  # type: ignore[index]
        numbers = {
            "scan_level": np.clip([np.log10(size) if size else 0.0], -most, most),
            "controls": np.clip(2 * shares - 1, -1, 1),
            "budget_left": observation["budget_left"],
            "refused": [observation["refused"]],
        }
        image = scan_observation(values.reshape(rows, columns) if rows > 1 else values)
        return image | {name: np.array(value, np.float32) for name, value in numbers.items()}

    def outcome(self) -> Outcome:
        """Return the verdict and accounts of the episode that has just ended."""
        return self._requests.outcome()

    def render(self) -> NDArray[np.uint8] | None:
        """Return a picture of the latest scan."""
        return self._requests.render()

    def close(self) -> None:
        """Close the inner environment."""
        self._requests.close()


def _between(low: Any, high: Any, action: Any) -> Floats:
    """Return the values from `low` to `high` that numbers from -1 to 1 stand for."""
    return np.minimum(low + (action + 1) / 2 * (high - low), high)
