from .characterisation import QubitMap as QubitMap
from .characterisation import map_qubit as map_qubit
from .chevron import Chevron as Chevron
from .chevron import measure_chevron as measure_chevron
from .rabi import Qubit as Qubit
from .resonance import find_qubit as find_qubit
from .segment import ReadoutSegment as ReadoutSegment
from .segment import find_segment as find_segment
