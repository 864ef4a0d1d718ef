"""Open a file with the reader that knows it."""

from __future__ import annotations

import math
import os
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
from engkit.reading._clock import mark_time, set_clock
from engkit.reading._contents import Block, ChannelGroup, Marker, ReadWarning
from engkit.reading._events import read_events, table_beside
from engkit.reading._options import Key, ReadOptions
from engkit.reading._reader import choose_reader
from engkit.reading._recording import Recording, markers_of

if TYPE_CHECKING:
    import pandas as pd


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
        foreign = home.partition(".")[0] in ("neo", "mne", "numpy", "scipy", "h5py", "hdmf", "mmap")
        if type(error) is not ValueError or foreign:
            cause = f"it cannot be read, and may be truncated or damaged ({error!r:.300})."
        raise ValueError(f"{path}: {' '.join(cause.split())}") from error


def _recordings(item: Block | mne.io.BaseRaw, options: ReadOptions) -> list[Recording]:
    original = None if isinstance(item, Block) else item
    block = item if isinstance(item, Block) else _as_block(item)
    channels = flatten(block.groups)
    if not any(channel.n_times for channel in channels):
        return []
    notes = list(block.notes)
    channels = mark_time(channels, options.sfreq)
    trigger_name = block.name if original is None else None
    return [
        Recording(block.name or "", part, list(block.markers), list(notes), trigger_name, original)
        for part in set_clock(channels, options.sfreq, notes)
    ]


def _name(recordings: list[Recording], stem: str) -> None:
    names = [recording.name or stem for recording in recordings]
    for index, (recording, name) in enumerate(zip(recordings, names, strict=True)):
        recording.name = f"{name} block {index}" if names.count(name) > 1 else name


def _table(
    path: Path, options: ReadOptions, every: list[Recording], chosen: list[Recording]
) -> list[Marker] | None:
    """Return the markers of the events table, on the file's clock."""
    events = table_beside(path) if options.events is None else options.events
    if events is None or (options.events is None and options.labels is not None):
        return None
    starts = [min(channel.start for channel in recording.channels) for recording in every]
    one_clock = all(a < b for a, b in pairwise(starts))
    if not one_clock and len(chosen) > 1:
        raise ValueError(
            f"its {len(every)} blocks each restart the clock, so one events table cannot time "
            "them all. Choose one with block= (--block)."
        )
    zero = chosen[0].lead.start if chosen[0] is every[0] or not one_clock else starts[0]
    markers = [m._replace(onset=m.onset + zero) for m in read_events(events, path, options)]
    outside = sum(not any(recording.covers(m) for recording in chosen) for m in markers)
    if outside and (len(chosen) == len(every) or not one_clock):
        chosen[0].notes.append(
            f"{outside} of the table's {len(markers)} events lie outside the recording and were "
            "left out. Onsets count seconds from the first sample."
        )
    return markers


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
        every = [r for item in reader.read(path, options) for r in _recordings(item, options)]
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
        table = _table(path, options, every, chosen)
        for recording in chosen:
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
    )
    path = Path(path).expanduser()
    reader_name, recordings = open_file(path, options)
    with _naming(path):
        raws, stamp = [recording.to_raw(path, options) for recording in recordings], _stamp(path)
    given = {name: value for name, value in vars(options).items() if value is not None}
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
