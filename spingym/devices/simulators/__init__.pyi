from ._hiding import hide_truth as hide_truth
from ._rack import Rack as Rack
from .base import DIFFICULTIES as DIFFICULTIES
from .base import Simulator as Simulator
from .imperfection import Imperfection as Imperfection
from .imperfection import WrongScales as WrongScales
