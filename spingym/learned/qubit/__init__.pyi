from .classifiers import Classifiers as Classifiers
