"""Jobs turn recordings and a pipeline into a `Result`. These run them, and let you write one."""

import lazy_loader

# The names are in __init__.pyi. They load on first use, so that declaring a job costs nothing.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
