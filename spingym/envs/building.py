"""Build an environment from its name and options."""

import inspect
import re
import sys
from typing import Any, get_args

from spingym.devices.named_code import load_named
from spingym.errors import InputError, UnknownNameError

from ._array_env import ArrayEnv
from ._point_env import PointEnv
from ._request_env import RequestEnv
from ._task import SearchTask, Task
from .options import parse_options, typed_options
from .registry import task_class, task_names
from .search import Observe

# `package.module:Class`, and then any options.
_OWN_TASK = re.compile(r"\s*([^\W\d][\w.]*:\w+)\s*(?::(.*))?", re.DOTALL)
_INTERFACES = ("points", "requests", "arrays")
_ENV_OPTIONS = tuple(name for name in inspect.signature(RequestEnv).parameters if name != "task")
_OPTIONS = ("interface", "observe", *_ENV_OPTIONS)


def is_task_class(thing: object) -> bool:
    """Say whether this is a subclass of `Task`."""
    return isinstance(thing, type) and issubclass(thing, Task)


def split_environment(text: str) -> tuple[str, dict[str, str]]:
    """Return the name in an environment's text, which may be `package.module:Class`, and the options after it."""
    own = _OWN_TASK.fullmatch(text)
    if own and own[1].partition(":")[0] not in ("spingym", *task_names()):
        return own[1], parse_options(own[2] or "")
    name, _, options = text.strip().removeprefix("spingym:").partition(":")
    return name, parse_options(options)


def stored_task(text: str) -> Task:
    """Return the task that a stored run names. A file must not make Python import a module, so none is imported."""
    module, own, _ = split_environment(text)[0].partition(":")
    if own and module not in sys.modules:
        raise InputError(f"The run's environment is in the module {module!r}. Import that first, or name it as ENV.")
    return read_environment(text)[0]


def _task_class(name: str) -> type[Task]:
    found = load_named(name, "environment", is_task_class) if ":" in name else task_class(name)
    if not is_task_class(found):
        raise InputError(f"{name} is no environment. Name a subclass of Task or SearchTask.")
    return found


def read_environment(task: str | Task | type[Task], **options: Any) -> tuple[Task, dict[str, Any]]:
    """Return the task that a name such as `ChargeState:dots=4` stands for, and the options of its environment."""
    if isinstance(task, str):
        name, written = split_environment(task)
        task = _task_class(name)
        options = options | written
    general = {key: options.pop(key) for key in _ENV_OPTIONS if key in options}
    interface = options.pop("interface", None)
    observe = options.pop("observe", None)
    if isinstance(task, type):
        cls = task
        try:
            task = cls(**typed_options(cls, options, cls.__name__, _OPTIONS))
        except TypeError as error:
            raise InputError(f"Cannot build the environment {cls.__name__}: {error}.") from error
    elif options:
        raise UnknownNameError.among("option of an environment", next(iter(options)), _OPTIONS)
    if interface not in (None, *_INTERFACES):
        raise UnknownNameError.among("interface", interface, _INTERFACES)
    if interface == "points" and not isinstance(task, SearchTask):
        raise InputError(f"{task.name} is a tune-up, which offers only interface='requests' or 'arrays'.")
    if observe not in (None, *get_args(Observe)):
        raise UnknownNameError.among("value of observe", observe, get_args(Observe))
    if observe == "features" and not isinstance(task, SearchTask):
        raise InputError(f"{task.name} is a tune-up, whose agents see the scans themselves. Leave out observe.")
    chosen = {"interface": interface} | ({"observe": observe} if observe else {})
    return task, typed_options(RequestEnv, general, task.name) | chosen


def make(task: str | Task | type[Task], **options: Any) -> Any:
    """Return the environment of a task.

    Args:
        task: a bare name or an id, which may carry options: `DonorBalance:difficulty=hard`. A task of your own is its
            class, an instance, or `package.module:Class`.
        **options: those of `RequestEnv`, those of the task's class, and two more. `interface` is `points` (the default
            of a search), `requests` (that of a tune-up) or `arrays`. On points, `observe` is `features` (the default)
            or `scan`. The other two interfaces always show the scans.

    Returns:
        A `PointEnv`, a `RequestEnv` or an `ArrayEnv`, as the interface says.

    Examples:
        >>> env = make("TriangleShape:difficulty=easy", observe="scan")
        >>> observation, info = env.reset(seed=0)
        >>> observation["scan"].shape
        (64, 64, 1)
    """
    task, options = read_environment(task, **options)
    interface = options.pop("interface") or ("points" if isinstance(task, SearchTask) else "requests")
    observe = options.pop("observe", "features")
    requests = RequestEnv(task, **options)
    if interface == "points":
        return PointEnv(requests, observe)
    return ArrayEnv(requests) if interface == "arrays" else requests


# Gymnasium looks here for the render modes of an entry point.
make.metadata = RequestEnv.metadata  # type: ignore[attr-defined]
