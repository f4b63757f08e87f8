"""Play one episode of a benchmark, and turn whatever happens into a record."""

import contextlib
import random
from collections.abc import Callable, Iterator
from pathlib import Path
from traceback import format_exception, format_exception_only
from typing import Any

import numpy as np
from gymnasium import Space
from numpy.random import Generator

from spingym.agents import Agent
from spingym.agents.protocol import trained_by
from spingym.agents.registry import REGISTERED_RECIPES
from spingym.devices import Move, Note
from spingym.envs import Measurement, Recorder
from spingym.errors import LimitError

from .._episode import play
from .._pairing import pair
from ._watchdog import Watchdog
from ._work import Costs, Match, Record, Result, TrainerCall

# Building an agent may import a large library from a slow disk, which is no hang.
_BUILDING_SECONDS = 120.0


class Player(Recorder):
    """One episode. It stands between the environment and the agent, to know the cost so far if either fails.

    `publish` is told of the costs after each measurement, and the agent computes inside `around_agent()`.
    """

    def __init__(
        self,
        watchdog: Watchdog,
        publish: Callable[[Costs], None] = lambda costs: None,
        around_agent: Callable[[], contextlib.AbstractContextManager[object]] = contextlib.nullcontext,
    ) -> None:
        self._watchdog = watchdog
        self._publish = publish
        self._around_agent = around_agent
        self._costs = Costs()
        self._began = self._agent_raised = False

    def run(
        self,
        load: Callable[[], Match | TrainerCall],
        seed: int,
        limit: float | None = None,
        scratch: Path | None = None,
    ) -> Result:
        """Do the work that `load` returns, or raise. The time `limit` (s) holds for an episode, but not a trainer."""
        self._publish(self._costs)
        # An agent that draws from the global generators must not depend on what its process played before.
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        self._watchdog.allow(limit and max(limit, _BUILDING_SECONDS))
        if isinstance(work := load(), TrainerCall):
            self._watchdog.allow(None)
            return work.run(scratch)
        REGISTERED_RECIPES.update(work.recipes)
        env, self._agent = pair(work.task, work.agent, **work.options, recorder=self)
        self._counts_points = env.interface == "points"
        self._watchdog.allow(limit)
        with contextlib.closing(env):
            outcome = play(env, self, seed).outcome
        return Record(
            seed=seed,
            verdict=outcome.verdict,
            lab_seconds=float(outcome.lab_seconds),
            stage_seconds={str(stage): float(seconds) for stage, seconds in outcome.stage_seconds.items()},
            steps=int(outcome.steps),
            compute_seconds=self._costs.compute_seconds,
            judged_by=outcome.judged_by,
            tunable=None if outcome.tunable is None else bool(outcome.tunable),
            controls={str(name): float(value) for name, value in outcome.controls.items()},
            reason=None if outcome.reason is None else str(outcome.reason),
            trained_by=trained_by(self._agent),
        )

    def is_agents_fault(self, error: BaseException) -> bool:
        """Say whether `run` raised because the agent did, or because its action was refused."""
        return self._agent_raised or (self._began and isinstance(error, LimitError))

    def failed(self, seed: int, error: BaseException) -> Record:
        """Return the record of an episode in which `run` raised."""
        message = "".join(format_exception_only(error)).strip()
        return self._costs.failed(seed, "raised", message, "".join(format_exception(error, limit=-5)))

    def record(self, event: Measurement | Note) -> None:
        """Add a measurement to the costs."""
        if isinstance(event, Measurement):
            costs = self._costs
            stage = str(event.stage)
            costs.stage_seconds[stage] = costs.stage_seconds.get(stage, 0.0) + float(event.ended - event.started)
            costs.steps += not (self._counts_points or isinstance(event.request, Move))
            self._publish(costs)

    def reset(self, observation_space: Space, action_space: Space, rng: Generator) -> None:
        """Reset the agent."""
        self._began = True
        with self._computing() as agent:
            agent.reset(observation_space, action_space, rng)

    def act(self, observation: dict[str, Any], info: dict[str, Any]) -> Any:
        """Return the agent's action."""
        with self._computing() as agent:
            action = agent.act(observation, info)
        self._costs.steps += self._counts_points
        return action

    @contextlib.contextmanager
    def _computing(self) -> Iterator[Agent]:
        started = self._watchdog.now()
        try:
            with self._around_agent():
                yield self._agent
        except BaseException:
            self._agent_raised = True
            raise
        finally:
            self._costs.compute_seconds += self._watchdog.now() - started
