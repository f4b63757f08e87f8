"""Fit the rates of a spin's master equation to the times of first blips, and say how sure its best point is."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit, xlogy

from spingym.scans import Floats

from .criteria import SpinLevels
from .shots import BlipTimes

# First blips are counted between these shares of the read stage.
_EDGES = np.array([0.06, 0.11, 0.17, 0.25, 0.35, 0.5, 0.7, 0.9])
# Share of shots that do anything at all: late loads, glitches and false alarms.
_ODD_SHOTS = 0.004
_LEVELS = 401
# The fit's parameters, and the spread of each one's loose prior: where spin down and spin up meet the Fermi energy
# (in half boxes, the second as a logarithm of the distance), and the logarithms of kT (in half boxes), the tunnel
# rate, the relaxation rate and the shortest blip (both rates in surveyed rates), and the log odds of loading spin up.
_PRIOR = np.array([0.0, np.log(0.4), np.log(0.04), 0.0, np.log(2e-3), 0.0, 0.0])
_SPREAD = np.array([1.0, 1.5, 1.5, 0.5, 2.0, 0.15, 0.08])
# The first guesses of the Zeeman splitting, in half boxes.
_SPLITTINGS = (0.15, 0.5)
_SIGMAS = 2.0
_NUDGE = 1e-6


class SpinFit:
    """The visibility over a goal's box, as the tallies so far imply it.

    Args:
        tallies: at any read levels.
        levels: the ends (V) of the box, the emptier one first.
        log_windows: the ends of its other coordinate.
        tunnel_rate: as surveyed (Hz).
    """

    def __init__(
        self,
        tallies: Sequence[BlipTimes],
        levels: tuple[float, float],
        log_windows: tuple[float, float],
        tunnel_rate: float,
    ) -> None:
        self._centre = (levels[0] + levels[1]) / 2
        self._half = (levels[1] - levels[0]) / 2
        self._log_windows = log_windows
        self._surveyed = tunnel_rate
        tallies = sorted(tallies, key=lambda tally: self._place(tally.level))
        self._places = np.array([self._place(tally.level) for tally in tallies])
        shortest = np.log([tally.shortest for tally in tallies])
        # The sensor's step changes smoothly with the level, and each tally's estimate of it is rough.
        weights = np.sqrt([len(tally.first_blips) for tally in tallies])
        self._shortest = np.polyfit(self._places, shortest, int(np.ptp(self._places) > 0.1), w=weights)
        self._own_shortest = np.exp(shortest)[:, np.newaxis]
        self._times = tallies[0].watched * _EDGES
        bins = (np.searchsorted(self._times, tally.first_blips) for tally in tallies)
        self._counts = np.array([np.bincount(index, minlength=len(_EDGES) + 1) for index in bins])
        thermal = self._places[np.array([tally.blip_share > 0.75 for tally in tallies])]
        edge = thermal.max() if len(thermal) else self._places[0] - 0.2
        starts = (np.r_[edge - 0.05, np.log(splitting), _PRIOR[2:]] for splitting in _SPLITTINGS)
        bounds = _PRIOR - 4 * _SPREAD, _PRIOR + 4 * _SPREAD
        fits = (
            least_squares(self._misfit, start, self._slopes, bounds=bounds, loss="soft_l1", f_scale=3.0, ftol=1e-4)
            for start in starts
        )
        fit = min(fits, key=lambda fit: fit.cost)
        # The fit, and its ends along each principal axis of its uncertainty.
        curvatures, axes = np.linalg.eigh(fit.jac.T @ fit.jac * np.outer(_SPREAD, _SPREAD))
        moves = _SIGMAS * (axes / np.sqrt(np.maximum(curvatures, 1.0))).T * _SPREAD
        self._variants = np.vstack([fit.x, fit.x + moves, fit.x - moves])
        self._grid = np.linspace(-1, 1, _LEVELS)
        spins = self._spin(self._variants, self._grid)
        self._tops = spins.visibility(spins.best_window(log_windows)).max(axis=1)

    def _place(self, level: float) -> float:
        return (level - self._centre) / self._half

    def _spin(self, parameters: Floats, places: Floats, shortest: Floats | None = None) -> SpinLevels:
        """Return the spin at some places. Several rows of parameters give it a further, first axis."""
        edge, *logarithms, _ = parameters.T.reshape(*parameters.T.shape, *(1,) * places.ndim)
        splitting, kt, rate, relaxation, factor = np.exp(logarithms)
        shortest = np.exp(np.polyval(self._shortest, places)) if shortest is None else shortest
        rates = rate * self._surveyed, relaxation * self._surveyed
        return SpinLevels((edge - places) / kt, splitting / kt, *rates, factor * shortest)

    def _misfit(self, parameters: Floats) -> Floats:
        up, down = self._spin(parameters, self._places[:, np.newaxis], self._own_shortest).unseen(self._times)
        unseen = down + expit(parameters[..., 6, np.newaxis, np.newaxis]) * (up - down)
        chances = (1 - _ODD_SHOTS) * -np.diff(unseen, prepend=1.0, append=0.0) + _ODD_SHOTS / self._counts.shape[1]
        expected = np.maximum(chances, 1e-9) * self._counts.sum(axis=1, keepdims=True)
        deviance = 2 * (expected - self._counts + xlogy(self._counts, self._counts / expected))
        misses = np.sign(self._counts - expected) * np.sqrt(np.maximum(deviance, 0.0))
        return np.concatenate([misses.reshape(*parameters.shape[:-1], -1), (parameters - _PRIOR) / _SPREAD], axis=-1)

    def _slopes(self, parameters: Floats) -> Floats:
        """Return the Jacobian of the misfit from one call, which costs little more than the misfit itself."""
        misfits = self._misfit(parameters + _NUDGE * np.eye(len(parameters) + 1, len(parameters), -1))
        return (misfits[1:] - misfits[0]).T / _NUDGE

    @property
    def thermal_width(self) -> float:
        """The change of the read level (V) that lowers the spin levels by kT."""
        return float(np.exp(self._variants[0, 2]) * self._half)

    @property
    def tunnel_rate(self) -> float:
        """The bare tunnel rate (Hz)."""
        return float(np.exp(self._variants[0, 3]) * self._surveyed)

    def best(self) -> tuple[float, float]:
        """Return the read level (V) and window (s) of the highest visibility, on average over the fit's uncertainty."""
        windows = self._spin(self._variants[0], self._grid).best_window(self._log_windows)
        best = np.argmax(self._spin(self._variants, self._grid).visibility(windows).mean(axis=0))
        return float(self._centre + self._half * self._grid[best]), float(windows[best])

    def visibility(self, level: float, window: float) -> float:
        """Return the visibility at a read level (V) and window (s)."""
        return float(self._spin(self._variants[0], np.array(self._place(level))).visibility(window))

    def shortfall(self, level: float, window: float) -> tuple[float, float]:
        """Return how far the visibility there lies below the best: by the fit, and at worst within its uncertainty."""
        shortfalls = self._tops - self._spin(self._variants, np.array(self._place(level))).visibility(window)
        return float(shortfalls[0]), float(shortfalls.max())
