from ._train import TrainedVae as TrainedVae
from ._train import train_vae as train_vae
