from ._train import TrainedReadout as TrainedReadout
from ._train import train_readout as train_readout
