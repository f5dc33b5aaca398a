"""Inference from progressively censored life tests, on JAX.

The public names are listed in `__init__.pyi`. They load on first use, so the command line starts
quickly. Importing changes no JAX setting.
"""

import lazy_loader

__version__ = "0.3.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
