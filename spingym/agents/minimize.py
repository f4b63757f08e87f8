"""Any `minimize(f, x0, bounds)` as a search agent.

An optimiser wants to call the function, and an environment wants to call the agent. So the optimiser runs in a thread,
and its `f` waits there for each score. Only one of the two threads is ever running.
"""

import contextlib
import contextvars
import inspect
import queue
import threading
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from gymnasium import Space
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from spingym.devices.named_code import load_named
from spingym.envs.options import typed_options
from spingym.errors import InputError
from spingym.scans import Floats

# An optimiser that is told to stop unwinds at once. One that will not is left behind after this long (s).
_STOPPING_SECONDS = 1.0

_episodes_optimisers: contextvars.ContextVar[contextlib.ExitStack] = contextvars.ContextVar("optimisers")


@contextlib.contextmanager
def stopping_optimisers() -> Iterator[None]:
    """Stop every optimiser that starts within this block as it ends, so that none keeps a thread or a lock."""
    with contextlib.ExitStack() as stack:
        stack.callback(_episodes_optimisers.reset, _episodes_optimisers.set(stack))
        yield


class MinimizeAgent:
    """Any optimiser of the form `minimize(f, x0, bounds)`, such as SciPy's or CMA-ES.

    `f` scores a point, `x0` is the centre of the box, and `bounds` holds a pair (-1, 1) for each control. A point
    outside them is probed at the nearest edge. An optimiser that returns early starts again from a random point.

    Args:
        function: the optimiser, or its name as `package.module:function`. One with a parameter called `rng` or `seed`
            gets a whole number from the episode. SciPy's optimisers can be given as they are.
        options: further keyword arguments of the optimiser, such as `method="Powell"`.

    Examples:
        >>> from scipy.optimize import minimize
        >>> from spingym.experiments import pair, play
        >>> play(*pair("DonorBalance", MinimizeAgent(minimize, method="Powell"))).outcome.steps > 0
        True
    """

    def __init__(self, function: str | Callable[..., Any] = "scipy.optimize:minimize", **options: Any) -> None:
        if function == "scipy.optimize:minimize":
            # SciPy's own default takes differences over tiny steps, which on a device measure only noise.
            options.setdefault("method", "COBYQA")
        self._function = load_named(function, "optimiser") if isinstance(function, str) else function
        name = getattr(self._function, "__name__", "the optimiser")
        try:
            self._options = typed_options(self._function, options, name)
            arguments, keywords = _call_of(self._function, self._options, float, np.zeros(1), 0)
            inspect.signature(self._function).bind(*arguments, **keywords)
        except TypeError as error:
            raise InputError(f"Cannot call {name} as minimize(f, x0, bounds): {error}. Wrap it in a lambda.") from None
        self._optimiser: _Optimiser | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the episode, whose thread cannot be copied."""
        return {"_function": self._function, "_options": self._options, "_optimiser": None}

    def reset(self, observation_space: Space, action_space: Space, rng: Generator) -> None:
        """Start a search."""
        self.close()
        self._rng = rng

    def act(self, observation: dict[str, Any], info: dict[str, Any]) -> NDArray[np.float32]:
        """Hand the last score to the optimiser, and return the next point that it asks for."""
        if info.get("new_part"):
            self.close()
        if self._optimiser:
            return self._optimiser.next_point(float(observation["score"][0]))
        self._optimiser = optimiser = _Optimiser(self._function, self._options, len(observation["point"]), self._rng)
        weakref.finalize(self, optimiser.stop)
        if stack := _episodes_optimisers.get(None):
            stack.callback(optimiser.stop)
        return optimiser.next_point(None)

    def close(self) -> None:
        """Stop the optimiser. `play`, `bench` and `tune` do this themselves, so only a loop of your own needs it."""
        if self._optimiser:
            self._optimiser.stop()
            self._optimiser = None


def _call_of(
    function: Callable[..., Any], options: dict[str, Any], score: Callable[..., float], start: Floats, seed: int
) -> tuple[list[Any], dict[str, Any]]:
    """Return the positional and keyword arguments for an optimiser."""
    names = list(inspect.signature(function).parameters)
    bounds = [(-1.0, 1.0)] * len(start)
    seed_name = next((name for name in ("rng", "seed") if name in names), None)
    keywords = ({seed_name: seed} if seed_name and not {"rng", "seed"} & options.keys() else {}) | options
    if "bounds" not in names or names.index("bounds") == 2:
        return [score, start, bounds], keywords
    # SciPy's optimisers have other orders, and some take no start.
    return [score], keywords | {"bounds": bounds} | ({"x0": start} if "x0" in names else {})


class _Stopped(BaseException):
    """Unwinds an optimiser, past any `except Exception` of its own."""


class _Optimiser:
    """The thread of one search."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any], controls: int, rng: Generator) -> None:
        self._scores: queue.SimpleQueue[float | None] = queue.SimpleQueue()
        self._points: queue.SimpleQueue[NDArray[np.float32] | BaseException] = queue.SimpleQueue()
        self._calls = 0
        self._thread = threading.Thread(target=self._run, args=(function, options, controls, rng), daemon=True)
        self._thread.start()

    def next_point(self, score: float | None) -> NDArray[np.float32]:
        if score is not None:
            self._scores.put(score)
        if isinstance(point := self._points.get(), BaseException):
            # Kept, so that asking again raises again and does not wait for ever.
            self._points.put(point)
            raise point
        return point

    def stop(self) -> None:
        self._scores.put(None)
        if self._thread is not threading.current_thread():
            self._thread.join(_STOPPING_SECONDS)

    def _run(self, function: Callable[..., Any], options: dict[str, Any], controls: int, rng: Generator) -> None:
        start: Floats = np.zeros(controls)
        try:
            while True:
                calls_before = self._calls
                arguments, keywords = _call_of(function, options, self._score, start, int(rng.integers(1, 2**31)))
                function(*arguments, **keywords)
                if self._calls == calls_before:
                    raise InputError("The optimiser returned without calling its function once.")
                start = rng.uniform(-1, 1, controls)
        except _Stopped:
            self._points.put(InputError("This search has ended. Call reset() to start another."))
        except BaseException as error:
            self._points.put(error)

    def _score(self, point: ArrayLike) -> float:
        self._calls += 1
        self._points.put(np.clip(np.asarray(point, np.float32), -1, 1))
        if (score := self._scores.get()) is None:
            self._scores.put(None)
            raise _Stopped
        return score
