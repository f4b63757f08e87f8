from ._goal import CouplingGoal as CouplingGoal
from ._tasks import ArrayTuneUp as ArrayTuneUp
from ._tasks import TunnelCoupling as TunnelCoupling
