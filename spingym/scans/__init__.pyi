from ._drawing import axis_label as axis_label
from ._drawing import draw_scan as draw_scan
from ._scan import Axis as Axis
from ._scan import Floats as Floats
from ._scan import Scan as Scan
