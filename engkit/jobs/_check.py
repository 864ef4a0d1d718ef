"""The contract of a job as a check, for the authors of jobs."""

from __future__ import annotations

import inspect
import json
import tempfile
import warnings
from typing import Any

import numpy as np

from engkit.containers import FindingWarning
from engkit.jobs._job import Job, keywords
from engkit.jobs._recordings import Sources, gather
from engkit.jobs._result import Result
from engkit.jobs._runner import apply, run
from engkit.models._saving import load
from engkit.testing._examples import contents, example_raw, require, require_same
from engkit.testing._plugin_checks import registered, require_summary


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise AssertionError(f"The summary holds a {type(value).__name__}, which is not for JSON.")


def _check_run(job: type[Job], name: str, given: Sources, options: dict[str, Any]) -> Result:
    raws = list(gather(given, options.get("reading")))
    before = contents(raws)
    result = run(name, raws, **options)
    require_same(contents(raws), before, "The job changed its recordings.", tolerance=0)
    require(result.verdict.strip(), "The result has no verdict.")
    json.dumps(result.summary, default=_plain)
    with tempfile.TemporaryDirectory() as folder:
        report = result.save(folder)
        if result.model is not None and job.owns is not Job.owns:
            (saved,) = report.parent.glob("*.skops")
            require(job().owns(load(saved)), "The job does not own the model that it fitted.")
            apply(saved, raws[:1], job=name).save(report.parent / "applied")
    return result


def check_job(job: type[Job], recordings: Sources | None = None, **options: Any) -> list[Result]:
    """Raise an `AssertionError`, or the job's own error, if a job breaks its contract.

    The job need not be installed. It is run, its report, files and model are written, and a model
    that it owns is loaded and applied.

    Parameters
    ----------
    job : class
        A subclass of `Job`.
    recordings : Raw, path-like or a list of them, optional
        What to run it on. By default each of its demos, or else a simulated, annotated recording.
    **options
        As for `run`.

    Returns
    -------
    list of Result
        That of each run, for you to compare with known values.
    """
    require(inspect.isclass(job) and issubclass(job, Job), "It is no subclass of Job.")
    require_summary(job)
    require(job.run is not Job.run, "The job has no run method.")
    flags = [keyword.flag for keyword in keywords(job.run).values()]
    require(len(set(flags)) == len(flags), f"Two options have one flag: {flags}.")
    require(not job.demos or job.simulate is not Job.simulate, "It has demos but no simulate.")
    with registered("job", job) as name, warnings.catch_warnings():
        warnings.simplefilter("ignore", FindingWarning)  # the results hold them
        if recordings is not None or not job.demos:
            given = [example_raw(0, 96_000)] if recordings is None else recordings
            return [_check_run(job, name, given, options)]
        demos = map(job().simulate, job.demos)
        return [_check_run(job, name, raws, own | options) for raws, own in demos]
