"""Mark what the qubit analyses found on the drawing of a scan."""

from typing import TYPE_CHECKING

import numpy as np

from spingym.scans import Scan

from ..axes import swept_along_x
from ..captions import caption, frequency_caption

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._blockade import Blockade
    from ._classified import Regime
    from ._rabi import Rabi
    from ._resonance import Resonance

_RED = "#e8262d"
# With more pairs than this, only the blockaded ones are labelled.
_MOST_LABELS = 12


def mark_regime(result: "Regime", scan: Scan, axes: "Axes") -> None:
    """State the verdict."""
    verdict = "Double dot" if result.double_dot else "No double dot"
    axes.set_title(f"{verdict}: probability {result.probability:.2f}")


def mark_blockade(result: "Blockade", scan: Scan, axes: "Axes") -> None:
    """Circle each pair, in red if it is blockaded."""
    verdict = "Pauli blockade" if result.blockade else "No Pauli blockade"
    axes.set_title(f"{verdict}: probability {result.probability:.2f}", fontsize="medium")
    if len(result.pairs) < 2:
        return
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
    for pair in result.pairs:
        axes.plot(*pair.centre, "o", color=_RED if pair.blockade else "0.6", markerfacecolor="none", markersize=22)
        if pair.blockade or len(result.pairs) <= _MOST_LABELS:
            text = f"{pair.probability:.2f}"
            axes.annotate(text, pair.centre, (12, 10), textcoords="offset points", fontsize="small", bbox=box)


def mark_resonance(result: "Resonance", scan: Scan, axes: "Axes") -> None:
    """Mark the line, its width, and any further lines."""
    if result.position is None or result.width is None:
        axes.set_title(f"No resonance: {result.reason}", fontsize="medium")
        return
    along_x = scan.ndim == 1 or swept_along_x(scan)
    line, band = (axes.axvline, axes.axvspan) if along_x else (axes.axhline, axes.axhspan)
    line(result.position, color=_RED)
    band(result.position - result.width / 2, result.position + result.width / 2, color=_RED, alpha=0.12, linewidth=0)
    for position in result.others:
        line(position, color=_RED, linestyle=":")
    unit = (scan.x if along_x else scan.y).unit
    place = caption("Resonance at", result.position, unit, precision=result.width)
    axes.set_title(f"{place}, {caption('width', result.width, unit, precision=result.width)}")


def mark_rabi(result: "Rabi", scan: Scan, axes: "Axes") -> None:
    """Draw the fit over a line, or mark a chevron's resonance and its first flip."""
    if result.fit is None or result.pi_time is None:
        axes.set_title(f"No Rabi oscillations: {result.reason}", fontsize="medium")
        return
    time = result.fit.x
    title = frequency_caption("Rabi frequency", result.frequency, time.unit, result.frequency_error)
    if result.resonance is None:
        axes.plot(time.values, result.fit.values, color=_RED, linewidth=1, alpha=0.6, zorder=1, label="fit")
        axes.legend()
    else:
        along_x = (time.name, time.unit) == (scan.x.name, scan.x.unit)
        (axes.axhline if along_x else axes.axvline)(result.resonance, color=_RED, linestyle="--")
        axes.plot(*(result.pi_time, result.resonance)[:: 1 if along_x else -1], "o", color=_RED)
        swept = scan.y if along_x else scan.x
        title += caption(", resonance at", result.resonance, swept.unit, precision=float(np.nanstd(swept.values)) / 10)
    axes.set_title(title)
