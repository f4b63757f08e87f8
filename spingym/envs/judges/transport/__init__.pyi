from ._shape import ShapeJudge as ShapeJudge
from ._split import SplitJudge as SplitJudge
