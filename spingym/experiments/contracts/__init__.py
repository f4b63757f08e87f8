"""Check that an agent, a task or a simulator of your own keeps the promises that spingym relies on."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
