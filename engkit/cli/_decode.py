"""``engkit decode``."""

import re
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from engkit.cli._model import build_model
from engkit.cli._options import Json, Recipe, Settings
from engkit.cli._print import print_json, print_table
from engkit.cli._reading import ReadFile, reads_files


class LabelFrom(StrEnum):
    """Where a trial's label stands."""

    folder = "folder"
    name = "name"


def _label(path: Path, source: LabelFrom) -> str:
    if source is LabelFrom.folder:
        return path.absolute().parent.name
    return re.sub(r"(?<=.)(?:[ _.-]+\d+|(?<=\D)\d+)$", "", path.stem)


def _load(files: list[Path], read: ReadFile, source: LabelFrom | None) -> tuple[list, Any]:
    found = [(raw, path) for path in files for raw in read(path)]
    labels = None if source is None else [_label(path, source) for _, path in found]
    return [raw for raw, _ in found], labels


def print_decoding(summary: dict[str, Any]) -> None:
    """Print the figures of `engkit.cli._decoding.Decoding.summary`."""
    windows = summary["windows"]
    typer.echo(
        f"Trained on {summary['trained_on']}; tested on {windows} windows of {summary['tested_on']}.\n"
    )
    names = {
        "accuracy": "accuracy",
        "balanced_accuracy": "balanced accuracy",
        "r2": "R²",
        "delay": "decision delay (s)",
        "onset_delay": "median onset delay (s)",
        "false_activations": "false activations a minute",
    }
    rows = [[text, summary[key]] for key, text in names.items() if key in summary]
    print_table(["recipe", summary["recipe"]], rows)
    if "confusion_matrix" in summary:
        typer.echo("\nConfusion matrix (rows: true, columns: decoded)")
        labels, matrix = summary["labels"], summary["confusion_matrix"]
        rows = [[n, *row, summary["recall"].get(n)] for n, row in zip(labels, matrix, strict=True)]
        print_table(["", *labels, "recall"], rows)
    if summary.get("snr_db"):
        typer.echo(f"\nSNR, {summary['snr_band']}")
        print_table(["stimulus", "dB"], [[n, round(db, 3)] for n, db in summary["snr_db"].items()])


@reads_files
def decode(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Labelled recordings.")],
    test: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE...", help="Test on these, and train on all of the others."),
    ] = None,
    label: Annotated[
        LabelFrom | None,
        typer.Option(
            help="Each file is one trial, labelled by its folder or by its name "
            "(fist_03.csv is fist)."
        ),
    ] = None,
    recipe: Recipe = "cuff",
    settings: Settings = None,
    as_json: Json = False,
    *,
    read: ReadFile,
) -> None:
    """Decode stimuli or movements: train on each recording's first half, test on its second."""
    from engkit.cli._decoding import decode_recordings

    model = build_model(recipe, settings)
    if shared := {path.resolve() for path in files} & {path.resolve() for path in test or []}:
        raise ValueError(f"{min(shared)} is both a training and a test file. Give it once.")
    held_out = _load(test, read, label) if test else None
    result = decode_recordings(recipe, model, _load(files, read, label), held_out)
    (print_json if as_json else print_decoding)(result.summary)
