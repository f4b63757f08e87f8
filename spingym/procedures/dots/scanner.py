"""Take maps and sweeps of the stability diagram with the sensor on its flank, and read the maps with TRACS."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from spingym.analysis.dots.graph import Graph, graph_of
from spingym.analysis.dots.slopes import cross_talk
from spingym.devices import Description, Found, Line, Map, Plan
from spingym.learned.dots.tracs import Weights, run_tracs
from spingym.scans import Floats

from .layout import Layout, Window
from .sensor import SensorFeedback

# A false anticrossing costs a miscount, and a missed one little. So both its points must be this sure.
_CONFIDENT = 0.7
# The sensor's tuning is trusted this far (cells) from where it was made.
_TRUSTED = 1.5
# Where readings are dear, a line cut trusts it this far, and tunes again only if it shows that the sensor slipped.
_TRUSTED_BY_DC_CUTS = 4.5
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
    """Takes scans. It tunes the sensor before one in a new place, and again whenever one shows that it slipped.

    Args:
        description: the device's.
        start: the voltages (V) at which the device stands.
        weights: an ONNX file from `spingym train tracs`, in place of the shipped network.
    """

    def __init__(self, description: Description, start: Mapping[str, float], weights: Weights = None) -> None:
        self.layout = Layout(description)
        self.sensor = SensorFeedback(self.layout, start)
        self.start = dict(start)
        self._weights = weights
        # For each kind of scan, the plungers' voltages at which the sensor was last tuned for it.
        self._tuned: dict[Hashable, Floats] = {}

    def look(self, first: int, window: Window, pixels: int, dwell: float = 1.0) -> Plan[PairScan]:
        """Map a pair of dots, and read the map with TRACS. The window may move, to stay within the limits."""
        window = self.layout.fit(window)

        def request() -> Map:
            x, y = (self.sensor.sweep(axis, pixels) for axis in window.axes)
            return self.layout.map(x, y, self.sensor.controls(window.centre), dwell)

        values = yield from self._take(first, window, request, self.sensor.slipped)
        scan = PairScan(first, window, values, graph_of(run_tracs(values, self._weights)).whole(_CONFIDENT))
        yield Found("anticrossing", *scan.places.T)
        return scan

    def repeat(self, window: Window, points: int, sweeps: int, integration: float, fast: bool) -> Plan[Floats]:
        """Sweep to and fro along a window's first axis, and return one row for each sweep.

        Args:
            window: with a second axis, the sweeps advance along that.
            points: of one sweep.
            sweeps: how many.
            integration: the time (s) of a point.
            fast: whether to use the fast lines, if they can carry the sweep.
        """

        def request() -> Line | Map:
            x = self.sensor.sweep(window.axes[0], points)
            at = self.sensor.controls(window.centre)
            if sweeps == 1:
                return Line(x, fast=fast and self.layout.is_fast((x,)), at=at, integration=integration)
            y = self.sensor.sweep(window.axes[1], sweeps) if len(window.axes) > 1 else self.sensor.dither(x, sweeps)
            return Map(x, y, fast=fast and self.layout.is_fast((x, y)), snake=True, at=at, integration=integration)

        # Cuts in about the same direction share a tuning.
        axis = max(window.axes, key=np.linalg.norm)
        trusted = _TRUSTED if self.layout.description.fast_integration else _TRUSTED_BY_DC_CUTS
        return self._take(tuple(np.rint(2 * axis / np.abs(axis).max())), window, request, self.sensor.blind, trusted)

    def settle(self, position: Floats) -> Plan[dict[str, float]]:
        """Return the voltages of a position, with the sensor freshly tuned there."""
        yield from self.sensor.tune(self.layout.fit(Window(position, _NUDGE * np.eye(len(position))[:1])))
        return self.sensor.controls(position)

    def change_peak(self, position: Floats) -> Plan[bool]:
        """Move the sensor to its next Coulomb peak, and say whether there is one."""
        self._tuned.clear()
        return self.sensor.change_peak(self.layout.fit(Window(position, _NUDGE * np.eye(len(position))[:1])))

    def _take(
        self,
        kind: Hashable,
        window: Window,
        request: Callable[[], Line | Map],
        lost: Callable[[Floats], bool],
        trusted: float = _TRUSTED,
    ) -> Plan[Floats]:
        unit = self.layout.unit
        tune = kind not in self._tuned or np.abs(window.centre - self._tuned[kind] / unit).max() > trusted
        for _ in range(2):
            if tune:
                yield from self.sensor.tune(window)
                self._tuned[kind] = window.centre * unit
            values: Floats = np.atleast_2d((yield request()).values)
            if not (tune := lost(values)):
                break
        return values
