from ._train import ReadoutTraining as ReadoutTraining
from ._train import train_readout as train_readout
