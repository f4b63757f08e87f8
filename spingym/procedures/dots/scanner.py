"""Take windows of the stability diagram with the sensor on its flank, and read them with TRACS."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from spingym.analysis.dots.graph import Graph, graph_of
from spingym.analysis.dots.slopes import cross_talk
from spingym.devices import Description, Found, Plan, Sweep
from spingym.learned.dots.tracs import run_tracs
from spingym.scans import Floats

from .layout import Layout, Window
from .sensor import SensorFeedback

# A false anticrossing costs a miscount, and a missed one little. So both its points must be this sure.
_CONFIDENT = 0.7
# The sensor's tuning is trusted this far (cells) from where it was made.
_TRUSTED = 1.5
# A move (cells) that stays within a cell.
_NUDGE = 0.1


@dataclass(frozen=True, eq=False)
class PairScan:
    """What TRACS saw in a window of the dots `first` and `first + 1`. Lengths are in the window's places."""

    first: int
    window: Window
    values: Floats
    graph: Graph

    @property
    def _span(self) -> float:
        """From one outer edge to the other."""
        return 2 * len(self.values) / (len(self.values) - 1)

    @property
    def places(self) -> Floats:
        """The centre of each anticrossing."""
        return (self.graph.centres - 0.5) * self._span

    @property
    def steps(self) -> Floats:
        """From one anticrossing to the next, one row for each dot that loads; NaN where no line shows it."""
        return self.graph.lattice() * self._span

    def normals(self, fitted: bool = False) -> Floats:
        """Return the directions across each dot's lines: the network's, or `fitted` to the lines that it found."""
        if not fitted:
            return np.median(self.graph.normals, axis=0)
        a, b = cross_talk(self.values, self.graph, np.ones(2))
        return np.array([[1.0, a], [b, 1.0]])


class Scanner:
    """Measures windows. It tunes the sensor before one in a new place, and again whenever one shows that it slipped."""

    def __init__(self, description: Description, start: Mapping[str, float]) -> None:
        self.layout = Layout(description)
        self.sensor = SensorFeedback(self.layout, start)
        self._tuned: dict[int | None, Floats] = {}

    def look(self, first: int, window: Window, pixels: int, dwell: float = 1.0) -> Plan[PairScan]:
        """Map a pair of dots. The window that is taken may differ, to stay within the limits."""
        window = self.layout.fit(window)
        values = yield from self._take(first, window, pixels, pixels, dwell)
        scan = PairScan(first, window, values, graph_of(run_tracs(values)).whole(_CONFIDENT))
        yield Found("anticrossing", *scan.places.T)
        return scan

    def repeat(self, line: Window, points: int, repeats: int, dwell: float) -> Plan[Floats]:
        """Sweep a window of one axis again and again. Return one row for each sweep."""
        return self._take(None, line, points, repeats, dwell)

    def settle(self, position: Floats) -> Plan[dict[str, float]]:
        """Return the voltages of a position, with the sensor freshly tuned there."""
        yield from self.sensor.tune(self.layout.fit(Window(position, _NUDGE * np.eye(len(position))[:1])))
        return self.sensor.controls(position)

    def _take(self, subject: int | None, window: Window, columns: int, rows: int, dwell: float) -> Plan[Floats]:
        tune = subject not in self._tuned or np.abs(window.centre - self._tuned[subject]).max() > _TRUSTED
        for _ in range(2):
            if tune:
                yield from self.sensor.tune(window)
                self._tuned[subject] = window.centre
            x = self.sensor.sweep(window.axes[0], columns)
            y = Sweep(x.along, 0.0, 0.0, rows) if subject is None else self.sensor.sweep(window.axes[1], rows)
            values = (yield self.layout.map(x, y, self.sensor.controls(window.centre), dwell)).values
            if not (tune := self.sensor.slipped(values)):
                break
        return values
