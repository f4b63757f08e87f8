"""What real dot arrays, their sensors and their amplifiers do, and the ideal model does not."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numba
import numpy as np
from numpy.random import Generator

from spingym.errors import InputError
from spingym.scans import Floats

from ...constants import BOLTZMANN
from ..imperfection import Imperfection
from ..ranges import log_uniform
from ._model import DotArrayModel, Lead

if TYPE_CHECKING:
    from ._simulator import DotArraySimulator

# Cells differ in width up to this many carriers, which is more than the plungers' limits let in.
_UNEVEN_CARRIERS = 96
# No cell shrinks below this share of the charging energy, so that it stays well wider than its anticrossings.
_NARROWEST = 0.5
# The share of wild chips with an effect whose size is only plausible, and comes from no measurement or paper.
_SOMETIMES = 0.25


class _DotImperfection(Imperfection):
    def __post_init__(self) -> None:
        super().__post_init__()
        if self.size <= 0:
            raise InputError(f"The size of {self.name} must be above zero, not {self.size:g}.")


def _scale_cells(simulator: "DotArraySimulator", factors: Floats) -> None:
    """Multiply the width of each dot's cells, from that of one carrier on. The first lines stay where they are."""
    model = simulator.truth.model
    even = np.diag(model.energies.charging)[:, np.newaxis]
    widths = even if model.levels is None else even + np.diff(model.levels, axis=1)
    extra = np.maximum(widths * factors, _NARROWEST * even) - even
    levels = np.cumsum(np.pad(extra, ((0, 0), (1, 0))), axis=1)
    simulator.change_model(levels=levels)


def _slow_lead(rng: Generator, seconds: float, dots: int) -> Lead:
    """Draw leads of which the slowest takes these seconds for its first carrier, and others down to a third of it."""
    waits = log_uniform(rng, 1 / 3, 1, dots)
    return Lead(waits.max() / (seconds * waits), log_uniform(rng, 10, 100, dots))


def _typical_step(model: DotArrayModel) -> float:
    """Return about what a carrier does to the signal. A Lorentzian's flank rises by its height in one width."""
    return float(model.sensor.height * model.sensor.couplings.mean() / model.sensor.width)


class SlowFirstCarriers(_DotImperfection):
    """The first carriers tunnel slowly, and each further one 10 to 100 times faster. Fast sweeps miss the first lines.

    The size is the first carrier's tunnelling time. Rates of 0.1 to 10 kHz are assumed; even 1 Hz has been seen
    (arXiv 1907.08523).
    """

    name = "slow_first_carriers"
    unit = "s"
    largest = 1e-2
    wild = (1e-4, 1e-2)

    def apply(self, simulator: "DotArraySimulator", rng: Generator) -> None:
        """Give every dot's carriers their own rates."""
        simulator.change_model(rates_by_filling=_slow_lead(rng, self.size, simulator.truth.model.dots))


class ClosingLeads(_DotImperfection):
    """A plunger closes its dot's lead too, by a factor of 10 to 100 a cell. A carrier can be trapped below its line.

    The size is the tunnelling time at the first carrier's line, assumed as for `slow_first_carriers`.
    """

    name = "closing_leads"
    unit = "s"
    largest = 1e-2
    wild = (1e-4, 1e-2)
    chance = _SOMETIMES

    def apply(self, simulator: "DotArraySimulator", rng: Generator) -> None:
        """Let every dot's rate follow its potential."""
        simulator.change_model(rates_by_voltage=_slow_lead(rng, self.size, simulator.truth.model.dots))


class IsolatedInnerDots(_DotImperfection):
    """Only the two end dots touch a reservoir, so the others exchange carriers with it slowly, through the row.

    The size is the factor, assumed, by which each dot in between slows them. A double dot has no inner dots.
    """

    name = "isolated_inner_dots"
    largest = 10.0
    wild = (2.0, 10.0)

    def apply(self, simulator: "DotArraySimulator", rng: Generator) -> None:
        """Lower the inner dots' rates."""
        model = simulator.truth.model
        between = np.minimum(np.arange(model.dots), np.arange(model.dots)[::-1])
        simulator.change_model(rates=model.rates / self.size**between)


