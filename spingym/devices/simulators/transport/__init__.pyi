from ._model import TransportModel as TransportModel
from ._simulator import TransportSimulator as TransportSimulator
from ._truth import TransportTruth as TransportTruth
