"""The operating conditions that both donor recipes share."""

from spingym.envs import Briefing
from spingym.envs.donor import DonorTuneUp
from spingym.envs.donor._layout import within

# Those of Severin et al. (V), where the description's scales give no others.
_BIAS = 1e-3
_OPEN = 2.0


def runs(briefing: Briefing, stage: str) -> bool:
    """Say whether a tune-up that is entered at the briefing's stage passes through this one."""
    stages = DonorTuneUp.stages
    return stages.index(stage) >= stages.index(briefing.from_stage or stages[0])


def bias(briefing: Briefing) -> dict[str, float]:
    """Return the bias to apply. One that is set already, or by hand, is left alone."""
    description = briefing.description
    wanted = description.scales.get("bias", _BIAS)
    if "bias" not in description.names or abs(briefing.start["bias"]) > abs(wanted) / 10:
        return {}
    return {"bias": within(description, "bias", wanted)}


def open_voltage(briefing: Briefing, gate: str) -> float:
    """Return the highest voltage to put on one of the SET's gates."""
    return within(briefing.description, gate, briefing.description.scales.get("open_voltage", _OPEN))


def closed_voltage(briefing: Briefing, gate: str) -> float:
    """Return the lowest voltage to put on one of the SET's gates."""
    return within(briefing.description, gate, 0.0)
