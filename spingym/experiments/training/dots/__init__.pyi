from ._training import train_tracs as train_tracs
