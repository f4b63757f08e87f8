"""The fits that labs make every day. None needs starting values, and each gives standard errors."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
