from ._exporting import export_policy as export_policy
from ._train import TrainedPolicy as TrainedPolicy
from ._train import train_rl as train_rl
