"""Try each candidate of a grid, refit the best, and test it."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import GridSearchCV, PredefinedSplit
from tqdm.auto import tqdm

from engkit.jobs._folds import Folds
from engkit.jobs._workers import worker_died, workers
from engkit.models._pipeline_file import PipelineFile, dotted, toml_value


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


def _run(
    search: GridSearchCV, train: Folds, n_fits: int, jobs: int, scheduler: str | None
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


def _explain(model: Any, scorer: Any, train: Folds, fold: int) -> str:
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
    train: Folds,
    test: Folds,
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
