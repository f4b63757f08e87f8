"""Fit a spin's master equation to shots at several read levels, and say how sure its best point is."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, least_squares
from scipy.special import expit, xlogy

from spingym.scans import Floats

from .blips import BlipTimes
from .criteria import SpinLevels


class SpinParameters(NamedTuple):
    """What is fitted. A place runs from -1 at the box's emptier end to 1 at its fuller one. Rates count surveyed rates.

    Attributes:
        edge: the place at which spin down meets the Fermi energy.
        log_splitting: the logarithm of the distance from there to where spin up does.
        log_thermal: that of the distance that is worth kT.
        log_rate: that of the tunnel rate at the edge.
        rate_slope: how that logarithm changes with the place, if the gate acts on the barrier.
        log_up_ratio: that of spin up's tunnel rate over spin down's.
        log_relaxation: that of the relaxation rate.
        loading: the log-odds of loading spin up, beyond what the two rates give.
        log_shortest: that of a factor on the shortest blip that is seen.
        log_false: that of the rate of false blips which the control did not show.
        drift: of the edge in a second.
    """

    edge: Any
    log_splitting: Any
    log_thermal: Any
    log_rate: Any
    rate_slope: Any
    log_up_ratio: Any
    log_relaxation: Any
    loading: Any
    log_shortest: Any
    log_false: Any
    drift: Any


# The centre of a loose prior. The box is chosen to hold the Zeeman splitting a few times over, and that is about 10 kT.
_PRIOR = SpinParameters(
    edge=0.0,
    log_splitting=np.log(0.3),
    log_thermal=np.log(0.03),
    log_rate=0.0,
    rate_slope=0.0,
    log_up_ratio=0.0,
    log_relaxation=np.log(4e-3),
    loading=0.0,
    log_shortest=0.0,
    log_false=np.log(3e-4),
    drift=0.0,
)
# Its standard deviations.
_SPREAD = SpinParameters(
    edge=1.0,
    log_splitting=1.5,
    log_thermal=1.5,
    log_rate=0.5,
    rate_slope=0.5,
    log_up_ratio=0.4,
    log_relaxation=1.8,
    loading=0.3,
    log_shortest=0.2,
    log_false=1.8,
    drift=0.001,
)
_CENTRES = np.array(_PRIOR)
_SPREADS = np.array(_SPREAD)
# A fit that starts from an earlier one and ends above this misfit may be in the wrong valley, so it starts afresh too.
_GOOD_MISFIT = 1.5
# No parameter goes further from the prior than this many standard deviations.
_BOUND = 4.0
# The best visibility is sought at this many places, which lie under a third of kT apart.
_PLACES = 401
# The first guesses of the Zeeman splitting, as distances.
_SPLITTINGS = (0.12, 0.45)
# The fit's uncertainty is followed for this many standard errors along each principal axis.
_SIGMAS = 2.0
# The step of the parameters that gives the misfit's derivatives.
_NUDGE = 1e-6
# First blips are counted between these shares of the read stage.
_EDGES = np.array([0.03, 0.06, 0.11, 0.17, 0.25, 0.35, 0.5, 0.7, 0.9])
# The share of the shots that do anything at all, such as loading late.
_ODD_SHOTS = 0.004
# Where more than this share of the shots blip, spin down lies above the Fermi energy.
THERMAL_SHARE = 0.85


@dataclass(frozen=True)
class ReadoutBox:
    """Where the best point is sought.

    Attributes:
        emptier, fuller: the two ends of the read level (V).
        log_windows: the ends of the window's decimal logarithm (of seconds).
    """

    emptier: float
    fuller: float
    log_windows: tuple[float, float]

    def place(self, level: float) -> float:
        """Return a read level's place: -1 at the emptier end, and 1 at the fuller one."""
        return 2 * (level - self.emptier) / (self.fuller - self.emptier) - 1

    def level(self, place: float) -> float:
        """Return the read level (V) at a place, or at the nearer end for one outside the box."""
        level = self.emptier + (place + 1) / 2 * (self.fuller - self.emptier)
        return float(np.clip(level, min(self.emptier, self.fuller), max(self.emptier, self.fuller)))


