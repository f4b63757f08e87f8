from ._train import TrainedClassifier as TrainedClassifier
from ._train import train_classifier as train_classifier
