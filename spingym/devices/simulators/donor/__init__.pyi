from ._model import DonorModel as DonorModel
from ._model import DonorTruth as DonorTruth
from .simulator import DonorSimulator as DonorSimulator
