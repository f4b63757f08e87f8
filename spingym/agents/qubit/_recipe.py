"""What both qubit recipes share: a search tree that can be entered part-way."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import ClassVar

from numpy.random import Generator

from spingym.devices import Description, Move, Plan
from spingym.envs import Briefing, Claim
from spingym.procedures.qubit.layout import IDLE, leaking_field, scale

from .._tree import Candidate, SearchTree
from ..protocol import PlanAgent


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
