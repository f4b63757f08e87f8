from ._imperfections import BrokenBarrier as BrokenBarrier
from ._imperfections import LeakyGate as LeakyGate
from ._imperfections import SlowLeads as SlowLeads
from ._imperfections import WarmReservoirs as WarmReservoirs
from ._simulator import ArraySimulator as ArraySimulator
from ._truth import ArrayTruth as ArrayTruth
