from ._classifiers import Classifiers as Classifiers