class UnevenCells(_DotImperfection):
    """Cells differ in width. The first are the widest, and a closed shell at 2, 4 or 6 carriers widens one more.

    The size is the scatter (one sigma) of the widths: up to 20% (arXiv 1607.07025). The first cell gains twice the
    size, and the closed shell three times.
    """

    name = "uneven_cells"
    largest = 0.2
    wild = (0.05, 0.2)

    def apply(self, simulator: "DotArraySimulator", rng: Generator) -> None:
        """Draw each cell's width."""
        dots = simulator.truth.model.dots
        carriers = np.arange(1, _UNEVEN_CARRIERS)
        scatter = np.clip(rng.standard_normal((dots, len(carriers))), -2, 2)
        shell = carriers == rng.choice((2, 4, 6), (dots, 1))
        _scale_cells(simulator, 1 + self.size * (scatter + 2 / carriers + 3 * shell))


class ShrinkingCells(_DotImperfection):
    """A dot grows as it fills, so its capacitance rises and its cells shrink, down to half their first width.

    The size is the share by which each carrier raises the capacitance: about 0.2 in the examples of QDarts.
    """

    name = "shrinking_cells"
    largest = 0.2
    wild = (0.03, 0.2)

    def apply(self, simulator: "DotArraySimulator", rng: Generator) -> None:
        """Narrow the cells of more than one carrier."""
        _scale_cells(simulator, 1 / (1 + self.size * np.arange(_UNEVEN_CARRIERS - 1)))


class StrongTunnelling(_DotImperfection):
    """Neighbours are strongly tunnel-coupled, which rounds the anticrossings and bends the lines between them.

    The size is the coupling: 10 to 90 µeV in the examples of QDarts.
    """

    name = "strong_tunnelling"
    unit = "eV"
    largest = 90e-6
    wild = (10e-6, 90e-6)

    def apply(self, simulator: "DotArraySimulator", rng: Generator) -> None:
        """Set the coupling of every pair."""
        energies = simulator.truth.model.energies
        simulator.change_model(energies=energies._replace(tunnel=np.full(len(energies.tunnel), self.size)))


class HotCarriers(_DotImperfection):
    """The reservoirs are warm, which broadens every line. The size is their temperature, assumed."""

    name = "hot_carriers"
    unit = "K"
    largest = 0.6
    wild = (0.2, 0.6)
    chance = _SOMETIMES

    def apply(self, simulator: "DotArraySimulator", rng: Generator) -> None:
        """Set the temperature."""
        simulator.change_model(energies=simulator.truth.model.energies._replace(thermal=BOLTZMANN * self.size))


class StrayDotLines(_DotImperfection):
    """A stray dot adds its own lines, at any slope. They cross the honeycomb, and go on below its corner.

    The size is its step as a share of a real dot's, assumed. Each plunger pulls on it by up to 0.3 carriers a cell.
    """

    name = "stray_dot"
    largest = 1.0
    wild = (0.3, 1.0)

    def apply(self, simulator: "DotArraySimulator", rng: Generator) -> None:
        """Put the stray dot beside the sensor."""
        model = simulator.truth.model
        pulls = np.zeros(len(model.sensor.gates))
        per_volt = np.diag(model.lever_arms) / np.diag(model.energies.charging)
        pulls[: model.dots] = rng.uniform(0.03, 0.3, model.dots) * per_volt
        push = self.size * float(model.sensor.couplings.mean())
        simulator.change_model(sensor=replace(model.sensor, stray=pulls, stray_coupling=push))


class OppositeCarriers(_DotImperfection):
    """The chip holds holes where electrons are expected, or the reverse, and the scale `polarity` is not given.

    It has no size. Every wild chip has either kind of carrier anyway.
    """

    name = "opposite_carriers"
    largest = 1.0
    chance = 0.0

    def apply(self, simulator: "DotArraySimulator", rng: Generator) -> None:
        """Mirror the chip in every gate."""
        model = simulator.truth.model
        stray = None if model.sensor.stray is None else -model.sensor.stray
        sensor = replace(model.sensor, gates=-model.sensor.gates, stray=stray)
        simulator.change_model(lever_arms=-model.lever_arms, sensor=sensor)
        simulator.place(-simulator.position())
        simulator.forget_polarity()


class ChargeJumps(_DotImperfection):
    """A trap switches every few seconds, and moves the lines. The size, assumed, is the largest move in cells."""

    name = "charge_jumps"
    largest = 0.08
    wild = (0.02, 0.08)
    chance = _SOMETIMES

    def apply(self, simulator: "DotArraySimulator", rng: Generator) -> None:
        """Add the trap."""
        cells = np.diag(simulator.truth.model.energies.charging)
        shares = rng.uniform(-1, 1, len(cells))
        effect = np.append(self.size * cells * shares / np.abs(shares).max(), 0.0)
        simulator.add_trap(rng, log_uniform(rng, 2, 50), effect)


