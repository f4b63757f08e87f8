"""`DonorBalance` for a batch. A start is drawn with the locator's errors, in place of its map of 22,500 pixels."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from spingym.devices.simulators.base import DIFFICULTIES
from spingym.devices.simulators.donor.draw import CONDITIONS
from spingym.envs import PointEnv
from spingym.envs.donor.goal import PEAK_CURRENT
from spingym.procedures.digitiser import digitiser
from spingym.procedures.donor.criteria import LEAST_STEP, REACH, resolved_rates
from spingym.procedures.donor.layout import DIAGRAM_REACH, FINE_GATES
from spingym.scans import Floats

from ._donor_traces import CHARGES, NEAREST_DONORS, SITE, Instruments, probe_sites
from ._probes import Probed, Probes, Rows


class _Corner(NamedTuple):
    """A corner of the end of a Coulomb peak, on which the published locator may put a transition.

    Attributes:
        share: of the starts that lie on such a corner.
        loaded: whether the peak is that of the loaded donor.
        along: the mean way (V of DFL) from there to the true transition, along the peak.
        across: the mean distance (V of PL) of the corner from the top of the peak.
    """

    share: float
    loaded: bool
    along: float
    across: float


# The locator thins each peak to a line, which runs into a corner where the donor's transition cuts the peak off, and
# mostly into the sharper one. These are the means of 540 of its starts, on seeds from 10,000 up.
_CORNERS = (
    _Corner(share=0.43, loaded=False, along=1.8e-3, across=-3.8e-3),
    _Corner(share=0.11, loaded=False, along=-0.5e-3, across=4.6e-3),
    _Corner(share=0.10, loaded=True, along=-1.7e-3, across=-4.3e-3),
    _Corner(share=0.36, loaded=True, along=-2.6e-3, across=3.5e-3),
)
_SHARES, _LOADED, _ALONG, _ACROSS = np.array(_CORNERS).T
# The scatter (V) of a start about those means, along the peak.
_ALONG_SCATTER = 1.6e-3
# The same across the peak.
_ACROSS_SCATTER = 1.4e-3
# The mean error of the locator's peak slope.
_SLOPE_BIAS = 0.012
# The scatter of that error.
_SLOPE_SCATTER = 0.038
# The locator compares both sides of an end, so it finds none within this distance (V) of the map's edge.
_MARGIN = 0.008
# So many places are tried for each start that is wanted, as some lie off the map or cannot be balanced.
_TRIES = 6
# On a wild chip, each start after the first lies about this far (V) from it on DFL and PL.
_RESTART_SCATTER = 7e-4
# The zero of a sound amplifier (A).
_ZERO = (1e-12, 4e-12)
# The steepest slope of a Coulomb peak, in heights for each width.
_STEEPEST_FLANK = 1.36


class DonorProbes(Probes):
    """Each row holds the donors and the Coulomb peaks around one start. Traces are drawn as their statistics."""

    observes = ("features",)
    difficulties = DIFFICULTIES

    def __init__(self, env: PointEnv, count: int) -> None:
        super().__init__(env, count)
        description = env.description
        self._sites = np.zeros(count, SITE)
        self._gates = [description.index(gate) for gate in FINE_GATES]
        self._plunger = description.index("PL")
        self._donor_gate = description.index("DFL")
        # The start, and then the edge of the box along each gate.
        self._box_edges = np.vstack(
            (np.zeros(len(description.names)), REACH * np.eye(len(description.names))[self._gates])
        )
        example: Any = env.task.simulator(np.random.default_rng(0), env.difficulty)
        self._conditions = CONDITIONS[env.difficulty]
        slowest, fastest = resolved_rates(description)
        self._instruments = Instruments(
            overhead=example.rack.record,
            crossing=REACH / description.control("DFL").ramp_rate,
            longest=digitiser(description).longest,
            bandwidth=digitiser(description).bandwidth,
            slowest=slowest,
            fastest=fastest,
            level_noise=self._conditions.level_noise,
            island_noise=self._conditions.island_noise,
        )

    def draw(self, rng: Generator, visits: int) -> list[Any]:
        """Draw a device with no fault, and starts at which one of its donors can be balanced."""
        if self.env.difficulty == "wild":
            # The locator's errors on such a chip have no simple law, so it runs.
            return self.draw_with_locator(rng, visits)
        while True:
            simulator = self.env.task.draw(rng, self.env.difficulty)
            model = simulator.truth.model
            if model.fault:
                continue
            simulator.place(model.reference)
            places, slopes = self._located(rng, simulator.truth, _TRIES * visits)
            if len(places):
                return list(self._surroundings(rng, simulator, places[:visits], slopes[:visits]))

    def draw_with_locator(self, rng: Generator, visits: int) -> list[Any]:
        """Draw the device and the start of the ordinary environment. Later visits start near that one."""
        simulator: Any
        simulator, hints = self.env.task.scene(rng, self.env.difficulty)
        places = np.tile(simulator.position(), (visits, 1))
        places[:-1, [self._plunger, self._donor_gate]] += rng.normal(0, _RESTART_SCATTER, (visits - 1, 2))
        return list(self._surroundings(rng, simulator, places, (hints or {})["peak_slope"]))

    def _located(self, rng: Generator, truth: Any, tries: int) -> tuple[Floats, Floats]:
        """Return the controls of starts as the locator would find them, and the peak slope that it would give."""
        model = truth.model
        x, y = self._donor_gate, self._plunger
        rates = model.tunnel_rates / 2
        resolved = (rates >= self._instruments.slowest) & (rates <= self._instruments.fastest)
        near = np.abs(model.energies(model.reference) / model.lever_arms[:, x]) < 2 * DIAGRAM_REACH
        if not len(candidates := np.flatnonzero(resolved & near)):
            return np.empty((0, 0)), np.empty(0)
        donors = candidates[rng.integers(len(candidates), size=tries)]
        corners = np.searchsorted(_SHARES.cumsum()[:-1], rng.random(tries))
        every = np.arange(tries)
        arms = model.lever_arms[donors]

        # Go to a random place on the donor's transition, and along it to the nearest Coulomb peak.
        places = np.tile(model.reference, (tries, 1))
        places[:, y] += rng.uniform(-1.3 * DIAGRAM_REACH, 1.3 * DIAGRAM_REACH, tries)
        places[:, x] += model.energies(places)[every, donors] / arms[:, x]
        loaded = model.energies(places) < 0
        loaded[every, donors] = _LOADED[corners]
        charges = model.island_charge(places) - loaded @ model.shifts
        x_per_y = -arms[:, y] / arms[:, x]
        to_peak = (np.rint(charges) - charges) / (model.island[y] + model.island[x] * x_per_y)
        places[:, y] += to_peak
        places[:, x] += to_peak * x_per_y

        # Step off the top of the peak, staying on the transition, and then along the peak.
        across, along, slope_errors = rng.standard_normal((3, tries))
        across = _ACROSS[corners] + _ACROSS_SCATTER * across
        along = _ALONG[corners] + _ALONG_SCATTER * along
        off_peak = across * model.island[y] / (model.island[y] + model.island[x] * x_per_y)
        slope = -model.island[x] / model.island[y]
        places[:, y] += off_peak - along * slope
        places[:, x] += off_peak * x_per_y - along

        peak, blockade = model.envelope(places, truth.trapped)
        charges = np.rint(charges) + across * model.island[y]
        switched = charges + np.where(_LOADED[corners], 1, -1) * model.shifts[donors]
        steps = np.abs(model.current(peak, blockade, charges) - model.current(peak, blockade, switched))
        on_map = np.abs(places - model.reference).max(axis=1) < DIAGRAM_REACH - _MARGIN
        good = on_map & (np.abs(along) < REACH) & (steps >= LEAST_STEP * truth.noise)
        return places[good], slope + _SLOPE_BIAS + _SLOPE_SCATTER * slope_errors[good]

    def _surroundings(self, rng: Generator, simulator: Any, places: Floats, slopes: Any) -> Any:
        """Return a `SITE` for each start: the model there, as far as it matters within the box."""
        truth = simulator.truth
        model = truth.model
        count = len(places)
        kt = model.thermal_energy
        sites = np.zeros(count, SITE)
        # An empty donor can take either spin, which lowers its level by this much (kT) in effect.
        spin_entropy = np.log1p(np.exp(-model.zeeman_energy / kt))
        levels = model.energies(places) / kt - spin_entropy
        order = np.argsort(np.abs(levels), axis=1)
        nearest, others = order[:, :NEAREST_DONORS], order[:, NEAREST_DONORS:]
        every = np.arange(count)[:, np.newaxis]
        sites["levels"] = levels[every, nearest]
        edges = places[:, np.newaxis] + self._box_edges
        across_box = model.energies(places[:, np.newaxis] - self._box_edges) - model.energies(edges)
        sites["lever_arms"] = across_box[every, 1:, nearest] / (2 * kt)
        sites["rates"] = np.broadcast_to(model.rates(places), levels.shape)[every, nearest]
        sites["shifts"] = model.shifts[nearest]
        sites["island"] = model.island[self._gates] * REACH
        charges = model.island_charge(places) - ((levels[every, others] < 0) * model.shifts[others]).sum(axis=1)
        ones = np.ones(count * len(CHARGES))
        sites["peak_shape"] = model.current(ones, ones, np.add.outer(charges, CHARGES).ravel()).reshape(count, -1)
        envelope = model.envelope(edges.reshape(-1, places.shape[1]), truth.trapped)
        for name, values in zip(("peak", "blockade"), envelope, strict=True):
            values = values.reshape(count, -1)
            sites[name] = values[:, 0]
            sites[f"{name}_slopes"] = values[:, 1:] - values[:, :1]
        sites["thermal_energy"] = kt
        sites["noise"] = truth.noise
        sites["unit"] = simulator.description.scales.get("peak_current", PEAK_CURRENT)
        # These imperfections lie outside the model, and are known by their sizes. Their signs are drawn anew.
        sizes = defaultdict(float, {each.name: each.size for each in simulator.imperfections})
        offset_sign, drift_sign = np.sign(rng.standard_normal(2))
        sites["gain"] = -1.0 if sizes["inverted_amplifier"] else 1.0
        sites["zero"] = rng.uniform(*_ZERO) + offset_sign * sizes["current_offset"]
        sites["hum"] = sizes["hum"] * truth.noise
        sites["trap"] = sizes["sensor_trap"] * model.peak_width / _STEEPEST_FLANK
        sites["drift"] = self._conditions.drift / kt * rng.standard_normal(NEAREST_DONORS)
        sites["drift"] += drift_sign * sizes["level_drift"] / kt
        sites["slow"] = rng.standard_normal(sites["slow"].shape)
        sites["peak_slope"] = slopes
        return sites

    def begin(self, row: int, start: Any) -> None:
        """Put a start in this row."""
        self._sites[row] = start
        self.hints[row] = start["peak_slope"]

    def probe(self, rng: Generator, rows: Rows, actions: Floats) -> Probed:
        """Draw the statistics of one trace on each row, and of the longer looks that confirm it."""
        return Probed(*probe_sites(rng, self._sites, rows, actions, self._instruments))
