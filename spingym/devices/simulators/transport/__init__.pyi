from ._model import TransportModel as TransportModel
from ._simulator import TransportSimulator as TransportSimulator
from ._truth import ShapeTruth as ShapeTruth
from ._truth import SplitTruth as SplitTruth
from ._truth import TransportTruth as TransportTruth
