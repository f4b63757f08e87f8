from ._simulator import QubitSimulator as QubitSimulator
from .spins import SpinModel as SpinModel
from .truth import QubitTruth as QubitTruth
