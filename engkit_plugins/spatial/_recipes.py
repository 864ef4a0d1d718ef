"""Ready-made pipelines that separate sources."""

from sklearn.pipeline import Pipeline

from engkit import make
from engkit_plugins.spatial._champagne import Champagne
from engkit_plugins.spatial._eigen import EigenFilter


def sources() -> Pipeline:
    """Separate a cuff's sources: 800 to 3000 Hz, then generalised-eigenvector filters."""
    band = make("band_pass", low=800.0, high=3000.0)
    return Pipeline([("band", band), ("separate", EigenFilter(shape="flat"))])


def sources_paper() -> Pipeline:
    """Separate a cuff's sources as Tang et al. (2011) do: 800 to 3000 Hz, then Champagne."""
    band = make("band_pass", low=800.0, high=3000.0)
    return Pipeline([("band", band), ("separate", Champagne())])
