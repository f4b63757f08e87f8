from .diagram import Anticrossing as Anticrossing
from .diagram import Diagram as Diagram
from .diagram import read_diagram as read_diagram
