"""``engkit sort``."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from engkit.cli._model import build_model
from engkit.cli._options import Json, Out, Overwrite, Recipe, Settings
from engkit.cli._print import Part, counted, print_json, print_parts
from engkit.cli._reading import ReadFile, reads_files
from engkit.cli._report.folder import require_room


@dataclass(frozen=True)
class Sorting:
    """What ``engkit sort`` found.

    Attributes
    ----------
    model : Pipeline
        The recipe, fitted on all the recordings, so that a unit has one number in all of them.
    recordings, spikes, quality : list
        For each recording: the `Raw`, its `Spikes` and their `unit_quality` table.
    summary : dict
        The figures, as ``--json`` prints them. A unit has a row for each recording it fires in.
    """

    model: Any
    recordings: list[Any]
    spikes: list[Any]
    quality: list[Any]
    summary: dict[str, Any]


def sort_recordings(recipe: str, model: Any, recordings: list[Any]) -> Sorting:
    """Fit the unfitted ``model`` on the recordings of one electrode, and sort each."""
    from engkit.cli._results import output_kind
    from engkit.metrics import unit_quality
    from engkit.metrics._spike_scorer import find_spikes

    if output_kind(model) != "spikes":
        raise ValueError(f"Recipe {recipe!r} finds no spikes. Use 'spikes' or 'spikes-paper'.")
    model.fit(recordings)
    found = [find_spikes(model, raw) for raw in recordings]
    quality = [unit_quality(spikes) for spikes in found]
    summary = {
        "recipe": recipe,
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
    return Sorting(model, recordings, found, quality, summary)


def sorting_parts(summary: dict[str, Any]) -> list[Part]:
    """Return `Sorting.summary` for reading."""
    overview = (
        f"{counted(summary['n_units'], 'unit')} on {counted(len(summary['channels']), 'channel')} "
        f"in {summary['duration']:.4g} s: {counted(summary['n_spikes'], 'spike')}, "
        f"{summary['n_unsorted']} of them unsorted."
    )
    if not summary["units"]:
        return [overview]
    headings = {"recording": "recording"} if summary["recordings"] > 1 else {}
    headings |= {"unit": "unit", "channel": "channel", "n_spikes": "spikes", "rate": "rate (Hz)"}
    headings |= {"snr": "SNR", "violations": "violations", "separation": "separation"}
    rows = [[row[key] for key in headings] for row in summary["units"]]
    note = "Violations: share of intervals under 2 ms. Separation: d' to the nearest unit."
    return [overview, (list(headings.values()), rows), note]


@reads_files
def sort(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A nerve recording.")],
    recipe: Recipe = "spikes",
    settings: Settings = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    *,
    read: ReadFile,
) -> None:
    """Sort each channel's spikes into units, and list their quality."""
    require_room(out, overwrite)
    model = build_model(recipe, settings)
    result = sort_recordings(recipe, model, read(file))
    if as_json:
        print_json(result.summary)
    else:
        print_parts(sorting_parts(result.summary))
    if out is not None:
        from engkit.cli._report.jobs import write_sorting

        write_sorting(result, out, overwrite)
