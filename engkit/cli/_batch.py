"""The work behind ``engkit apply``: one model on many files."""

import hashlib
import os
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from joblib import Parallel, delayed
from tqdm.auto import tqdm

import engkit
from engkit._steps import named_steps
from engkit.base._channels import ChannelStage, levels
from engkit.cli._finished import file_digest, finished, input_digest, publish
from engkit.cli._reading import ReadFile
from engkit.cli._results import describe_result, output_kind, run_model, write_result
from engkit.cli._workers import worker_died, workers


@dataclass(frozen=True)
class Outcome:
    """What became of one file. ``summary`` describes its results, or gives the error."""

    file: Path
    status: Literal["done", "skipped", "failed"]
    summary: str
    outputs: list[Path] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Task:
    """One file's work. ``path`` and ``folder`` are absolute, since a worker starts elsewhere."""

    file: Path
    path: Path
    folder: Path
    read: ReadFile
    model_digest: str
    overwrite: bool
    rename: dict[str, str]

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
        return replace(outcome, warnings=list(notes))

    def _unnamed(self, message: Any) -> str:
        return " ".join(str(message).removeprefix(f"{self.path}: ").split())

    def _work(self, model: Any) -> Outcome:
        if self.path.is_relative_to(self.folder) or self.folder.is_relative_to(self.path):
            raise ValueError(
                f"its results would go to {self.folder}. Choose an --out apart from it."
            )
        recordings = self.read(self.path)
        for raw in recordings:
            if missing := [name for name in self.rename if name not in raw.ch_names]:
                raise ValueError(f"--rename names {missing}, but the channels are {raw.ch_names}.")
            if self.rename:
                raw.rename_channels(self.rename, verbose=False)
        given = input_digest(self.path, recordings, self.read.options)
        if record := finished(self.folder, self.model_digest, given, self.overwrite):
            return self._outcome("skipped", record)
        summaries = []
        with tempfile.TemporaryDirectory(prefix=".engkit-", dir=self.folder.parent) as scratch:
            for index, raw in enumerate(recordings):
                _check_input(model, raw)
                result = run_model(model, raw)
                write_result(result, Path(scratch), f"block{index}_" * (len(recordings) > 1))
                summaries.append(describe_result(result))
            about = {
                "file": str(self.path),
                "blocks": [raw.info["description"] for raw in recordings],
                "model": self.model_digest,
                "input": given,
                "summary": "; ".join(summaries),
            }
            return self._outcome("done", publish(Path(scratch), self.folder, about))

    def _outcome(self, status: Any, record: dict[str, Any]) -> Outcome:
        outputs = [self.folder / name for name in record["outputs"]]
        return Outcome(self.file, status, record["summary"], outputs)


def _check_input(model: Any, raw: Any) -> None:
    """Raise if the channels or the rate are not those of training, and warn if the gain is not."""
    first = named_steps(model)[0][1]
    if not isinstance(first, ChannelStage):
        return
    try:
        now = levels(first.accept(raw))
    except ValueError as error:
        raise ValueError(
            f"{error} On the command line, repeat the reading options of training, such as "
            "--channels, --label-column and --sfreq, or give --rename OLD=NEW."
        ) from error
    if now and first.levels_:
        level, (least, most) = float(np.median(now)), first.levels_
        if not least / 1.5 <= level <= most * 1.5:
            warnings.warn(
                f"its signal is {level / (least * most) ** 0.5:.2g} times as large as in training. "
                "If the amplifier's gain or the unit differs, correct it with --gain or --unit.",
                stacklevel=2,
            )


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
    model_path: Path,
    files: Sequence[Path],
    out: Path,
    read: ReadFile,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    overwrite: bool = False,
    rename: dict[str, str] | None = None,
) -> list[Outcome]:
    """Run a saved model on each file, into a folder for each under ``out``, past any failure."""
    model = engkit.load(model_path)
    output_kind(model)
    events = read.options.get("events")
    if events and "{stem}" not in events:
        read = ReadFile(read.options | {"events": str(Path(events).absolute())})
    # Links keep their names, and a file that is given twice counts once.
    given = {Path(os.path.abspath(file.expanduser())): file for file in files}  # noqa: PTH100
    out, digest = out.expanduser().resolve(), file_digest(model_path.expanduser())
    tasks = [
        _Task(file, path, out / name, read, digest, overwrite, rename or {})
        for (path, file), name in zip(given.items(), _folder_names(list(given)), strict=True)
    ]
    with workers(jobs, scheduler, (model, _Task)) as n_jobs:
        out.mkdir(parents=True, exist_ok=True)
        outcomes = _outcomes(model, tasks, n_jobs)
        bar = tqdm(outcomes, "files", len(tasks), leave=False, delay=1.0, disable=len(tasks) < 2)
        by_file = {outcome.file: outcome for outcome in bar}
    return [by_file[task.file] for task in tasks]
