"""Run a job: read its input, check its health, gather the warnings, and finish the report."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from sklearn.base import BaseEstimator

from engkit import plugins
from engkit.base import named_steps, stage_kind
from engkit.containers import Finding, FindingWarning, Raw
from engkit.health._check import check_for_job
from engkit.jobs import _closing
from engkit.jobs._command import option_words, words
from engkit.jobs._job import Job, Keyword, job_named, job_of, keywords
from engkit.jobs._parts import Heading, Part, Picture
from engkit.jobs._recipe import build_model
from engkit.jobs._recordings import Recordings, Sources, gather, name_apart
from engkit.jobs._result import Result
from engkit.jobs._saved import check_input, read_as_trained
from engkit.models._saving import load


@contextmanager
def noting(findings: list[Finding]) -> Iterator[None]:
    """Add the block's warnings to ``findings``, and give each of them once when it ends."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield
    finally:
        for one in {str(one.message): one for one in caught}.values():
            if isinstance(one.message, UserWarning):
                own = isinstance(one.message, FindingWarning)
                findings.append(FindingWarning(*one.message.args if own else [one.message]).finding)
            warnings.warn(one.message, stacklevel=4)


def filtered_by(model: BaseEstimator | None, raw: Raw) -> Raw:
    """Return a recording as a fitted model's leading signal stages leave it."""
    for _, step in named_steps(model):
        if stage_kind(step) != "signal":
            break
        raw = step.transform(raw)
    return raw


def _spectrum(raw: Raw, model: BaseEstimator | None, ax: Any) -> None:
    from engkit.plots import plot_spectrum

    filtered = filtered_by(model, raw)
    plot_spectrum(raw, None if filtered is raw else filtered, ax=ax)


def finish(
    result: Result,
    job: Job,
    model: BaseEstimator | None,
    groups: Sequence[Recordings],
    command: list[Any] | None,
) -> None:
    """Warn of what is wrong with the recordings, and add the sections that every report has."""
    raws, names = [raw for g in groups for raw in g], [name for g in groups for name in g.names]
    serious, harmless = check_for_job(raws, names, model)
    for finding in serious:
        finding.warn()
    health: list[Part] = [
        "Every recording was checked. "
        + ("See the warnings." if serious else "Nothing more needs care."),
        *(f"Of no harm to this pipeline: {one.place}: {one.text}" for one in harmless),
        Picture(f"Spectrum of {names[0]}", partial(_spectrum, raws[0], model)),
    ]
    result.parts += [Heading("Health of the input"), *health]
    result.parts += _closing.inputs(groups, result.roles, command)
    result.parts += _closing.parameters(model, type(job))


def require_known(known: Mapping[str, Keyword], options: Mapping[str, Any], job: str) -> None:
    """Raise if a job lacks one of the options, or needs one more."""
    for name in options.keys() - known.keys():
        hint = plugins.suggest(name, known) if known else "Leave it out."
        raise ValueError(f"The job {job!r} has no option {name!r}. {hint}")
    for name in known.keys() - options.keys():
        if known[name].required:
            raise ValueError(f"The job {job!r} needs the option {name!r}. Give it.")


def _model(job: Job, name: str, recipe: Any, settings: Mapping[str, Any]) -> BaseEstimator | None:
    if job.recipe is None:
        if recipe is not None or settings:
            raise ValueError(f"The job {name!r} takes no pipeline. Leave recipe and settings out.")
        return None
    model = build_model(job.recipe if recipe is None else recipe, settings)
    if type(job).owns is not Job.owns and not job.owns(model):
        raise ValueError(
            f"The job {name!r} needs a pipeline that {job.pipelines}, and this one does not. Use "
            f"a recipe such as {job.recipe!r}."
        )
    return model


