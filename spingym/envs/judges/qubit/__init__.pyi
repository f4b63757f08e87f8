from ._judges import QubitJudge as QubitJudge
from ._judges import ResonanceJudge as ResonanceJudge
