"""Put new samples into the kind of container that the old ones came in."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from engkit.containers._lazy import Source, lazy_raw
from engkit.containers._origin import origin_of, set_origin


def narrow_band(info: mne.Info, low: float | None, high: float | None) -> None:
    """Record a filter's edges where they are narrower than those known, as MNE's filters do."""
    with info._unlock():  # MNE has no public way to set them
        info["highpass"] = float(max(info["highpass"] or 0, low or 0))
        info["lowpass"] = float(min(info["lowpass"] or np.inf, high or np.inf, info["sfreq"] / 2))


def derive_info(
    info: mne.Info, ch_names: Sequence[str], kept: Sequence[str], like: int, sfreq: float
) -> mne.Info:
    """Return ``info`` for other channels or another rate.

    The channels in ``kept`` keep their description. New ones get the type and unit of row ``like``.
    """
    if list(ch_names) == list(kept) == info["ch_names"]:
        if sfreq != info["sfreq"]:
            info = info.copy()
            with info._unlock():
                info["sfreq"] = sfreq
            narrow_band(info, None, None)
        return info
    fresh = mne.create_info(list(ch_names), sfreq, mne.channel_type(info, like), verbose=False)
    old = {channel["ch_name"]: channel for channel in info.copy()["chs"]}
    for channel in fresh["chs"]:
        channel["unit"] = info["chs"][like]["unit"]
        if channel["ch_name"] in kept:
            channel.update(old[channel["ch_name"]])
    fresh["bads"] = [name for name in info["bads"] if name in kept]
    fresh.set_meas_date(info["meas_date"])
    for key in ("description", "device_info", "experimenter", "line_freq", "subject_info"):
        fresh[key] = info[key]
    narrow_band(fresh, info["highpass"], info["lowpass"])
    return fresh


def _carry_annotations(old: mne.io.BaseRaw, new: mne.io.BaseRaw) -> None:
    source = old.annotations
    if not len(source):
        return
    # Onsets that count from the first sample and have no date mean the same to every Raw.
    onsets = source.onset - new.first_time
    half = 0.5 / new.info["sfreq"]
    end = new.n_times / new.info["sfreq"]
    if new.first_time + end >= old.first_time + old.n_times / old.info["sfreq"] - half:
        end += 2 * half  # a marker at the very end has no later piece to go to
    begins_inside = (onsets >= -half) & (onsets < end - half)
    keep = np.flatnonzero(begins_inside | ((onsets < 0) & (onsets + source.duration > half)))
    starts = np.maximum(onsets[keep], 0)
    carried = mne.Annotations(
        starts,
        np.maximum(source.duration[keep] + np.minimum(onsets[keep], 0), 0),
        source.description[keep],
        ch_names=[[name for name in source.ch_names[i] if name in new.ch_names] for i in keep],
        extras=[dict(source.extras[i]) for i in keep],
    )
    new.set_annotations(carried, emit_warning=False, verbose=False)


def rewrap_raw(
    raw: mne.io.BaseRaw,
    data: np.ndarray | Source,
    info: mne.Info | None = None,
    *,
    start: int = 0,
    n_times: int | None = None,
) -> mne.io.BaseRaw:
    """Return a `Raw` with new samples, and the clock and annotations of ``raw``.

    Parameters
    ----------
    raw : Raw
        The recording that the samples derive from. It is not changed.
    data : ndarray or callable
        The samples, which the result shares, or a source for `lazy_raw`.
    info : mne.Info, optional
        The new channels and rate. By default those of ``raw``.
    start : int
        The sample of ``raw`` at which the new samples begin.
    n_times : int, optional
        The length that a source gives. By default that of ``raw``.
    """
    info = raw.info if info is None else info
    first_samp = round((raw.first_samp + start) * info["sfreq"] / raw.info["sfreq"])
    if callable(data):
        new = lazy_raw(data, info, raw.n_times if n_times is None else n_times, first_samp)
    else:
        new = mne.io.RawArray(data, info, first_samp, copy="info", verbose=False)
        # MNE keeps the arguments, so joblib would hash and store the samples twice.
        new._init_kwargs = None
    _carry_annotations(raw, new)
    set_origin(new, origin_of(raw))
    return new


def rewrap_epochs(epochs: mne.BaseEpochs, data: np.ndarray, info: mne.Info) -> Any:
    """Return `Epochs` with new samples, and the events and metadata of ``epochs``."""
    with mne.use_log_level(False):
        if info is epochs.info or not epochs.preload:
            same_layout = info is epochs.info
            epochs = epochs.copy().load_data()
            if same_layout:
                epochs.get_data(copy=False)[...] = data
                return epochs
        new = mne.EpochsArray(
            data,
            info,
            epochs.events,
            epochs.tmin,
            epochs.event_id,
            on_missing="ignore",
            metadata=epochs.metadata,
            selection=epochs.selection,
            drop_log=epochs.drop_log,
            raw_sfreq=epochs._raw_sfreq,
            proj=False,
        )
        new.baseline = epochs.baseline  # as a record: it is not subtracted again
        return new if epochs.annotations is None else new.set_annotations(epochs.annotations)
