from ._policy import Policy as Policy
from ._policy import load_policy as load_policy
