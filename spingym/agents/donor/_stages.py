"""Which stages a donor tune-up passes through."""

from spingym.envs import Briefing
from spingym.envs.donor import DonorTuneUp


def runs(briefing: Briefing, stage: str) -> bool:
    """Say whether a tune-up that is entered at the briefing's stage passes through this one."""
    stages = DonorTuneUp.stages
    return stages.index(stage) >= stages.index(briefing.from_stage or stages[0])
