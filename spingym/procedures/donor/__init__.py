"""The steps that take a donor device from 0 V to a balanced transition."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
