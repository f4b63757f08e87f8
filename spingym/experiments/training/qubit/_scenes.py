"""Scans of simulated devices, with the truth about them. Each function draws one device and yields several scans."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from spingym.devices.simulators.qubit import QubitSimulator, SpinModel
from spingym.devices.simulators.qubit.spins import FIELD
from spingym.devices.simulators.ranges import log_uniform
from spingym.devices.simulators.transport import TransportModel, TransportSimulator
from spingym.devices.simulators.transport.platforms import platform_named
from spingym.devices.simulators.transport.rate_equation import BIAS, LP, RP
from spingym.learned.images import prominence
from spingym.scans import Floats

from ._flaws import telegraph

# The lab time (s) of one point.
_POINT = 0.261
# A feature this many sigma high can be seen.
_VISIBLE = 4.0


class TrainingChip:
    """One simulated device, whose gates are set from its hidden state.

    Args:
        varied: whether the platform, the difficulty, the bias and the windows vary. Otherwise they are those of the
            published recipe, on the nanowire at `lab`.
    """

    def __init__(self, rng: Generator, varied: bool, spin: bool = False) -> None:
        self.rng = rng
        self.varied = varied
        platform = str(rng.choice(["nanowire", "finfet", "gaas"], p=(0.7, 0.15, 0.15))) if varied else "nanowire"
        difficulty = str(rng.choice(["easy", "lab", "hard"], p=(0.1, 0.6, 0.3))) if varied else "lab"
        kind = QubitSimulator if spin else TransportSimulator
        self.simulator = kind(rng, difficulty, platform)
        while self.simulator.truth.model.fault:
            self.simulator = kind(rng, difficulty, platform)
        self.model: TransportModel = self.simulator.truth.model
        self.noise: float = self.simulator.truth.noise
        self._platform = platform_named(platform)
        # Windows are given for the nanowire, and shrink or grow with the plunger's period.
        self.scale = float(np.mean(self._platform.period) / np.mean(platform_named("nanowire").period))
        self._open_rate = self._platform.working_rate * np.exp(self.model.working_opacity)
        self._time = 0.0

    @property
    def spins(self) -> SpinModel:
        """The spins of a device that was made with them."""
        assert isinstance(self.simulator, QubitSimulator)
        return self.simulator.truth.spins

    def vary(self, low: float, high: float) -> float:
        """Return a factor on one of the recipe's settings, which is 1 for half of the varied scans."""
        return log_uniform(self.rng, low, high) if self.varied and self.rng.random() < 0.5 else 1.0

    def with_rates(self, rates: Floats) -> Floats:
        """Return controls that give these tunnel rates, at either bias."""
        controls = self.simulator.position()
        controls[: BIAS + 1] = self.model.with_rates(np.zeros(BIAS + 1), rates)
        controls[BIAS] = self.rng.choice([-1, 1]) * self._platform.description.scales["bias"] * self.vary(0.6, 1.5)
        return controls

    def working(self) -> Floats:
        """Return controls at which the device shows bias triangles."""
        return self.with_rates(self._platform.working_rate * self.rng.lognormal(0, 0.9, 3))

    def anywhere(self) -> Floats:
        """Return controls at which each barrier is open, closed or pinched off."""
        closed = self.rng.normal(self.model.working_opacity - 1.0, 2.3, 3)
        opacities = np.where(self.rng.random(3) < 0.2, self.rng.uniform(-5, 0.5, 3), closed)
        if self.rng.random() < 0.12:
            opacities[self.rng.integers(3)] = self.model.working_opacity + self.rng.uniform(4, 10)
        return self.with_rates(self._open_rate / (1 + np.exp(opacities)))

    def borderline(self, controls: Floats) -> bool:
        """Say whether a barrier is too open for a double dot, though both dots still leave their mark on a map."""
        left, middle, right = shares = self.model.rates(controls) / self._open_rate
        return bool(shares.max() > 0.5 and (shares.max() < 0.8 or (middle < 0.8 and min(left, right) > 0.3)))

    def on_pair(self, controls: Floats, pair: Floats) -> Floats:
        """Return the controls moved to within a few millivolts of the middle of a pair."""
        moved = self.model.on_pair(controls, pair, 0.35)
        moved[[LP, RP]] += self.rng.normal(0, 1.5e-3 * self.scale * self.vary(1, 2), 2)
        return moved

    def grid(self, centre: Floats, span: float, rows: int, columns: int) -> Floats:
        """Return the controls of a plunger map, with `span` as on the nanowire."""
        controls = np.tile(centre, (rows, columns, 1))
        controls[..., LP] += span * self.scale * np.linspace(-0.5, 0.5, columns)
        controls[..., RP] += span * self.scale * np.linspace(-0.5, 0.5, rows)[:, np.newaxis]
        return controls

    def measure(self, controls: Floats) -> Floats:
        """Return the current at each row of controls, with all of the device's noise."""
        rows = controls.reshape(-1, controls.shape[-1])
        starts = self._time + _POINT * np.arange(len(rows))
        self._time = starts[-1] + 60
        integration = self.simulator.description.integration
        return self.simulator.average(rows, starts, integration, "current").reshape(controls.shape[:-1])


