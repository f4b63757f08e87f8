from ._simulator import QubitSimulator as QubitSimulator
from ._spins import SpinModel as SpinModel
from ._truth import QubitTruth as QubitTruth
