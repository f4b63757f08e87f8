from ._triangles import Pair as Pair
from ._triangles import Triangles as Triangles
from ._triangles import find_triangles as find_triangles
from .scorer import TriangleScorer as TriangleScorer
