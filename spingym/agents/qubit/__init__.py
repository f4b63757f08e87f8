"""The recipes that take a transport double dot to a spin qubit, and the map of that qubit."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
