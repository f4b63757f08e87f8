"""The gates of a donor device by role, and its stability diagram."""

from collections.abc import Mapping

from spingym.devices import Description, Line, Map, Sweep

# The voltages (V) of some controls, by name.
Site = Mapping[str, float]

# The top gate and both barriers, which turn the SET on together.
SET_GATES = ("TG", "LB", "RB")
# The left and right barrier.
BARRIERS = ("LB", "RB")
# The donor gates that a diagram does not sweep.
OTHER_DONOR_GATES = ("DFR", "DBL", "DBR")
# Fine tuning moves every gate but the top gate.
FINE_GATES = (*BARRIERS, "PL", "DFL", *OTHER_DONOR_GATES)

# The diagram of Severin et al. reaches this far (V) from its centre.
DIAGRAM_REACH = 0.15
# Its pixels have this size (V).
DIAGRAM_PIXEL = 0.002
# With DC sources, the plunger is swept this far (V) either way, which holds a period or two.
_DC_REACH = 0.075
# Its steps (V) then still meet a peak of 4 mV.
_DC_STEP = 0.003


def shifted(site: Site, direction: Site, distance: float) -> dict[str, float]:
    """Return the site that lies a distance (V) further along a direction."""
    return {**site, **{gate: float(site[gate] + distance * weight) for gate, weight in direction.items()}}


def room(description: Description, site: Site, direction: Site, wanted: float) -> float:
    """Return the size of as much of a distance (V) along a direction as the gates' limits allow."""
    return min(
        abs((description.clip(gate, site[gate] + wanted * weight) - site[gate]) / weight)
        for gate, weight in direction.items()
        if weight
    )


def sweeps_fast(description: Description, reach: float) -> bool:
    """Say whether the fast lines can sweep both DFL and PL this far (V)."""
    gates = ("DFL", "PL")
    return description.can_sweep_fast(*gates) and all(diagram_reach(description, gate) >= reach for gate in gates)


def plunger_sweep(description: Description, at: Site) -> Line:
    """Return the request for a sweep of PL across a few Coulomb peaks, on its fast line where that reaches."""
    fast = description.can_sweep_fast("DFL", "PL") and diagram_reach(description, "PL") >= _DC_REACH
    reach = diagram_reach(description, "PL") if fast else _DC_REACH
    step = DIAGRAM_PIXEL if fast else _DC_STEP
    low, high = (description.clip("PL", at["PL"] + side * reach) for side in (-1, 1))
    return Line(Sweep("PL", low, high, max(2, round((high - low) / step) + 1)), fast, at=at)


def diagram_reach(description: Description, gate: str) -> float:
    """Return how far (V) a diagram reaches from its centre along this gate."""
    fast = description.control(gate).fast if description.can_sweep_fast("DFL", "PL") else None
    return min(DIAGRAM_REACH, fast.amplitude) if fast else DIAGRAM_REACH


def diagram(description: Description, centre: Site, pixel: float = DIAGRAM_PIXEL, reach: float = DIAGRAM_REACH) -> Map:
    """Return the request for a map of DFL and PL around `centre`, on the fast lines where the rack has them."""
    sweeps = []
    for gate in ("DFL", "PL"):
        half = min(reach, diagram_reach(description, gate))
        low, high = (description.clip(gate, centre[gate] + side * half) for side in (-1, 1))
        sweeps.append(Sweep(gate, low, high, max(2, round((high - low) / pixel))))
    fast = description.can_sweep_fast("DFL", "PL")
    return Map(sweeps[0], sweeps[1], fast=fast, snake=not fast, at=centre)
