from spingym.procedures.pinch_off import measure_pinch_off as measure_pinch_off

from ._bayes import BayesAgent as BayesAgent
from ._hill import HillAgent as HillAgent
from ._inner_search import search as search
from ._random import RandomAgent as RandomAgent
from ._rl import PolicyAgent as PolicyAgent
from ._tree import Candidate as Candidate
from ._tree import SearchTree as SearchTree
from .optuna_search import OptunaAgent as OptunaAgent
from .protocol import Agent as Agent
from .protocol import PlanAgent as PlanAgent
from .registry import agent_summaries as agent_summaries
from .registry import make_agent as make_agent
