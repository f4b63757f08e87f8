from . import agents as agents
from . import analysis as analysis
from . import devices as devices
from . import envs as envs
from . import errors as errors
from . import experiments as experiments
from . import procedures as procedures
from . import scans as scans
from .analysis import analyse as analyse
from .envs import make as make
from .experiments import bench as bench
from .experiments import report as report
from .experiments import stress as stress
from .experiments import sweep as sweep
from .experiments import tune as tune
from .scans import Scan as Scan
from .scans import load as load

__version__: str
