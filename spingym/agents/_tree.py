"""A search tree of stages: each hands ranked candidates to the next, and the search backtracks when one fails."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from numpy.random import Generator

from spingym.devices import NotTunable, Plan, Stage
from spingym.envs import Briefing
from spingym.errors import InputError, LimitError, UnknownNameError


@dataclass(frozen=True)
class Candidate:
    """A place that is worth the next stage's time.

    Attributes:
        controls: by name, in SI units.
        found: what earlier stages found there, by name.
    """

    controls: Mapping[str, float]
    found: Mapping[str, Any] = field(default_factory=dict)

    def updated(self, controls: Mapping[str, float] | None = None, **found: Any) -> "Candidate":
        """Return this candidate with some controls changed and some findings added."""
        return Candidate({**self.controls, **(controls or {})}, {**self.found, **found})


Investigation = Callable[[Briefing, Candidate, Generator], Plan[Sequence[Candidate]]]


@dataclass(frozen=True)
class SearchTree:
    """Stages in order, by name. A stage is a plan that looks at one candidate and returns new ones, the best first.

    A stage fails by returning none, or by raising `NotTunable` with the reason. It is called once for each candidate
    of the stage before it, so the search always ends.

    Attributes:
        stages: each stage's plan by its name, in the order in which they run.
    """

    stages: Mapping[str, Investigation]

    def replacing(self, name: str, stage: Investigation) -> "SearchTree":
        """Return this tree with another plan for one stage."""
        self._index(name)
        return replace(self, stages={**self.stages, name: stage})

    def adding(self, name: str, stage: Investigation, *, after: str) -> "SearchTree":
        """Return this tree with one more stage."""
        if name in self.stages:
            raise InputError(f"The tree has a stage called {name} already. Replace it, or choose another name.")
        stages = list(self.stages.items())
        stages.insert(self._index(after) + 1, (name, stage))
        return replace(self, stages=dict(stages))

    def starting_at(self, name: str) -> "SearchTree":
        """Return this tree without the stages before one."""
        return replace(self, stages=dict(list(self.stages.items())[self._index(name) :]))

    def search(self, briefing: Briefing, root: Candidate, rng: Generator) -> Plan[Candidate]:
        """Return the first candidate that passes every stage, depth first. With none, raise the deepest reason."""
        stages = list(self.stages.items())
        waiting: list[tuple[tuple[int, ...], Candidate]] = [((0,), root)]
        deepest = 0
        reason = ""
        tried: Counter[str] = Counter()
        while waiting:
            node, candidate = waiting.pop()
            if len(node) > len(stages):
                return candidate
            name, investigate = stages[len(node) - 1]
            yield Stage(name, node)
            try:
                children = list((yield from investigate(briefing, candidate, rng)))
                verdict = f"{len(children)} candidate{'s' * (len(children) != 1)}"
            except (NotTunable, LimitError) as failure:
                children = []
                verdict = str(failure)
            yield Stage(name, node, verdict)
            tried[name] += 1
            if not children and len(node) >= deepest:
                deepest = len(node)
                reason = verdict
            waiting += reversed([((*node, rank), child) for rank, child in enumerate(children)])
        raise NotTunable(f"No branch passed the stage {stages[deepest - 1][0]}: {reason}{_count(tried)}")

    def _index(self, name: str) -> int:
        if name not in self.stages:
            raise UnknownNameError.among("stage", name, self.stages)
        return list(self.stages).index(name)


def _count(tried: Mapping[str, int]) -> str:
    """Return a sentence on how many candidates each stage saw, if the search had to backtrack."""
    counts = ", ".join(f"{count} at {name}" for name, count in tried.items())
    return f" Candidates that were tried: {counts}." if max(tried.values(), default=0) > 1 else ""
