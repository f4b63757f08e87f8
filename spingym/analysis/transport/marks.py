"""Mark bias triangles on the drawing of their map."""

from typing import TYPE_CHECKING, Any

import numpy as np

from spingym.scans import Scan

from ..confidence import CONFIDENT

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .triangles import Triangles

# With more pairs than this, their lines and scores would hide the map.
_MOST_IN_DETAIL = 12


def mark_triangles(result: "Triangles", scan: Scan, axes: "Axes") -> None:
    """Mark each pair's outline, lines and detuning axis, and the lattice."""
    from matplotlib.patheffects import withStroke

    if not result.pairs:
        axes.set_title(f"No bias triangles: {result.reason}", fontsize="medium")
        return
    score = "charge-sensed" if result.sensed else f"best VAE score {result.vae_score:.3g}"
    axes.set_title(f"Pairs found: {len(result.pairs)}, {score}")
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    # White with a black edge shows on any colour.
    style: dict[str, Any] = {"color": "white", "path_effects": [withStroke(linewidth=3, foreground="black")]}
    for pair in result.pairs:
        axes.fill(*np.transpose(pair.polygon), fill=False, edgecolor="#e8262d", label="outline")
        axes.plot(*pair.centre, "+", color="#e8262d")
        if len(result.pairs) > _MOST_IN_DETAIL or pair.confidence < CONFIDENT:
            continue
        axes.plot(*np.transpose(pair.base), **style, label="base line")
        for line in pair.excited_lines:
            axes.plot(*np.transpose(line), **style, linestyle=":", label="excited line")
        axes.plot(*np.transpose(pair.detuning_axis), color="#e040fb", marker="o", markevery=[1], label="detuning axis")
        if result.sensed:
            continue
        text = f"separation {pair.separation:.2f}\nVAE score {pair.vae_score:.3g}"
        box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
        lowest = min(pair.polygon, key=lambda place: place[1])
        axes.annotate(text, lowest, (0, -24), textcoords="offset points", fontsize="x-small", bbox=box, ha="center")
    if result.lattice:
        centres = np.array([pair.centre for pair in result.pairs])
        origin = centres[np.argmin(np.abs((centres - centres.mean(axis=0)) / np.ptp(centres, axis=0)).sum(axis=1))]
        corner = np.array([origin + result.lattice[0], origin, origin + result.lattice[1]])
        axes.plot(*corner.T, color="black", linestyle="--", label="lattice")
    by_label = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    axes.legend(by_label.values(), by_label, fontsize="x-small", loc="upper left", bbox_to_anchor=(0, -0.16), ncols=5)
