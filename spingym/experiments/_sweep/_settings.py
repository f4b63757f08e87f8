"""What a sweep is to do, from its TOML file and from the arguments that override it."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from spingym.errors import InputError, UnknownNameError, require_package

from .._benchmark._figures import FIGURES
from .._benchmark._settings import BenchSettings, checked_values, merged, read_seeds
from ._scores import Aim
from ._space import Range, Setting, count, read_space

_SAMPLERS = ("tpe", "gp", "random", "grid")
# The study is held in memory, and saved whole after each batch.
_MOST_TRIALS = 10_000
# Enough for two or three settings, in a few minutes.
_USUAL_TRIALS = 32
# Benchmarks report on low seeds, so tuning keeps away from them.
_TUNING_SEEDS = range(10_000, 10_064)
_PLAYING_KEYS = ("seeds", "difficulty", "workers", "time_limit", "out")
_AIM_KEYS = tuple(field.name for field in fields(Aim))
_KEYS = (
    *("env", "agent", "trainer", "settings", "baseline", "sampler", "sampler_seed", "trials", "batch", "pruning"),
    *("test_seeds", *_AIM_KEYS, *_PLAYING_KEYS),
)


@dataclass(frozen=True)
class SweepSettings:
    """A sweep's checked settings. `playing` holds its environment, and all else that it shares with a benchmark."""

    playing: BenchSettings
    aim: Aim
    space: Mapping[str, Setting]
    sampler: str
    trials: int
    pruning: bool
    test_seeds: range
    agent: str | type | None = None
    trainer: str | Callable[..., Any] | None = None
    baseline: str | None = None
    sampler_seed: int = 0
    batch: int = 4


def read_sweep_settings(
    file: str | os.PathLike[str] | None, arguments: Mapping[str, Any], on_cluster: bool
) -> SweepSettings:
    """Return the checked settings. An argument that is not None overrides the file."""
    values, path = merged(file, arguments, _KEYS, lambda each: _checked(checked_values(each, on_cluster)))
    if ("agent" in values) == ("trainer" in values):
        raise InputError('A sweep needs either an agent or a trainer, such as agent = "bayes".')
    if "settings" not in values:
        raise InputError("A sweep needs a table of settings to vary, such as xi = { low = 0.0, high = 0.1 }.")
    space = values.pop("settings")
    values.setdefault("seeds", _TUNING_SEEDS)
    shared = {key: values.pop(key) for key in _PLAYING_KEYS if key in values}
    playing = BenchSettings(envs=[values.pop("env", "DonorBalance")], file=path, **shared)
    aim = Aim(**{key: values.pop(key) for key in _AIM_KEYS if key in values})

    only_lists = not any(isinstance(setting, Range) for setting in space.values())
    sampler = values.setdefault("sampler", "grid" if only_lists and "trials" not in values else "tpe")
    size = math.prod(map(count, space.values()))
    if sampler == "grid":
        _check_grid(space, size, values.get("trials", size))
    values["trials"] = int(min(values.get("trials", size if sampler == "grid" else _USUAL_TRIALS), size))
    values.setdefault("pruning", sampler != "grid")

    seeds = playing.seeds
    start = 0 if seeds.start >= 2 * len(seeds) else seeds.stop
    unseen = values.setdefault("test_seeds", range(start, start + 2 * len(seeds)))
    if max(seeds.start, unseen.start) < min(seeds.stop, unseen.stop):
        raise InputError("test_seeds overlap seeds. The winner must be scored on seeds that the search never saw.")
    return SweepSettings(playing, aim, space, **values)


def _check_grid(space: Mapping[str, Setting], size: float, trials: float) -> None:
    for name, setting in space.items():
        if math.isinf(count(setting)):
            raise InputError(f"A grid cannot cover the continuous range of {name}. Give it a step, or list its values.")
    if size > _MOST_TRIALS:
        raise InputError(f'The grid has {size:,} points, and the limit is {_MOST_TRIALS:,}. Use sampler = "tpe".')
    if trials < size:
        raise InputError(f'The grid has {size:,} points, more than trials. Leave trials out, or use sampler = "tpe".')


def _checked(values: dict[str, Any]) -> dict[str, Any]:
    for key, value in values.items():
        wanted = None
        if key == "settings":
            values[key] = read_space(value)
        elif key == "test_seeds":
            values[key] = read_seeds(value)
        elif key in ("sampler", "objective"):
            valid = _SAMPLERS if key == "sampler" else tuple(FIGURES)
            if value not in valid:
                raise UnknownNameError.among(key, value, valid)
            if value == "gp":
                require_package("torch", "The gp sampler")
        elif key in ("trials", "batch") and not (type(value) is int and 1 <= value <= _MOST_TRIALS):
            wanted = f"a whole number from 1 to {_MOST_TRIALS:,}"
        elif key == "sampler_seed" and not (type(value) is int and value >= 0):
            wanted = "a whole number from 0 up"
        elif key in ("max_false_claims", "min_success") and not (type(value) in (int, float) and 0 <= value <= 1):
            wanted = "a share from 0 to 1"
        elif key == "pruning" and not isinstance(value, bool):
            wanted = "true or false"
        elif key in ("agent", "baseline") and not isinstance(value, (str, type) if key == "agent" else str):
            wanted = 'one agent, such as "bayes"' + (", or from Python a class" if key == "agent" else "")
        elif key == "trainer" and not (isinstance(value, str) or callable(value)):
            wanted = "rl or package.module:function"
        if wanted:
            raise InputError(f"{key} must be {wanted}, not {value!r}.")
    return values
