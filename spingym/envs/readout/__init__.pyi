from ._goal import ReadoutGoal as ReadoutGoal
from ._tasks import SpinReadout as SpinReadout