def plunger_lines(rng: Generator, varied: bool) -> Iterator[tuple[Floats, bool]]:
    """Yield diagonal lines, and whether they cross a Coulomb peak that stands out from the noise."""
    scene = TrainingChip(rng, varied)
    for _ in range(12):
        centre = scene.anywhere()
        controls = np.tile(centre, (128, 1))
        controls[:, [LP, RP]] += 0.1 * scene.scale * scene.vary(0.6, 5) * np.linspace(-0.5, 0.5, 128)[:, np.newaxis]
        clean = np.abs(scene.model.current(controls))
        yield scene.measure(controls), bool(prominence(clean).max() > max(_VISIBLE * scene.noise, 0.4 * clean.max()))


def regime_maps(rng: Generator, varied: bool) -> Iterator[tuple[Floats, bool]]:
    """Yield plunger maps, and whether they show a double dot. Varied ones leave out the borderline cases."""
    scene = TrainingChip(rng, varied)
    for _ in range(9):
        centre = scene.anywhere()
        pixels = round(48 * scene.vary(0.7, 1.5))
        if varied and scene.borderline(centre):
            continue
        span = 0.2 * scene.vary(0.35, 1.5)
        centre[BIAS] *= scene.vary(0.4, 1.2)
        controls = scene.grid(centre, span, pixels, pixels)
        double = scene.model.regime(centre) == "double dot"
        seen = double and np.abs(scene.model.current(controls[::2])).max() > _VISIBLE * scene.noise
        yield scene.measure(controls), bool(seen)


def blockade_pairs(rng: Generator, varied: bool, pixel: float = 2e-3) -> Iterator[tuple[Floats, Floats, bool]]:
    """Yield one pair at zero field and at 0.1 T, and whether it is blockaded.

    Left out are pairs too faint to find, and those whose orbitals let the field mimic blockade: only the Danon gap
    tells these apart.
    """
    scene = TrainingChip(rng, varied, spin=True)
    spins = scene.spins
    for wanted in (False, True) * 4:
        centre = scene.working()
        pairs = np.floor(scene.model.induced_charge(centre)) + rng.integers(-3, 4, (60, 2))
        places = spins.pairs(pairs)
        suitable = (spins.is_blockaded(centre, places) == wanted) & (wanted | np.isinf(spins.crossing[places]))
        if not suitable.any():
            continue
        span = rng.uniform(0.032, 0.044) * scene.vary(0.75, 1.15)
        pixels = max(round(span / (pixel * scene.vary(0.35, 1.3))), 10)
        controls = scene.grid(scene.on_pair(centre, pairs[suitable.argmax()]), span, pixels, pixels)
        zero = scene.measure(controls)
        controls[..., FIELD] = 0.1
        if np.ptp(finite := scene.measure(controls)) > 4 * _VISIBLE * scene.noise:
            yield zero, finite, wanted


