from .scorer import TriangleScorer as TriangleScorer
from .triangles import Pair as Pair
from .triangles import Triangles as Triangles
from .triangles import find_triangles as find_triangles
