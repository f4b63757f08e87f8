"""Why a donor transition could not be balanced."""

from enum import Enum

from spingym.devices import NotTunable

from .layout import Site


class Obstacle(Enum):
    """Why a site gives no balanced donor. Each value says what was seen, and what a user can do."""

    NO_EDGE = ("no step in the current along the peak", "Take a new diagram, since the transition may have moved.")
    TOO_FAST = ("a donor that tunnels too fast to resolve", "Use another donor, or a faster amplifier.")
    TOO_SLOW = ("a donor that tunnels too slowly to resolve", "Use another donor.")
    FAINT = ("a step too faint for the noise", "Open the barriers a little, raise the bias, or lower the noise.")
    MARGINAL = ("a donor at the limit of what can be resolved", "Use another donor.")
    LOUD = ("a sensor that is as loud off the transition", "Look for a charge trap or pick-up, or use another peak.")
    RESTLESS = ("a balance that does not settle", "Look for drift, charge noise or too coarse a voltage source.")


class NotBalanced(NotTunable):
    """A site gives no balanced donor.

    Args:
        obstacle: what stood in the way. It is kept as an attribute.
        site: the controls (V) at which that was seen. It is kept too.
        measured: the evidence, in words, for the message.
    """

    def __init__(self, obstacle: Obstacle, site: Site, measured: str) -> None:
        seen, advice = obstacle.value
        super().__init__(f"The search found {seen}: {measured}. {advice}")
        self.obstacle = obstacle
        self.site = site
