from ._lines import LineRemover

__all__ = ["LineRemover"]
