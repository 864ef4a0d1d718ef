"""The job ``decode``. Its work is imported when it runs."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import engkit
from engkit.jobs import Job, Option, Recordings

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

    from engkit.containers import Raw
    from engkit.jobs import Folds, Result

Label = Annotated[
    Literal["folder", "name"] | None,
    Option("Each file is one trial, labelled by its folder or by its name (fist_03.csv is fist)."),
]
Test = Annotated[
    Recordings | None, Option("Test on these, and train on all of the others.", "FILE...")
]
FoldCount = Annotated[
    int | None, Option("Cross-validate in time: test each of N parts, trained on the others.", "N")
]
Classes = Annotated[
    str | None,
    Option("The annotations that are classes, each perhaps with a new name.", "A,B,OLD=NEW"),
]


def _label(path: Path | None, source: str) -> str:
    if path is None:
        raise ValueError("label= needs files. Give their paths, or annotate the recordings.")
    if source == "folder":
        return path.absolute().parent.name
    return re.sub(r"(?<=.)(?:[ _.-]+\d+|(?<=\D)\d+)$", "", path.stem)


class DecodeJob(Job):
    """Decode stimuli or movements, and score the result.

    The first half of each recording trains and the second half tests, unless --folds or --test is
    given.
    """

    recipe = "cuff"
    pipelines = "decodes windows"
    fallback = True
    demos: ClassVar[Mapping[str, str]] = {
        "cuff": "a cuff on a nerve during touch, flexion and pinch",
        "movement": "six movements and rest on three nerves",
    }

    def run(
        self,
        model: BaseEstimator,
        recordings: Recordings,
        *,
        test: Test = None,
        folds: FoldCount = None,
        label: Label = None,
        classes: Classes = None,
    ) -> Result:
        """Train and test on separate data."""
        from engkit_plugins.decoding import _classes, _holding_out, _results, _warnings

        model = model if classes is None else _classes.with_classes(model, classes)
        y, test_y = (self.truths(g, label=label) if g else None for g in (recordings, test))
        with _warnings.withheld(_warnings.DAMAGE) as damage:
            outcome = _holding_out.test(model, recordings, y, test, test_y, folds)
            result = _results.of_test(outcome)
        _warnings.warn_of_damage(damage, outcome.model, [g for g in (recordings, test) if g])
        return result

    def owns(self, model: BaseEstimator) -> bool:
        """Return whether the last step decides window by window."""
        return hasattr(engkit.base.named_steps(model)[-1][1], "decide")

    def simulate(self, demo: str) -> tuple[list[Raw], dict[str, Any]]:
        """Return a cuff's or three nerves' recordings."""
        if demo == "cuff":
            return engkit.simulation.simulate_cuff(random_state=0), {}
        return [engkit.simulation.simulate_movements(8, random_state=0)], {}

    def output(self, model: BaseEstimator, raw: Raw) -> engkit.Decisions | engkit.Estimates:
        """Return the answer for each window."""
        return engkit.decode(model, raw)

    def files(self, output: engkit.Decisions | engkit.Estimates) -> dict[str, Any]:
        """Return ``decisions.csv`` or ``estimates.csv``."""
        from engkit_plugins.decoding._results import file_name

        return {file_name(output): output.to_data_frame()}

    def apply(self, model: BaseEstimator, recordings: Recordings) -> Result:
        """Decode, and score the recordings that have labels."""
        from engkit_plugins.decoding._results import of_saved_model

        return of_saved_model(model, recordings)

    def scorer(self, model: BaseEstimator, name: str | None) -> tuple[str, Callable[..., float]]:
        """Return balanced accuracy or R², unless another measure is named."""
        from sklearn.base import is_regressor

        name = name or ("r2" if is_regressor(model) else "balanced_accuracy")
        if name == "cluster_separation":
            return name, engkit.metrics.cluster_separation_scorer
        return name, engkit.metrics.window_scorer(name)

    def truths(self, recordings: Recordings, *, label: Label = None) -> list[Any] | None:
        """Return each trial's label, or None where annotations are the truth."""
        engkit.base.require_choice("label", label, [None, "folder", "name"])
        return None if label is None else [_label(path, label) for path in recordings.files]

    def folds(self, recordings: list[Raw], y: list[Any] | None, n: int) -> Folds:
        """Cut recordings in time, and share whole trials out in order."""
        return (engkit.jobs.cut_in_time if y is None else engkit.jobs.cut_trials)(recordings, y, n)
