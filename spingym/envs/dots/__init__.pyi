from ._goals import ChargeStateGoal as ChargeStateGoal
from ._goals import DriftLockGoal as DriftLockGoal
from ._goals import VirtualGatesGoal as VirtualGatesGoal
from ._tasks import ChargeState as ChargeState
from ._tasks import DriftLock as DriftLock
from ._tasks import VirtualGates as VirtualGates
