"""The table of tasks, and their Gymnasium ids."""

import importlib
import re
from typing import TYPE_CHECKING

import gymnasium

from spingym.errors import InputError, UnknownNameError

if TYPE_CHECKING:
    from ._task import Task

# Modules, not classes, so that registering the ids imports no physics.
_BUILT_IN = {
    "DonorBalance": "spingym.envs.donor",
    "DonorTuneUp": "spingym.envs.donor",
    "VirtualGates": "spingym.envs.dots",
    "ChargeState": "spingym.envs.dots",
    "DriftLock": "spingym.envs.dots",
    "TriangleShape": "spingym.envs.transport",
    "BarrierSplit": "spingym.envs.transport",
    "Resonance": "spingym.envs.qubit",
    "QubitTuneUp": "spingym.envs.qubit",
    "SpinReadout": "spingym.envs.readout",
}
_REGISTERED: dict[str, type["Task"]] = {}


def task_names() -> list[str]:
    """Return the name of every environment. That of a first version is bare, and that of a later one ends in it."""
    return [*_BUILT_IN, *_REGISTERED]


def gymnasium_id(name: str) -> str:
    """Return the Gymnasium id of a name: `spingym/Resonance-v0` for `Resonance`. A later version's name ends in it."""
    return f"spingym/{name}" if re.search(r"-v\d+$", name) else f"spingym/{name}-v0"


def task_class(name: str) -> type["Task"]:
    """Return the task of a bare name or a Gymnasium id."""
    bare = name.removeprefix("spingym/").removesuffix("-v0")
    if bare in _BUILT_IN:
        return getattr(importlib.import_module(_BUILT_IN[bare]), bare.replace("-v", "V"))
    if bare not in _REGISTERED:
        raise UnknownNameError.among("environment", bare, task_names())
    return _REGISTERED[bare]


def register_task(task: type["Task"]) -> type["Task"]:
    """Make a task of your own known under its class name, as `spingym/<Name>-v0` too. Works as a decorator."""
    if task.__name__ in _BUILT_IN:
        raise InputError(f"{task.__name__} is a built-in environment. Give your task another name.")
    _REGISTERED[task.__name__] = task
    register_ids()
    return task


def register_ids() -> None:
    """Give every task a Gymnasium id."""
    for name in task_names():
        if (env_id := gymnasium_id(name)) not in gymnasium.registry:
            gymnasium.register(env_id, entry_point="spingym.envs:make", kwargs={"task": name})
