"""What a benchmark is to play, from its TOML file and from the arguments that override it."""

import math
import os
import re
import reprlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from spingym.agents.registry import AgentSource
from spingym.devices.simulators.base import check_difficulty
from spingym.envs import Task, task_names
from spingym.errors import InputError, UnknownNameError
from spingym.scans import read_toml

from .._engine._pool import in_ray_session

FILE_VERSION = 1
EnvSource = str | Task | type[Task] | Mapping[str, Any]

_PART_KEYS = ("envs", "agents", "seeds")
_BUILT_IN_AGENTS = ("staged", "bayes", "hill", "optuna", "random")
# A million episodes pin a rate down to 0.1%. More is a slip of the finger.
_MOST_SEEDS = 1_000_000
# numpy's global generator takes no larger seed.
_SEED_LIMIT = 2**32
# Each worker takes some 300 MB, and workers beyond the CPUs gain nothing.
_MOST_WORKERS_A_CPU = 4
# Several times what one driver can keep busy.
_MOST_CLUSTER_WORKERS = 10_000
# The watchdog's timer overflows on Windows at some 4e6 s.
_LONGEST_TIME_LIMIT = 1e6


@dataclass(frozen=True)
class BenchSettings:
    """A benchmark's settings, with their defaults. The fields, but for the last two, are the keys of its TOML file.

    Attributes:
        time_limit: the real time (s) for one episode, or None for no limit.
        file: the TOML file, beside which the user's modules may lie.
        devices: the folder that device files are relative to, if it is not the working folder.
    """

    envs: Sequence[EnvSource] = ("DonorBalance",)
    agents: Sequence[AgentSource] | Mapping[str, AgentSource] = _BUILT_IN_AGENTS
    seeds: range = range(20)
    difficulty: str = "lab"
    workers: int | None = None
    time_limit: float | None = 300.0
    out: Path | None = None
    file: Path | None = None
    devices: Path | None = None


def usable_cpus() -> int:
    """Return the number of CPUs that this process may use, within its affinity and its container's quota."""
    import joblib

    return int(joblib.cpu_count())


def read_settings(
    file: str | os.PathLike[str] | None, arguments: Mapping[str, Any], on_cluster: bool
) -> list[BenchSettings]:
    """Return the checked settings of each part of a benchmark. An argument that is not None overrides the file."""
    keys = [field.name for field in fields(BenchSettings)][:-2]

    def check(values: Mapping[str, Any]) -> dict[str, Any]:
        checked = checked_values(values, on_cluster)
        return checked | ({"parts": _parts(values["parts"])} if "parts" in values else {})

    values, path = merged(file, arguments, [*keys, "parts"], check)
    given = {key: values[key] for key in _PART_KEYS if arguments.get(key) is not None}
    parts = values.pop("parts", [{}])
    devices = path.parent if path and "envs" not in given else None
    return [
        BenchSettings(**values | part | given, file=path, devices=devices)
        for part in ([{}] if "envs" in given else parts)
    ]


def _parts(parts: object) -> list[dict[str, Any]]:
    if not (isinstance(parts, list) and parts and all(isinstance(part, dict) for part in parts)):
        raise InputError("parts must be one or more tables, each headed [[parts]].")
    for key in {key for part in parts for key in part} - set(_PART_KEYS):
        raise UnknownNameError.among("key of a part", key, _PART_KEYS)
    return [checked_values(part, on_cluster=False) for part in parts]


def merged(
    file: str | os.PathLike[str] | None,
    arguments: Mapping[str, Any],
    keys: Sequence[str],
    check: Callable[[Mapping[str, Any]], dict[str, Any]],
) -> tuple[dict[str, Any], Path | None]:
    """Return a file's checked values under those arguments that are not None, and the file's absolute path."""
    for key in arguments:
        if key not in keys:
            raise UnknownNameError.among("argument", key, keys)
    given = check({key: plain(value) for key, value in arguments.items() if value is not None})
    if file is None:
        return given, None
    content = read_toml(file)
    path = Path(os.path.expanduser(file)).absolute()  # noqa: PTH111  Path.expanduser raises on an unknown user.
    try:
        if not content:
            raise InputError("sets nothing. Check that it is the file you mean, and that it was saved.")
        version = content.pop("version", FILE_VERSION)
        if type(version) is not int or version < 1:
            raise InputError(f"has version {version!r}. Write version = {FILE_VERSION}, with no quotes.")
        if version > FILE_VERSION:
            raise InputError(f"has version {version!r}, and this spingym reads {FILE_VERSION}. Upgrade spingym.")
        for key in content:
            if key not in keys:
                raise UnknownNameError.among("key", key, ["version", *keys])
        written = check({key: value for key, value in content.items() if key not in given})
    except InputError as error:
        raise type(error)(f"{file}: {error}") from None
    if "out" in written:
        written["out"] = path.parent / written["out"]
    return written | given, path


