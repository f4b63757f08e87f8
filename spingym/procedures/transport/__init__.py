"""Plans for a double dot that is measured by its current: find a pair of bias triangles, follow it, and cut it."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
