"""Write times, rates and messages for people to read."""

import inspect
import re
from collections.abc import Callable, Mapping

_NONE = "\N{EN DASH}"
# Up to here seconds are easiest to compare, with each other and with the papers.
_MOST_SECONDS = 10_000
# A number or a memory address, with the blanks that numpy pads it with. The 2 of a name such as B2 is no number.
_NUMBER = re.compile(r"\s*(?<![\w.])[-+]?(?:0x[0-9a-f]+|(?:\d+(?:,\d{3})*\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*", re.I)


def duration(seconds: float | None) -> str:
    """Return a time to about three figures, or a dash for none."""
    if seconds is None:
        return _NONE
    if 0 < seconds < 0.1:
        return f"{seconds * 1e3:.2g} ms"
    value, unit = (seconds, "s") if seconds < _MOST_SECONDS else (seconds / 3600, "h")
    return f"{value:,.0f} {unit}" if value >= 100 else f"{value:.3g} {unit}"


def percent(share: float | None) -> str:
    """Return a share as a percentage that is 0 or 100 only if it is exactly so, or a dash for none."""
    if share is None:
        return _NONE
    shown = share if share in (0, 1) else min(max(share, 0.001), 0.999)
    return f"{100 * shown:.1f}".removesuffix(".0") + "%"


def span(interval: tuple[float, float | None] | None, shown: Callable[[float], str] = duration) -> str:
    """Return an interval, whose upper end may be open, with its ends as `shown` writes them. None gives nothing."""
    if interval is None:
        return ""
    low, high = interval
    return f"over {shown(low)}" if high is None else f"{shown(low)} to {shown(high)}"


def counted(count: int, noun: str) -> str:
    """Return `1 seed` or `2,000 seeds`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def without_numbers(message: str) -> str:
    """Return what is common to all messages that differ from this one only in their numbers."""
    return _NUMBER.sub("#", message)


def apart_from_virtual_gates(values: Mapping[str, float]) -> tuple[dict[str, float], list[list[str]]]:
    """Return a claim's values without terms such as `vP1_B0`, and those as a table with a row for each virtual gate.

    The table's first row names the gates. With no virtual gate, it has no row.
    """
    terms = {name: found.groups() for name in values if (found := re.fullmatch(r"v([^_]+)_([^_]+)", name))}
    terms = {name: (row, gate) for name, (row, gate) in terms.items() if f"v{row}_{row}" in terms}
    gates = list(dict.fromkeys(gate for _, gate in terms.values()))
    table = [["", *gates]] if gates else []
    for row in dict.fromkeys(row for row, _ in terms.values()):
        table.append([f"v{row}", *(f"{values.get(f'v{row}_{gate}', 0.0):z.3f}" for gate in gates)])
    return {name: value for name, value in values.items() if name not in terms}, table


def summary(kind: type) -> str:
    """Return the first paragraph of a class's own docstring, as one line."""
    return " ".join(inspect.cleandoc(kind.__doc__ or "").partition("\n\n")[0].split())


def one_line(text: str) -> str:
    """Return a user's text with no line ends and no control characters, which a terminal would act on."""
    return "".join(character if character.isprintable() else " " for character in text)
