from ._train import TrainedTracs as TrainedTracs
from ._train import train_tracs as train_tracs
