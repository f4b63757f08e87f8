from ._batched import BatchedSearch as BatchedSearch
from ._remember import RememberVector as RememberVector
from ._stable_baselines import to_stable_baselines as to_stable_baselines
from .building import make_vec as make_vec
