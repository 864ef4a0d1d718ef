from ._ecg import ECGRemover
from ._lines import LineRemover

__all__ = ["ECGRemover", "LineRemover"]
