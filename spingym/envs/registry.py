"""The table of tasks, and their Gymnasium ids."""

import importlib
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
    "TunnelCoupling": "spingym.envs.array",
    "ArrayTuneUp": "spingym.envs.array",
}
# A task that changes is a new version. Its bare name keeps meaning the first.
_LATER_VERSIONS = {"Resonance-v1": "spingym.envs.qubit._resonance_v1:ResonanceV1"}
# The tasks that `gymnasium.make_vec` batches, with the class in `spingym.vector` that does it.
BATCHED = {
    "DonorBalance": "spingym.vector._donor:DonorProbes",
    "VirtualGates": "spingym.vector._virtual_gates:VirtualGatesProbes",
    "TriangleShape": "spingym.vector._triangles:TriangleProbes",
    "TunnelCoupling": "spingym.vector._couplings:CouplingProbes",
}
_REGISTERED: dict[str, type["Task"]] = {}


def task_names(every_version: bool = False) -> list[str]:
    """Return the names of the environments.

    Args:
        every_version: whether to add the later versions, such as `Resonance-v1`. A bare name means the first version.

    Returns:
        The built-in names, and then those that were registered.

    Examples:
        >>> "Resonance-v1" in task_names(), "Resonance-v1" in task_names(every_version=True)
        (False, True)
    """
    return [*_BUILT_IN, *(_LATER_VERSIONS if every_version else ()), *_REGISTERED]


def gymnasium_id(name: str) -> str:
    """Return the Gymnasium id of a name: `spingym/Resonance-v0` for `Resonance`. A later version's name ends in it."""
    return f"spingym/{name}" if name in _LATER_VERSIONS else f"spingym/{name}-v0"


def task_class(name: str) -> type["Task"]:
    """Return the class of an environment's task.

    Args:
        name: a bare name, a name with its version, or a Gymnasium id.

    Returns:
        The subclass of `Task`. Its docstring describes the environment.

    Examples:
        >>> task_class("spingym/DonorBalance-v0").__name__
        'DonorBalance'
    """
    bare = name.removeprefix("spingym/").removesuffix("-v0")
    if bare in _BUILT_IN:
        return getattr(importlib.import_module(_BUILT_IN[bare]), bare)
    if bare in _LATER_VERSIONS:
        module, _, attribute = _LATER_VERSIONS[bare].partition(":")
        return getattr(importlib.import_module(module), attribute)
    if bare not in _REGISTERED:
        raise UnknownNameError.among("environment", bare, task_names(every_version=True))
    return _REGISTERED[bare]


def register_task(task: type["Task"]) -> type["Task"]:
    """Make a task of your own known under its class name, as `spingym/<Name>-v0` too.

    Args:
        task: a subclass of `Task` or `SearchTask`.

    Returns:
        The same class, so that this works as a decorator.

    Examples:
        >>> @register_task
        ... class HurriedBalance(task_class("DonorBalance")):
        ...     budget = 20.0
        >>> gymnasium.make("spingym/HurriedBalance-v0").unwrapped.task.budget
        20.0
        >>> del _REGISTERED["HurriedBalance"], gymnasium.registry["spingym/HurriedBalance-v0"]
    """
    if task.__name__ in _BUILT_IN:
        raise InputError(f"{task.__name__} is a built-in environment. Give your task another name.")
    _REGISTERED[task.__name__] = task
    register_ids()
    return task


def register_ids() -> None:
    """Give every task a Gymnasium id."""
    for name in task_names(every_version=True):
        if (env_id := gymnasium_id(name)) not in gymnasium.registry:
            vector = "spingym.vector:make_vec" if name in BATCHED else None
            gymnasium.register(env_id, "spingym.envs:make", vector_entry_point=vector, kwargs={"task": name})
