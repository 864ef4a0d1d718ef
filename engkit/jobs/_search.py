"""Search a pipeline file's grid, with the folds and the scorer of the job that owns it."""

import os
from collections.abc import Mapping
from typing import Any

from engkit import plugins
from engkit.base import require_number
from engkit.containers import Finding
from engkit.jobs._command import option_words, words
from engkit.jobs._folds import Folds
from engkit.jobs._grid import Search, describe, run_search
from engkit.jobs._job import Job, job_of, keywords
from engkit.jobs._parts import Part, Table
from engkit.jobs._recordings import Recordings, Sources, gather, name_apart
from engkit.jobs._result import Result
from engkit.jobs._runner import finish, noting, require_known
from engkit.models._pipeline_file import MOST_FOLDS, dotted, read_pipeline_file
from engkit.models._pipeline_parts import naming

FILES = ("search.csv", "best.toml")
_FOLDS, _SHOWN = 4, 20


def _require_own(name: str, job: Job, options: Mapping[str, Any]) -> None:
    for other in (cls() for cls in plugins.jobs().values()):
        for key, keyword in keywords(other.truths).items():
            if key in options and key not in keywords(job.truths):
                raise ValueError(
                    f"{keyword.flag} is for a pipeline that {other.pipelines}. Leave it out."
                )
    require_known(keywords(job.truths), options, name)


def _truths(job: Job, groups: list[Recordings], options: Mapping[str, Any]) -> list[Any]:
    """Return each group's ``y``, with the options that are lists by file shared out."""
    every = [file.resolve() for group in groups for file, _ in group.by_file() if file]
    if twice := [path for path in every if every.count(path) > 1]:
        raise ValueError(f"{twice[0]} is given twice, so it would test itself. Give it once.")
    counts = [len(group.by_file()) for group in groups]
    known = keywords(job.truths)
    listed = {key: list(value) for key, value in options.items() if known[key].option.per_file}
    for key, values in listed.items():
        if len(values) != sum(counts):
            raise ValueError(
                f"Give {known[key].flag} once for each file, in order and the test files last."
            )
    shares = slice(counts[0]), slice(counts[0], None)
    return [
        job.truths(group, **{**options, **{key: values[own] for key, values in listed.items()}})
        for group, own in zip(groups, shares, strict=False)
    ]


def _result(found: Search, scoring: str, tested_on: str) -> Result:
    candidates = [
        {"params": {dotted(name): value for name, value in candidate.items()}, "scores": scores}
        for candidate, scores in zip(found.candidates, found.scores, strict=True)
    ]
    folds, best, table = found.scores.shape[1], found.scores[found.best], found.to_data_frame()
    summary = {
        "scoring": scoring,
        "folds": folds,
        "best_params": candidates[found.best]["params"],
        "cv_score": best.mean(),
        "test_score": found.test_score,
        "tested_on": tested_on,
        "candidates": candidates,
    }
    verdict = (
        f"Best: {describe(found.candidates[found.best])}. Its {scoring} is {best.mean():.2f} over "
        f"the {folds} folds that chose it ({best.min():.2f} to {best.max():.2f}), and "
        f"{found.test_score:.2f} on {tested_on}, which the search never saw."
    )
    shown = table.iloc[:_SHOWN, :-folds]
    rows = [[*map(str, values), mean, sd] for *values, mean, sd in shown.itertuples(index=False)]
    parts: list[Part] = [Table([*shown.columns[:-2], scoring, "SD"], rows)]
    if len(table) > _SHOWN:
        parts.append(f"... and {len(table) - _SHOWN} more, which --out and --json give.")
    winner = found.file.choosing(found.candidates[found.best]).to_toml()
    files = dict(zip(FILES, (table, winner), strict=True))
    return Result(verdict, summary, parts, files, found.model, title="engkit search")


def search(
    pipeline: str | os.PathLike,
    recordings: Sources,
    *,
    test: "Sources | None" = None,
    folds: int | None = None,
    reading: Mapping[str, Any] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    job: str | None = None,
    **options: Any,
) -> Result:
    """Search a grid on folds that are contiguous in time, and test the winner on unseen data.

    Parameters
    ----------
    pipeline : path-like
        A TOML file with a pipeline and a grid.
    recordings : Raw, path-like or a list of them
        The last part of each is held out, unless ``test`` is given.
    test : Raw, path-like or a list of them, optional
        Recordings that test the winner and choose nothing.
    folds : int, optional
        By default the file's, else 4.
    reading : dict, optional
        Keywords of `engkit.read_all`, for the paths.
    jobs, scheduler
        The number of processes, or the address of a Dask scheduler.
    job : str, optional
        The job, where several own the pipeline.
    **options
        What says what is true, as the job takes it: ``label``, ``truth``, ``names``.
    """
    file = read_pipeline_file(pipeline)
    if not file.grids:
        raise ValueError(f"{pipeline}: grid: it is missing. Add [grid], and lists of values.")
    model, n = file.model(), file.search.get("folds", _FOLDS) if folds is None else folds
    require_number("folds", n, at_least=2, at_most=MOST_FOLDS, whole=True)
    with naming(f"{pipeline}: {next(iter(file.start))}"):
        name, owner = job_of(model, job)
    _require_own(name, owner, options)
    findings = list[Finding]()
    with noting(findings):
        groups = [gather(given, reading) for given in (recordings, test) if given is not None]
        name_apart(groups)
        y, *test_y = _truths(owner, groups, options)
        with naming(f"{pipeline}: search.scoring"):
            scoring, scorer = owner.scorer(model, file.search.get("scoring"))
        train = owner.folds(groups[0], y, n + (test is None))
        if test is None:
            train, held_out = train.where(*range(n)), train.where(n)
            tested_on = f"the last 1/{n + 1} of {train.whole}"
            roles = dict.fromkeys(groups[0].names, f"searched, but for {tested_on}")
        else:
            held_out, tested_on = (
                Folds(groups[1], test_y[0], [n] * len(groups[1])),
                "the test files",
            )
            roles = dict.fromkeys(groups[0].names, "searched")
            roles |= dict.fromkeys(groups[1].names, "tested the winner")
        found = run_search(file, scorer, train, held_out, jobs=jobs, scheduler=scheduler)
        result = _result(found, scoring, tested_on)
        result.roles = roles
        files, *test_files = ([path for path, _ in group.by_file()] for group in groups)
        command = ["search", pipeline, *files, *words("--test", test_files and test_files[0])]
        command += words("--folds", folds) + words("--job", job)
        command += option_words(keywords(owner.truths), options)
        finish(result, owner, found.model, groups, command)
    result.findings += findings
    return result
