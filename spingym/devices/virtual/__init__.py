"""The simulators as QCoDeS instruments, so that the whole hardware path runs with no fridge."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
