"""``engkit decode``."""

import re
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from engkit.cli._model import build_model
from engkit.cli._options import Json, Out, Overwrite, Recipe, Settings
from engkit.cli._print import Part, print_json, print_parts
from engkit.cli._reading import ReadFile, reads_files
from engkit.cli._report.folder import require_room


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


def decoding_parts(summary: dict[str, Any]) -> list[Part]:
    """Return `engkit.cli._decoding.Decoding.summary` for reading."""
    names = {
        "accuracy": "accuracy",
        "balanced_accuracy": "balanced accuracy",
        "r2": "R²",
        "delay": "decision delay (s)",
        "onset_delay": "median onset delay (s)",
        "false_activations": "false activations a minute",
    }
    rows = [[text, summary[key]] for key, text in names.items() if key in summary]
    parts: list[Part] = [
        "Trained on {trained_on}; tested on {windows} windows of {tested_on}.".format(**summary),
        (["recipe", summary["recipe"]], rows),
    ]
    if "confusion_matrix" in summary:
        labels, matrix = summary["labels"], summary["confusion_matrix"]
        rows = [[n, *row, summary["recall"].get(n)] for n, row in zip(labels, matrix, strict=True)]
        parts += ["Confusion matrix, in windows:", (["true \\ decoded", *labels, "recall"], rows)]
    if summary.get("snr_db"):
        header = ["stimulus", f"SNR (dB), {summary['snr_band']}"]
        parts.append((header, list(summary["snr_db"].items())))
    return parts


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
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    *,
    read: ReadFile,
) -> None:
    """Decode stimuli or movements, and score the result.

    The first half of each recording trains and the second half tests, unless --test is given.
    """
    from engkit.cli._decoding import decode_recordings

    require_room(out, overwrite)
    model = build_model(recipe, settings)
    if shared := {path.resolve() for path in files} & {path.resolve() for path in test or []}:
        raise ValueError(f"{min(shared)} is both a training and a test file. Give it once.")
    held_out = _load(test, read, label) if test else None
    result = decode_recordings(recipe, model, _load(files, read, label), held_out)
    if as_json:
        print_json(result.summary)
    else:
        print_parts(decoding_parts(result.summary))
    if out is not None:
        from engkit.cli._report.jobs import write_decoding

        write_decoding(result, out, overwrite)
