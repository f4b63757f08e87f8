"""An array with one carrier on each dot: getting there, and measuring the couplings between its dots."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from spingym.analysis.fits import PolarisationFit
from spingym.devices import Move, Plan, Stage
from spingym.devices.constants import BOLTZMANN
from spingym.scans import Floats, Scan

from .broadening import Broadening, measure_broadening
from .counting import DotCounter
from .detuning import SWEEP_POINTS, WIDE, Measured, expected_step, fit_line, mean_of, repeats_for, sweep_detuning
from .layout import ArrayLayout
from .sensing import ChargeSensor

# A formed array is taken to be empty this many expected cells down on every plunger. The count checks that.
_EMPTYING = 2.0
# A closer look reaches this many times the larger of t and kT, where the step's tails have nearly died out.
_CLOSE = 20.0
# That line is as long as the mutual charging energy. If it is missed, so many lengths along it are tried, in turn.
_ALONG_LINE = (0.0, 0.0, 0.3, -0.3, 0.6, -0.6)
# Charge noise widens each look differently, which its fit cannot tell. The scatter of this many shows it.
_FEWEST_LOOKS = 8
# A coupling is the mean of at most this many closer looks.
_MOST_LOOKS = 32
# After this many in which the fit finds no line, it is given up.
_MOST_MISSES = 3
# A coupling that is further from its target than this many standard errors needs no more looks.
_SURELY_OFF = 6.0
# The correction for charge noise is taken to be uncertain by this share of itself.
_CORRECTION_ERROR = 0.15


class FormedArray:
    """An array with one carrier on each dot, whose barriers can move while the plungers keep that state.

    Make one with `count_formed`.

    Attributes:
        counter: what has measured the dots.
        broadening: what widens their lines, besides tunnelling.
        temperature: of the carriers (K).
    """

    def __init__(self, counter: DotCounter, broadening: Broadening) -> None:
        self.counter = counter
        self.broadening = broadening
        self.temperature = broadening.temperature
        self.sensor = counter.sensor
        self.electrostatics = counter.electrostatics
        self._along_line = [0.0] * (self.electrostatics.dots - 1)

    def controls(self, barriers: Floats) -> dict[str, float]:
        """Return the voltages (V) of the cell's centre with these barriers (V, inwards), and of the sensor's flank."""
        return self.sensor.controls(self.electrostatics.centre(barriers))

    def settle(self, barriers: Floats) -> Plan[None]:
        """Load the dots once more, in case a sweep has lost a carrier, and go to the centre of the cell."""
        yield Stage("loading")
        yield from self.counter.load()
        yield from self.sensor.follow(self.electrostatics.centre(barriers))

    @property
    def least_coupling(self) -> float:
        """The smallest coupling (eV) that a line's width measures. Below 2t = kT, it gives only an upper bound."""
        return BOLTZMANN * self.temperature.value / 2

    def coupling(
        self, barriers: Floats, pair: int, precision: float = math.inf, target: float | None = None
    ) -> Plan[Measured | None]:
        """Measure one pair's tunnel coupling at its (1,1)-(2,0) transition.

        Args:
            barriers: the voltages (V, inwards) of all barriers.
            pair: the index of the pair's first dot.
            precision: the standard error to average down to, as a share of the coupling.
            target: a coupling (eV). The averaging stops as soon as the result clearly differs from it.

        Returns:
            The coupling (eV). If no line shows, as when the dots have merged, it is None, and since carriers may have
            been lost they are loaded again.
        """
        line = yield from self.find_line(barriers, pair)
        looks: list[Measured] = []
        corrections = []
        misses = 0
        while line and len(looks) < _MOST_LOOKS and misses < _MOST_MISSES + len(looks):
            scan, repeats = yield from self.look_closer(barriers, pair, line)
            closer = fit_line(scan, self.electrostatics, pair, self.temperature.value)
            if closer is None or closer.tunnel_coupling is None:
                misses += 1
                continue
            coupling = self.broadening.without_wander(closer.tunnel_coupling, float(np.ptp(scan.x.values)) / 2, repeats)
            looks.append(Measured(coupling, closer.tunnel_coupling_error or 0.0))
            corrections.append(closer.tunnel_coupling - coupling)
            mean = mean_of(looks)
            line = replace(closer, tunnel_coupling=mean.value)
            if mean.error < precision * mean.value and (len(looks) >= _FEWEST_LOOKS or precision == math.inf):
                break
            if target is not None and len(looks) > 1 and abs(mean.value - target) > _SURELY_OFF * mean.error:
                break
        if looks:
            return Measured(mean.value, math.hypot(mean.error, _CORRECTION_ERROR * float(np.median(corrections))))
        yield from self.counter.load()
        return None

    def find_line(self, barriers: Floats, pair: int) -> Plan[PolarisationFit | None]:
        """Find a pair's (1,1)-(2,0) line in a wide sweep of their detuning. Its `centre` is in eV."""
        fit = self.electrostatics
        yield from self.sensor.follow(fit.centre(barriers))
        reach = WIDE * float(np.diag(fit.charging)[pair : pair + 2].mean())
        for attempt, lengths in enumerate(_ALONG_LINE):
            self._along_line[pair] = lengths
            # To find a step mostly takes fewer repeats than to measure its width.
            repeats = repeats_for(expected_step(fit, pair) * (1 if attempt else 3))
            scan = yield from self._sweep(barriers, pair, 0.0, reach, repeats)
            if line := fit_line(scan, fit, pair, self.temperature.value):
                return line
        return None

    def look_closer(self, barriers: Floats, pair: int, line: PolarisationFit) -> Plan[tuple[Scan, int]]:
        """Return the sensor's shift against the detuning (eV), across a known line, and the number of repeats."""
        width = max(line.tunnel_coupling or 0.0, BOLTZMANN * self.temperature.value)
        reach = min(_CLOSE * width, WIDE * self.electrostatics.charging[pair, pair])
        repeats = repeats_for(abs(line.height or 1.0))
        return (yield from self._sweep(barriers, pair, line.centre or 0.0, reach, repeats)), repeats

    def _sweep(self, barriers: Floats, pair: int, middle: float, reach: float, repeats: int) -> Plan[Scan]:
        fit = self.electrostatics
        first, second = np.eye(fit.dots)[pair : pair + 2]
        # Triple points end the line half a mutual charging energy each way, on both dots' potentials.
        along_line = self._along_line[pair] * fit.charging[pair, pair + 1] * (first + second)
        on_line = fit.position(barriers, fit.charging @ (1 + (first - second) / 2) + along_line)
        detunings = middle + np.linspace(-reach, reach, SWEEP_POINTS)
        scan = yield from sweep_detuning(self.sensor, fit, on_line, pair, detunings, repeats)
        # The DC sources rest on the line during the sweep. They go back, so that no ramp runs along the cell's edge.
        yield Move(at=self.controls(barriers))
        return scan


def count_formed(
    layout: ArrayLayout, start: Mapping[str, float], *, careful: bool = True, emptied: bool = False
) -> Plan[FormedArray]:
    """Empty an array, measure its virtual gates and its temperature, and load one carrier on each dot.

    Args:
        layout: its gates.
        start: voltages (V) with a few carriers on each dot at most, and a sensor that is a dot.
        careful: whether every pull is measured at least twice.
        emptied: whether the dots are thought to be empty there already. The count checks that.

    Returns:
        The array, which stands at the centre of its cell.
    """
    yield Stage("sensor peak")
    position = layout.position(start)
    position[: layout.dots] -= 0.0 if emptied else _EMPTYING * layout.cell
    sensor = ChargeSensor(layout, start)
    yield from sensor.find_peak(position)
    yield Stage("dots")
    counter = DotCounter(sensor, careful=careful)
    yield from counter.measure(position)
    yield Stage("temperature")
    broadening = yield from measure_broadening(counter)
    yield Stage("loading")
    yield from counter.load()
    return FormedArray(counter, broadening)
