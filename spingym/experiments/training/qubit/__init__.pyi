from ._train import Trained as Trained
from ._train import train_classifier as train_classifier
