from ._simulator import QubitSimulator as QubitSimulator
from .spins import SpinModel as SpinModel
from .truth import DrivenSpin as DrivenSpin
from .truth import QubitTruth as QubitTruth
from .truth import SpinTruth as SpinTruth
