from ._tasks import SpinReadout as SpinReadout
from .goal import ReadoutGoal as ReadoutGoal
