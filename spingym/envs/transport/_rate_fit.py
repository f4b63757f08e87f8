"""Find a pair's three tunnel rates by fitting the rate equation to sweeps of the bias, with no network.

At a fixed point of one triangle, the current rises in two steps as the bias grows. The second comes when the other
triangle's cycle of charge states opens too. Its size gives the leads' rates, and its change with the direction of the
bias tells the two leads apart. The area of the base line gives the middle rate. Each sweep has a free factor, so that
stripes and charge noise, which change the current from point to point, do not reach the steps.

Energies, and rates times hbar, are in units of the bias at which the pair is tuned.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from spingym.devices.simulators.transport.rate_equation import HBAR, pair_flows
from spingym.scans import Floats

from .criteria import TARGET_RATES_PER_VOLT

# The positive parameters: their first guesses, and the e-folds by which the fit expects each guess to be off.
_FACTORS = {
    # Of the left, middle and right barrier.
    "rates": (HBAR * TARGET_RATES_PER_VOLT, 3.0),
    "mutual": ([0.4], 0.5),
    "thermal_energy": ([0.03], 0.7),
    "dephasing": ([0.035], 0.7),
    "inelastic": ([0.15], 1.0),
    # The detuning for each share of the axis.
    "lever_arm": ([1.0], 0.3),
    # Each dot's first excited level, the next gap as a multiple of it, and both levels' couplings.
    "level": ([0.28, 0.28], 0.5),
    "gap": ([1.0, 1.0], 0.3),
    "strength": ([1.2, 1.2], 0.5),
    "next_strength": ([1.5, 1.5], 0.5),
    # The measured current over the equation's. Pairs differ by about this much.
    "gain": ([1.0], 0.2),
}
# The parameters of either sign: their first guesses, and by how much each may be off.
_SHIFTS = {
    # Where each cut meets the base line, as a share of the axis.
    "base": ([0.0, 0.0], 0.3),
    # How far each cut runs from the middle of the pair, and how that changes with the detuning.
    "aside": ([0.12, 0.12], 0.1),
    "tilt": ([0.0], 0.2),
    # What is left of the amplifier's offset.
    "offset": ([0.0], 0.3),
}
_NAMES = np.array([name for name, (guess, _) in (_FACTORS | _SHIFTS).items() for _ in guess])
_DOUBTS = np.array([doubt for guess, doubt in (_FACTORS | _SHIFTS).values() for _ in guess])
_GUESSES = np.concatenate([np.log(guess) for guess, _ in _FACTORS.values()] + [guess for guess, _ in _SHIFTS.values()])
_INDICES = {name: np.flatnonzero(name == _NAMES) for name in _FACTORS | _SHIFTS}
# These move lines and edges, so the fit can miss their valley. Each is first tried across its whole doubt.
_SCANNED = np.concatenate([_INDICES[name] for name in ("lever_arm", "mutual", "aside", "level", "gap")])
# The bias drives no current this far behind the base line, as a share of the axis.
_BLOCKADED = 0.35
# Charge noise moves a sweep's edges, by this share of its current.
_SHAPE_ERROR = 0.03
# Cotunnelling is right to this share of the largest current.
_FLOOR_ERROR = 0.003
# States in the leads change a whole sweep by about this many e-folds.
_FACTOR_ERROR = 0.15
# A reading that misses by more than this many errors counts less, since a charge may have switched.
_OUTLIER = 2.0


@dataclass(frozen=True, eq=False)
class RateFit:
    """What the rate equation makes of a pair.

    Attributes:
        rates: of the three barriers, in 1/s for each volt of bias. The two leads may be exchanged.
        offset: where no bias lies across the dots, as what must be added to the sweeps' biases.
        misfit: the typical miss of a reading, in its expected errors.
    """

    rates: Floats
    offset: float
    misfit: float


def fit_rates(shares: Floats, biases: Floats, flows: Floats, noise: float) -> RateFit:
    """Fit sweeps of the bias along two cuts, one on either side of a pair's detuning axis.

    Args:
        shares: the places of the sweeps along the axis: 0 near the base line, and 1 at the tips of a positive bias.
        biases: of each sweep.
        flows: (2, shares, biases), the current as hbar times a rate, with the sign of the bias.
        noise: of a reading, in the same unit.

    Returns:
        The better of two fits, since either cut may be the one nearer to the triple point with fewer charges.
    """
    # The amplifier's zero and a leak beside the dots are a straight line in the bias.
    blockaded = np.outer(shares, np.sign(biases)) < -_BLOCKADED
    line = np.polyfit(np.broadcast_to(biases, blockaded.shape)[blockaded], flows.mean(axis=0)[blockaded], 1)
    flows = flows - np.polyval(line, biases)
    return min((_Sweeps(shares, biases, flows, noise, side).fit() for side in (1, -1)), key=lambda fit: fit.misfit)


class _Sweeps:
    """The measured sweeps. `side` is the sign of the dots' mean level on the first cut."""

    def __init__(self, shares: Floats, biases: Floats, flows: Floats, noise: float, side: int) -> None:
        self._shares = shares
        self._biases = biases
        self._flows = flows
        self._sides = np.array([side, -side])
        heights = np.abs(flows).max(axis=2, keepdims=True)
        self._errors = _SHAPE_ERROR * heights + _FLOOR_ERROR * heights.max() + 2 * noise

    def fit(self) -> RateFit:
        fit = least_squares(self._residuals, self._start(), method="lm", ftol=3e-3, x_scale=_DOUBTS, max_nfev=25)
        fitted = _named(fit.x)
        # The size of the current and the widths of the lines each give the scale of the rates, about equally well.
        rates = fitted["rates"] * np.sqrt(fitted["gain"]) / HBAR
        return RateFit(rates, float(fitted["offset"][0]), float(np.sqrt(np.mean(fit.fun**2))))

    def _start(self) -> Floats:
        start = _GUESSES.copy()
        # On the base line, the current at the highest bias outgrows that at the lowest.
        net = np.sign(self._flows[..., -3:].sum(axis=2) + self._flows[..., :3].sum(axis=2))
        start[_INDICES["base"]] = self._shares[net.cumsum(axis=1).argmin(axis=1)] + np.diff(self._shares)[0] / 2
        start[_INDICES["rates"]] += np.log(np.abs(self._flows).max() / np.abs(self._model(start)).max())
        for index in _SCANNED:
            trials = np.tile(start, (7, 1))
            trials[:, index] += _DOUBTS[index] * np.linspace(-1.1, 1.1, 7)
            start = min(trials, key=lambda trial: float(np.sum(self._residuals(trial) ** 2)))
        return start

    def _model(self, parameters: Floats) -> Floats:
        named = _named(parameters)
        detunings = named["lever_arm"] * (self._shares - named["base"][:, np.newaxis])
        means = (self._sides * named["aside"])[:, np.newaxis] + named["tilt"] * detunings
        places = np.empty((*self._flows.shape, 3))
        places[..., 0] = (means + detunings / 2)[..., np.newaxis]
        places[..., 1] = (means - detunings / 2)[..., np.newaxis]
        places[..., 2] = self._biases + named["offset"]
        gap = named["gap"]
        higher = named["next_strength"]
        levels = named["level"][:, np.newaxis] * np.column_stack(([0, 0], [1, 1], 1 + gap, 2 + gap))
        strengths = np.column_stack(([1, 1], named["strength"], higher, higher))
        material = np.array([named["dephasing"][0], named["level"].mean(), named["inelastic"][0]])
        flows = pair_flows(
            places.reshape(-1, 3),
            named["rates"],
            named["mutual"][0],
            named["thermal_energy"][0],
            material,
            levels[:, np.newaxis],
            strengths[:, np.newaxis],
        )
        return named["gain"] * flows.reshape(self._flows.shape)

    def _residuals(self, parameters: Floats) -> Floats:
        """Return the misses of the readings, of each sweep's factor and of the parameters, each in its own error."""
        model = self._model(parameters) / self._errors
        measured = self._flows / self._errors
        pull = _FACTOR_ERROR**-2
        factors = np.maximum(((model * measured).sum(axis=2) + pull) / ((model**2).sum(axis=2) + pull), 1e-3)
        misses = (measured - factors[..., np.newaxis] * model).ravel()
        misses /= np.sqrt(np.sqrt(1 + (misses / _OUTLIER) ** 2))
        return np.concatenate((misses, np.log(factors).ravel() / _FACTOR_ERROR, (parameters - _GUESSES) / _DOUBTS))


def _named(parameters: Floats) -> dict[str, Floats]:
    # No parameter leaves the range in which the equation stays finite.
    parameters = np.clip(parameters, _GUESSES - 6 * _DOUBTS, _GUESSES + 6 * _DOUBTS)
    return {name: np.exp(parameters[at]) if name in _FACTORS else parameters[at] for name, at in _INDICES.items()}
