from ._tasks import DonorBalance as DonorBalance
from ._tasks import DonorTuneUp as DonorTuneUp
from .goal import BalanceGoal as BalanceGoal
