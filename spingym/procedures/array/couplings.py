"""An array with one carrier on each dot: getting there, and measuring the couplings between its dots."""

import math
from collections.abc import Mapping

import numpy as np

from spingym.analysis.fits.interdot_line import Hop, Measured
from spingym.devices import Plan, Stage
from spingym.scans import Floats

from .broadening import correction_error, measure_broadening
from .counting import DotCounter
from .detuning import PairLine
from .layout import TEMPERATURE, ArrayLayout
from .lever_arms import measure_lever_arms
from .line_shape import Broadening
from .sensing import ChargeSensor

# A formed array is taken to be empty this many expected cells down on every plunger. The count checks that.
_EMPTYING = 1.5
# If a line is missed, other places are tried. Each is so many mutual charging energies along it, which is its length.
PLACES = (0.0, 0.15, -0.15, 0.35, -0.35)
# From one look at a line to the next, the other dots move by up to this many cells each way. A stray dot's line that
# lies too near to be told from the pair's then spoils only a few looks.
_ASIDE = 0.2
# A first look at a coupling is good to this share.
ROUGH = 0.1
# The height of a line's step is measured afresh once its barrier has moved by this many expected decades.
_FAR_MOVE = 0.25


class FormedArray:
    """An array with one carrier on each dot, whose barriers can move while the plungers keep that state.

    Make one with `count_formed`. `usual` is about the couplings (eV) that are to be measured.

    Attributes:
        counter: what has measured the dots.
        broadening: what widens their lines, besides tunnelling.
        slopes: d ln t / dV of each pair's barrier, where that is known.
        measured_lever_arms: each plunger's pull (eV/V) on its own dot, unless the description gave them.
    """

    def __init__(self, counter: DotCounter, broadening: Broadening, usual: float) -> None:
        self.counter = counter
        self.broadening = broadening
        self.sensor = counter.sensor
        self.electrostatics = counter.electrostatics
        self.slopes = counter.slopes
        self._places = [PLACES[0]] * (self.electrostatics.dots - 1)
        self._wide_looks: list[dict[float, list[Hop]]] = [{} for _ in self._places]
        self._usual = usual
        self.measured_lever_arms: list[Measured] | None = None

    def controls(self, barriers: Floats) -> dict[str, float]:
        """Return the voltages (V) of the cell's centre with these barriers (V, inwards), and of the sensor's flank."""
        return self.sensor.controls(self.electrostatics.centre(barriers))

    @property
    def least_coupling(self) -> float:
        """The smallest coupling (eV) that a line's width measures. Below 2t = kT, it gives only an upper bound."""
        return self.broadening.thermal / 2

    def coupling(
        self, barriers: Floats, pair: int, precision: float = ROUGH, target: float | None = None, *, ratio: bool = False
    ) -> Plan[Measured | None]:
        """Measure one pair's tunnel coupling at its (1,1)-(2,0) transition.

        Args:
            barriers: the voltages (V, inwards) of all barriers.
            pair: the index of the pair's first dot.
            precision: the standard error to average down to, as a share of the coupling.
            target: a coupling (eV). The averaging stops as soon as the result clearly differs from it.
            ratio: whether only the ratio to an earlier result, with the pair's own barrier as it is now, counts.

        Returns:
            The coupling (eV). If no line shows, as when the dots have merged, it is None, and since carriers may have
            been lost they are loaded again.
        """
        for place in (self._places[pair], *(other for other in PLACES if other != self._places[pair])):
            line = self.line(barriers, pair, place)
            yield from self.sensor.stay_on_flank(line.position)
            if hop := (yield from line.measure(self._usual, precision, target, ratio=ratio)):
                self._places[pair] = place
                value, error = hop.coupling
                return Measured(value, math.hypot(error, correction_error(self.broadening, value)))
        yield from self.counter.load()
        return None

    def line(self, barriers: Floats, pair: int, place: float | None = None, moved: float = 0.5) -> PairLine:
        """Return a pair's line at these barriers (V, inwards), at a `place` or where it last showed.

        There, so many carriers have `moved` from the second dot to the first. Half a one is the (1,1)-(2,0) line.
        """
        fit = self.electrostatics
        first, second = np.eye(fit.dots)[pair : pair + 2]
        along = (self._places[pair] if place is None else place) * fit.charging[pair, pair + 1] * (first + second)
        position = fit.position(barriers, fit.charging @ (1 + moved * (first - second)) + along)
        aside = fit.move(np.zeros(len(barriers)), _ASIDE * np.diag(fit.charging) * (1 - first - second))
        looks = self._wide_looks[pair] if moved == 0.5 else {}
        voltage = barriers[pair + 1]
        near = [each for each in looks if abs(each - voltage) < _FAR_MOVE * self.sensor.layout.decade]
        wide_looks = looks.setdefault((*near, voltage)[0], [])
        return PairLine(self.sensor, fit, pair, position, self.broadening, wide_looks, aside)


def count_formed(
    layout: ArrayLayout,
    start: Mapping[str, float],
    target: float,
    *,
    careful: bool = True,
    emptied: bool = False,
    earlier: Floats | None = None,
) -> Plan[FormedArray]:
    """Empty an array, measure its virtual gates, its temperature and any lever arms not given, and load it again.

    Args:
        layout: its gates.
        start: voltages (V) with a few carriers on each dot at most, and a sensor that is a dot.
        target: about the couplings (eV) that are to be measured.
        careful: whether the virtual gates are to be good enough to claim.
        emptied: whether the dots are thought to be empty there already. The count checks that.
        earlier: each gate's pull (eV/V) on each dot in an earlier run, to be kept where it still holds.

    Returns:
        The array, which stands at the centre of its cell.
    """
    yield Stage("sensor peak")
    position = layout.position(start)
    position[: layout.dots] -= 0.0 if emptied else _EMPTYING * layout.cell
    sensor = ChargeSensor(layout, start)
    yield from sensor.find_peak(position)
    yield Stage("dots")
    counter = DotCounter(sensor, careful=careful, earlier=earlier)
    yield from counter.measure(position)
    measured = None
    if earlier is None and not layout.has_lever_arms:
        measured = yield from measure_lever_arms(counter, start[TEMPERATURE])
    yield Stage("temperature")
    broadening = yield from measure_broadening(counter, target)
    yield Stage("loading")
    yield from counter.load()
    array = FormedArray(counter, broadening, target)
    array.measured_lever_arms = measured
    return array
