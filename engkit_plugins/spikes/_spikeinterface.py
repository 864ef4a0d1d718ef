"""Take recordings and sortings from SpikeInterface, and give them to it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from mne.io.constants import FIFF

from engkit import Spikes
from engkit.base import nerve_channels, require_number
from engkit.containers import Raw, RawLike, Signal, lazy_raw

if TYPE_CHECKING:
    from spikeinterface.core import BaseRecording, BaseSorting

_MICRO = 1e-6


def _core() -> Any:
    try:
        import spikeinterface.core
    except ImportError as error:
        raise ImportError("This needs SpikeInterface: pip install spikeinterface.") from error
    return spikeinterface.core


class _Traces:
    """A source for `lazy_raw`."""

    def __init__(self, recording: Any, segment: int) -> None:
        self.recording, self.segment = recording, segment
        count, gain = recording.get_num_channels(), recording.get_channel_gains()
        offset = recording.get_channel_offsets()
        self.in_volts = gain is not None
        self.gain = np.ones(count) if gain is None else _MICRO * np.asarray(gain, float)
        known = gain is not None and offset is not None
        self.offset = _MICRO * np.asarray(offset, float) if known else np.zeros(count)

    def __call__(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        frames = {"start_frame": int(start), "end_frame": int(stop)}
        stored = self.recording.get_traces(segment_index=self.segment, **frames).T[rows]
        return stored * self.gain[rows, None] + self.offset[rows, None]


def _raw(recording: Any, segment: int | None) -> Raw:
    count = recording.get_num_segments()
    if segment is not None or count > 1:
        name = f"segment, since the recording has {count},"
        require_number(name, segment, at_least=0, below=count, whole=True)
    traces = _Traces(recording, segment or 0)
    names = [str(name) for name in recording.get_channel_ids()]
    info = mne.create_info(names, float(recording.get_sampling_frequency()), "seeg")
    for channel in [] if traces.in_volts else info["chs"]:
        channel["unit"] = FIFF.FIFF_UNIT_NONE
    return lazy_raw(traces, info, recording.get_num_samples(traces.segment))


def from_spikeinterface(
    source: BaseRecording | BaseSorting,
    recording: BaseRecording | RawLike | None = None,
    *,
    segment: int | None = None,
) -> Raw | Spikes:
    """Return a SpikeInterface recording as a `Raw`, or a sorting as `Spikes`.

    The samples stay where they are. They are in volts if the recording has gains, and otherwise
    in its own unit. A channel's name is its id.

    Parameters
    ----------
    source : BaseRecording or BaseSorting
        What to convert. For a sorting, see `engkit.Spikes.from_spikeinterface`.
    recording : BaseRecording or Raw, optional
        A sorting's recording, which gives the waveforms.
    segment : int, optional
        Which, if there are several.
    """
    core = _core()
    if isinstance(source, core.BaseRecording):
        if recording is not None:
            raise ValueError("The sorting comes first, and then its recording. Swap them.")
        return _raw(source, segment)
    if not isinstance(source, core.BaseSorting):
        raise ValueError(
            f"This takes a SpikeInterface recording or sorting; got {type(source).__name__}."
        )
    if isinstance(recording, core.BaseRecording):
        recording = _raw(recording, segment)
    return Spikes.from_spikeinterface(source, recording, segment)


def _recording(signal: Signal) -> Any:
    core, chs = _core(), signal.container.info["chs"]
    in_volts = all(chs[row]["unit"] == FIFF.FIFF_UNIT_V for row in signal.rows)
    traces, done = np.empty((signal.n_times, len(signal.rows)), np.float32), 0
    for chunk in signal.chunks("converting"):
        traces[done : done + chunk.shape[1]] = chunk.T / (_MICRO if in_volts else 1)
        done += chunk.shape[1]
    recording = core.NumpyRecording([traces], signal.sfreq, channel_ids=signal.ch_names)
    if in_volts:
        recording.set_channel_gains(1.0)
        recording.set_channel_offsets(0.0)
    return recording


def to_spikeinterface(source: Spikes | RawLike) -> BaseSorting | BaseRecording:
    """Return `Spikes` as a SpikeInterface sorting, or a `Raw` as a recording.

    Parameters
    ----------
    source : Spikes or Raw
        Of a `Raw`, the good nerve channels are copied into memory as float32, and in µV if their
        unit is known.
    """
    if isinstance(source, Spikes):
        return source.to_spikeinterface()
    return _recording(nerve_channels(source))
