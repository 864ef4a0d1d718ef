"""An example plugin for engkit: a stage, a reader, a recipe and a job."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__, submod_attrs={"_teager": ["TeagerEnergy"]}
)
