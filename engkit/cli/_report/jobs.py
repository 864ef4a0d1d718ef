"""The results of each job, as files and as the first section of its report."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from engkit import plots
from engkit._decisions import Decisions
from engkit.cli._decode import decoding_parts
from engkit.cli._print import warned
from engkit.cli._report.folder import REPORT, file_prefixes, recording_names, results_folder
from engkit.cli._report.health import add_health
from engkit.cli._report.page import Page
from engkit.cli._results import write_result
from engkit.cli._separate import separation_parts
from engkit.cli._sort import sorting_parts
from engkit.files import write_csv
from engkit.plots._sources import mapped_stage
from engkit.plots._style import axes, colour, display_unit, legend

_MOST_TRACES, _MOST_CHANNELS = 6, 16


def _open(title: str, parts: list[Any], simulated: bool) -> Page:
    page = Page(f"engkit: {title}")
    page.section("Result")
    if simulated:
        page.text("These data are simulated.", strong=True)
    for warning in dict.fromkeys(warned):
        page.text(f"Warning: {warning}", strong=True)
    for part in parts:
        page.text(part) if isinstance(part, str) else page.table(*part)
    return page


def _close(page: Page, folder: Path, recordings: list[Any], model: Any) -> None:
    add_health(page, recordings, model)
    page.describe(model)
    page.save(folder / REPORT)


def _window_table(result: Any, names: list[str]) -> pd.DataFrame:
    """Return a row for each test window, with times from the start of its whole recording."""
    tables = []
    for name, offset, true, decoded in zip(
        names, result.offsets, result.true, result.decoded, strict=True
    ):
        table, truth = decoded.to_data_frame(), true.to_data_frame().iloc[:, 4:]
        table[["start", "stop"]] += round(offset * decoded.sfreq)
        table["onset"] = table["start"] / decoded.sfreq
        table.insert(0, "recording", name)
        tables.append(table.join(truth.add_prefix("true_")))
    return pd.concat(tables)


def write_decoding(result: Any, out: Path, overwrite: bool, simulated: bool = False) -> None:
    """Write the report, ``decisions.csv`` or ``estimates.csv``, ``scores.csv`` and the model."""
    summary, names = result.summary, recording_names(result.test)
    labelled = isinstance(result.true[0], Decisions)
    page = _open("decoding", decoding_parts(summary), simulated)
    if labelled:
        page.figure("Test windows", (6, 4.8), plots.plot_confusion, result.true, result.decoded)
    for i in range(0, len(names), -(-len(names) // _MOST_TRACES)):
        raw, true, decoded = result.test[i], result.true[i], result.decoded[i]
        caption = names[i] + f", from {result.offsets[i]:.4g} s on" * bool(result.offsets[i])
        if labelled:
            page.figure(caption, (10, 3), plots.plot_trace, raw, decoded, true)
        else:
            page.figure(caption, (10, 3), plots.plot_estimates, true, decoded)
    scores: list[tuple] = [
        (key, None, value) for key, value in summary.items() if isinstance(value, int | float)
    ]
    scores += [
        (key, *pair) for key in ("recall", "snr_db") for pair in summary.get(key, {}).items()
    ]
    with results_folder(out, result.model, overwrite) as folder:
        name = "decisions.csv" if labelled else "estimates.csv"
        write_csv(_window_table(result, names), folder / name)
        write_csv(pd.DataFrame(scores, columns=["score", "label", "value"]), folder / "scores.csv")
        _close(page, folder, result.recordings, result.model)


def write_sorting(result: Any, out: Path, overwrite: bool, simulated: bool = False) -> None:
    """Write the report, ``spikes.csv`` and ``units.csv`` for each recording, and the model."""
    page = _open("spike sorting", sorting_parts(result.summary), simulated)
    groups = [
        (name, spikes, channel)
        for name, spikes in zip(recording_names(result.recordings), result.spikes, strict=True)
        for channel in np.unique(spikes.channels)
    ]
    for name, spikes, channel in groups[:_MOST_CHANNELS]:
        caption = f"{name}, channel {spikes.ch_names[channel]}"
        page.figure(caption, (10, 5.5), plots.plot_units, spikes[spikes.channels == channel])
    if len(groups) > _MOST_CHANNELS:
        page.text(f"{len(groups) - _MOST_CHANNELS} more channels are in the CSV files only.")
    with results_folder(out, result.model, overwrite) as folder:
        prefixes = file_prefixes(result.recordings)
        for prefix, spikes, quality in zip(prefixes, result.spikes, result.quality, strict=True):
            write_result(spikes, folder, prefix)
            write_csv(quality, folder / f"{prefix}units.csv")
        _close(page, folder, result.recordings, result.model)


def write_separation(result: Any, out: Path, overwrite: bool, simulated: bool = False) -> None:
    """Write the report, ``separation.csv``, each recording's sources as FIF, and the model."""
    page, model = (
        _open("source separation", separation_parts(result.summary), simulated),
        result.model,
    )
    names = result.separation.names
    if mapped_stage(model) is not None:
        page.text(
            "The maps hold for the cuff under Parameters. Set its shape and size if yours differs."
        )
        for name in names:
            page.figure("Source map", (5.4, 2.6), plots.plot_source_map, model, name)
            page.figure("The filter's sensitivity", (5.4, 2.6), plots.plot_sensitivity, model, name)
    for name in names:
        separated = model.transform(result.test.recordings[result.test.names.index(name)])
        page.figure(f"Outputs while only {name} is active", (10, 3), _outputs, separated, names)
    with results_folder(out, model, overwrite) as folder:
        write_csv(result.separation.to_data_frame(), folder / "separation.csv")
        outputs = model.transform(result.recordings) + [one.raw for one in result.applied]
        for prefix, raw in zip(file_prefixes(outputs), outputs, strict=True):
            write_result(raw, folder, prefix)
        _close(page, folder, result.recordings, model)


def _outputs(separated: Any, names: list[str], ax: Any) -> None:
    """Draw 50 ms of every output, on one scale."""
    shown = [name for name in names if name in separated.ch_names] or separated.ch_names[:1]
    start = separated.n_times // 2
    data = separated.get_data(shown, start, start + round(0.05 * separated.info["sfreq"]))
    factor, unit = display_unit(separated, shown[0], data)
    ms = 1e3 * np.arange(data.shape[1]) / separated.info["sfreq"]
    lines = [axes(ax).plot(ms, factor * x, color=colour(i), lw=0.9)[0] for i, x in enumerate(data)]
    ax.set(xlabel="Time (ms)", ylabel=f"Amplitude ({unit})")
    legend(ax, dict(zip(shown, lines, strict=True)))
