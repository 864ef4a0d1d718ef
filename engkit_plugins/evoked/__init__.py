"""Evoked compound action potentials: artefacts, averages, velocities and recruitment."""

import lazy_loader

# The names are in __init__.pyi. They load on first use, so that finding the hooks costs nothing.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
