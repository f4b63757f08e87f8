from ._goal import ResonanceGoal as ResonanceGoal
from ._tasks import QubitTuneUp as QubitTuneUp
from ._tasks import Resonance as Resonance
from .segment import ReadoutSegment as ReadoutSegment
