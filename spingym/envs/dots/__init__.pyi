from ._tasks import ChargeState as ChargeState
from ._tasks import DriftLock as DriftLock
from ._tasks import VirtualGates as VirtualGates
from .goals import ChargeStateGoal as ChargeStateGoal
from .goals import DriftLockGoal as DriftLockGoal
from .goals import VirtualGatesGoal as VirtualGatesGoal