def plain(value: Any) -> Any:
    """Return an array or a pandas series as a list, a numpy number as Python's, and anything else as it is."""
    is_array = type(value).__module__.partition(".")[0] in ("numpy", "pandas") and hasattr(value, "tolist")
    return value.tolist() if is_array else value


def read_seeds(seeds: object) -> range:
    """Return the seeds that `START:STOP`, a number of seeds from 0, a range or consecutive numbers stand for."""
    if isinstance(seeds, str) and (parts := re.fullmatch(r"\s*(?:(-?\d{1,30})\s*:)?\s*(-?\d{1,30})\s*", seeds)):
        seeds = range(int(parts[1] or 0), int(parts[2]))
    elif type(seeds) is int:
        seeds = range(seeds)
    elif isinstance(seeds, list | tuple) and seeds and type(seeds[0]) is int:
        consecutive = range(seeds[0], seeds[0] + len(seeds))
        seeds = consecutive if list(seeds) == list(consecutive) else seeds
    if not isinstance(seeds, range) or seeds.step != 1:
        raise InputError(
            f"Cannot read the seeds {reprlib.repr(seeds)}. Write how many, such as 200 for the seeds 0 to 199, or "
            "START:STOP."
        )
    text = f"{seeds.start}:{seeds.stop}"
    if min(seeds.start, seeds.stop) < 0:
        raise InputError(f"The seeds {text} are negative. Start at 0 or above, as in 0:200.")
    if seeds.stop <= seeds.start:
        raise InputError(
            f"The seeds {text} are empty, since STOP is left out. For one, write {seeds.start}:{seeds.start + 1}."
        )
    if seeds.stop - seeds.start > _MOST_SEEDS:
        raise InputError(f"The seeds {text} are too many. Take at most {_MOST_SEEDS:,}; 0:200 is usual.")
    if seeds.stop > _SEED_LIMIT:
        raise InputError(f"The seeds {text} are too large. Keep them below {_SEED_LIMIT}.")
    return seeds


def _expanded(env: EnvSource) -> list[EnvSource]:
    """Return every environment's name in place of `all`, each with the options that follow it."""
    if isinstance(env, str) and env.strip().partition(":")[0] == "all":
        return [name + env.strip().removeprefix("all") for name in task_names()]
    return [env]


def checked_values(values: Mapping[str, Any], on_cluster: bool) -> dict[str, Any]:
    """Check and convert those values that are a benchmark's settings, and pass the others through."""
    checked = dict(values)
    for key, value in values.items():
        if key == "seeds":
            checked[key] = read_seeds(value)
        elif key in ("envs", "agents"):
            several = isinstance(value, list | tuple) or (key == "agents" and isinstance(value, Mapping))
            checked[key] = value if several else [value]
            if not checked[key]:
                raise InputError(f"{key} is empty. Name at least one, or leave it out.")
            if key == "envs":
                checked[key] = [each for env in checked[key] for each in _expanded(env)]
        elif key == "difficulty":
            check_difficulty(value)
        elif key == "workers":
            most = (
                _MOST_CLUSTER_WORKERS if on_cluster or in_ray_session() else _MOST_WORKERS_A_CPU * max(usable_cpus(), 2)
            )
            if type(value) is not int or not 1 <= value <= most:
                raise InputError(f"workers must be a whole number from 1 to {most} here, not {value!r}.")
        elif key == "time_limit":
            number = isinstance(value, int | float) and not isinstance(value, bool)
            if not number or not (0 <= value <= _LONGEST_TIME_LIMIT or value == math.inf):
                raise InputError(
                    f"The time limit must be up to {_LONGEST_TIME_LIMIT:,.0f} seconds, or 0 for none, not {value!r}."
                )
            checked[key] = None if value in (0, math.inf) else float(value)
        elif key == "out":
            if not isinstance(value, str | os.PathLike) or not str(value).strip() or "\0" in str(value):
                raise InputError(f"out must be the path of a folder, not {value!r}.")
            checked[key] = Path(os.path.expanduser(value))  # noqa: PTH111
    return checked
