"""The transport double dot with spin: Pauli blockade, a magnet, a microwave drive and a lock-in."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
