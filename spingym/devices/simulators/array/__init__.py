"""An accumulation-mode row of dots, with barriers, reservoirs and an rf sensor."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
