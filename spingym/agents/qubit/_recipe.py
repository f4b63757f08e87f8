"""What both qubit recipes share: a search tree that can be entered part-way, and the barriers' ranges."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from spingym.devices import Description, Move, Plan
from spingym.envs import Briefing, Claim
from spingym.procedures.qubit.layout import IDLE, scale
from spingym.procedures.transport.layout import BARRIERS, limits_of
from spingym.scans import Floats

from .._tree import Candidate, SearchTree
from ..protocol import PlanAgent

# An open channel is measured at this share of the bias, which spares the amplifier: 0.7 of 5 mV in Schuff et al.
LOW_BIAS = 0.14


def barrier_ends(description: Description) -> tuple[Floats, Floats]:
    """Return the barrier voltages that leave the channel open, nearest to 0 V, and the limits at which it is closed."""
    low, high = limits_of(BARRIERS, description)
    return np.clip(0.0, low, high), np.where(np.abs(high) >= np.abs(low), high, low)


def leaking_field(description: Description) -> float:
    """Return the field (T) that lifts Pauli blockade."""
    return description.clip("field", scale(description, "field"))


def bias_directions(description: Description, bias: float) -> list[float]:
    """Return a bias, and its opposite where the limits allow that."""
    return [bias, *[-bias] * (description.clip("bias", -bias) == -bias)]


class QubitRecipe(PlanAgent):
    """A tune-up that is a search tree. Its last stage hands on the controls and the `rabi_frequency`.

    Attributes:
        entries: for each stage at which `QubitTuneUp` can be entered, the tree's stage that it begins with.
    """

    entries: ClassVar[Mapping[str, str]]

    @abstractmethod
    def tree(self) -> SearchTree:
        """Return the stages. Override this to replace or add one."""

    def plan(self, briefing: Briefing, rng: Generator) -> Plan[Claim]:
        """Search the tree from the start, and claim its first qubit."""
        description = briefing.description
        tree = self.tree()
        start = dict(briefing.start)
        if briefing.from_stage:
            tree = tree.starting_at(self.entries[briefing.from_stage])
        # A bias that is set already is the user's choice.
        if abs(start["bias"]) < abs(scale(description, "bias")) / 10:
            start["bias"] = description.clip("bias", scale(description, "bias"))
        yield Move(at=IDLE)
        qubit = yield from tree.search(briefing, Candidate(start | IDLE | {"field": leaking_field(description)}), rng)
        return Claim(qubit.controls, {"rabi_frequency": qubit.found["rabi_frequency"]})
