"""The gates of a donor device by role, and its stability diagram."""

from collections.abc import Mapping

from spingym.devices import Description, Map, Sweep

SET_GATES = ("TG", "LB", "RB")
BARRIERS = ("LB", "RB")
OTHER_DONOR_GATES = ("DFR", "DBL", "DBR")
# Fine tuning moves every gate but the top gate.
FINE_GATES = (*BARRIERS, "PL", "DFL", *OTHER_DONOR_GATES)

# The diagram of Severin et al. reaches this far (V) from its centre, in pixels of this size.
DIAGRAM_REACH = 0.15
DIAGRAM_PIXEL = 0.002


def diagram_reach(description: Description, gate: str) -> float:
    """Return how far (V) a diagram reaches from its centre along this gate."""
    fast = description.control(gate).fast if description.can_sweep_fast("DFL", "PL") else None
    return min(DIAGRAM_REACH, fast.amplitude) if fast else DIAGRAM_REACH


def diagram(
    description: Description, centre: Mapping[str, float], pixel: float = DIAGRAM_PIXEL, reach: float = DIAGRAM_REACH
) -> Map:
    """Return the request for a map of DFL and PL around `centre`, on the fast lines where the rack has them."""
    sweeps = []
    for gate in ("DFL", "PL"):
        half = min(reach, diagram_reach(description, gate))
        low, high = (description.clip(gate, centre[gate] + side * half) for side in (-1, 1))
        sweeps.append(Sweep(gate, low, high, max(2, round((high - low) / pixel))))
    fast = description.can_sweep_fast("DFL", "PL")
    return Map(sweeps[0], sweeps[1], fast=fast, snake=not fast, at=centre)
