"""Choose the checks that apply to a stage, and run them."""

from collections.abc import Callable, Iterable
from typing import Any

from sklearn.base import BaseEstimator

from engkit.testing import _estimator_checks as general
from engkit.testing import _recording_checks as recording
from engkit.testing import _stretch_checks as stretch
from engkit.testing._examples import RECORDING_KINDS, kind_of

Check = Callable[[Any], None]

# Each check, and the kinds of stage that it applies to. None stands for all.
_CHECKS: dict[Check, tuple[str, ...] | None] = {
    general.check_clone: None,
    general.check_parameters: None,
    general.check_pickling: None,
    general.check_saving: None,
    general.check_unfitted_error: None,
    general.check_input_unchanged: None,
    general.check_scikit_learn: None,
    recording.check_containers_agree: (*RECORDING_KINDS, "smoother"),
    recording.check_first_samp: RECORDING_KINDS,
    recording.check_passes_through: ("signal",),
    recording.check_unit_invariance: RECORDING_KINDS,
    recording.check_mismatches_raise: RECORDING_KINDS,
    recording.check_channel_order: RECORDING_KINDS,
    recording.check_feature_names: ("feature",),
    stretch.check_bad_time: ("signal", "detector"),
    stretch.check_dropouts: ("signal", "detector"),
    stretch.check_joins: ("signal", "detector"),
    recording.check_streaming: ("signal", "detector", "smoother"),
}


def _instance(stage: Any) -> Any:
    return stage() if isinstance(stage, type) else stage


def checks_for(stage: BaseEstimator) -> dict[str, Check]:
    """Return the checks that apply to a stage, by name, without those that it is exempt from."""
    stage = _instance(stage)
    kind, exempt = kind_of(stage), getattr(stage, "check_exemptions", {})
    if unexplained := [name for name, reason in exempt.items() if not reason]:
        raise ValueError(f"The exemptions {unexplained} have no reason. Give each one.")
    return {
        check.__name__: check
        for check, kinds in _CHECKS.items()
        if (kinds is None or kind in kinds) and check.__name__ not in exempt
    }


def check_stage(stage: BaseEstimator) -> None:
    """Run every check that applies, and raise an `AssertionError` that names each failure.

    Parameters
    ----------
    stage : estimator or class
        It is not changed.
    """
    stage, failures = _instance(stage), {}
    for name, check in checks_for(stage).items():
        try:
            check(stage)
        except Exception as error:
            failures[name] = error
    if failures:
        lines = [f"{name}: {type(error).__name__}: {error}" for name, error in failures.items()]
        message = "\n".join([f"{type(stage).__name__} breaks the stage contract.", *lines])
        raise AssertionError(message) from next(iter(failures.values()))


def parametrize_with_checks(stages: Iterable[Any]) -> Callable[..., Any]:
    """Return a pytest decorator that makes one test of each check on each stage.

    Examples
    --------
    >>> @parametrize_with_checks([Rectifier()])  # doctest: +SKIP
    ... def test_contract(stage, check):
    ...     check(stage)
    """
    import pytest

    cases = [
        pytest.param(stage, check, id=f"{type(stage).__name__}-{name}")
        for stage in map(_instance, stages)
        for name, check in checks_for(stage).items()
    ]
    return pytest.mark.parametrize(("stage", "check"), cases)
