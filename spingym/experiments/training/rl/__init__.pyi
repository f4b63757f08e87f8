from ._exporting import export_policy as export_policy
from ._training import TrainedPolicy as TrainedPolicy
from ._training import train_rl as train_rl