def switch_crops(rng: Generator, varied: bool) -> Iterator[tuple[Floats, bool]]:
    """Yield one pair from a full or a contour-following scan, and whether a charge trap was switching meanwhile."""
    scene = TrainingChip(rng, varied)
    while not len(scene.model.traps):
        scene = TrainingChip(rng, varied)
    for switching in (False, True) * 14:
        centre = scene.working()
        pair = np.floor(scene.model.induced_charge(centre)) + rng.integers(-3, 4, 2)
        span = rng.uniform(0.027, 0.034) * scene.vary(0.9, 1.2)
        pixels = min(round(span / (3e-3 * (scene.vary(0.33, 1.1) if rng.random() < 0.5 else 1))) + 1, 32)
        controls = scene.grid(scene.on_pair(centre, pair), span, pixels, pixels)
        clean = np.abs(scene.model.current(controls))
        if clean.max() < 4 * _VISIBLE * scene.noise:
            continue
        threshold = max(rng.uniform(3, 6) * scene.noise, rng.uniform(0.02, 0.1) * clean.max())
        order = _contour_order(rng, clean > threshold) if rng.random() < 0.6 else np.arange(clean.size)
        trap = scene.model.traps[rng.integers(len(scene.model.traps))]
        effect = rng.permutation(trap[6:8]) * scene.vary(1, 3)
        states = telegraph(rng, len(order), trap[8] / _POINT * scene.vary(0.4, 5)) * switching
        charges = np.outer(states, effect) + rng.normal(0, 5e-4, (len(order), 2))
        sign = np.sign(centre[BIAS])
        image = np.full(clean.size, sign * threshold * rng.choice([0, 0, 0, 1]))
        image[order] = scene.model.current(controls.reshape(clean.size, -1)[order], charges)
        image[order] += rng.normal(0, scene.noise, len(order))
        inside = states[clean.ravel()[order] > 0.2 * clean.max()]
        # A trap that slept through the scan leaves nothing to learn from.
        if not switching or 0.1 < inside.mean() < 0.9 or not varied:
            yield image.reshape(clean.shape), switching


def _contour_order(rng: Generator, flowing: np.ndarray) -> np.ndarray:
    """Return the pixels that a contour-following scan measures, in order: sparse rows, the outline, then the inside."""
    places = np.arange(flowing.size).reshape(flowing.shape)
    inside = ndimage.binary_erosion(flowing, border_value=1)
    outline = ndimage.binary_dilation(flowing, np.ones((3, 3))) & ~inside
    sparse = np.zeros_like(flowing)
    sparse[rng.integers(8) :: rng.integers(5, 12)] = True
    rows, columns = np.nonzero(outline)
    angles = (np.arctan2(rows - len(flowing) / 2, columns - len(flowing) / 2) + rng.uniform(0, 2 * np.pi)) % (2 * np.pi)
    return np.concatenate((places[sparse & ~outline & ~inside], places[outline][np.argsort(angles)], places[inside]))


def danon_maps(rng: Generator) -> Iterator[tuple[Floats, str]]:
    """Yield the base line from -0.1 to 0.1 T, row by row, of a pair that is `blockaded`, `free` or `orbital`."""
    scene = TrainingChip(rng, varied=False, spin=True)
    spins = scene.spins
    centre = scene.working()
    pairs = np.floor(scene.model.induced_charge(centre)) + rng.integers(-3, 4, (100, 2))
    places = spins.pairs(pairs)
    kinds = np.where(np.isinf(spins.crossing[places]), "free", "orbital")
    kinds = np.where(spins.is_blockaded(centre, places), "blockaded", kinds)
    for kind, index in zip(*np.unique(kinds, return_index=True), strict=True):
        line = scene.model.on_pair(centre, pairs[index], np.linspace(-0.2, 0.35, 60))
        controls = np.tile(line, (68, 1, 1))
        controls[..., FIELD] = np.linspace(-0.1, 0.1, 68)[:, np.newaxis]
        if np.abs(scene.model.current(line[:, : BIAS + 1])).max() > 4 * _VISIBLE * scene.noise:
            yield scene.measure(controls), str(kind)
