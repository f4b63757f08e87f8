"""Draw the scan behind each result of an array's tune-up, with its fit."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from spingym.analysis.fits.interdot_line import polarisation
from spingym.devices import Found
from spingym.scans import Floats, Scan

from .detuning import FLYBACK_POINTS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# So many panels stand side by side.
_COLUMNS = 3
# The colour of fits and marks, as on the rest of a run's page.
_RED = "#e8262d"
# Each figure's heading, with the stages whose findings it shows, and how the labels of those begin.
_FIGURES = {
    "Pinch-off curves": (("pinch-off", "sensor"), ("pinch-off",)),
    "The resonator and the sensor": (("resonator", "sensor peak"), ("resonance", "sensor peak")),
    "Each dot's first lines": (("dots",), ("lines of",)),
    "Fermi edges": (("lever arms", "temperature"), ("±kT of",)),
    "Tunnel couplings": (("couplings", "search"), ("±2t of",)),
    "Leads, closed until they lag": (("lead rates",), ("lag of",)),
}
# The factor and the unit in which each SI unit is drawn.
_HANDY = {"V": (1e3, "mV"), "A": (1e9, "nA"), "Hz": (1e-6, "MHz")}


class Finding(NamedTuple):
    """A scan, the stage in which it was taken, and what was found in it."""

    stage: str
    scan: Scan
    marks: Sequence[Found]


def draw_findings(findings: Sequence[Finding]) -> dict[str, "Figure"]:
    """Return figures by heading, with the last scan that gave each result. Steps that were not taken get none."""
    from matplotlib.figure import Figure

    figures = {}
    for heading, (stages, beginnings) in _FIGURES.items():
        latest = {
            (finding.stage == stages[0] and "±kT" in mark.label, mark.label.partition(":")[0]): (finding, mark)
            for finding in findings
            for mark in finding.marks
            if finding.stage in stages and mark.label.startswith(beginnings)
        }
        if not latest:
            continue
        rows = -(-len(latest) // _COLUMNS)
        figures[heading] = figure = Figure((10, 2.6 * rows), layout="constrained")
        for index, (finding, mark) in enumerate(latest.values()):
            _draw(figure.add_subplot(rows, _COLUMNS, index + 1), finding, mark)
    return figures


def _draw(axes: "Axes", finding: Finding, mark: Found) -> None:
    scan = finding.scan
    x_factor, x_unit = _HANDY.get(scan.x.unit, (1.0, scan.x.unit))
    factor, unit = _HANDY.get(scan.unit, (1.0, scan.unit))
    x = scan.x.values
    rows = factor * np.atleast_2d(scan.values)
    if mark.label.startswith("lag"):
        axes.plot(x_factor * x, rows[::2].mean(axis=0), label="up")
        axes.plot(x_factor * x, rows[1::2].mean(axis=0), label="down")
        axes.legend(frameon=False, fontsize="small")
    elif mark.label.startswith("±"):
        x = x[FLYBACK_POINTS:]
        mean = rows.mean(axis=0)[FLYBACK_POINTS:]
        axes.plot(x_factor * x, mean, ".")
        axes.plot(x_factor * x, _fitted(x, mean, mark, finding.marks[-1]), color=_RED)
    else:
        axes.plot(x_factor * x, rows.mean(axis=0))
    for place in mark.x:
        if x.min() <= place <= x.max():
            axes.axvline(x_factor * place, color=_RED, linestyle="--", linewidth=0.8)
    name = "offset" if scan.x.name.startswith("offset") else scan.x.name
    axes.set(xlabel=f"{name} ({x_unit})", ylabel=f"{scan.name} ({unit})")
    axes.set_title(mark.label, fontsize="medium")


def _fitted(x: Floats, mean: Floats, mark: Found, thermal: Found) -> Floats:
    """Return the line of the marked centre and widths, on the height and the background that suit the readings."""
    coupling = 0.0 if mark is thermal else np.ptp(mark.x) / 4
    charge = polarisation(x - np.mean(mark.x), coupling + 1e-12, np.ptp(thermal.x) / 2)
    columns = np.column_stack((charge, np.ones(len(x)), (x - x.mean()) / np.ptp(x)))
    return columns @ np.linalg.lstsq(columns, mean)[0]
