from ._tasks import BarrierSplit as BarrierSplit
from ._tasks import TriangleShape as TriangleShape
from .shape_goal import ShapeGoal as ShapeGoal
from .split_goal import SplitGoal as SplitGoal
