from ._pinch_off import PinchOff as PinchOff
from ._pinch_off import find_pinch_off as find_pinch_off
