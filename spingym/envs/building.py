"""Build an environment from its name and options."""

import inspect
import re
import sys
from typing import Any

from spingym.devices.named_code import load_named
from spingym.errors import InputError, UnknownNameError

from ._point_env import PointEnv
from ._request_env import RequestEnv
from ._task import SearchTask, Task
from .options import parse_options, typed_options
from .registry import task_class, task_names

_OWN_TASK = re.compile(r"\s*([^\W\d][\w.]*:\w+)\s*(?::(.*))?", re.DOTALL)
_INTERFACES = ("points", "requests")
_ENV_OPTIONS = tuple(name for name in inspect.signature(RequestEnv).parameters if name != "task")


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
    if isinstance(task, type):
        cls = task
        try:
            task = cls(**typed_options(cls, options, cls.__name__, ["interface", *_ENV_OPTIONS]))
        except TypeError as error:
            raise InputError(f"Cannot build the environment {cls.__name__}: {error}.") from error
    elif options:
        raise UnknownNameError.among("option of an environment", next(iter(options)), ["interface", *_ENV_OPTIONS])
    if interface not in (None, *_INTERFACES):
        raise UnknownNameError.among("interface", interface, _INTERFACES)
    if interface == "points" and not isinstance(task, SearchTask):
        raise InputError(f"{task.name} is a tune-up, which offers only interface='requests'.")
    return task, typed_options(RequestEnv, general, task.name) | {"interface": interface}


def make(task: str | Task | type[Task], **options: Any) -> PointEnv | RequestEnv:
    """Return the environment of a task, a bare name or an id. A name may carry options: `DonorBalance:difficulty=hard`.

    A task of your own is its class, an instance, or `package.module:Class`.
    `interface` is `points`, the default of a search, or `requests`. The other options are those of `RequestEnv`, and
    those of the task's class.
    """
    task, options = read_environment(task, **options)
    interface = options.pop("interface")
    requests = RequestEnv(task, **options)
    return PointEnv(requests) if isinstance(task, SearchTask) and interface != "requests" else requests


# Gymnasium looks here for the render modes of an entry point.
make.metadata = RequestEnv.metadata  # type: ignore[attr-defined]
