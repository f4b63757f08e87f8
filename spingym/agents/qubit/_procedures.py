"""Procedures that can be imported from `spingym.agents.qubit` too."""

from spingym.procedures.qubit import QubitMap as QubitMap
from spingym.procedures.qubit import map_qubit as map_qubit
from spingym.procedures.transport import follow_contours as follow_contours
