"""`VirtualGates` on double dots, for a batch. The score is the truth with the error of TRACS, which is not run."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from spingym.devices.simulators.dots.draw import CONDITIONS
from spingym.envs import PointEnv
from spingym.envs.dots.goals import HALF_SCORE_RESIDUAL, LARGEST_TERM, PASS_SHARE, REPEAT_SHARE
from spingym.envs.picture import SIDE
from spingym.procedures.dots.criteria import MOST_CROSS_TALK
from spingym.procedures.dots.cross_talk import DWELL, REACH, WIDEST
from spingym.scans import Floats

from ._diagrams import DOUBLE_DOT, draw_diagrams
from ._probes import Flags, Probed, Probes, Rows


class _Errors(NamedTuple):
    """How the probe's fit of a map misses the true terms.

    Attributes:
        scatter: of each term, from one map to the next.
        offset: the scatter of what all maps of a chip have in common.
        blind: the share of maps in which no honeycomb is seen.
    """

    scatter: float
    offset: float
    blind: float = 0.0


# Measured on 240 or more probes of each difficulty, on seeds from 10,000 up.
_ERRORS = {
    "easy": _Errors(scatter=0.003, offset=0.002),
    "lab": _Errors(scatter=0.0055, offset=0.002),
    "hard": _Errors(scatter=0.015, offset=0.007),
    "wild": _Errors(scatter=0.009, offset=0.005, blind=0.02),
}
# A line that leans by less than a pixel over its length looks straighter than it is, by about this much,
_STRAIGHTENING = 0.004
# and where it crosses into the next pixel adds this much scatter, which a map and its repeat share.
_PIXEL_SCATTER = 0.006
# Both fade away for leans that are much smaller than this, or much larger.
_PIXEL_LEAN = 0.03
# Tunnel coupling bends the ends of each line. The fitted terms are too high by this, times the coupling over the
# charging energy,
_BENDING = 0.6
# as far as that ratio exceeds this one. Both were fitted to 48 wild chips, on seeds from 10,000 up.
_STRAIGHT_RATIO = 0.011
# Where more cross-talk than this is left, the two dots' lines are hard to tell apart,
_CONFUSING = 0.9
# and so this share of the maps shows no honeycomb.
_CONFUSED = 0.07
# An episode starts with at least this many carriers on each dot. No window reaches back to the first.
_FILLING = 3.0
# The sensor is held this far (peak widths) from the top of its peak.
_FLANK = 0.4
# Its tuning is off by about this much (peak widths).
_FLANK_ERROR = 0.04
# Its feedback is fitted to a staircase, and so misses this share of a dot's push for each cell.
_TILT = 0.17
# Tuning it takes this long (s), before an episode's first map.
_TUNING_SECONDS = 0.069
# A fast trap beside it dwells this long (s) in either state.
_TRAP_DWELL = (0.002, 0.05)
# On a wild chip the cells are uneven and the survey measures them roughly, so a window holds about this many e-folds
# more or fewer of them than it was meant to.
_CELL_ERROR = 0.25


class VirtualGatesProbes(Probes):
    """Each row holds a double dot. Its map is drawn only where the agent observes it."""

    difficulties = tuple(_ERRORS)

    def __init__(self, env: PointEnv, count: int) -> None:
        super().__init__(env, count)
        self._dots = np.zeros(count, DOUBLE_DOT)
        self._offsets = np.zeros((count, 2))
        self._tuned = np.zeros(count, bool)
        self._errors = _ERRORS[env.difficulty]
        self._pixel_seconds = DWELL * (env.description.fast_integration or 0.0)
        example: Any = env.task.simulator(np.random.default_rng(0), env.difficulty)
        self._map_seconds = example.rack.fast_sweep + SIDE**2 * self._pixel_seconds

    @classmethod
    def covers(cls, env: PointEnv) -> bool:
        """Say whether the task draws random double dots."""
        settings = vars(env.task)
        return super().covers(env) and settings["dots"] == 2 and settings["_model"] is None

    def draw(self, rng: Generator, visits: int) -> list[Any]:
        """Draw a device as the ordinary environment does. Later visits start elsewhere in the same cell."""
        simulator: Any = self.env.task.scene(rng, self.env.difficulty)[0]
        model = simulator.truth.model
        sensor = model.sensor
        conditions = CONDITIONS[self.env.difficulty]
        charging = model.energies.charging
        if model.levels is not None:
            # All cells of a dot are drawn as wide as the one in which the episode starts.
            charging = charging + np.diag(np.diff(model.levels)[:, int(_FILLING)])
        levers = model.lever_arms
        polarity = np.sign(levers[0, 0])
        cell = polarity * simulator.description.scales["addition_voltage"]
        if self.env.difficulty == "wild":
            cell = np.mean(np.diag(charging) / np.diag(levers)) * rng.lognormal(0, _CELL_ERROR)
        # These imperfections lie outside the model, and are known by their sizes.
        sizes = defaultdict(float, {each.name: each.size for each in simulator.imperfections})
        dots = np.zeros(visits, DOUBLE_DOT)
        dots["charging"] = charging / model.energies.thermal
        dots["carriers"] = np.linalg.solve(charging, model.potentials(simulator.position())) % 1 + _FILLING
        dots["carriers"][:-1] += rng.uniform(-0.5, 0.5, (visits - 1, 2))
        dots["carriers_per_cell"] = np.linalg.solve(charging, levers[:, :2]) * cell
        dots["tunnel"] = model.energies.tunnel[0] / model.energies.thermal
        # A slow lead is drawn with one rate for the whole window: that of a carrier near its middle.
        fillings = _FILLING + rng.uniform(-1, 1, (visits, 2))
        rates = np.tile(model.rates, (visits, 1))
        for lead in filter(None, (model.rates_by_filling, model.rates_by_voltage)):
            rates = np.minimum(rates, lead.rates(fillings))
        dots["waiting"] = np.exp(-rates * self._pixel_seconds)
        dots["couplings"] = couplings = sensor.couplings / sensor.width
        dots["flank"] = -polarity * _FLANK + _FLANK_ERROR * rng.standard_normal(visits)
        dots["tilt"] = _TILT * couplings * rng.standard_normal((visits, 2))
        if sensor.stray is not None:
            dots["stray"] = np.append(sensor.stray[:2] * cell, sensor.stray @ simulator.position())
            dots["stray_coupling"] = sensor.stray_coupling / sensor.width
        dots["height"] = -sensor.height if sizes["inverted_sensor"] else sensor.height
        dots["white"] = conditions.white * (sensor.height or 1e-3) / math.sqrt(DWELL)
        # A spectrum of A^2 / f holds a variance of A^2 ln 10 in each decade.
        dots["slow"] = conditions.sensor_noise * math.sqrt(math.log(10))
        # The mains draws stripes much as the decade at 100 Hz does.
        dots["slow"] += sizes["mains_hum"] * couplings.mean() / 2
        dots["trap"] = rng.uniform(*conditions.trap, visits) + sizes["sensor_trap"] * couplings.mean()
        dots["trap_switching"] = self._pixel_seconds / rng.uniform(*_TRAP_DWELL, visits)
        dots["lag"] = math.exp(-self._pixel_seconds / sizes["slow_amplifier"]) if sizes["slow_amplifier"] else 0.0
        dots["terms"] = levers[0, 1] / levers[0, 0], levers[1, 0] / levers[1, 1]
        offsets = np.full(2, np.nan) if model.fault else self._errors.offset * rng.standard_normal(2)
        ratio = model.energies.tunnel[0] / np.diag(model.energies.charging).mean()
        offsets += _BENDING * max(ratio - _STRAIGHT_RATIO, 0.0)
        return [(dot, offsets) for dot in dots]

    def begin(self, row: int, start: Any) -> None:
        """Put a start in this row."""
        self._dots[row], self._offsets[row] = start
        self._tuned[row] = False

    def probe(self, rng: Generator, rows: Rows, actions: Floats) -> Probed:
        """Draw the terms that a map in these virtual gates would show, and those of its repeat."""
        used = LARGEST_TERM * actions
        true = self._dots["terms"][rows]
        left = _cross_talk_left(true, used)
        lean = (true - used) / _PIXEL_LEAN
        pixelation = 2 * lean / (1 + lean**2)
        apparent = true - pixelation * (_STRAIGHTENING + _PIXEL_SCATTER * rng.standard_normal(true.shape))
        first, seen = self._fit(rng, rows, apparent, left)
        second, seen_again = self._fit(rng, rows, apparent, left)
        shown = _cross_talk_left(first, used)
        passed = seen & (shown < PASS_SHARE * MOST_CROSS_TALK)
        claimed = passed & seen_again & (_cross_talk_left((first + second) / 2, used) < REPEAT_SHARE * MOST_CROSS_TALK)
        scores = np.where(seen, shown / (shown + HALF_SCORE_RESIDUAL), 1.0)
        moves = (first - used) / LARGEST_TERM
        features = np.column_stack((seen, moves * seen[:, np.newaxis], np.zeros(len(rows)))).astype(float)
        seconds = (1 + passed) * self._map_seconds + ~self._tuned[rows] * _TUNING_SECONDS
        self._tuned[rows] = True
        maps = draw_diagrams(rng, self._dots, rows, _axes(used)) if self.env.observe == "scan" else None
        return Probed(scores, features, claimed, left < MOST_CROSS_TALK, np.minimum(left, 1.0), seconds, maps)

    def _fit(self, rng: Generator, rows: Rows, true: Floats, left: Floats) -> tuple[Floats, Flags]:
        """Return the terms that one map of each row gives, and whether it shows a honeycomb, as no faulty chip does."""
        offsets = self._offsets[rows]
        blind = np.where(left > _CONFUSING, max(_CONFUSED, self._errors.blind), self._errors.blind)
        seen = np.isfinite(offsets[:, 0]) & (rng.random(len(rows)) >= blind)
        return true + np.nan_to_num(offsets) + self._errors.scatter * rng.standard_normal(true.shape), seen


def _cross_talk_left(true: Floats, used: Floats) -> Floats:
    """Return `residual_cross_talk` for each row."""
    return (np.abs(true - used) / np.maximum(np.abs(1 - true * used[:, ::-1]), 1e-9)).max(axis=1)


def _axes(used: Floats) -> Floats:
    """Return how far (cells) each row's window reaches along both plungers: first along its x, then along its y."""
    a, b = used.T
    directions = np.stack((np.ones_like(a), -b, -a, np.ones_like(a)), axis=1).reshape(-1, 2, 2)
    return directions * (REACH * np.minimum(1 / (1 - a * b), WIDEST))[:, np.newaxis, np.newaxis]
