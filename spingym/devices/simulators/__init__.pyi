from ._donor import DonorSimulator as DonorSimulator
from ._donor_model import DonorModel as DonorModel
from ._donor_model import DonorTruth as DonorTruth
from ._rack import Rack as Rack
from ._simulator import DIFFICULTIES as DIFFICULTIES
from ._simulator import Simulator as Simulator
