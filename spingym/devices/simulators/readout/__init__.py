"""Simulated Elzerman readout: shots, their noise, and a quantum dot that plays pulses."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
