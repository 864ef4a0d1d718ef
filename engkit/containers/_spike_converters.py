"""Convert between `Spikes` and the objects of MNE and SpikeInterface. `Spikes` calls these."""

import math
from typing import Any

import mne
import numpy as np

from engkit.containers._signal import Signal, unwrap
from engkit.containers._snippets import read_snippets

# The seconds of an imported waveform before and after its mark, as a detector cuts them.
_BEFORE, _AFTER = 0.001, 0.0015
_PLACING = 100  # spikes that tell on which channel a unit is largest


def _label(unit: int) -> str:
    return "unsorted" if unit < 0 else f"unit/{unit}"


def to_annotations(spikes: Any) -> mne.Annotations:
    """Return an annotation without duration for each spike, tied to its channel if known."""
    labels = [_label(unit) for unit in spikes.units]
    named = isinstance(spikes.recording, mne.io.BaseRaw)
    ch_names = [[spikes.ch_names[channel]] for channel in spikes.channels] if named else None
    return mne.Annotations(spikes.times, np.zeros(len(spikes)), labels, ch_names=ch_names)


def _epoch_data(spikes: Any, tmin: float, tmax: float) -> tuple[np.ndarray, Any, float]:
    raw = spikes.recording
    if not isinstance(raw, mne.io.BaseRaw):
        data = spikes.waveforms[:, None]
        if not data.shape[-1]:
            raise ValueError("These spikes have no recording and no waveforms. Give them either.")
        info = mne.create_info(["waveform"], spikes.sfreq, "seeg")
        return data, info, -spikes.peak_index / spikes.sfreq
    if not tmin <= 0 <= tmax:
        raise ValueError(f"tmin={tmin:g} and tmax={tmax:g} must lie either side of 0, the spike.")
    before, after, height = (
        round(-tmin * spikes.sfreq),
        round(tmax * spikes.sfreq),
        len(raw.ch_names),
    )
    samples, channels = spikes.samples.repeat(height), np.tile(np.arange(height), len(spikes))
    data = read_snippets(unwrap(raw)[0], samples, channels, before, after)
    return data.reshape(len(spikes), height, data.shape[-1]), raw.info, -before / spikes.sfreq


def to_epochs(spikes: Any, tmin: float, tmax: float) -> mne.EpochsArray:
    """Return an epoch for each spike. Its event code is its unit plus 2, as MNE avoids 0."""
    data, info, tmin = _epoch_data(spikes, tmin, tmax)
    with mne.use_log_level("error"):
        if not len(spikes):  # MNE cannot build empty Epochs, but it can empty them
            return mne.EpochsArray(np.zeros((1, *data.shape[1:])), info, tmin=tmin).drop([0])
        # Built on a count, as MNE refuses two events on one sample, which two channels can give.
        count = np.arange(len(spikes))
        events = np.column_stack([count, 0 * count, spikes.units + 2])
        names = {_label(unit): int(unit) + 2 for unit in np.unique(spikes.units)}
        epochs = mne.EpochsArray(data, info, events, tmin, names, metadata=spikes.to_data_frame())
    epochs.events[:, 0] = spikes.samples + getattr(spikes.recording, "first_samp", 0)
    return epochs


def to_spikeinterface(spikes: Any) -> Any:
    """Return a ``NumpySorting`` of the spikes that have a unit."""
    try:
        from spikeinterface.core import NumpySorting
    except ImportError as error:
        raise ImportError("This needs SpikeInterface: pip install spikeinterface.") from error
    spikes = spikes[spikes.units >= 0]
    units, first = np.unique(spikes.units, return_index=True)
    sorting = NumpySorting.from_samples_and_labels(
        [spikes.samples], [spikes.units], spikes.sfreq, unit_ids=units
    )
    if len(units):
        sorting.set_property("channel", np.array(spikes.ch_names)[spikes.channels[first]])
    return sorting


