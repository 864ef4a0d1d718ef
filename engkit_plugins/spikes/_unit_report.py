"""Sorted spikes as a `Result`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from engkit import Spikes
from engkit.jobs import Picture, Recordings, Result, Table, counted
from engkit.metrics import unit_quality
from engkit.plots import plot_units

_MOST_CHANNELS = 16


def _table(units: list[dict[str, Any]], names: list[str]) -> Table:
    header = ["unit", "channel", "spikes", "rate (Hz)", "SNR", "violations", "separation"]
    rows = [
        [
            *[names[row["recording"]]] * (len(names) > 1),
            *(row[key] for key in ("unit", "channel", "n_spikes")),
            f"{row['rate']:.3g}",
            f"{row['snr']:.1f}",
            f"{row['violations']:.1%}",
            f"{row['separation']:.1f}",
        ]
        for row in units
    ]
    return Table(["recording"] * (len(names) > 1) + header, rows)


def describe(recordings: Recordings, found: list[Spikes], join: Callable[..., Any]) -> Result:
    """Return the units' figures and pictures. ``join`` names the files of several recordings."""
    quality = [unit_quality(spikes) for spikes in found]
    summary: dict[str, Any] = {
        "recordings": len(recordings),
        "duration": sum(spikes.duration for spikes in found),
        "sfreq": found[0].sfreq,
        "channels": found[0].ch_names,
        "n_spikes": sum(map(len, found)),
        "n_unsorted": sum(int((spikes.units < 0).sum()) for spikes in found),
        "n_units": len({unit for table in quality for unit in table["unit"]}),
        "units": [
            {"recording": index, **row}
            for index, table in enumerate(quality)
            for row in table.to_dict("records")
        ],
    }
    units, total = counted(summary["n_units"], "unit"), counted(summary["n_spikes"], "spike")
    verdict = (
        f"{units} on {counted(len(summary['channels']), 'channel')} in "
        f"{summary['duration']:.4g} s: {total}, {summary['n_unsorted']} of them unsorted."
    )
    pairs = zip(found, quality, strict=True)
    files = join([{"spikes.csv": s.to_data_frame(), "units.csv": table} for s, table in pairs])
    result = Result(verdict, summary, files=files, brief=f"{total}, {units}")
    if summary["units"]:
        result.parts += [
            _table(summary["units"], recordings.names),
            "SNR: the peak over the noise. Violations: share of intervals under 2 ms. Separation: "
            "d' to the nearest unit.",
        ]
    pictures = [
        Picture(
            f"{name}, channel {spikes.ch_names[channel]}",
            partial(plot_units, spikes[spikes.channels == channel]),
            (10, 5.5),
        )
        for name, spikes in zip(recordings.names, found, strict=True)
        for channel in np.unique(spikes.channels)
    ]
    result.parts += pictures[:_MOST_CHANNELS]
    if len(pictures) > _MOST_CHANNELS:
        result.parts.append(f"{len(pictures) - _MOST_CHANNELS} more channels have no picture.")
    return result
