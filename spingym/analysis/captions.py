"""Write numbers for the title of a plot, with handy units and only the digits that mean something."""

import math

from spingym.scans import si_factor

# A value with no error is given to this many digits.
_DIGITS = 4
_PREFIXES = {-12: "p", -9: "n", -6: "\N{MICRO SIGN}", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}
# The SI units that take a prefix.
_SCALABLE = ("V", "A", "s", "Hz", "T", "K", "eV")


def caption(
    name: str, value: float | None, unit: str = "", *, error: float | None = None, precision: float | None = None
) -> str:
    """Return text such as "width 124 ± 14 µV", or nothing if there is no value.

    The value is rounded to the second digit of its `error`, or else of `precision`, which is not shown.
    """
    if value is None:
        return ""
    factor, base = si_factor(unit)
    step = error or precision or abs(value) * 10.0 ** (2 - _DIGITS) or 1.0
    step = step if math.isfinite(step) else abs(value) or 1.0
    scale = 1.0
    if base in _SCALABLE:
        exponent = 3 * math.floor(math.log10(factor * max(abs(value), step)) / 3)
        exponent = min(max(exponent, min(_PREFIXES)), max(_PREFIXES))
        scale = factor / 10.0**exponent
        unit = _PREFIXES[exponent] + base
    decimals = 1 - math.floor(math.log10(scale * step))
    numbers = [value] if error is None else [value, error]
    text = " \N{PLUS-MINUS SIGN} ".join(f"{round(scale * each, decimals):.{max(decimals, 0)}f}" for each in numbers)
    return f"{name} {text} {unit}".strip().replace("$", r"\$")


def frequency_caption(name: str, value: float | None, time_unit: str, error: float | None = None) -> str:
    """Return the caption of a frequency that is given per unit of time: in hertz, if that unit is known."""
    seconds, base = si_factor(time_unit)
    if value is None or base != "s":
        return caption(name, value, f"per {time_unit or 'unit'}", error=error)
    return caption(name, value / seconds, "Hz", error=error and error / seconds)
