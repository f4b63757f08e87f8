"""The operating conditions that both donor recipes share."""

from spingym.devices import Description

from .layout import Site

# The bias (V) of Severin et al., where the description's scales give none.
_BIAS = 1e-3
# Their voltage (V) on the open SET's gates, likewise.
OPEN_VOLTAGE = 2.0
# The paper leaves the exploratory voltages open. This step (V) is a diagram's width, less some overlap.
EXPLORATION_STEP = 0.27


def bias(description: Description, start: Site) -> dict[str, float]:
    """Return the bias to apply. One that is set already, or by hand, is left alone."""
    wanted = description.scales.get("bias", _BIAS)
    if "bias" not in description.names or abs(start["bias"]) > abs(wanted) / 10:
        return {}
    return {"bias": description.clip("bias", wanted)}
