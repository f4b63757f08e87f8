from ._tasks import ChargeState as ChargeState
from ._tasks import DriftLock as DriftLock
from ._tasks import VirtualGates as VirtualGates