class SpinFit(ABC):
    """The visibility over a box, as some shots imply it. A subclass says what it compares with the master equation.

    Args:
        box: where the best point is sought.
        tunnel_rate: as surveyed (Hz).
        levels: the read level (V) of each batch of shots.
        ages: how long (s) after the moment of interest each was taken.
        shortest: the shortest blip (s) that white noise lets through at each.
        counts: their numbers of shots.
        edges: first guesses of the place at which spin down meets the Fermi energy.
        earlier: a fit to most of the same shots. Starting from it takes a quarter of the time.

    Attributes:
        misfit: the mean squared miss, in standard errors. It is near 1 if the master equation describes the shots.
        last_misfit: the same for the last batch alone, which is large if the levels have just jumped.
    """

    def __init__(
        self,
        box: ReadoutBox,
        tunnel_rate: float,
        levels: Sequence[float],
        ages: Sequence[float],
        shortest: Sequence[float],
        counts: Sequence[int],
        edges: Sequence[float],
        earlier: "SpinFit | None" = None,
    ) -> None:
        self._box = box
        self._surveyed = tunnel_rate
        self._places = np.array([box.place(level) for level in levels])
        self._ages = np.array(ages)
        # The sensor's step changes smoothly with the level, and each batch's estimate of it is rough. Far from the
        # last batches, which lie near the best level, it matters little.
        weights = np.sqrt(counts) / (1 + ((self._places - self._places[-1]) / 0.3) ** 2)
        self._shortest = np.polyfit(self._places, np.log(shortest), int(np.ptp(self._places) > 0.1), w=weights)

        fits = [self._descend(earlier._best)] if earlier else []
        if not fits or self._squares(fits[0]).sum() > _GOOD_MISFIT * self._filled_bins():
            starts = (_PRIOR._replace(edge=edge, log_splitting=np.log(size)) for edge in edges for size in _SPLITTINGS)
            fits += [self._descend(start) for start in starts]
        fit = min(fits, key=lambda fit: fit.cost)
        squares = self._squares(fit)
        self.misfit = float(squares.sum()) / self._filled_bins()
        self.last_misfit = float(squares[-1].mean())

        # The fit, and its ends along each principal axis of its uncertainty. A poor fit is that much less sure.
        curvatures, axes = np.linalg.eigh(fit.jac.T @ fit.jac * np.outer(_SPREADS, _SPREADS))
        errors = 1 / np.sqrt(np.maximum(curvatures / max(self.misfit, 1.0), 1.0))
        moves = _SIGMAS * (axes * errors).T * _SPREADS
        self._best: SpinParameters = SpinParameters(*fit.x)
        self._variants = _unpacked(np.vstack([fit.x, fit.x + moves, fit.x - moves]), 1)
        self._grid = np.linspace(-1, 1, _PLACES)
        spins = self._in_white_noise(self._variants, self._grid)
        self._tops = spins.visibility(spins.best_window(box.log_windows)).max(axis=1)

    def _descend(self, start: SpinParameters) -> OptimizeResult:
        """Return the nearest minimum of the misfit. Misses of over three standard errors count less than squares."""
        bounds = (_CENTRES - _BOUND * _SPREADS, _CENTRES + _BOUND * _SPREADS)
        return least_squares(
            self._residuals,
            np.clip(start, *bounds),
            self._slopes,
            bounds=bounds,
            x_scale=_SPREADS,
            loss="soft_l1",
            f_scale=3.0,
            ftol=1e-3,
        )

    def _squares(self, fit: OptimizeResult) -> Floats:
        """Return a fit's squared misses, with a row for each batch."""
        return fit.fun[: -len(_PRIOR)].reshape(len(self._places), -1) ** 2

    @abstractmethod
    def _filled_bins(self) -> int:
        """Return how many of the misses can be told from zero at all."""

    @abstractmethod
    def _misses(self, parameters: SpinParameters) -> Floats:
        """Return how far the shots are from the model, in standard errors. Batches and bins are the last two axes."""

    def _spin(self, parameters: SpinParameters, places: Floats, shortest: float | Floats) -> SpinLevels:
        thermal = np.exp(parameters.log_thermal)
        return SpinLevels(
            down=(parameters.edge - places) / thermal,
            zeeman=np.exp(parameters.log_splitting) / thermal,
            tunnel_rate=self._surveyed
            * np.exp(parameters.log_rate + parameters.rate_slope * (places - parameters.edge)),
            relaxation_rate=self._surveyed * np.exp(parameters.log_relaxation),
            shortest=shortest * np.exp(parameters.log_shortest),
            up_ratio=np.exp(parameters.log_up_ratio),
        )

    def _as_measured(self, parameters: SpinParameters, shortest: float | Floats) -> SpinLevels:
        """Return the spin at each batch's level and time."""
        places = self._places[:, np.newaxis] - parameters.drift * self._ages[:, np.newaxis]
        return self._spin(parameters, places, shortest)

    def _in_white_noise(self, parameters: SpinParameters, places: Floats) -> SpinLevels:
        return self._spin(parameters, places, np.exp(np.polyval(self._shortest, places)))

    def _up_share(self, parameters: SpinParameters, load_time: float | Floats) -> Floats:
        """Return the chance that a freshly loaded spin is still up when it is read."""
        relaxed = self._surveyed * np.exp(parameters.log_relaxation) * load_time
        return expit(parameters.log_up_ratio + parameters.loading) * np.exp(-relaxed)

    def _residuals(self, rows: Floats) -> Floats:
        misses = self._misses(_unpacked(rows, 2)).reshape(*rows.shape[:-1], -1)
        return np.concatenate([misses, (rows - _CENTRES) / _SPREADS], axis=-1)

    def _slopes(self, row: Floats) -> Floats:
        """Return the Jacobian of the residuals from one call, which costs little more than they do themselves."""
        residuals = self._residuals(row + _NUDGE * np.eye(len(row) + 1, len(row), -1))
        return (residuals[1:] - residuals[0]).T / _NUDGE

    @property
    def tunnel_rate(self) -> float:
        """The bare tunnel rate (Hz) of spin down."""
        return float(np.exp(self._best.log_rate) * self._surveyed)

    @property
    def relaxation_time(self) -> float:
        """How long (s) spin up lives."""
        return float(np.exp(-self._best.log_relaxation) / self._surveyed)

    @property
    def thermal_voltage(self) -> float:
        """The change of the read level (V) that is worth kT."""
        return float(np.exp(self._best.log_thermal)) * abs(self._box.fuller - self._box.emptier) / 2

    def level_at(self, spin: str, depth: float) -> float:
        """Return the read level (V) at which the spin `up` or `down` lies `depth` times kT below the Fermi energy."""
        best = self._best
        splitting = np.exp(best.log_splitting) if spin == "up" else 0.0
        return self._box.level(best.edge + splitting + depth * np.exp(best.log_thermal))

    def best(self) -> tuple[float, float]:
        """Return the read level (V) and window (s) of the highest visibility, on average over the fit's uncertainty."""
        windows = self._in_white_noise(self._best, self._grid).best_window(self._box.log_windows)
        best = np.argmax(self._in_white_noise(self._variants, self._grid).visibility(windows).mean(axis=0))
        return self._box.level(self._grid[best]), float(windows[best])

    def visibilities(self, level: float, window: float) -> Floats:
        """Return the visibility at a read level (V) and window (s): by the fit, then at its uncertainty's ends."""
        return self._in_white_noise(self._variants, np.array([self._box.place(level)])).visibility(window)[:, 0]

    def shortfalls(self, level: float, window: float) -> Floats:
        """Return how far each of those lies below the best in the box."""
        return self._tops - self.visibilities(level, window)

    def worst_shortfall(self, level: float, window: float) -> float:
        """Return how far a point may lie below the best, with the errors of all principal axes together."""
        shortfalls = self.shortfalls(level, window)
        ahead, behind = shortfalls[1:].reshape(2, -1) - shortfalls[0]
        # Away from the best point the shortfall is linear in each error, and at the best point it is quadratic.
        linear = np.linalg.norm(ahead - behind) / 2
        quadratic = np.sum(ahead + behind) / 2
        return float(max(shortfalls[0] + np.hypot(linear, quadratic), shortfalls.max()))


