"""The classes and functions that a model file may name, under names that never change.

Loading looks a name up in these tables and nowhere else. Names may be added, and none removed.
"""

import pkgutil
from collections.abc import Callable, Iterable
from functools import cache
from importlib import import_module
from typing import Any, TypeAlias

import numpy as np
from sklearn.utils import all_estimators

Trusted: TypeAlias = Iterable[Callable[..., object] | str]

# They exist only after an opt-in import, which the process that loads may not have made.
_EXPERIMENTAL = ("HalvingGridSearchCV", "HalvingRandomSearchCV", "IterativeImputer")

# prefix in the file: {module that holds them today: names}
_CLASSES = {
    "engkit": {
        "engkit": "WindowDecoder WindowRegressor",
        "engkit.leadfield": "Cuff Fascicle LeadField",
        "engkit.metrics._scorer": "WindowScorer",
    },
    "sklearn": {
        "sklearn.calibration": "_CalibratedClassifier _SigmoidCalibration _TemperatureScaling",
        "sklearn.ensemble._hist_gradient_boosting.predictor": "TreePredictor",
        "sklearn.gaussian_process._gpc": "_BinaryGaussianProcessClassifierLaplace",
        "sklearn.gaussian_process.kernels": "CompoundKernel ConstantKernel DotProduct "
        "ExpSineSquared Exponentiation Matern Product RBF RationalQuadratic Sum WhiteKernel",
        "sklearn.metrics._scorer": "_PassthroughScorer _Scorer",
        "sklearn.model_selection": "GroupKFold GroupShuffleSplit KFold LeaveOneGroupOut "
        "LeaveOneOut LeavePGroupsOut LeavePOut PredefinedSplit RepeatedKFold "
        "RepeatedStratifiedKFold ShuffleSplit StratifiedGroupKFold StratifiedKFold "
        "StratifiedShuffleSplit TimeSeriesSplit",
        "sklearn.model_selection._split": "_CVIterableWrapper",
        "sklearn.multiclass": "_ConstantPredictor",
        "sklearn.neural_network._stochastic_optimizers": "AdamOptimizer SGDOptimizer",
        "sklearn.utils": "Bunch",
    },
}
_MNE = {
    "mne.decoding": "CSP EMS FilterEstimator GeneralizingEstimator LinearModel PSDEstimator "
    "ReceptiveField SPoC SSD Scaler SlidingEstimator TemporalFilter TimeDelayingRidge "
    "TimeFrequency UnsupervisedSpatialFilter Vectorizer XdawnTransformer",
    "mne.decoding.transformer": "_ConstantScaler",
}
TRUSTED = "trusted:"
_FUNCTIONS = {
    "engkit.metrics": "cluster_separation_scorer",
    "numpy": "amax amin argmax argmin average clip cumsum diff max mean median min nan_to_num "
    "nanmax nanmean nanmedian nanmin nanstd nansum nanvar percentile prod ptp quantile sort std "
    "sum var",
    "numpy.linalg": "norm",
    "scipy.stats": "entropy gmean iqr kurtosis median_abs_deviation skew zscore",
    "sklearn.feature_selection": "chi2 f_classif f_regression mutual_info_classif "
    "mutual_info_regression r_regression",
    "sklearn.metrics": "accuracy_score average_precision_score balanced_accuracy_score "
    "cohen_kappa_score explained_variance_score f1_score fbeta_score jaccard_score log_loss "
    "matthews_corrcoef mean_absolute_error mean_squared_error median_absolute_error "
    "precision_score r2_score recall_score roc_auc_score root_mean_squared_error",
}


def _members(module: str, names: str) -> dict[str, Any]:
    """Return those that exist: a library may drop one, and the other models must still open."""
    try:
        home = import_module(module)
    except ImportError:
        return {}
    return {name: getattr(home, name) for name in names.split() if hasattr(home, name)}


@cache
def classes() -> dict[str, type]:
    """Return the trusted classes other than registered stages, as in ``"sklearn.SVC"``."""
    found = {f"sklearn.{name}": cls for name, cls in all_estimators() if name not in _EXPERIMENTAL}
    for prefix, homes in _CLASSES.items():
        for module, names in homes.items():
            for name, cls in _members(module, names).items():
                found[f"{prefix}.{name.lstrip('_')}"] = cls
    return found


@cache
def mne_classes() -> dict[str, type]:
    """Return MNE's estimators, as in ``"mne.CSP"``. Importing them is slow, so they stand apart."""
    found = (_members(module, names).items() for module, names in _MNE.items())
    return {f"mne.{name.lstrip('_')}": cls for members in found for name, cls in members}


def named_by_user(trusted: Trusted) -> dict[str, Any]:
    """Return the classes and functions that the caller trusts, under their names in a file."""
    found = {}
    for given in [trusted] if isinstance(trusted, str) or callable(trusted) else trusted:
        try:
            target = pkgutil.resolve_name(given) if isinstance(given, str) else given
        except (ImportError, AttributeError, ValueError) as error:
            raise ValueError(
                f"{given!r} cannot be trusted, as it is not found ({error}). Give its full name, "
                "as in package.module.Class, and install its package."
            ) from error
        name = getattr(target, "__qualname__", "<")
        if not callable(target) or name.endswith(("<", "<lambda>")):
            raise ValueError(f"trusted takes classes and named functions; got {given!r}.")
        found[f"{TRUSTED}{target.__module__}.{name}"] = target
    return found


@cache
def functions() -> dict[str, Any]:
    """Return the trusted functions, as in ``"numpy.mean"``."""
    found = {f"numpy.{name}": f for name, f in vars(np).items() if isinstance(f, np.ufunc)}
    for module, names in _FUNCTIONS.items():
        found |= {f"{module}.{name}": f for name, f in _members(module, names).items()}
    return found
