from .characterisation import QubitMap as QubitMap
from .characterisation import map_qubit as map_qubit