def _unpacked(rows: Floats, axes: int) -> SpinParameters:
    """Name the columns of some rows of parameters, each with further axes to broadcast along."""
    return SpinParameters(*rows.T.reshape(*rows.T.shape, *(1,) * axes))


class BlipFit(SpinFit):
    """A fit to the times of first blips, as they stand after the last batch."""

    def __init__(
        self, batches: Sequence[BlipTimes], box: ReadoutBox, tunnel_rate: float, earlier: SpinFit | None = None
    ) -> None:
        self._own_shortest = np.array([[batch.shortest] for batch in batches])
        self._false_rates = np.array([[batch.false_rate] for batch in batches])
        self._load_time = np.array([[batch.load_time] for batch in batches])
        watched = np.array([[batch.watched] for batch in batches])
        # Bins that end before a batch's blips are timed well are merged into the next, and so stay empty.
        times = watched * _EDGES
        self._times = np.where(times < np.array([[batch.blur] for batch in batches]), 0.0, times)
        self._counts = np.array(
            [
                np.bincount(np.searchsorted(edges, batch.first_blips), minlength=len(_EDGES) + 1)
                for edges, batch in zip(self._times, batches, strict=True)
            ]
        )
        places = [box.place(batch.level) for batch in batches]
        thermal = [place for place, batch in zip(places, batches, strict=True) if batch.blip_share > THERMAL_SHARE]
        super().__init__(
            box,
            tunnel_rate,
            levels=[batch.level for batch in batches],
            ages=[batch.taken_at - batches[-1].taken_at for batch in batches],
            shortest=[batch.shortest_in_white_noise for batch in batches],
            counts=[len(batch.first_blips) for batch in batches],
            # Thermal blips set in about 2 kT before spin down reaches the Fermi energy.
            edges=[max(thermal, default=min(places) - 0.2) - 0.05],
            earlier=earlier,
        )

    def _filled_bins(self) -> int:
        return int(np.count_nonzero(self._counts))

    def _misses(self, parameters: SpinParameters) -> Floats:
        up, down = self._as_measured(parameters, self._own_shortest).unseen(self._times)
        false_rates = self._false_rates + self._surveyed * np.exp(parameters.log_false)
        unseen = (down + self._up_share(parameters, self._load_time) * (up - down)) * np.exp(-false_rates * self._times)
        # The last bin holds the shots with no blip.
        chances = np.concatenate([1 - unseen[..., :1], unseen[..., :-1] - unseen[..., 1:], unseen[..., -1:]], axis=-1)
        chances = (1 - _ODD_SHOTS) * chances + _ODD_SHOTS / self._counts.shape[1]
        expected = np.maximum(chances, 1e-9) * self._counts.sum(axis=1, keepdims=True)
        # The signed root of the Poisson deviance is a miss in standard errors, for small counts too.
        deviance = 2 * (expected - self._counts + xlogy(self._counts, self._counts / expected))
        return np.sign(self._counts - expected) * np.sqrt(np.maximum(deviance, 0.0))
