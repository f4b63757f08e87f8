from ._blips import draw_blips as draw_blips
from ._blips import white_sigma as white_sigma
