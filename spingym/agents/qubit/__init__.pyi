from ._fast import FastQubitTuneUp as FastQubitTuneUp
from ._fast import FastResonance as FastResonance
from ._procedures import QubitMap as QubitMap
from ._procedures import follow_contours as follow_contours
from ._procedures import map_qubit as map_qubit
from ._published import PublishedQubitTuneUp as PublishedQubitTuneUp
from ._published import PublishedResonance as PublishedResonance
