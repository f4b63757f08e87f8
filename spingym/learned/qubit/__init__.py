"""The four classifiers of the qubit tune-up: their weights, their inputs, and inference on arrays."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