class Snippets:
    """Reads the waveforms of imported spikes when they are asked for."""

    def __init__(self, signal: Signal, sfreq: float) -> None:
        self.signal = signal
        self.before, self.after = round(_BEFORE * sfreq), round(_AFTER * sfreq)

    def waveforms(self, samples: np.ndarray, channels: np.ndarray) -> np.ndarray:
        """Return the waveforms of these spikes."""
        return read_snippets(self.signal, samples, channels, self.before, self.after)

    def measure(self, samples: np.ndarray, channels: np.ndarray) -> Any:
        """Raise, since no detector measured them."""
        raise ValueError("Imported spikes have no features. Use their waveforms.")

    def largest_channel(self, train: np.ndarray) -> int:
        """Return the channel on which a unit's median waveform is largest."""
        some, count = train[:_PLACING], len(self.signal.rows)
        if count == 1 or not len(some):
            return 0
        waves = self.waveforms(some.repeat(count), np.tile(np.arange(count), len(some)))
        typical = np.median(waves.reshape(len(some), count, -1), axis=0)
        return int(np.nan_to_num(np.ptp(typical, axis=1)).argmax())


def _unit_numbers(ids: list[Any]) -> list[int]:
    numbers = [int(text) for text in map(str, ids) if text.isdecimal() and len(text) < 10]
    return numbers if len(set(numbers)) == len(ids) else list(range(len(ids)))


def _searched(recording: Any, sfreq: float, trains: list[np.ndarray]) -> Signal:
    """Return the view of a recording's signal channels, if a sorting can be of it."""
    if not isinstance(recording, mne.io.BaseRaw):
        raise ValueError(
            f"recording must be a Raw; got {type(recording).__name__}. "
            "engkit_plugins.spikes.from_spikeinterface takes one of SpikeInterface."
        )
    signal = unwrap(recording)[0]
    if not math.isclose(sfreq, recording.info["sfreq"], rel_tol=1e-6):
        raise ValueError(
            f"The sorting counts samples at {sfreq:g} Hz and the recording at {signal.sfreq:g} Hz. "
            "Give the recording that was sorted."
        )
    if any(len(train) and not 0 <= train[0] <= train[-1] < signal.n_times for train in trains):
        raise ValueError("Some spikes lie outside the recording. Give the one that was sorted.")
    others = ("stim", "misc", "ecg", "resp")
    rows = [row for row, kind in enumerate(signal.all_types) if kind not in others]
    return signal.select(rows or signal.rows)


def from_spikeinterface(
    sorting: Any, recording: Any, segment: int | None
) -> tuple[dict[str, Any], Snippets | None]:
    """Return the arguments of `Spikes`, and a reader of waveforms if there is a recording."""
    if not hasattr(sorting, "get_unit_spike_train"):
        raise ValueError(f"This takes a SpikeInterface sorting; got {type(sorting).__name__}.")
    count, sfreq = sorting.get_num_segments(), float(sorting.get_sampling_frequency())
    if segment not in range(count) and (segment is not None or count > 1):
        raise ValueError(f"The sorting has {count} segments. Give segment=, from 0 to {count - 1}.")
    ids = list(sorting.get_unit_ids())
    trains = [np.sort(sorting.get_unit_spike_train(one, segment or 0)) for one in ids]
    stated = sorting.get_property("channel")
    homes = [] if stated is None else [str(name) for name in stated]
    reader = None if recording is None else Snippets(_searched(recording, sfreq, trains), sfreq)
    names = reader.signal.ch_names if reader else list(dict.fromkeys(homes)) or ["ch0"]
    if homes and set(homes) <= set(names):
        channels = [names.index(name) for name in homes]
    else:
        channels = [reader.largest_channel(train) if reader else 0 for train in trains]
    sizes = [len(train) for train in trains]
    return {
        "samples": np.concatenate([np.empty(0, dtype=np.int64), *trains]),
        "sfreq": sfreq,
        "units": np.repeat(_unit_numbers(ids), sizes),
        "channels": np.repeat(channels, sizes),
        "ch_names": names,
        "peak_index": reader.before if reader else 0,
        "recording": recording,
    }, reader
