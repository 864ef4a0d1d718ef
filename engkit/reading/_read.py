"""Open a file with the reader that knows it."""

from __future__ import annotations

import math
import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from mne.io.constants import FIFF

from engkit.containers import Raw
from engkit.containers._origin import Origin, set_origin
from engkit.reading._channels import apply_options, flatten, listing, locate
from engkit.reading._clock import set_clock
from engkit.reading._columns import mark_columns, mark_times
from engkit.reading._contents import Block, ChannelGroup, ReadWarning
from engkit.reading._options import Key, ReadOptions
from engkit.reading._placing import note_lost_markers, share_table
from engkit.reading._reader import choose_reader
from engkit.reading._recording import Recording, markers_of
from engkit.reading._stretches import even_out, split_stretches
from engkit.reading._sweeps import split_sweeps

if TYPE_CHECKING:
    import pandas as pd

_LIBRARIES: tuple[str, ...]
_LIBRARIES = ("neo", "mne", "numpy", "scipy", "pandas", "h5py", "hdmf", "pynwb", "pymatreader")
_LIBRARIES += ("mmap", "json", "bioread", "pyxdf", "openpyxl")


@dataclass
class _RawSamples:
    raw: mne.io.BaseRaw

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.raw.ch_names), self.raw.n_times

    def read(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        return self.raw.get_data(rows, start, stop, verbose=False)


def _as_block(raw: mne.io.BaseRaw) -> Block:
    roles: dict[str, Any] = {"stim": "trigger", "misc": "auxiliary"}
    units = {FIFF.FIFF_UNIT_V: "V", FIFF.FIFF_UNIT_NONE: ""}
    group = ChannelGroup(
        _RawSamples(raw),
        raw.info["sfreq"],
        names=raw.ch_names,
        unit=[units.get(channel["unit"], "SI") for channel in raw.info["chs"]],
        role=[roles.get(kind, "signal") for kind in raw.get_channel_types()],
    )
    return Block([group], markers_of(raw), raw.info["description"] or None)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Turn whatever a parser raises on a bad file into one line that names the file."""
    try:
        yield
    except (Warning, ImportError, FileNotFoundError, PermissionError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:1000]
        trace = error.__traceback__
        while trace and trace.tb_next:
            trace = trace.tb_next
        home = trace.tb_frame.f_globals.get("__name__", "") if trace else ""
        if type(error) is not ValueError or home.partition(".")[0] in _LIBRARIES:
            # What follows a library's first sentence is advice on options that engkit lacks.
            first = re.split(r"(?<=[.!?]) |, (?:use|set|try|pass|please) ", cause)[0].rstrip(".")
            detail = "" if re.search(r"\w=|`", first) else f": {first:.200}"
            cause = (
                "it cannot be read. It is truncated, or a variant of its format that engkit does "
                f"not know ({type(error).__name__}{detail})."
            )
        raise ValueError(f"{path}: {cause}") from error


def _recordings(item: Block | mne.io.BaseRaw, options: ReadOptions) -> list[Recording]:
    original = None if isinstance(item, Block) else item
    block = item if isinstance(item, Block) else _as_block(item)
    channels = flatten(block.groups)
    if not any(channel.n_times for channel in channels):
        return []
    # Blocks that were given one list of markers keep sharing it, which shows what none holds.
    markers = block.markers if isinstance(block.markers, list) else list(block.markers)
    trigger_name = block.name if original is None else None
    recordings = []
    for sweep, setting in split_sweeps(mark_times(channels)):
        notes = list(block.notes)
        sweep = mark_columns(sweep, options, notes)
        if options.channels is None and all(
            c.role in ("time", "index") or c.is_text for c in sweep
        ):
            raise ValueError("it holds no signal: there are only times, counters and words.")
        timed = set_clock(sweep, options.sfreq, notes)
        for part in split_stretches(timed, options.channels):
            own = list(notes)
            part = even_out(part, own)
            recordings.append(
                Recording(block.name or "", part, markers, own, trigger_name, original, setting)
            )
    return recordings


def _name(recordings: list[Recording], stem: str) -> None:
    names = [recording.name or stem for recording in recordings]
    for index, (recording, name) in enumerate(zip(recordings, names, strict=True)):
        recording.name = f"{name} block {index}" if names.count(name) > 1 else name


def _stamp(path: Path) -> list[tuple[int, int]]:
    """Return the size and the time of change of a file, or of each one in a folder."""
    files = sorted(file for file in path.rglob("*") if file.is_file()) if path.is_dir() else [path]
    return [(status.st_size, status.st_mtime_ns) for status in map(Path.stat, files)]


def open_file(path: Path, options: ReadOptions) -> tuple[str, list[Recording]]:
    """Return the reader's name and the file's recordings, and give their notes as warnings."""
    if not path.exists():
        raise FileNotFoundError(f"{path}: there is no such file.")
    with _naming(path):
        name, reader = choose_reader(path, options.reader)
        items = list(reader.read(path, options))
        every = [recording for item in items for recording in _recordings(item, options)]
        if not every and any(isinstance(item, Block) and item.markers for item in items):
            raise ValueError(
                "it holds events but no continuous signal. Name the recording, and give this "
                "file with events= (--events)."
            )
        if not every:
            raise ValueError("it holds no samples.")
        _name(every, Path(os.path.abspath(path)).stem)  # noqa: PTH100 (a link keeps its name)
        chosen = every
        if options.block is not None:
            chosen = [every[locate(options.block, [r.name for r in every], "block")]]
        for recording in chosen:
            recording.channels = apply_options(recording.channels, options)
            recording.choose(options.channels)
            stated = recording.lead.sfreq
            if options.sfreq and not math.isclose(options.sfreq, stated, rel_tol=1e-3):
                raise ValueError(
                    f"sfreq is {options.sfreq:g}, but the file states a sampling rate of "
                    f"{stated:g} Hz. Leave sfreq out: it is for files that state none."
                )
        for before, after in pairwise(chosen):
            before.followed = abs(after.lead.start - before.lead.end) * before.lead.sfreq < 0.5
        own = options.keep_events or (options.labels is None and options.events is None)
        if own and options.block is None:
            note_lost_markers(every)
        for recording, table in zip(chosen, share_table(path, options, every, chosen), strict=True):
            recording.label(options, table)
    for note in dict.fromkeys(note for recording in chosen for note in recording.notes):
        warnings.warn(f"{path}: {note}", ReadWarning, stacklevel=3)
    return name, chosen


def read_all(
    path: str | os.PathLike,
    *,
    sfreq: float | None = None,
    channels: Key | Sequence[Key] | None = None,
    unit: str | Mapping[Key, str] | None = None,
    gain: float | Mapping[Key, float] | None = None,
    labels: Key | Sequence[Key] | None = None,
    events: str | os.PathLike | pd.DataFrame | None = None,
    duration: float | None = None,
    block: Key | None = None,
    variable: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    reader: str | None = None,
    keep_events: bool = False,
    trial_axis: int | None = None,
) -> list[Raw]:
    """Return every block or named recording of a file, each as a `Raw`.

    Nerve channels have type ``seeg`` and are in volts, or as stored if the unit is unknown.
    Events are annotations, and ``info["description"]`` is the recording's name. Channels and
    blocks are named in any letter case, or numbered from 0.

    Parameters
    ----------
    path : path-like
        A file, or the folder of an Open Ephys or TDT recording.
    sfreq : float, optional
        The sampling rate in hertz, for a file that states none.
    channels : str, int or a list of them, optional
        By default, all that are sampled with the fastest voltage channel. Slower channels named
        here are interpolated to the rate of the fastest.
    unit : str or dict, optional
        The unit of the nerve channels, such as ``"uV"``, in place of the file's. A dict gives
        any unit to single channels.
    gain : float or dict, optional
        Multiplies the nerve channels, or those of a dict. The product is in ``unit``, else in
        the file's unit, else in volts. An amplifier's gain of 1000 is undone by ``1e-3``.
    labels : str, int or a list of them, optional
        The trigger or label channels to annotate from, in place of the file's own events.
    events : path-like or DataFrame, optional
        A table of onsets (seconds from the first sample), durations and labels, in place of the
        file's own events. A name with ``{stem}`` is filled in and looked for beside the file.
        A column ``recording`` says to which recording each row belongs.
    duration : float, optional
        The seconds to give each marker that has no length, or is a pulse of up to 10 ms.
    block : str or int, optional
        The only block or recording to read.
    variable : str or list of str, optional
        The signal in a ``.mat``, ``.npz`` or NWB file that has several candidates.
    encoding, decimal : str, optional
        A text file's encoding and decimal mark, where they cannot be told from it.
    reader : str, optional
        A reader's name, as ``engkit plugins`` lists them. By default the content decides.
    keep_events : bool
        Whether ``events`` and ``labels`` add to the file's own events.
    trial_axis : int, optional
        The axis along which an array of three dimensions has its trials, counted from 0.

    Raises
    ------
    ValueError
        If the file is empty, damaged, ambiguous or in no known format.

    Warns
    -----
    ReadWarning
        If part of the file is left out, missing or damaged.
    """
    options = ReadOptions(
        sfreq=sfreq,
        channels=channels,
        unit=unit,
        gain=gain,
        labels=labels,
        events=events,
        duration=duration,
        block=block,
        variable=variable,
        encoding=encoding,
        decimal=decimal,
        reader=reader,
        keep_events=keep_events,
        trial_axis=trial_axis,
    )
    path = Path(path).expanduser()
    reader_name, recordings = open_file(path, options)
    with _naming(path):
        raws, stamp = [recording.to_raw(path, options) for recording in recordings], _stamp(path)
    given = {name: value for name, value in vars(options).items() if value is not None}
    if not keep_events:
        del given["keep_events"]
    for raw in raws:
        set_origin(raw, Origin(path, reader_name, given))
        raw._file_stamp = stamp  # so that joblib's hash of samples on disk follows the file
    return raws


def read(path: str | os.PathLike, **options: Any) -> Raw:
    """Return the one recording of a file as a `Raw`.

    A file with several blocks is never joined: choose one with ``block``, or use `read_all`.

    Parameters
    ----------
    path : path-like
        A file, or the folder of an Open Ephys or TDT recording.
    **options
        ``sfreq``, ``channels``, ``unit``, ``block`` and the other keywords of `read_all`.
    """
    raws = read_all(path, **options)
    if len(raws) > 1:
        choices = (
            f"{index}: {raw.info['description']!r} ({raw.n_times / raw.info['sfreq']:.4g} s)"
            for index, raw in enumerate(raws)
        )
        raise ValueError(
            f"{path}: it holds {len(raws)} blocks: {listing(choices)}. Choose one with block=, "
            "or get each with engkit.read_all."
        )
    return raws[0]
