"""Tune semiconductor spin-qubit devices. Importing the package registers its Gymnasium ids."""

import lazy_loader

from spingym.envs.registry import register_ids as _register_ids

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

_register_ids()
