"""The hidden state of a transport double dot at one moment."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from spingym.analysis.transport.separation import base_separations
from spingym.scans import Floats

from ._model import TRAP_CHARGES, TransportModel
from .rate_equation import BIAS, LP

# The detuning axis from outside the base to the tips, as shares of the bias, in steps well under a line's width.
_DETUNINGS = np.linspace(-0.1, 0.8, 73)


@runtime_checkable
class ShapeTruth(Protocol):
    """What the judge of `TriangleShape` reads. `controls` are in the order of the device's description."""

    @property
    def tunable(self) -> bool:
        """Whether the goal can be met on this device."""

    def rates(self, controls: Floats) -> Floats:
        """Return the tunnel rates (1/s) of the left, middle and right barrier."""

    def bias(self, controls: Floats) -> float:
        """Return the bias (V) that lies across the dots."""


@runtime_checkable
class SplitTruth(Protocol):
    """What the judge of `BarrierSplit` reads. `controls` are in the order of the device's description."""

    @property
    def tunable(self) -> bool:
        """Whether the goal can be met on this device."""

    def separations(self, controls: Floats) -> Callable[[Floats], Floats]:
        """Return the base separation of the pair at `controls`, as a function of rows of (LB, MB, RB) in volts.

        The function gives one separation for each row, and 0 where a charge switches.
        """


@dataclass(frozen=True, eq=False)
class TransportTruth:
    """What only a judge may know.

    Attributes:
        model: the device's parameters.
        charges: what drift and slow noise add to each dot's induced charge (e).
        lag: what hysteresis and offsets add to each control (V).
        noise: the standard deviation (A) of a point at the default integration time.
    """

    model: TransportModel
    charges: Floats
    lag: Floats
    noise: float

    @property
    def tunable(self) -> bool:
        """Whether the device is free of faults."""
        return self.model.fault is None

    def bias(self, controls: Floats) -> float:
        """Return the bias (V) that lies across the dots."""
        return float((controls + self.lag)[BIAS])

    def separations(self, controls: Floats) -> Callable[[Floats], Floats]:
        """Return the base separation of the pair at `controls`, as a function of rows of barrier voltages."""
        pair = tuple(map(float, self.pair(controls)))
        return _Separations(self.model, self.noise, pair, self.bias(controls), tuple(map(float, self.lag[:LP])))

    def rates(self, controls: Floats) -> Floats:
        """Return the tunnel rates (1/s) of the left, middle and right barrier."""
        return self.model.rates(controls + self.lag)

    def switching(self, controls: Floats) -> NDArray[np.bool_]:
        """Say whether a charge trap switches to and fro here."""
        return np.asarray((np.abs(self.model.trap_levels(controls + self.lag)) < 1).any(axis=-1))

    def pair(self, controls: Floats) -> Floats:
        """Return the nearest pair of bias triangles, as the whole part of the charge on each dot."""
        felt = controls + self.lag
        trapped = (self.model.trap_levels(felt) > 0) @ self.model.traps[:, TRAP_CHARGES]
        return np.floor(self.model.induced_charge(felt) + self.charges + trapped)


@dataclass(frozen=True)
class _Separations:
    """One pair's noise-free separation. Equal ones hash alike, so that a judge can remember the best in a box."""

    model: TransportModel
    noise: float
    pair: tuple[float, ...]
    bias: float
    lag: tuple[float, ...]

    def __call__(self, barriers: Floats) -> Floats:
        model = self.model
        pair = np.array(self.pair)
        count = len(barriers)
        controls = np.column_stack((barriers + self.lag, np.zeros((count, 2)), np.full(count, self.bias)))
        # The plungers pull on the middle barrier, which moves the pair a little: go there, then aim again.
        controls = model.on_pair(controls, pair, 0.0)
        base, tips = (
            np.array([model.on_pair(controls, pair, detuning, along) for along in (-1, 1)])[:, :, np.newaxis]
            for detuning in (0.0, 1.0)
        )
        # The mean of the cuts through the middle of either triangle.
        profiles = np.sign(self.bias) * model.current(base + _DETUNINGS[:, np.newaxis] * (tips - base)).mean(axis=0)
        quiet = (np.abs(model.trap_levels(controls)) >= 1).all(axis=1)
        return base_separations(profiles, self.noise) * quiet
