from ._fast_shape import FastTriangleShape as FastTriangleShape
from ._fast_split import FastBarrierSplit as FastBarrierSplit
