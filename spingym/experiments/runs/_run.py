"""Carry one run to its result, or to its safe state."""

import contextlib
import threading
from dataclasses import replace
from typing import Any

from gymnasium import Space
from numpy.random import Generator

from spingym.agents import Agent
from spingym.devices import Device
from spingym.errors import InputError

from .._episode import play
from ._copies import Copies
from ._folder import RunFolder
from ._header import Header
from ._journal import History, Journal
from ._order import TuneOrder
from ._replay import RESUME_STAGE, DeviceMoved, JournalledDevice
from ._result import TuneResult
from ._stopping import Say, Stopper, stop_safely


class _InterruptibleAgent:
    """Lets a signal end an agent's thinking, which may last long or never end, and touches no device."""

    def __init__(self, agent: Agent, stopper: Stopper) -> None:
        self.acted = False
        self._agent = agent
        self._stopper = stopper

    def reset(self, observation_space: Space, action_space: Space, rng: Generator) -> None:
        with self._stopper.interruptible():
            self._agent.reset(observation_space, action_space, rng)

    def act(self, observation: dict[str, Any], info: dict[str, Any]) -> Any:
        self.acted = True
        with self._stopper.interruptible():
            return self._agent.act(observation, info)


class ActiveRun:
    """A run whose folder is held and whose device is open. `device` is None for a plain simulator."""

    def __init__(
        self,
        order: TuneOrder,
        device: Device | None,
        folder: RunFolder,
        header: Header,
        history: History,
        say: Say,
        stop: threading.Event | None,
    ) -> None:
        self._order = order
        self._device = device
        self._folder = folder
        self._header = header
        self._say = say
        self._stopper = Stopper(stop, say)
        self._journal = Journal(folder.journal, history)
        self._copies = Copies(folder, header, history, device, say)
        self._agent = _InterruptibleAgent(order.agent, self._stopper)
        limit = None if order.budget == order.task.budget else order.budget
        self._journalled = JournalledDevice(
            self._journal, device is None, limit, self._stopper, say, self._begin, self._copies.refresh
        )
        self._env = order.environment(device, self._journalled)
        self._begun = False

    def carry_out(self) -> TuneResult:
        """Play the episode and return its result. Whatever interrupts that leads to the safe state."""
        with self._stopper.listening(self._device), contextlib.closing(self._journal):
            try:
                result = self._play()
                self._copies.close_database()
                self._folder.write_result(result)
            except BaseException as cause:
                # A refusal at the opening leaves a tuned device alone, even where its safe state is 0 V.
                if isinstance(cause, InputError) and not (self._journalled.moved or self._agent.acted):
                    raise
                raise self._stop(cause) from cause
            finally:
                self._copies.abandon()
            with contextlib.suppress(KeyboardInterrupt):
                self._copies.draw(result)
            return result

    def _begin(self) -> None:
        if self._begun:
            return
        # In this order, a kill never leaves an old result beside a new budget.
        self._folder.withdraw_result()
        self._folder.write_header(self._header)
        self._begun = True
        # A kill leaves the points of its sweep without an entry.
        self._journal.end_stopped_sweep()
        self._say(f"Recording in {self._folder.path}")
        self._copies.draw(None, running=True)

    def _play(self) -> TuneResult:
        settings = self._order.settings
        while True:
            try:
                episode = play(self._env, self._agent, settings.seed)
                returning = self._journalled.finish(claimed=episode.outcome.verdict != "no_claim")
            except DeviceMoved:
                continue
            break
        outcome = episode.outcome
        if returning:
            stage_seconds = {**outcome.stage_seconds, RESUME_STAGE: returning}
            outcome = replace(outcome, lab_seconds=outcome.lab_seconds + returning, stage_seconds=stage_seconds)
        return TuneResult(
            **vars(outcome),
            env=settings.env,
            agent=settings.agent,
            seed=settings.seed,
            compute_seconds=episode.compute_seconds,
            replayed=self._journalled.replayed,
            simulated=self._header.simulated,
            folder=self._folder.path,
            names={role: name for role, name in self._header.names.items() if role in self._header.controls},
        )

    def _stop(self, cause: BaseException) -> Exception:
        folder = self._folder.path if self._begun or self._folder.holds_run() else None
        stopped = stop_safely(self._device, self._stopper, cause, folder)
        if self._begun:
            # After a night's run, or a hang-up, the terminal may be gone.
            with contextlib.suppress(OSError, KeyboardInterrupt):
                self._folder.write_stop(str(stopped))
        if self._begun and not self._stopper.at_once:
            with contextlib.suppress(KeyboardInterrupt):
                self._copies.close_database()
                self._copies.draw(None)
        return stopped
