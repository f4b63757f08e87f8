from ._goal import ReadoutSegment as ReadoutSegment
from ._goal import ResonanceGoal as ResonanceGoal
from ._tasks import QubitTuneUp as QubitTuneUp
from ._tasks import Resonance as Resonance
