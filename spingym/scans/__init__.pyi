from ._scan import Axis as Axis
from ._scan import Scan as Scan
