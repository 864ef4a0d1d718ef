"""``engkit sort``."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from engkit.cli._model import build_model
from engkit.cli._options import Json, Recipe, Settings
from engkit.cli._print import print_json, print_table
from engkit.cli._reading import ReadFile, reads_files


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


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def print_sorting(summary: dict[str, Any]) -> None:
    """Print `Sorting.summary`."""
    typer.echo(
        f"{_count(summary['n_units'], 'unit')} on {_count(len(summary['channels']), 'channel')} "
        f"in {summary['duration']:.4g} s: {_count(summary['n_spikes'], 'spike')}, "
        f"{summary['n_unsorted']} of them unsorted."
    )
    if not summary["units"]:
        return
    headings = {"recording": "recording"} if summary["recordings"] > 1 else {}
    headings |= {"unit": "unit", "channel": "channel", "n_spikes": "spikes", "rate": "rate (Hz)"}
    headings |= {"snr": "SNR", "violations": "violations", "separation": "separation"}
    typer.echo()
    print_table(list(headings.values()), [[row[k] for k in headings] for row in summary["units"]])
    typer.echo("\nViolations: share of intervals under 2 ms. Separation: d' to the nearest unit.")


@reads_files
def sort(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A nerve recording.")],
    recipe: Recipe = "spikes",
    settings: Settings = None,
    as_json: Json = False,
    *,
    read: ReadFile,
) -> None:
    """Sort each channel's spikes into units, and list their quality."""
    model = build_model(recipe, settings)
    result = sort_recordings(recipe, model, read(file))
    (print_json if as_json else print_sorting)(result.summary)