class SensorBackAction(_DotImperfection):
    """The sensor's own carriers push on the dots, so the lines move whenever it changes to another peak.

    The size, assumed, is that move in cells, for the dot nearest to the sensor.
    """

    name = "sensor_back_action"
    largest = 0.04
    wild = (0.01, 0.04)

    def apply(self, simulator: "DotArraySimulator", rng: Generator) -> None:
        """Push hardest on the dots that the sensor feels most."""
        model = simulator.truth.model
        nearness = model.sensor.couplings / model.sensor.couplings.max()
        simulator.change_model(back_action=self.size * nearness * np.diag(model.energies.charging))


class UnevenSensorPeaks(_DotImperfection):
    """The sensor's Coulomb peaks differ in height. The size, assumed, is the factor either way from the usual one."""

    name = "uneven_sensor_peaks"
    largest = 1.6
    wild = (1.1, 1.6)

    def apply(self, simulator: "DotArraySimulator", rng: Generator) -> None:
        """Draw the heights."""
        heights = self.size ** rng.uniform(-1, 1, _UNEVEN_CARRIERS)
        simulator.change_model(sensor=replace(simulator.truth.model.sensor, heights=heights))


class InvertedDotSensor(_DotImperfection):
    """The sensor's Coulomb peaks show as dips, as they do at the opposite phase of the rf. It has no size."""

    name = "inverted_sensor"
    largest = 1.0
    wild = (1.0, 1.0)

    def apply(self, simulator: "DotArraySimulator", rng: Generator) -> None:
        """Turn the signal over."""
        simulator.add_distortion(lambda values, times, signal: -values)


class DotSensorTrap(_DotImperfection):
    """A trap switches the sensor at 0.1 to 1 kHz. The size, assumed, is its step as a share of a carrier's."""

    name = "sensor_trap"
    largest = 0.4
    wild = (0.2, 0.4)
    chance = _SOMETIMES

    def apply(self, simulator: "DotArraySimulator", rng: Generator) -> None:
        """Add the trap."""
        model = simulator.truth.model
        effect = np.append(np.zeros(model.dots), self.size * model.sensor.couplings.mean())
        simulator.add_trap(rng, log_uniform(rng, 1e-3, 1e-2), effect)


@numba.njit(cache=True)
def _low_pass(values: Floats, memories: Floats, output: float) -> Floats:
    filtered = np.empty_like(values)
    for i in range(len(values)):
        output = filtered[i] = values[i] + memories[i] * (output - values[i])
    return filtered


class SlowAmplifier(_DotImperfection):
    """The amplifier's low-pass filter lags behind the pixels, and smears the lines along a fast sweep.

    The size is its time constant, assumed.
    """

    name = "slow_amplifier"
    unit = "s"
    largest = 3e-5
    wild = (1e-5, 3e-5)
    chance = _SOMETIMES

    def apply(self, simulator: "DotArraySimulator", rng: Generator) -> None:
        """Filter the readings. The filter has settled by the time that a request begins."""

        def lag(values: Floats, times: Floats, signal: str) -> Floats:
            return _low_pass(values, np.exp(-np.diff(times, prepend=times[0]) / self.size), values[0])

        simulator.add_distortion(lag)


class MainsHum(_DotImperfection):
    """The signal picks up 50 Hz. The size, assumed, is its amplitude as a share of a carrier's step."""

    name = "mains_hum"
    largest = 0.3
    wild = (0.05, 0.3)
    chance = _SOMETIMES

    def apply(self, simulator: "DotArraySimulator", rng: Generator) -> None:
        """Add the hum. A reading lasts until the next, so one that spans whole periods averages it away."""
        amplitude = self.size * _typical_step(simulator.truth.model)
        phase = rng.uniform(0, 2 * np.pi)

        def hum(values: Floats, times: Floats, signal: str) -> Floats:
            seconds = np.diff(times).min() if len(times) > 1 else 0.0
            return values + amplitude * np.sinc(50 * seconds) * np.sin(2 * np.pi * 50 * times + phase)

        simulator.add_distortion(hum)


# A wild chip gets its imperfections in this order.
IMPERFECTIONS = (
    SlowFirstCarriers,
    ClosingLeads,
    IsolatedInnerDots,
    UnevenCells,
    ShrinkingCells,
    StrongTunnelling,
    HotCarriers,
    StrayDotLines,
    OppositeCarriers,
    ChargeJumps,
    SensorBackAction,
    UnevenSensorPeaks,
    InvertedDotSensor,
    DotSensorTrap,
    SlowAmplifier,
    MainsHum,
)
