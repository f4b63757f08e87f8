"""Plans for a spin qubit in transport: find its blockade, its resonance and its Rabi frequency."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
