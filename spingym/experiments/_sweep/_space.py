"""The settings that a sweep varies, and the values that each may take."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from spingym.errors import InputError, UnknownNameError

from .._benchmark._settings import plain

Value = bool | int | float | str

_RANGE_KEYS = ("low", "high", "log", "step")
_FORMS = "Give a value, a list of values, or a range such as { low = 0.01, high = 1.0, log = true }."
# Proposals are rounded to a thousandth of their range or so, which keeps an agent's text short.
_FIGURES = 3
# Beyond this, floats no longer hold every whole number.
_LARGEST = 1e15


@dataclass(frozen=True)
class Range:
    """Numbers from `low` to `high`, both included. They are whole if the ends and the step are."""

    low: int | float
    high: int | float
    log: bool = False
    step: int | float | None = None

    @property
    def whole(self) -> bool:
        """Whether the values are integers."""
        return all(isinstance(number, int) for number in (self.low, self.high, self.step or 1))

    def rounded(self, value: float) -> int | float:
        """Return a value of this range without the figures that cannot matter."""
        if self.whole:
            return round(value)
        if self.step:
            return min(float(f"{self.low + round((value - self.low) / self.step) * self.step:.12g}"), float(self.high))
        scale = min(value, self.high - self.low) if self.log else self.high - self.low
        return float(min(max(round(value, _FIGURES - 1 - math.floor(math.log10(scale))), self.low), self.high))


Setting = Range | tuple[Value, ...]


def distribution(setting: Setting) -> BaseDistribution:
    """Return a setting as Optuna takes it."""
    if not isinstance(setting, Range):
        return CategoricalDistribution(setting)
    if setting.whole:
        return IntDistribution(int(setting.low), int(setting.high), setting.log, int(setting.step or 1))
    return FloatDistribution(setting.low, setting.high, setting.log, setting.step)


def count(setting: Setting) -> float:
    """Return how many values a setting has, which is infinite for a continuous one."""
    if not isinstance(setting, Range):
        return len(setting)
    step = setting.step or setting.whole
    return round((setting.high - setting.low) / step) + 1 if step else math.inf


def grid_values(setting: Setting) -> list[Value]:
    """Return every value of a setting that is not continuous."""
    if not isinstance(setting, Range):
        return list(setting)
    return [setting.rounded(setting.low + index * (setting.step or 1)) for index in range(int(count(setting)))]


def examples(setting: Setting) -> list[Value]:
    """Return values with which to try a setting out, a middling one first."""
    if not isinstance(setting, Range):
        return list(setting)
    middle = math.sqrt(setting.low * setting.high) if setting.log else (setting.low + setting.high) / 2
    return [setting.rounded(value) for value in (middle, setting.low, setting.high)]


def as_text(settings: Mapping[str, Any]) -> str:
    """Return settings as `key=value,key=value`."""
    return ",".join(f"{key}={str(v).lower() if isinstance(v, bool) else v}" for key, v in settings.items())


def read_space(table: object) -> dict[str, Setting]:
    """Return the settings in a sweep's table. A fixed one is a list of one value."""
    if not isinstance(table, Mapping):
        raise InputError(f"settings must be a table from names to values, not {table!r}.")
    space = {name: _setting(name, plain(given)) for name, given in _flattened(table, "")}
    if all(count(setting) == 1 for setting in space.values()):
        raise InputError("settings varies nothing. Give at least one a list of values or a range.")
    return space


def _flattened(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """TOML reads `search.xi = ...` as a table in a table."""
    for key, given in table.items():
        if not all(part.isidentifier() for part in str(key).split(".")):
            raise InputError(f"{key!r} cannot be the name of a setting. Use the name of one of the agent's options.")
        if isinstance(given, Mapping) and given and not given.keys() & {"low", "high", "log", "min", "max"}:
            yield from _flattened(given, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", given


def _setting(name: str, given: object) -> Setting:
    if isinstance(given, Mapping):
        return _range(name, {key: plain(value) for key, value in given.items()})
    values = tuple(map(plain, given)) if isinstance(given, list | tuple | range) else (given,)
    if not values or not all(isinstance(value, bool | str) or _is_number(value) for value in values):
        raise InputError(f"Cannot read the setting {name} = {given!r}. {_FORMS}")
    if len(set(values)) < len(values):
        raise InputError(f"The setting {name} lists a value twice. List each once.")
    return values


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) <= _LARGEST


def _range(name: str, given: Mapping[str, Any]) -> Range:
    for key in given:
        if key not in _RANGE_KEYS:
            raise UnknownNameError.among(f"key of the range of {name}", key, _RANGE_KEYS)
    low, high, log, step = (given.get(key) for key in _RANGE_KEYS)
    if not (_is_number(low) and _is_number(high) and isinstance(log, bool | None)):
        raise InputError(f"The range of {name} needs the numbers low and high, and log can be true or false. {_FORMS}")
    found = Range(given["low"], given["high"], bool(log), step)
    span = found.high - found.low
    if span <= 0:
        raise InputError(f"The range of {name} is empty. Make low less than high.")
    if log and (found.low <= 0 or step is not None):
        raise InputError(f"With log = true, the range of {name} must start above 0 and have no step.")
    if step is not None and not (
        _is_number(step) and span / _LARGEST < step <= span and math.isclose(span / step, round(span / step))
    ):
        raise InputError(f"The step of {name} must be a number that leads from {low} to {high}, not {step!r}.")
    if found.whole and span == 1:
        raise InputError(
            f"The range of {name} has whole ends, so it holds only {low} and {high}. Write {low}.0 and {high}.0 for "
            f"all numbers between, or [{low}, {high}] for those two."
        )
    return found
