"""Build an environment from its name and options."""

import inspect
from typing import Any

from spingym.errors import InputError, UnknownNameError

from ._options import parse_options, typed_options
from ._point_env import PointEnv
from ._registry import task_class
from ._request_env import RequestEnv
from ._task import SearchTask, Task

_INTERFACES = ("points", "requests")
_ENV_OPTIONS = tuple(name for name in inspect.signature(RequestEnv).parameters if name != "task")


def read_environment(task: str | Task, **options: Any) -> tuple[Task, dict[str, Any]]:
    """Return the task that a name such as `ChargeState:dots=4` stands for, and the options of its environment."""
    if isinstance(task, str):
        name, _, text = task.strip().removeprefix("spingym:").partition(":")
        options |= parse_options(text)
    general = {key: options.pop(key) for key in _ENV_OPTIONS if key in options}
    interface = options.pop("interface", None)
    if isinstance(task, str):
        cls = task_class(name)
        task = cls(**typed_options(cls, options, cls.__name__, ["interface", *_ENV_OPTIONS]))
    elif options:
        raise UnknownNameError.among("option of an environment", next(iter(options)), ["interface", *_ENV_OPTIONS])
    if interface not in (None, *_INTERFACES):
        raise UnknownNameError.among("interface", interface, _INTERFACES)
    if interface == "points" and not isinstance(task, SearchTask):
        raise InputError(f"{task.name} is a tune-up, which offers only interface='requests'.")
    return task, typed_options(RequestEnv, general, task.name) | {"interface": interface}


def make(task: str | Task, **options: Any) -> PointEnv | RequestEnv:
    """Return the environment of a task, a bare name or an id. A name may carry options: `DonorBalance:difficulty=hard`.

    `interface` is `points`, the default of a search, or `requests`. The other options are those of `RequestEnv`, and
    those of the task's class.
    """
    task, options = read_environment(task, **options)
    interface = options.pop("interface")
    requests = RequestEnv(task, **options)
    return PointEnv(requests) if isinstance(task, SearchTask) and interface != "requests" else requests


# Gymnasium looks here for the render modes of an entry point.
make.metadata = RequestEnv.metadata  # type: ignore[attr-defined]
