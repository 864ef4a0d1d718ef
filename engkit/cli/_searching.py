"""The work behind ``engkit search``: try each candidate, refit the best, and test it."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone, is_regressor
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import GridSearchCV, PredefinedSplit
from tqdm.auto import tqdm

from engkit import metrics
from engkit._pipeline_file import PipelineFile, dotted, toml_value
from engkit._saving import save
from engkit._steps import named_steps
from engkit.cli._folds import Parts
from engkit.cli._results import output_kind
from engkit.cli._workers import worker_died, workers
from engkit.files import atomic_write, write_csv
from engkit.plugins import stage_kind

OUTPUTS = ("model.skops", "search.csv", "best.toml")


@dataclass(frozen=True)
class Search:
    """A finished search.

    Attributes
    ----------
    file : PipelineFile
        What was searched.
    candidates : list of dict
        Their parameters, as the file gives them.
    scores : ndarray (candidates, folds)
        NaN where a candidate failed.
    best : int
        The candidate with the highest mean, or the first of several.
    model : estimator
        That candidate, fitted on all folds.
    test_score : float
        Its score on the data that was held out.
    """

    file: PipelineFile
    candidates: list[dict[str, Any]]
    scores: np.ndarray
    best: int
    model: Any
    test_score: float

    def to_data_frame(self) -> pd.DataFrame:
        """Return a row for each candidate, best first: its parameters, then its scores."""
        names = dict.fromkeys(name for one in self.candidates for name in one)
        rows = [{dotted(n): _cell(one.get(n, "")) for n in names} for one in self.candidates]
        table = pd.DataFrame(rows, dtype=object)
        table["mean_score"], table["std_score"] = self.scores.mean(axis=1), self.scores.std(axis=1)
        for fold, column in enumerate(self.scores.T, start=1):
            table[f"fold{fold}_score"] = column
        return table.sort_values("mean_score", ascending=False, kind="stable")


def _cell(value: Any) -> Any:
    return toml_value(value) if isinstance(value, bool | list | dict) else value


def choose_scorer(model: Any, name: str | None) -> tuple[str, Callable[..., float]]:
    """Return the name of the measure, by default one that suits the model, and its scorer."""
    kind, last = output_kind(model), named_steps(model)[-1][1]
    if kind == "windows":
        name = name or ("r2" if is_regressor(last) else "balanced_accuracy")
        if name == "cluster_separation":
            return name, metrics.cluster_separation_scorer
        return name, metrics.window_scorer(name)
    if kind == "spikes":
        # A detector that tracks drift has units to track, so it sorts as well.
        sorts = stage_kind(last) != "detector" or getattr(last, "tracks_drift", False)
        name = name or ("sorting" if sorts else "detection")
        return name, metrics.spike_scorer(metric=name)
    return name or "crosstalk", metrics.separation_scorer(name or "crosstalk")


def _run(
    search: GridSearchCV, train: Parts, n_fits: int, jobs: int, scheduler: str | None
) -> dict[str, Any] | None:
    """Return the ``cv_results_``, or None if no candidate could be fitted."""
    scorer, bar = search.scoring, tqdm(desc="searching", total=n_fits, unit="fit", leave=False)

    def counting(*args: Any) -> float:
        bar.update()
        return scorer(*args)

    with bar, workers(jobs, scheduler, search, bar.update) as n_jobs, warnings.catch_warnings():
        # These hold tracebacks. `_explain` gives each failure a line instead.
        warnings.simplefilter("ignore", FitFailedWarning)
        warnings.filterwarnings("ignore", "Scoring failed|One or more of the test scores")
        search.set_params(n_jobs=n_jobs, scoring=counting if n_jobs == 1 else scorer)
        try:
            return search.fit(train.recordings, train.y).cv_results_
        except Exception as error:
            if worker_died(error):
                raise ValueError(
                    "A worker's process died. It may need more memory: use fewer at once."
                ) from error
            if "fits failed" not in str(error):
                raise
    return None


def _explain(model: Any, scorer: Any, train: Parts, fold: int) -> str:
    """Return why a candidate fails on a fold, by trying it here."""
    others, own = train.where(*set(train.part) - {fold}), train.where(fold)
    try:
        score = scorer(model.fit(others.recordings, others.y), own.recordings, own.y)
    except Exception as error:
        return " ".join(str(error).split()) if isinstance(error, ValueError) else repr(error)
    if np.isnan(score):
        return "its score is undefined there."
    return "it works here, so check that the workers have the same packages and files."


def describe(candidate: dict[str, Any]) -> str:
    """Return a candidate's keys and values on one line."""
    return ", ".join(f"{dotted(name)} = {toml_value(value)}" for name, value in candidate.items())


def run_search(
    file: PipelineFile,
    scorer: Callable[..., float],
    train: Parts,
    test: Parts,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
) -> Search:
    """Search the file's grid with each part of ``train`` as a fold, and test the winner."""
    model, candidates = file.model(), file.candidates()

    def build(index: int) -> Any:
        return clone(model).set_params(**file.parameters(model, candidates[index]))

    grid = [{k: [v] for k, v in file.parameters(model, one).items()} for one in candidates]
    folds = PredefinedSplit(train.part)
    scores = np.full((len(candidates), folds.get_n_splits()), np.nan)
    search = GridSearchCV(model, grid, scoring=scorer, cv=folds, refit=False)
    results = _run(search, train, scores.size, jobs, scheduler) or {}
    for fold in range(scores.shape[1] if results else 0):
        scores[:, fold] = results[f"split{fold}_test_score"]
    failed = np.flatnonzero(np.isnan(scores).any(axis=1)).tolist()
    for index in failed:
        fold = int(np.isnan(scores[index]).argmax())
        message = (
            f"{describe(candidates[index])} fails on fold {fold + 1}: "
            f"{_explain(build(index), scorer, train, fold)}"
        )
        if len(failed) == len(candidates):
            raise ValueError(f"{file.path}: every candidate fails. The first, {message}")
        warnings.warn(f"{file.path}: the candidate {message}", stacklevel=2)
    best = int(np.nanargmax(scores.mean(axis=1)))
    winner = build(best).fit(train.recordings, train.y)
    test_score = float(scorer(winner, test.recordings, test.y))
    return Search(file, candidates, scores, best, winner, test_score)


def write_search(search: Search, folder: Path, overwrite: bool) -> None:
    """Write the winner as a fitted model and as a pipeline file, and every candidate's scores."""
    model, table, pipeline = (folder / name for name in OUTPUTS)
    write_csv(search.to_data_frame(), table, overwrite)
    with atomic_write(pipeline, overwrite) as scratch:
        chosen = search.file.choosing(search.candidates[search.best])
        scratch.write_text(chosen.to_toml(), encoding="utf-8")
    save(search.model, model, overwrite)
