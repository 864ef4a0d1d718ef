"""Turn `Spikes` into the objects of MNE and SpikeInterface. `Spikes` calls these."""

from typing import Any

import mne
import numpy as np

from engkit.containers._signal import unwrap
from engkit.containers._snippets import read_snippets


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
