from ._diagram import Anticrossing as Anticrossing
from ._diagram import Diagram as Diagram
from ._diagram import read_diagram as read_diagram
