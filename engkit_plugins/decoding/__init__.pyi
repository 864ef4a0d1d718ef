from ._classifiers import BackpropNetwork, GridSVM
from ._episodes import EpisodeSmoother
from ._hmm import HMMSmoother
from ._lda import BalancedLDA
from ._reject import RejectUnsure
from ._scaler import MaxScaler
from ._vote import MajorityVote

__all__ = [
    "BackpropNetwork",
    "BalancedLDA",
    "EpisodeSmoother",
    "GridSVM",
    "HMMSmoother",
    "MajorityVote",
    "MaxScaler",
    "RejectUnsure",
]
