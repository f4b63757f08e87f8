from ._goal import BalanceGoal as BalanceGoal
from ._tasks import DonorBalance as DonorBalance
from ._tasks import DonorTuneUp as DonorTuneUp
