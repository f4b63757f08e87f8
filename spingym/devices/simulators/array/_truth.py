"""What the judges of the array ids ask of a simulator's `truth`, and the built-in simulator's answer."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from spingym.scans import Floats

from ..dots._model import DotArrayTruth
from ._model import ArrayModel


@runtime_checkable
class ArrayTruth(Protocol):
    """The truth that judges `TunnelCoupling` and `ArrayTuneUp`. A simulator of your own need only have these methods.

    `controls` is an array of values in the order of the description's controls. A truth may also have an attribute
    `fault`, which is None unless the device cannot be tuned.
    """

    def carriers(self) -> Floats:
        """Return the whole number of carriers that each dot holds now, which latching may keep off the ground state."""

    def margin(self, state: Floats, controls: Floats) -> float:
        """Return the distance from the controls to the nearest edge of the cell with `state` carriers on the dots.

        It is counted in widths of that cell: 1/2 at its centre, and negative outside it.
        """

    def couplings(self, controls: Floats) -> Floats:
        """Return each pair's tunnel coupling (eV) at the middle of its (1,1)-(2,0) transition.

        The plungers alone are moved to get there, and every other dot is at the centre of its one-carrier cell.
        """

    def lever_arms(self, controls: Floats) -> Floats:
        """Return each control's pull (eV/V) on each dot at these controls, one row a dot."""


@dataclass(frozen=True, eq=False)
class SimulatedArrayTruth(DotArrayTruth):
    """The hidden state of an `ArraySimulator`.

    Attributes:
        held: the mean charge that each dot holds now.
    """

    model: ArrayModel
    held: Floats

    def carriers(self) -> Floats:
        """Return the whole number of carriers that each dot holds now."""
        return np.rint(self.held)

    def couplings(self, controls: Floats) -> Floats:
        """Return each pair's tunnel coupling (eV) at the middle of its (1,1)-(2,0) transition."""
        hops = -np.diff(np.eye(self.model.dots), axis=0)
        return np.diag(self.model.couplings(np.array([self.centre(1 + hop / 2, controls) for hop in hops])))
