"""What a QCoDeS parameter really does: its delegates, its unit, and the values that it takes and gives."""

import contextlib
import math
import numbers
import reprlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from qcodes.instrument import InstrumentBase
from qcodes.parameters import DelegateParameter, ParameterBase
from qcodes.validators import Enum, Ints, MultiType, Numbers

from spingym.errors import DeviceError, InputError, LimitError
from spingym.scans import si_factor

from ._tables import is_ambiguous

# SCPI instruments answer 9.9e37 for an overload and 9.91e37 for no number.
OVERLOAD = 9e37
# What a signal may take from a complex reading.
COMPONENTS: dict[str, Callable[[Any], Any]] = {"x": np.real, "y": np.imag, "magnitude": np.abs}


def chain(parameter: ParameterBase) -> list[ParameterBase]:
    """Return the parameter and those it delegates to. The last one talks to the instrument."""
    links = [parameter]
    while isinstance(links[-1], DelegateParameter) and links[-1].source is not None:
        links.append(links[-1].source)
    return links


def instrument_of(parameter: ParameterBase) -> InstrumentBase | None:
    """Return the instrument that a parameter finally talks to."""
    return chain(parameter)[-1].underlying_instrument


def sibling(parameter: ParameterBase, *names: str) -> ParameterBase | None:
    """Return the first of these parameters that the same channel has, or else the same instrument."""
    last = chain(parameter)[-1]
    owners = (getattr(owner, "parameters", {}) for owner in (last.instrument, last.root_instrument))
    return next((found[name] for found in owners for name in names if name in found), None)


def to_instrument(parameter: ParameterBase, value: Any) -> Any:
    """Return what the instrument gets when the parameter is set to this value, through every scale and offset."""
    for link in chain(parameter):
        value = value * (link.scale or 1) + (link.offset or 0)
    return value


def from_instrument(parameter: ParameterBase, raw: Any) -> Any:
    """Return what the parameter reads when the instrument gives this value."""
    for link in reversed(chain(parameter)):
        raw = (raw - (link.offset or 0)) / (link.scale or 1)
    return raw


def has_getter(parameter: ParameterBase) -> bool:
    """Say whether `get` tells the truth. With `get_cmd=None` it repeats the cache, whatever the instrument holds."""
    last = chain(parameter)[-1]
    repeats_cache = getattr(last.get_raw, "__name__", "") == "_get_manual_parameter"
    is_only_cache = getattr(last.set_raw, "__name__", "") == "_set_manual_parameter"
    return parameter.gettable and (not repeats_cache or (is_only_cache and last.cache.valid))


def own_step(parameter: ParameterBase) -> float:
    """Return the smallest `step` of the parameter and its delegates, in the parameter's unit."""
    return min((float(link.step) / scale for link, scale in _scaled_links(parameter) if link.step), default=math.inf)


def accepts_an_interval(parameter: ParameterBase) -> bool:
    """Say whether the validators accept everything between two values that they accept."""
    return all(type(validator) is Numbers for link in chain(parameter) for validator in link.validators)


def accepted_range(parameter: ParameterBase) -> tuple[float, float]:
    """Return the least and the greatest number that the validators of a parameter and its delegates allow."""
    low, high = -math.inf, math.inf
    for link, scale in _scaled_links(parameter):
        for validator in link.validators:
            # Drivers often take a range of numbers or a word such as "MIN".
            choices = validator.validators if isinstance(validator, MultiType) else (validator,)
            if interval := next((choice for choice in choices if isinstance(choice, Numbers | Ints)), None):
                low = max(low, interval.min_value / scale)
                high = min(high, interval.max_value / scale)
    return low, high


def accepted_steps(parameter: ParameterBase) -> list[float]:
    """Return the positive numbers, in order, that a parameter takes if it takes only some. Otherwise none."""
    for link, scale in _scaled_links(parameter):
        lists = [link.val_mapping or (), *(each.values for each in link.validators if isinstance(each, Enum))]
        for values in lists:
            if steps := [value for value in values if isinstance(value, int | float) and value > 0]:
                return sorted(steps if scale == 1 else [step / scale for step in steps])
    return []


