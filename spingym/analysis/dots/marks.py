"""Mark a diagram's graph and pulse points on the drawing of its scan."""

from typing import TYPE_CHECKING

import numpy as np

from spingym.scans import Scan

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .diagram import Diagram

_COLOURS = {"x": "tab:orange", "y": "tab:pink", "interdot": "tab:red"}
_LABELS = {"x": "x dot", "y": "y dot", "interdot": "interdot"}


def mark_diagram(result: "Diagram", scan: Scan, axes: "Axes") -> None:
    """Draw the triple points, the lines by kind, the cell centres and each detuning axis."""
    from matplotlib.collections import LineCollection

    if result.current_spots:
        axes.plot(*np.array(result.current_spots).T, "x", color="tab:red", markersize=4, label="spot of current")
    if result.virtual_gates is None:
        axes.set_title(f"No triple point: {result.reason}", fontsize="medium")
        return
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    points = np.array(result.triple_points)
    size = min(6.0, 40 / len(result.triple_points) ** 0.5)
    for kind, colour in _COLOURS.items():
        lines = [points[list(line)] for line, its in zip(result.lines, result.line_kinds, strict=True) if its == kind]
        if lines:
            axes.add_collection(LineCollection(lines, colors=colour, linewidths=1.2, label=_LABELS[kind]))
    detunings = []
    spans = np.abs([np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim())])
    for anticrossing in result.anticrossings:
        axis = np.array(anticrossing.detuning_axis)
        length = np.linalg.norm(np.ptp(points[list(anticrossing.points)], axis=0) / spans)
        detunings.append(anticrossing.centre + np.outer((-0.6, 0.6), axis * length / np.linalg.norm(axis / spans)))
    if detunings:
        axes.add_collection(LineCollection(detunings, colors="k", linewidths=0.9, label="detuning"))
    axes.plot(*points.T, "o", color="w", markeredgecolor="k", markersize=size, label="triple point")
    if result.cell_centres:
        axes.plot(*np.array(result.cell_centres).T, "P", color="w", mec="k", markersize=size + 2, label="cell centre")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=6, fontsize="small", frameon=False)
    (_, a), (b, _) = result.virtual_gates
    axes.set_title(f"Triple points: {len(points)}; virtual gates [[1, {a:.3g}], [{b:.3g}, 1]]")
