"""The constant-capacitance model of an array, as far as it has been measured. It gives the virtual gates."""

from dataclasses import dataclass

import numpy as np

from spingym.scans import Floats

# Until it is measured, a gate beside a dot is taken to pull on it by this share of its plunger, and each gate beyond
# by this share of the one before.
_USUAL_PULL = 1 / 3


def gate_distances(dots: int) -> Floats:
    """Return how many dots away each gate of a position is, one row a dot. Both barriers beside a dot count as 1."""
    places = np.concatenate((np.arange(dots), np.arange(dots + 1) - 0.5))
    return np.ceil(np.abs(places - np.arange(dots)[:, np.newaxis]))


@dataclass(eq=False)
class Electrostatics:
    """The dots' potentials (eV) as a linear function of the position. They are zero half a cell below the first lines.

    A dot that has not been measured yet has a guessed row of `lever_arms`, and no charging energy.

    Attributes:
        lever_arms: each gate's pull (eV/V) on each dot, one row a dot.
        offsets: the potentials at 0 V.
        charging: what a carrier on each dot adds to the cost (eV) of the next one on each dot.
        steps: the shift of the sensor's peak, in its widths, for one carrier on each dot.
    """

    lever_arms: Floats
    offsets: Floats
    charging: Floats
    steps: Floats

    @classmethod
    def guess(cls, own_lever_arms: Floats, position: Floats, earlier: Floats | None = None) -> "Electrostatics":
        """Return a model with the usual pulls, or the `earlier` lever arms, whose potentials are zero at a position."""
        dots = len(own_lever_arms)
        usual = own_lever_arms[:, np.newaxis] * _USUAL_PULL ** gate_distances(dots)
        lever_arms = usual if earlier is None else earlier.copy()
        return cls(lever_arms, -lever_arms @ position, np.zeros((dots, dots)), np.zeros(dots))

    @property
    def dots(self) -> int:
        """The number of dots."""
        return len(self.offsets)

    def potentials(self, position: Floats) -> Floats:
        """Return the dots' potentials (eV) at a position."""
        return self.lever_arms @ position + self.offsets

    def move(self, barriers: Floats, potentials: Floats) -> Floats:
        """Return the move that changes the barriers (V) and the dots' potentials (eV) by these amounts."""
        left = potentials - self.lever_arms[:, self.dots :] @ barriers
        return np.append(np.linalg.solve(self.lever_arms[:, : self.dots], left), barriers)

    def position(self, barriers: Floats, potentials: Floats) -> Floats:
        """Return the position with these barriers (V) and potentials (eV)."""
        return self.move(barriers, potentials - self.offsets)

    def centre(self, barriers: Floats, state: Floats | None = None) -> Floats:
        """Return the centre of a state's cell, or a point between such centres. By default, of one carrier a dot."""
        return self.position(barriers, self.charging @ (np.ones(self.dots) if state is None else state))

    def virtual_plunger(self, dot: int) -> Floats:
        """Return the move that raises one dot as a volt on its plunger would, and leaves the others."""
        return self.move(np.zeros(self.dots + 1), self.lever_arms[dot, dot] * np.eye(self.dots)[dot])

    def virtual_barrier(self, barriers: Floats) -> Floats:
        """Return the move that changes the barriers by these volts, and leaves every dot's potential."""
        return self.move(barriers, np.zeros(self.dots))

    def cell(self, dot: int) -> float:
        """Return the volts of a dot's virtual plunger from its first line to its second."""
        return float(self.charging[dot, dot] / self.lever_arms[dot, dot])

    def margin(self, position: Floats) -> float:
        """Return the distance to the nearest edge of the cell of one carrier a dot, in cells: 1/2 at its centre."""
        singles = np.eye(self.dots)
        hops = (singles[:, np.newaxis] - singles)[np.triu_indices(self.dots, 1)]
        moves = np.vstack((singles, hops))
        widths = ((moves @ self.charging) * moves).sum(axis=1)
        off_centre = self.potentials(position) - self.charging.sum(axis=1)
        return float(0.5 - np.abs(moves @ off_centre / widths).max())