def takes_whole_numbers(parameter: ParameterBase) -> bool:
    """Say whether the driver counts this parameter in whole numbers."""
    return parameter.get_parser is int or any(isinstance(validator, Ints) for validator in parameter.validators)


def _scaled_links(parameter: ParameterBase) -> Iterator[tuple[ParameterBase, float]]:
    """Yield the parameter and its delegates, each with its value for one unit of the parameter."""
    scale = 1.0
    for link in chain(parameter):
        yield link, scale
        scale *= abs(link.scale) if isinstance(link.scale, int | float) else 1.0


def unit_of(parameter: ParameterBase, declared: str | None, expected: str, place: str) -> tuple[float, str]:
    """Return the factor that takes the parameter's values to SI, and that SI unit. Nothing is guessed."""
    stated = str(getattr(parameter, "unit", "") or "").strip()
    understood = stated == expected or si_factor("m" + si_factor(stated)[1])[0] != 1
    understood &= not is_ambiguous(stated)
    if declared is None and not understood:
        has = f"the unit {stated!r}, which is not known" if stated else "no unit"
        raise InputError(
            f"{place}: {parameter.full_name} has {has}. Say what its numbers mean with parameter_unit, or set its unit."
        )
    if declared is not None and understood and si_factor(declared) != si_factor(stated):
        raise InputError(
            f"{place}: parameter_unit is {declared!r}, but {parameter.full_name} is in {stated!r}. Remove one."
        )
    return si_factor(declared or stated)


def cause(error: BaseException) -> str:
    """Return a driver's error in one phrase. QCoDeS appends to `args`, which `str` would show as a tuple."""
    return f"{type(error).__name__}: {'; '.join(map(str, error.args))}".rstrip(".: ")


def number(reading: Any, parameter: ParameterBase, role: str, component: str | None = None) -> float:
    """Return a reading as a float, or raise if it is not one finite number.

    It may come in a list or an array of one. With a `component`, it may be complex, or a Zurich Instruments sample.
    """
    value = reading if type(reading) is float else _only_value(reading)
    if component and isinstance(value, Mapping) and {"x", "y"} <= value.keys():
        with contextlib.suppress(TypeError, ValueError):
            value = complex(_only_value(value["x"]), _only_value(value["y"]))
    if component and isinstance(value, complex | np.complexfloating):
        value = COMPONENTS[component](value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not abs(float(value)) < OVERLOAD:
        raise DeviceError(
            f"{role} read {reprlib.repr(reading)} from {parameter.full_name}, which is no measured number. "
            "Check the instrument's range and the parameter's get_parser."
        )
    return float(value)


def _only_value(reading: Any) -> Any:
    if isinstance(reading, list | tuple) and len(reading) == 1:
        reading = reading[0]
    return reading.item() if isinstance(reading, np.ndarray) and reading.size == 1 else reading


def require_accepted(parameter: ParameterBase, value: float, role: str) -> None:
    """Refuse a value that the driver's own validators would refuse."""
    try:
        parameter.validate(value)
    except Exception as error:
        raise LimitError(
            f"{role} needs {parameter.full_name} at {value:.6g}, which its driver refuses ({cause(error)}). "
            "Nothing was moved. Keep the limits in the device file within those of the driver and the station."
        ) from error


@contextlib.contextmanager
def single_write(parameter: ParameterBase) -> Iterator[None]:
    """Switch off QCoDeS's own ramp, which starts from a cache that may be stale. The caller keeps to `own_step`."""
    steps = [(link, link.step) for link in chain(parameter) if link.step]
    try:
        for link, _ in steps:
            link.step = None
        yield
    finally:
        for link, step in steps:
            link.step = step
