from ._augment import NoiseAugmenter
from ._covariance import CovarianceFeatures
from ._dwt import DWTFeatures
from ._genetic import GeneticNetwork

__all__ = ["CovarianceFeatures", "DWTFeatures", "GeneticNetwork", "NoiseAugmenter"]
