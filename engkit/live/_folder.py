"""Keep a run's input and results on disk as they come, so that a kill loses little."""

import csv
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import mne
import numpy as np

from engkit.files import as_text, inert
from engkit.jobs._writing import REPORT, require_room
from engkit.live._fif import GrowingFif, parts_of

RECEIVED, EVENTS, CLOCK = "received_raw.fif", "received_raw_events.tsv", "clock.csv"
OWN_FILES = (RECEIVED, EVENTS, CLOCK, REPORT)
# The names of the further files that came with the report, so that a later run can remove them.
_FURTHER = ".further_files"
# What has come is written this often, in seconds. The model waits for the results' tables.
_INPUT_EVERY, _RESULTS_EVERY = 0.25, 0.5


def _add_row(path: Path, header: list[str], row: list[Any]) -> None:
    with path.open("a", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t" if path.suffix == ".tsv" else ",")
        writer.writerows([row] if file.tell() else [header, row])


class Folder:
    """The files of one run. A disk that fails ends the saving, and not the run.

    Parameters
    ----------
    path, overwrite
        The folder, and whether an earlier run's files in it may go.
    info : mne.Info
        The stream's channels.
    names : list of str
        The files that the job makes of its results.
    files : callable
        Returns the content of those files for some successive results.

    Attributes
    ----------
    failure : OSError or None
        What ended the saving.
    """

    def __init__(
        self,
        path: Path,
        overwrite: bool,
        info: mne.Info,
        names: list[str],
        files: Callable[[list[Any]], Mapping[str, Any]],
    ) -> None:
        require_room(path, overwrite, [*OWN_FILES, *names])
        path.mkdir(parents=True, exist_ok=True)
        self.path, self.names, self._files, self._info = path, names, files, info
        if overwrite:
            self.clear()
        self.failure: OSError | None = None
        self._signals = {RECEIVED: GrowingFif(path / RECEIVED, info)}
        self._input: list[np.ndarray] = []
        self._results: list[Any] = []
        self._input_due = self._results_due = 0.0
        self._mark: list[Any] = []

    def clear(self) -> None:
        """Remove a run's files."""
        listed = self.path / _FURTHER
        noted = listed.read_text("utf-8").splitlines() if listed.exists() else []
        further = [one.name for one in self.path.iterdir() if one.name in noted and one.is_file()]
        for path in (self.path / name for name in (*OWN_FILES, *self.names, *further, _FURTHER)):
            for old in (path, *(parts_of(path) if path.suffix == ".fif" else ())):
                old.unlink(missing_ok=True)

    def note_further(self, name: str) -> None:
        """Count one more file as this run's."""
        with (self.path / _FURTHER).open("a", encoding="utf-8") as file:
            print(name, file=file)

    def add_input(self, data: np.ndarray, start: int, stamp: float) -> None:
        """Keep samples ``(channels, times)``, the first of which has this number and stamp."""
        self._mark = self._mark or [start, f"{stamp:.6f}"]
        self._input.append(data)

    def add_gap(self, n_times: int) -> None:
        """Keep lost samples as NaN."""
        self.save_input(at_once=True)
        second = max(round(self._info["sfreq"]), 1)
        for done in range(0, n_times, second):
            gap = np.full((self._info["nchan"], min(second, n_times - done)), np.nan, np.float32)
            self._safely(self._signals[RECEIVED].append, gap)

    def add_event(self, onset: float, duration: float, label: str) -> None:
        """Keep an event where `engkit.read` finds it."""
        row = [f"{onset:.7f}", f"{duration:.7f}", as_text(label)]
        self._safely(_add_row, self.path / EVENTS, ["onset", "duration", "trial_type"], row)

    def add_result(self, result: Any) -> None:
        """Keep what the model gave."""
        self._results.append(result)

    def save_input(self, at_once: bool = False) -> None:
        """Write the samples that wait, if it is time."""
        if self._input and (at_once or time.monotonic() >= self._input_due):
            self._input_due = time.monotonic() + _INPUT_EVERY
            self._safely(self._signals[RECEIVED].append, np.concatenate(self._input, axis=1))
            self._safely(_add_row, self.path / CLOCK, ["sample", "stamp"], self._mark)
            self._input, self._mark = [], []

    def save_results(self, at_once: bool = False) -> None:
        """Write the results that wait, if it is time."""
        if self._results and (at_once or time.monotonic() >= self._results_due):
            self._results_due = time.monotonic() + _RESULTS_EVERY
            for name, content in self._files(self._results).items():
                self._safely(self._append, name, content)
            self._results = []

    def complete(self, empty: Mapping[str, Any]) -> None:
        """Write the tables that no result came for, with their headings alone."""
        for name, content in empty.items():
            if hasattr(content, "to_csv") and not (self.path / name).exists():
                self._append(name, content)

    def _append(self, name: str, content: Any) -> None:
        if isinstance(content, mne.io.BaseRaw):
            if name not in self._signals:
                self._signals[name] = GrowingFif(self.path / name, content.info)
            self._signals[name].append(content.get_data())
            return
        with (self.path / name).open("a", encoding="utf-8", newline="") as file:
            if not isinstance(content, str):
                content = inert(content).to_csv(index=False, header=not file.tell())
            file.write(content)

    def _safely(self, write: Callable[..., None], *args: Any) -> None:
        try:
            if self.failure is None:
                write(*args)
        except OSError as error:
            self.failure = error
