"""Run one saved model on many files."""

import hashlib
import os
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from joblib import Parallel, delayed
from tqdm.auto import tqdm

from engkit.containers import Finding
from engkit.containers._origin import origin_of
from engkit.files import plain_json
from engkit.jobs._command import words
from engkit.jobs._finished import file_digest, finished, input_digest, publish
from engkit.jobs._job import job_of
from engkit.jobs._recordings import Recordings
from engkit.jobs._runner import apply_to, noting
from engkit.jobs._saved import read_as_trained, rename_channels
from engkit.jobs._workers import worker_died, workers
from engkit.jobs._writing import REPORT, write_file
from engkit.models._saving import load
from engkit.models._saving._names import Trusted
from engkit.reading import read_all


@dataclass(frozen=True)
class Outcome:
    """What became of one file of a batch.

    Attributes
    ----------
    file : Path
        As it was given.
    status : {"done", "skipped", "failed"}
        A file is skipped if an earlier run finished it.
    summary : str
        A few words on its results, or the error.
    outputs : list of Path
        The files of results.
    warnings : list of str
        What the work warned of.
    blocks : list of str
        The name of each of its recordings, as ``engkit info`` gives them.
    scores : dict
        The job's figures, which for a file with labels include its scores.
    """

    file: Path
    status: Literal["done", "skipped", "failed"]
    summary: str
    outputs: list[Path] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    blocks: list[str] = field(default_factory=list)
    scores: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class _Task:
    """One file's work. ``path`` and ``folder`` are absolute, since a worker starts elsewhere."""

    file: Path
    path: Path
    folder: Path
    reading: dict[str, Any]
    model_path: Path
    model_digest: str
    overwrite: bool
    rename: dict[str, str]
    remember: bool
    report: bool
    job: str | None

    def run(self, model: Any) -> Outcome:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                outcome = self._work(model)
            except Exception as error:
                if os.environ.get("ENGKIT_DEBUG"):
                    raise
                expected = isinstance(error, ValueError | OSError | ImportError)
                message = self._unnamed(error) if expected else repr(error)
                outcome = Outcome(self.file, "failed", message)
        notes = dict.fromkeys(self._unnamed(warning.message) for warning in caught)
        return replace(outcome, warnings=list(dict.fromkeys([*notes, *outcome.warnings])))

    def _unnamed(self, message: Any) -> str:
        return " ".join(str(message).removeprefix(f"{self.path}: ").split())

    def _work(self, model: Any) -> Outcome:
        if self.path.is_relative_to(self.folder) or self.folder.is_relative_to(self.path):
            raise ValueError(
                f"its results would go to {self.folder}. Choose an --out apart from it."
            )
        findings = list[Finding]()
        with noting(findings):
            recordings = self._read(model)
            options = getattr(origin_of(recordings[0]), "options", self.reading)
            given = input_digest(self.path, recordings, options)
            if record := finished(self.folder, self.model_digest, given, self.overwrite):
                return self._outcome("skipped", record)
            command = ["apply", self.model_path, self.file, *words("--rename", self.rename)]
            command += words("--job", self.job) + words("--own-options", not self.remember)
            result = apply_to(model, recordings, self.job, command)
        result.findings += findings
        about = {
            "file": str(self.path),
            "blocks": recordings.names,
            "model": self.model_digest,
            "input": given,
            "summary": result.brief or result.verdict,
            "scores": plain_json(result.summary),
            "warnings": [self._unnamed(finding) for finding in result.findings],
        }
        files = result.files | ({REPORT: result.to_html()} if self.report else {})
        with tempfile.TemporaryDirectory(prefix=".engkit-", dir=self.folder.parent) as scratch:
            for name, content in files.items():
                write_file(content, Path(scratch, name))
            return self._outcome("done", publish(Path(scratch), self.folder, about))

    def _read(self, model: Any) -> Recordings:
        if self.remember:
            raws = read_as_trained(model, self.path, self.reading)
        else:
            raws = read_all(self.path, **self.reading)
        for raw in raws:
            rename_channels(raw, self.rename)
        return Recordings(raws)

    def _outcome(self, status: Any, record: dict[str, Any]) -> Outcome:
        outputs = [self.folder / name for name in record["outputs"]]
        details = {key: record[key] for key in ("warnings", "blocks", "scores") if key in record}
        return Outcome(self.file, status, record["summary"], outputs, **details)


