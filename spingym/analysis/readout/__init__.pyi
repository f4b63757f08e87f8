from ._calibration import Calibration as Calibration
from ._calibration import calibrate as calibrate
from ._classifier import Classifier as Classifier
from ._filters import BayesFilter as BayesFilter
from ._filters import RobustFilter as RobustFilter
from ._network import NetworkClassifier as NetworkClassifier
from ._threshold import Threshold as Threshold
