from ._characterisation import QubitMap as QubitMap
from ._characterisation import map_qubit as map_qubit
from ._contours import follow_contours as follow_contours
from ._fast import FastQubitTuneUp as FastQubitTuneUp
from ._fast import FastResonance as FastResonance
from ._published import PublishedQubitTuneUp as PublishedQubitTuneUp
from ._published import PublishedResonance as PublishedResonance
