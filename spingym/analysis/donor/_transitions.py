"""What a locator finds in a donor's stability diagram."""

from dataclasses import dataclass

from ..result import Result


@dataclass(frozen=True)
class Transitions(Result):
    """Breaks in an SET's Coulomb peaks, in the units of the diagram's axes.

    Attributes:
        transitions: (x, y) of each end of a peak at which a donor changes its charge. A donor's line cuts a peak in
            two, so these mostly come in pairs.
        slope: dy/dx along the peaks. None if there are no peaks, or if they are vertical.
        confidences: of each transition, from 0 to 1. The published locator gives none.
        confidence: that of the surest.
        reason: why there are no transitions.
    """

    transitions: tuple[tuple[float, float], ...] = ()
    slope: float | None = None
    confidences: tuple[float, ...] = ()
    confidence: float = 0.0
    reason: str | None = None

    @property
    def coordinates(self) -> tuple[list[float], list[float]]:
        """All x, and all y."""
        return [x for x, _ in self.transitions], [y for _, y in self.transitions]
