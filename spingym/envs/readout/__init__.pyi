from ._goal import ReadoutGoal as ReadoutGoal
from ._task import SpinReadout as SpinReadout
