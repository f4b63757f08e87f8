"""What counts as a balanced donor. These are the goal's terms, known to agents and judge alike."""

from spingym.devices import Description

from ..digitiser import digitiser

# The largest |2p - 1| of a balanced donor, which holds its carrier with the probability p.
MOST_IMBALANCE = 0.2
# The step in the current, in standard deviations of a trace's noise: a threshold then lies two from either level.
LEAST_STEP = 4.0
# The length (s) of the traces of Severin et al.
TRACE_SECONDS = 0.03
# They search this far (V) around a transition.
REACH = 0.005
# Fewer switches than this in such a trace, on average, do not look like a telegraph signal.
_LEAST_SWITCHES = 6


def resolved_rates(description: Description) -> tuple[float, float]:
    """Return the slowest and fastest rate (Hz) of leaving a state, at balance, that this rack resolves."""
    return _LEAST_SWITCHES / TRACE_SECONDS, digitiser(description).bandwidth / 2
