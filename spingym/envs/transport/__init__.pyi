from ._shape_goal import ShapeGoal as ShapeGoal
from ._split_goal import SplitGoal as SplitGoal
from ._tasks import BarrierSplit as BarrierSplit
from ._tasks import TriangleShape as TriangleShape
