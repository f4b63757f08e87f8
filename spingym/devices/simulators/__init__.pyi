from ._rack import Rack as Rack
from ._simulator import DIFFICULTIES as DIFFICULTIES
from ._simulator import Simulator as Simulator