def _run(
    name: str,
    given: Sources,
    recipe: Any,
    settings: Mapping[str, Any],
    reading: Mapping[str, Any] | None,
    options: dict[str, Any],
    demo: str | None = None,
) -> Result:
    job = job_named(name)
    known, findings = keywords(job.run), list[Finding]()
    require_known(known, options, name)
    model = _model(job, name, recipe, settings)
    with noting(findings):
        recordings = gather(given, reading)
        further = {
            key: gather(value, reading)
            for key, value in options.items()
            if known[key].takes_recordings and value is not None
        }
        groups, options = [recordings, *further.values()], options | further
        name_apart(groups)
        result = job.run(model, recordings, **options)
        files = [file for file, _ in recordings.by_file()]
        command: list[Any] = [name, *files, *option_words(known, options)]
        if isinstance(recipe, str | os.PathLike) and recipe != job.recipe:
            command += ["--recipe", recipe]
        command = [*(["demo", demo] if demo else command), *words("--set", settings)]
        own = isinstance(recipe, BaseEstimator)
        finish(result, job, result.model, groups, None if own else command)
    if model is not None:
        result.summary = {"recipe": "own" if own else str(recipe or job.recipe), **result.summary}
    result.title, result.findings = f"engkit {name}", [*result.findings, *findings]
    return result


def run(
    job: str,
    recordings: Sources,
    recipe: str | os.PathLike | BaseEstimator | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    reading: Mapping[str, Any] | None = None,
    **options: Any,
) -> Result:
    """Do what the command of that name does, and return its `Result`.

    Parameters
    ----------
    job : str
        ``"decode"``, ``"sort"``, ``"separate"`` or another that ``engkit plugins`` lists.
    recordings : Raw, path-like or a list of them
        They are not changed.
    recipe : str, path-like or estimator, optional
        A recipe's name, a TOML pipeline file, or a pipeline, of which a copy is fitted. By default
        the job's own.
    settings : dict, optional
        Parameters to change, as in ``{"band__low": 600}``. A new name with a signal stage, as
        in ``{"notch": "mains_notch"}``, puts that stage first.
    reading : dict, optional
        Keywords of `read_all`, for the paths.
    **options
        The job's own, as its command has them: ``folds=5``, ``test=[...]``.

    Warns
    -----
    FindingWarning
        Of what is wrong with the recordings. `Result.findings` holds every warning.
    """
    return _run(job, recordings, recipe, settings or {}, reading, options)


def demo(name: str = "cuff", settings: Mapping[str, Any] | None = None) -> Result:
    """Run a job on simulated data.

    Parameters
    ----------
    name : str
        One of an installed job's `Job.demos`.
    settings : dict, optional
        As for `run`.
    """
    owners = {one: job for job, cls in plugins.jobs().items() for one in cls().demos}
    if name not in owners:
        raise ValueError(f"No demo is named {name!r}. {plugins.suggest(name, owners)}")
    job = job_named(owners[name])
    raws, options = job.simulate(name)
    recipe = name if job.recipe and name in plugins.recipes() else None
    result = _run(owners[name], raws, recipe, settings or {}, None, options, name)
    result.verdict = f"These data are simulated: {job.demos[name]}. {result.verdict}"
    result.summary = {"simulated": True, **result.summary}
    return result


def apply_to(
    model: BaseEstimator, recordings: Recordings, job: str | None, command: list[Any] | None
) -> Result:
    """Return the owning job's result for a fitted model."""
    name, owner = job_of(model, job)
    for raw in recordings:
        check_input(model, raw)
    result = owner.apply(model, recordings)
    finish(result, owner, model, [recordings], command)
    result.title = f"engkit apply ({name})"
    return result


def apply(
    model: BaseEstimator | str | os.PathLike,
    recordings: Sources,
    *,
    reading: Mapping[str, Any] | None = None,
    job: str | None = None,
) -> Result:
    """Run a fitted model on recordings, and score it where they have labels.

    Parameters
    ----------
    model : estimator or path-like
        A fitted pipeline, or a saved one.
    recordings : Raw, path-like or a list of them
        A single path is read with the options of training.
    reading : dict, optional
        Keywords of `read_all`, which go before those of training.
    job : str, optional
        The job, where several own the model.
    """
    saved, findings = isinstance(model, str | os.PathLike), list[Finding]()
    fitted = load(model) if saved else model
    with noting(findings):
        if isinstance(recordings, str | os.PathLike):
            given = Recordings(read_as_trained(fitted, recordings, reading or {}))
        else:
            given = gather(recordings, reading)
        command = ["apply", model, *dict.fromkeys(given.files), *words("--job", job)]
        result = apply_to(fitted, given, job, command if saved else None)
    result.findings += findings
    return result
