"""Draw one scan of a run, with what was found in it."""

import functools
import hashlib
import warnings
from dataclasses import dataclass, field, replace

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from spingym.scans import Axis, Scan, draw_scan

from ._html import embedded
from ._panels import Panel

# These stand out from a blue curve and from the viridis colour map alike.
MARK_COLOURS = ("#e8262d", "#ff8c00", "#e040fb")
# The SI prefix of each power of ten.
_PREFIXES = {-15: "f", -12: "p", -9: "n", -6: "\N{MICRO SIGN}", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}
# The units that take one.
_SCALABLE = ("V", "A", "s", "Hz", "T", "S")
# Enough for a whole page, so that drawing it again costs only its new scans.
_REMEMBERED = 96
# Sharp on a laptop's screen, at some 30 kB a picture.
_DPI = 130


@dataclass(frozen=True)
class _ByContent:
    digest: bytes
    panel: Panel = field(compare=False)


def panel_picture(panel: Panel) -> str:
    """Return the panel as an embedded image."""
    digest = hashlib.sha256(repr(panel.marks).encode())
    quantities: tuple[Scan | Axis, ...] = (panel.scan, *panel.scan.axes)
    for quantity in quantities:
        digest.update(repr((quantity.name, quantity.unit)).encode() + quantity.values.tobytes())
    return _draw(_ByContent(digest.digest(), panel))


@functools.lru_cache(_REMEMBERED)
def _draw(key: _ByContent) -> str:
    scan = key.panel.scan
    marks = key.panel.marks
    factors, units = zip(_prefix(scan), *map(_prefix, scan.axes), strict=True)
    scaled = tuple(
        replace(axis, values=axis.values * factor, unit=unit)
        for axis, factor, unit in zip(scan.axes, factors[1:], units[1:], strict=True)
    )
    x_factor = factors[-1]
    y_factor = factors[-2]
    figure = Figure(figsize=(4.4, 3.2))
    # Fixed margins halve the time that a layout engine would take.
    axes = figure.add_axes((0.17, 0.16, 0.79 if scan.ndim == 1 else 0.76, 0.79))
    draw_scan(Scan(scan.values * factors[0], scaled, scan.name, units[0]), axes)
    for index, mark in enumerate(marks):
        colour = MARK_COLOURS[index % len(MARK_COLOURS)]
        x, y = np.multiply(mark.x, x_factor), np.multiply(mark.y, y_factor)
        if len(x) == len(y):
            axes.plot(x, y, "o", markersize=8, markerfacecolor="none", markeredgecolor=colour, markeredgewidth=1.4)
            continue
        for position in x:
            axes.axvline(position, color=colour, linestyle="--", linewidth=1.2)
        for position in y:
            axes.axhline(position, color=colour, linestyle="--", linewidth=1.2)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    for part in figure.axes:
        part.tick_params(labelsize=9)
    # A name in a script that the font lacks is drawn as boxes, which is no reason to disturb a run.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return embedded(figure, _DPI)


def _prefix(quantity: Scan | Axis) -> tuple[float, str]:
    """Return the factor and the unit in which a quantity has handy numbers."""
    largest = np.abs(quantity.values[np.isfinite(quantity.values)]).max(initial=0.0)
    if quantity.unit not in _SCALABLE or not largest:
        return 1.0, quantity.unit
    exponent = int(np.clip(3 * np.floor(np.log10(largest) / 3), min(_PREFIXES), max(_PREFIXES)))
    return 10.0**-exponent, _PREFIXES[exponent] + quantity.unit
