"""The transport double dot: five gates, a bias, and the current through both dots."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
