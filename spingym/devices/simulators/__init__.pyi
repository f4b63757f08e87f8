from ._rack import Rack as Rack
from .base import DIFFICULTIES as DIFFICULTIES
from .base import Simulator as Simulator
