"""Sum a run up, and add to its folder what ``engkit apply`` writes for the signal received."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from engkit.base import named_steps
from engkit.containers import Finding
from engkit.files import inert
from engkit.jobs._parts import Heading, Table, counted
from engkit.jobs._recordings import Recordings
from engkit.jobs._result import Result
from engkit.jobs._runner import apply_to
from engkit.jobs._writing import REPORT, write_file
from engkit.live._folder import RECEIVED, Folder
from engkit.live._session import Session
from engkit.reading import read

_ROUNDING = 1e-4


def summed_up(session: Session, findings: list[Finding]) -> Result:
    """Return a finished run's verdict and figures."""
    source, receiver = session.match.source, session.receiver
    shares = {"median": 0.5, "p99": 0.99, "max": 1.0}
    summary: dict[str, Any] = {
        "stream": source.name,
        "sfreq": source.sfreq,
        "channels": session.match.names,
        "duration": session.n_times / source.sfreq,
        "n_results": session.n_results,
        "lost_samples": receiver.lost,
        "skipped_samples": session.skipped,
        "restarts": receiver.restarts,
        "delay": session.stream.delay,
        "latency": {key: session.latency(share) for key, share in shares.items()},
        "max_backlog": session.worst_backlog,
    }
    verdict = (
        f"{counted(session.n_results, session.output.noun)} from {summary['duration']:.1f} s of "
        f"the stream {source.name!r}. Samples lost: {receiver.lost or 'none'}."
    )
    if session.skipped:
        verdict += f" Skipped to catch up: {session.skipped}."
    times = [session.stream.delay, *summary["latency"].values(), session.worst_backlog]
    names = ["the model's own delay", "latency added, median", "latency added, 99th percentile"]
    names += ["latency added, longest", "longest backlog"]
    rows = [
        [n, "-" if pd.isna(t) else f"{1000 * t:.1f}"] for n, t in zip(names, times, strict=True)
    ]
    return Result(
        verdict, summary, [Table(["", "ms"], rows)], findings=findings, title="engkit live"
    )


def _extends(table: Any, path: Path) -> bool:
    """Return whether a table holds the rows of a CSV file, to rounding, and maybe more columns."""
    if not isinstance(table, pd.DataFrame):
        return False
    saved = pd.read_csv(path, dtype=str, keep_default_na=False)
    if len(saved) != len(table) or not set(saved) <= set(table := inert(table)):
        return False
    for name, column in saved.items():
        if table[name].dtype.kind == "f":  # the signal was saved in single precision
            own = table[name].to_numpy()
            slack = _ROUNDING * np.nanmax(np.abs(own), initial=0)
            same = np.allclose(pd.to_numeric(column, errors="coerce"), own, 0, slack, True)
        else:
            same = column.tolist() == list(map(str, table[name]))
        if not same:
            return False
    return True


def write_report(
    result: Result, model: BaseEstimator, job: str, folder: Folder, overwrite: bool
) -> None:
    """Write the report and the job's further files. What was decided live stays as it was."""
    files: dict[str, Any] = {}
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            raw = read(folder.path / RECEIVED)
            known = named_steps(model)[0][1].ch_names_in_
            raw.pick([name for name in raw.ch_names if name in known])
            offline = apply_to(model, Recordings([raw]), job, None)
        told = {(one.kind, one.channel) for one in result.findings}
        found = [getattr(one.message, "finding", None) for one in caught]
        # The gaps have been told of already, as they came.
        result.findings += [
            one
            for one in [*offline.findings, *filter(None, found)]
            if (one.kind, one.channel) not in told
        ]
        result.parts += [Heading("The signal received, run offline"), offline.verdict]
        result.parts += offline.parts
        result.summary["offline"], files = offline.summary, offline.files
    except (ValueError, OSError) as error:
        result.parts += [Heading("The signal received"), f"It could not be run offline: {error}"]
    for name, content in files.items():
        path = folder.path / name
        if name in folder.names and not (path.exists() and _extends(content, path)):
            continue
        if name in folder.names or overwrite:
            path.unlink(missing_ok=True)
        if not path.exists():
            write_file(content, path)
            folder.note_further(name)
    write_file(result.to_html(), folder.path / REPORT)
