"""Give any denoiser its lost contrast back.

Only the names in ``__all__`` are public. ``__init__.pyi`` lists them, and they load on first use,
so that the command line starts at once.
"""

import lazy_loader

__version__ = "0.3.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
