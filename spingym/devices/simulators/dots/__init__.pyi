from ._model import DotArrayModel as DotArrayModel
from ._model import DotArrayTruth as DotArrayTruth
from ._simulator import DotArraySimulator as DotArraySimulator