def _folder_names(paths: Sequence[Path]) -> list[str]:
    """Return each file's stem, or as much more of its path as tells it from the others."""

    def spellings(path: Path) -> list[str]:
        stem = Path(path.name.removesuffix(".gz")).stem.strip(".") or "recording"
        tails = ["_".join([*path.parts[-depth:-1], stem]) for depth in range(1, len(path.parts))]
        unique = f"{stem}_{hashlib.sha256(os.fsencode(path)).hexdigest()[:8]}"
        return [*tails[:1], f"{stem}_{path.suffix[1:]}", *tails[1:4], unique]

    options = [spellings(path) for path in paths]
    # In any letter case, as some file systems compare names.
    counts = Counter(name for names in options for name in {name.casefold() for name in names})
    return [next(name for name in names if counts[name.casefold()] == 1) for names in options]


def _outcomes(model: Any, tasks: list[_Task], n_jobs: int) -> Iterator[Outcome]:
    def run(some: list[_Task]) -> Iterator[Outcome]:
        parallel = Parallel(n_jobs, batch_size=1, return_as="generator_unordered")
        return parallel(delayed(_Task.run)(task, model) for task in some)

    waiting = {task.file: task for task in tasks}
    while waiting:
        try:
            for outcome in run(list(waiting.values())):
                del waiting[outcome.file]
                yield outcome
        except Exception as error:
            if not worker_died(error):
                raise
            # Which file did it is not known, so the first that is left runs by itself.
            task = waiting.pop(next(iter(waiting)))
            try:
                yield from run([task])
            except Exception as again:
                if not worker_died(again):
                    raise
                yield Outcome(task.file, "failed", "its process died. It may need more memory.")


def apply_to_files(
    model: str | os.PathLike,
    files: Sequence[str | os.PathLike],
    out: str | os.PathLike,
    *,
    reading: Mapping[str, Any] | None = None,
    remember: bool = True,
    rename: Mapping[str, str] | None = None,
    report: bool = True,
    overwrite: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    job: str | None = None,
    trusted: Trusted = (),
) -> list[Outcome]:
    """Run a saved model on each file, past any failure. A rerun skips those that are finished.

    Parameters
    ----------
    model : path-like
        The saved model.
    files : list of path-like
        The recordings.
    out : path-like
        Each file gets a folder of results here.
    reading : dict, optional
        Keywords of `engkit.read_all`, which go before those of training.
    remember : bool
        Whether a file of the training files' format is read with their options.
    rename : dict, optional
        Channels' names in the files, and their names in training.
    report : bool
        Whether each folder gets a report.
    overwrite : bool
        Whether other results in a file's folder may be replaced.
    jobs, scheduler
        The number of processes, or the address of a Dask scheduler.
    job : str, optional
        The job, where several own the model.
    trusted : list
        As for `engkit.load`.
    """
    fitted, options = load(model, trusted), dict(reading or {})
    job_of(fitted, job)
    events = options.get("events")
    if isinstance(events, str | Path) and "{stem}" not in str(events):
        options["events"] = str(Path(events).absolute())
    paths = list(map(Path, [files] if isinstance(files, str | os.PathLike) else files))
    # Links keep their names, and a file that is given twice counts once.
    given = {Path(os.path.abspath(file.expanduser())): file for file in paths}  # noqa: PTH100
    out, digest = Path(out).expanduser().resolve(), file_digest(Path(model).expanduser())
    shared = options, Path(model), digest, overwrite, dict(rename or {}), remember, report, job
    tasks = [
        _Task(file, path, out / name, *shared)
        for (path, file), name in zip(given.items(), _folder_names(list(given)), strict=True)
    ]
    with workers(jobs, scheduler, (fitted, _Task)) as n_jobs:
        out.mkdir(parents=True, exist_ok=True)
        outcomes = _outcomes(fitted, tasks, n_jobs)
        bar = tqdm(
            outcomes, "files", len(tasks), leave=False, delay=1.0, disable=len(tasks) < 2 or None
        )
        by_file = {outcome.file: outcome for outcome in bar}
    return [by_file[task.file] for task in tasks]
