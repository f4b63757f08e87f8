"""The published recipe: every sub-stage of Table II in Schuff et al. (2024), with the settings of its supplement."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

from numpy.random import Generator

from spingym.devices import Plan
from spingym.envs import Briefing, Claim
from spingym.procedures.qubit.segment import hinted

from .._bayes import AS_PUBLISHED, BayesAgent
from .._tree import Candidate, SearchTree
from ..protocol import Agent, PlanAgent
from ._barrier_search import optimise_barriers, select_windows
from ._blockade import check_danon_gap, look_closely, recentre, wide_shot
from ._hypersurface import build_hypersurface, detect_double_dot
from ._readout import (
    confirm_resonance,
    entropy_candidates,
    optimise_entropy,
    take_chevron,
    take_rabi,
    take_spectroscopy,
)
from ._recipe import QubitRecipe

_AFTER_ENTROPY = {
    "confirmation": confirm_resonance,
    "spectroscopy": take_spectroscopy,
    "chevron": take_chevron,
    "rabi": take_rabi,
}


def _seeded_bayes() -> Agent:
    """Both of the paper's searches begin with 15 random samples."""
    return BayesAgent(initial=15, **AS_PUBLISHED)


@dataclass
class PublishedQubitTuneUp(QubitRecipe):
    """Define a double dot, tune its barriers, find Pauli blockade, and find the readout.

    Attributes:
        search: the agent that optimises the barriers and the entropy.
    """

    search: Agent = field(default_factory=_seeded_bayes)
    entries: ClassVar[Mapping[str, str]] = {
        "double-dot": "hypersurface",
        "barriers": "barriers",
        "blockade": "wide-shot",
        "readout": "re-centring",
    }

    def tree(self) -> SearchTree:
        """Return the stages. Override this to replace or add one."""
        return SearchTree(
            {
                "hypersurface": build_hypersurface,
                "double-dot": detect_double_dot,
                "barriers": lambda briefing, box, rng: optimise_barriers(briefing, box, self.search, rng),
                "windows": select_windows,
                "wide-shot": wide_shot,
                "re-centring": recentre,
                "high-resolution": look_closely,
                "danon-gap": check_danon_gap,
                "entropy": lambda briefing, pair, rng: optimise_entropy(briefing, pair, self.search, rng),
                **_AFTER_ENTROPY,
            }
        )


@dataclass
class PublishedResonance(PlanAgent):
    """The paper's last stage on its own: 30 field sweeps, then confirmation, spectroscopy, chevron and oscillations.

    Attributes:
        search: the agent that chooses the spot, the frequency and the burst of each sweep.
    """

    search: Agent = field(default_factory=_seeded_bayes)

    def plan(self, briefing: Briefing, rng: Generator) -> Plan[Claim]:
        """Find the spin of the start's pair, and claim a pi pulse."""

        def entropy(briefing: Briefing, start: Candidate, rng: Generator) -> Plan[list[Candidate]]:
            return entropy_candidates(briefing.description, start, hinted(briefing.hints), self.search, rng)

        tree = SearchTree({"entropy": entropy, **_AFTER_ENTROPY})
        qubit = yield from tree.search(briefing, Candidate(briefing.start), rng)
        return Claim(qubit.controls, {"rabi_frequency": qubit.found["rabi_frequency"]})
