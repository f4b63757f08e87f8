"""What a QCoDeS parameter really does: its delegates, its unit, and reading and writing it."""

import contextlib
import math
import numbers
import reprlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from pyvisa.constants import StatusCode
from qcodes.parameters import DelegateParameter, ParameterBase
from qcodes.validators import MultiType, Numbers

from spingym.errors import DeviceError, InputError, LimitError
from spingym.scans import si_factor

# A bus drops a reply now and then. Three in a row mean that the instrument is gone.
READ_ATTEMPTS = 3
# SCPI instruments answer 9.9e37 for an overload and 9.91e37 for no number.
OVERLOAD = 9e37


def chain(parameter: ParameterBase) -> list[ParameterBase]:
    """Return the parameter and those it delegates to. The last one talks to the instrument."""
    links = [parameter]
    while isinstance(links[-1], DelegateParameter) and links[-1].source is not None:
        links.append(links[-1].source)
    return links


def has_getter(parameter: ParameterBase) -> bool:
    """Say whether `get` tells the truth. With `get_cmd=None` it repeats the cache, whatever the instrument holds."""
    last = chain(parameter)[-1]
    repeats_cache = getattr(last.get_raw, "__name__", "") == "_get_manual_parameter"
    is_only_cache = getattr(last.set_raw, "__name__", "") == "_set_manual_parameter"
    return parameter.gettable and (not repeats_cache or (is_only_cache and last.cache.valid))


def own_step(parameter: ParameterBase) -> float:
    """Return the smallest `step` of the parameter and its delegates, in the parameter's unit."""
    smallest = math.inf
    scale = 1.0
    for link in chain(parameter):
        if link.step:
            smallest = min(smallest, float(link.step) / scale)
        scale *= abs(link.scale) if isinstance(link.scale, numbers.Real) else 1.0
    return smallest


def accepts_an_interval(parameter: ParameterBase) -> bool:
    """Say whether the validators accept everything between two values that they accept."""
    return all(type(validator) is Numbers for validator in parameter.validators)


def accepted_range(parameter: ParameterBase) -> tuple[float, float] | None:
    """Return the range of numbers that a parameter takes, or None if it takes only some values or is a delegate."""
    low, high = -math.inf, math.inf
    for validator in parameter.validators:
        # Drivers often take a range of numbers or a word such as "MIN".
        either = isinstance(validator, MultiType) and validator.combiner == "OR"
        choices = validator.validators if isinstance(validator, MultiType) and either else (validator,)
        interval = next((choice for choice in choices if type(choice) is Numbers), None)
        if interval is None or isinstance(parameter, DelegateParameter):
            return None
        low, high = max(low, interval.min_value), min(high, interval.max_value)
    return low, high


def unit_of(parameter: ParameterBase, declared: str | None, expected: str, place: str) -> tuple[float, str]:
    """Return the factor that takes the parameter's values to SI, and that SI unit. Nothing is guessed."""
    stated = str(getattr(parameter, "unit", "") or "").strip()
    understood = stated == expected or si_factor("m" + si_factor(stated)[1])[0] != 1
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


def get(parameter: ParameterBase, role: str, attempts: int = READ_ATTEMPTS) -> Any:
    """Read a parameter, again if that times out."""
    attempt = 1
    while True:
        try:
            return parameter.get()
        except Exception as error:
            timed_out = (
                isinstance(error, TimeoutError) or getattr(error, "error_code", None) == StatusCode.error_timeout
            )
            if not timed_out or attempt == attempts:
                how = f"timed out {attempt} times" if timed_out and attempt > 1 else "failed"
                raise DeviceError(
                    f"Reading {role} from {parameter.full_name} {how} ({cause(error)}). Check the instrument."
                ) from error
        attempt += 1


def number(reading: Any, parameter: ParameterBase, role: str) -> float:
    """Return a reading as a float, or raise if it is not one finite real number."""
    value = reading.item() if isinstance(reading, np.ndarray) and reading.size == 1 else reading
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not abs(float(value)) < OVERLOAD:
        raise DeviceError(
            f"{role} read {reprlib.repr(reading)} from {parameter.full_name}, which is no measured number. "
            "Check the instrument's range and the parameter's get_parser."
        )
    return float(value)


def require_accepted(parameter: ParameterBase, value: float, role: str) -> None:
    """Refuse a value that the driver's own validators would refuse."""
    try:
        parameter.validate(value)
    except Exception as error:
        raise LimitError(
            f"{role} needs {parameter.full_name} at {value:.6g}, which its driver refuses ({cause(error)}). "
            "Nothing was moved. Keep the limits in the device file within those of the driver and the station."
        ) from error


def put(parameter: ParameterBase, value: float, role: str) -> None:
    """Write a parameter, once. After an error nobody knows whether the instrument took the value."""
    try:
        parameter.set(value)
    except Exception as error:
        raise DeviceError(
            f"Writing {value:.6g} to {parameter.full_name} for {role} failed ({cause(error)}). Check the instrument."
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
