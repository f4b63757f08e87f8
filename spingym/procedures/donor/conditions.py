"""The operating conditions that both donor recipes share."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

from spingym.devices import Description, Sweep

from .layout import SET_GATES

# Those of Severin et al. (V), where the description's scales give no others.
_BIAS = 1e-3
_OPEN = 2.0
# The paper leaves the exploratory voltages open. This step (V) is a diagram's width, less some overlap.
_EXPLORATION_STEP = 0.27

Site = Mapping[str, float]


def bias(description: Description, start: Site) -> dict[str, float]:
    """Return the bias to apply. One that is set already, or by hand, is left alone."""
    wanted = description.scales.get("bias", _BIAS)
    if "bias" not in description.names or abs(start["bias"]) > abs(wanted) / 10:
        return {}
    return {"bias": description.clip("bias", wanted)}


def open_voltage(description: Description, gate: str) -> float:
    """Return the highest voltage to put on one of the SET's gates."""
    return description.clip(gate, description.scales.get("open_voltage", _OPEN))


def closed_voltage(description: Description, gate: str) -> float:
    """Return the lowest voltage to put on one of the SET's gates."""
    return description.clip(gate, 0.0)


def turn_on_sweep(description: Description, start: Site, points: int) -> Sweep | None:
    """Return the sweep that opens the SET's three gates together, or None if they are open already."""
    travel = {gate: open_voltage(description, gate) - start[gate] for gate in SET_GATES}
    longest = max(map(abs, travel.values()))
    return Sweep({gate: volts / longest for gate, volts in travel.items()}, 0, longest, points) if longest else None


def diagram_centres(description: Description, first: Site, groups: Sequence[Sequence[str]], more: int) -> list[Site]:
    """Return the first diagram's centre and up to `more` others, ever further out on one group of gates at a time."""

    def outwards(gates: Sequence[str]) -> Iterator[Site]:
        for distance in range(1, more + 1):
            for gate, sign in itertools.product(gates, (1, -1)):
                voltage = first[gate] + sign * distance * _EXPLORATION_STEP
                if description.clip(gate, voltage) == voltage:
                    yield {**first, gate: voltage}

    return [first, *itertools.islice(itertools.chain(*map(outwards, groups)), more)]
