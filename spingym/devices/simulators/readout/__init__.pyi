from ._blips import draw_blips as draw_blips
from ._blips import white_sigma as white_sigma
from ._dot import ReadoutSimulator as ReadoutSimulator
from ._dot import ReadoutTruth as ReadoutTruth
from ._elzerman import ElzermanCycle as ElzermanCycle
from .sensor_noise import SensorNoise as SensorNoise
