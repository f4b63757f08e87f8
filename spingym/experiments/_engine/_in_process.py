"""Play episodes one after another in this process, which nothing kills or retries: for hardware, and for debugging."""

import contextlib
import copy
import functools
import os
import random
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from spingym import devices
from spingym.devices import Device

from ..runs._stopping import Stopper, StopRequested, stop_safely
from ._player import Player
from ._watchdog import Watchdog
from ._work import Match, Result, TrainerCall, Work


class InProcess:
    """Stands in for workers, on simulators and with no time limit."""

    def run(self, jobs: Iterable[tuple[Work, int]]) -> Iterator[tuple[Work, Any]]:
        """Yield the result of each piece of work on its seed."""
        return ((work, _do_here(work, seed)) for work, seed in jobs)

    def close(self) -> None:
        """Do nothing, since there is no worker to end."""


def play_on_device(
    source: Device | str | os.PathLike[str],
    episodes: Iterable[tuple[Match, int]],
    store: Callable[[Match, Any], None],
    say: Callable[[str], None],
) -> None:
    """Play on one device, which stays open throughout, and store each record.

    An agent's error costs its episode. Any other error, or a signal, leaves the device in its safe state and raises
    `RunStopped`.
    """
    stopper = Stopper(None, say)
    with opened(source) as device, stopper.listening(device):
        try:
            for match, seed in episodes:
                stopper.checkpoint()
                on_device = replace(match, options={**match.options, "device": device})
                store(match, _do_here(on_device, seed, lambda costs: stopper.checkpoint(), stopper.interruptible))
        except BaseException as error:
            raise stop_safely(device, stopper, error, None) from error


def _do_here(work: Match | TrainerCall, seed: int, *hooks: Any) -> Result:
    """Do the work with a `Player` that has these hooks. On a device, only the agent's errors become records."""
    player = Player(watchdog := Watchdog(), *hooks)
    try:
        with watchdog, like_a_worker():
            return player.run(functools.partial(_fresh, work), seed)
    except (KeyboardInterrupt, StopRequested):
        raise
    except BaseException as error:
        if isinstance(work, Match) and work.drives_a_device and not player.is_agents_fault(error):
            raise
        return player.failed(seed, error)


def opened(source: Device | str | os.PathLike[str]) -> contextlib.AbstractContextManager[Device]:
    """Open a device file for the length of a block. A device that is open already stays so."""
    return contextlib.nullcontext(source) if isinstance(source, Device) else devices.open_device(source)


def _fresh(work: Match | TrainerCall) -> Match | TrainerCall:
    # An agent that holds a lock or a connection cannot be copied, and has only its `reset` to forget with.
    with contextlib.suppress(TypeError, copy.Error):
        return replace(work, agent=copy.deepcopy(work.agent)) if isinstance(work, Match) else work
    return work


@contextlib.contextmanager
def like_a_worker() -> Iterator[None]:
    """Use one thread, and put the caller's global generators back afterwards."""
    states = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        with threadpool_limits(1):
            yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])  # noqa: NPY002
