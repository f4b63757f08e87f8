"""Build the fastest vector environment that there is for a task and its options."""

import functools
from collections.abc import Mapping
from typing import Any

from gymnasium.vector import SyncVectorEnv, VectorEnv
from gymnasium.wrappers import TimeLimit

from spingym.devices.named_code import load_named
from spingym.envs import PointEnv, Task, make, task_class
from spingym.envs.building import read_environment
from spingym.envs.registry import BATCHED
from spingym.errors import InputError

from ._batched import BatchedSearch

# Any other option changes the device, the start or the budget, which the batched probes take as given.
_BATCHED_OPTIONS = {"difficulty", "reward", "observe", "interface"}


def make_vec(
    task: str | Task | type[Task],
    num_envs: int = 1,
    *,
    visits: int = 1,
    max_episode_steps: int | None = None,
    **options: Any,
) -> VectorEnv:
    """Return many copies of an environment as one. This is what `gymnasium.make_vec` calls for the batched ids.

    Args:
        task: as for `spingym.make`.
        num_envs: how many copies.
        visits: for how many episodes in a row a batched copy keeps its device, each time from a new start. Drawing a
            device costs as much as several steps, so more than 1 pays once the episodes are short.
        max_episode_steps: truncates episodes earlier than the goal would.
        **options: as for `spingym.make`.

    Returns:
        A `BatchedSearch` for `DonorBalance`, `TriangleShape` and `VirtualGates`, where it covers the options.
        Otherwise Gymnasium's `SyncVectorEnv` of ordinary environments.

    Examples:
        >>> envs = make_vec("DonorBalance", 64)
        >>> observations, info = envs.reset(seed=0)
        >>> type(envs).__name__, observations["point"].shape
        ('BatchedSearch', (64, 7))
    """
    if min(num_envs, visits) < 1:
        raise InputError(f"num_envs and visits must be at least 1, not {num_envs} and {visits}.")
    built, general = read_environment(task, **options)
    batched = None if max_episode_steps else batched_search(built, num_envs, visits, general)
    return batched or SyncVectorEnv([functools.partial(_ordinary, built, general, max_episode_steps)] * num_envs)


def batched_search(task: Task, count: int, visits: int, options: Mapping[str, Any]) -> BatchedSearch | None:
    """Return `count` copies of a task as a batch, or None if no batched probe covers these options of `make`."""
    given = {key: value for key, value in options.items() if value is not None}
    # A subclass may have changed anything, even if it has kept the name.
    if not (task.name in BATCHED and type(task) is task_class(task.name) and given.keys() <= _BATCHED_OPTIONS):
        return None
    probes = load_named(BATCHED[task.name], "batched probe")
    env = make(task, **given)
    if not (isinstance(env, PointEnv) and probes.covers(env)):
        return None
    return BatchedSearch(probes(env, count), given.get("reward", "measured"), visits)


def _ordinary(task: Task, options: dict[str, Any], most_steps: int | None) -> Any:
    env = make(task, **options)
    return env if most_steps is None else TimeLimit(env, most_steps)
