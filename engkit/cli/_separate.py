"""``engkit separate``."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from engkit.cli._model import build_model
from engkit.cli._options import Json, Out, Overwrite, Recipe, Settings
from engkit.cli._print import Part, print_json, print_parts
from engkit.cli._reading import ReadFile, reads_files
from engkit.cli._report.folder import require_room

_TIMING = {
    "marked": "The action potentials were timed by their markers.",
    "detected": "The action potentials were timed by detecting them in each source's output.",
    "none": "No distinct action potentials were found, so the ratios compare total power, noise "
    "included, and are lower bounds.",
}


@dataclass(frozen=True)
class Labelled:
    """Recordings, each with the name of the one source that is active in it, or ``"rest"``."""

    recordings: list[Any]
    names: list[str]

    def seconds(self, name: str) -> float:
        """Return how much of one source there is."""
        pairs = zip(self.recordings, self.names, strict=True)
        return float(sum(raw.n_times / raw.info["sfreq"] for raw, own in pairs if own == name))


@dataclass(frozen=True)
class Applied:
    """A further recording's file, its separated `Raw`, and each source's root mean square."""

    path: Path
    raw: Any
    rms: dict[str, float]


@dataclass(frozen=True)
class SeparateResult:
    """The model that was fitted on ``train``, and its `Separation` on ``test``."""

    model: Any
    recordings: list[Any]
    separation: Any
    train: Labelled
    test: Labelled
    applied: list[Applied]

    @property
    def summary(self) -> dict[str, Any]:
        """The figures, as ``--json`` prints them."""
        found = self.separation
        sources = found.to_data_frame().to_dict("records")
        for row in sources:
            row["train_s"] = self.train.seconds(row["source"])
            row["test_s"] = self.test.seconds(row["source"])
        return {
            "sources": sources,
            "snr_db": found.snr.mean(),
            "crosstalk_db": found.crosstalk.mean(),
            "timing": found.timing,
            "applied": [{"file": str(one.path), "rms": one.rms} for one in self.applied],
        }


def read_calibration(
    files: Sequence[Path], names: Sequence[str], annotated: bool, read: Callable[[Path], list]
) -> tuple[list[Any], list[str] | None]:
    """Return the recordings, and each one's source unless annotations tell it."""
    from engkit.containers import unwrap
    from engkit.metrics import source_stretches

    if names and annotated:
        raise ValueError("--name and --annotated exclude each other. Give one of them.")
    if names and len(names) != len(files):
        raise ValueError(
            f"There are {len(files)} files but {len(names)} names. Give --name once for each file."
        )
    if len({path.resolve() for path in files}) < len(files):
        raise ValueError("A calibration file is given twice. Give each once.")
    blocks = [read(path) for path in files]
    recordings = [raw for block in blocks for raw in block]
    if annotated or (len(files) == 1 and not names):
        return recordings, None
    if not names:
        names = [path.name.removesuffix(".gz").rsplit(".", 1)[0] for path in files]
        names = [name.removesuffix("_raw").removesuffix("-raw") for name in names]
        if len(set(names)) < len(names):
            raise ValueError("Files have the same name. Give --name once for each, its source.")
        for path, block in zip(files, blocks, strict=True):
            if any(len(source_stretches([s]).keys() - {"rest"}) > 1 for s in unwrap(block)):
                raise ValueError(
                    f"{path} has annotations of several kinds. Add --annotated if they name the "
                    "sources, or --name for each file if it holds one source."
                )
    return recordings, [name for name, block in zip(names, blocks, strict=True) for _ in block]


def hold_out(recordings: list[Any], y: Any, share: float) -> tuple[Labelled, Labelled]:
    """Cut each source's time into its first ``share``, to train, and the remainder, to test."""
    from engkit._split import _piece
    from engkit.base import require_number
    from engkit.cli._folds import SHORTEST
    from engkit.containers import unwrap
    from engkit.metrics import source_stretches

    require_number("--train", share, above=0, below=1)
    found = source_stretches(unwrap(recordings), y)
    sources = [name for name in found if name != "rest"]
    if len(sources) < 2:
        raise ValueError(
            f"Separating needs two sources or more, and there are only {sources}. Give one file "
            "for each, or one whose annotations name the active source and have a duration."
        )
    train, test = Labelled([], []), Labelled([], [])
    for name, stretches in found.items():
        left = round(share * sum(stop - start for _, start, stop in stretches))
        for signal, start, stop in stretches:
            cut = start + min(left, stop - start)
            left -= cut - start
            for part, first, last in ((train, start, cut), (test, cut, stop)):
                if last - first >= SHORTEST * signal.container.info["sfreq"]:
                    part.recordings.append(_piece(signal, first, last))
                    part.names.append(name)
    if short := [name for name in sources if name not in train.names or name not in test.names]:
        raise ValueError(
            f"The sources {short} are too short to train and test on: each part needs a stretch "
            f"of {SHORTEST:g} s. Record for longer, or change --train."
        )
    return train, test


def _apply(model: Any, path: Path, raw: Any, names: list[str]) -> Applied:
    from engkit.containers import unwrap

    try:
        separated = model.transform(raw)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    sources = unwrap(separated)[0].select(map(separated.ch_names.index, names))
    energy: Any = sum((chunk**2).sum(axis=1) for chunk in sources.chunks(path.name))
    rms = (energy / sources.n_times) ** 0.5
    return Applied(path, separated, dict(zip(names, rms.tolist(), strict=True)))


def run_separate(
    model: Any,
    recordings: list[Any],
    y: Any = None,
    train: float = 0.5,
    marker: str = "CAP",
    further: Sequence[tuple[Path, Any]] = (),
) -> SeparateResult:
    """Fit ``model`` on the start of each source's time, test it on the rest, and apply it."""
    from engkit._steps import named_steps
    from engkit.metrics import separation
    from engkit.plugins import stage_kind

    if stage_kind(named_steps(model)[-1][1]) not in ("signal", "transformer"):
        raise ValueError("This recipe does not separate sources. Use sources or sources-paper.")
    if len(recordings[0].ch_names) < 2:
        raise ValueError("One channel cannot be separated. Give a recording of several contacts.")
    first, second = hold_out(recordings, y, train)
    model.fit(first.recordings, first.names)
    result = separation(model.transform(second.recordings), second.names, marker=marker)
    applied = [_apply(model, path, raw, result.names) for path, raw in further]
    return SeparateResult(model, recordings, result, first, second, applied)


def separation_parts(summary: dict[str, Any]) -> list[Part]:
    """Return each source's figures, then its level in each further recording, for reading."""
    header = ["source", "SNR (dB)", "cross-talk ratio (dB)", "train (s)", "test (s)"]
    parts: list[Part] = [
        (header, [list(row.values()) for row in summary["sources"]]),
        f"Measured on time that the fit did not see. {_TIMING[summary['timing']]}",
    ]
    if applied := summary["applied"]:
        rows = [[one["file"], *(f"{v:.3g}" for v in one["rms"].values())] for one in applied]
        parts.append((["file", *(f"{name} RMS" for name in applied[0]["rms"])], rows))
    return parts


@reads_files
def separate(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="Calibration: one file per source, or one annotated by source."
        ),
    ],
    read: ReadFile,
    names: Annotated[
        list[str] | None,
        typer.Option(
            "--name",
            metavar="SOURCE",
            help="Each file's source, in order; rest is silence. By default the file's name.",
        ),
    ] = None,
    annotated: Annotated[
        bool, typer.Option("--annotated", help="Several files, all annotated by source.")
    ] = False,
    train: Annotated[
        float, typer.Option(metavar="SHARE", help="The share of each source's time that trains.")
    ] = 0.5,
    marker: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="The annotation or channel that marks each action potential."
        ),
    ] = "CAP",
    apply: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A further recording to separate. Repeatable."),
    ] = None,
    recipe: Recipe = "sources",
    settings: Settings = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Separate the sources of a multi-contact cuff.

    One filter is learnt for each source. Its SNR and cross-talk are measured on held-out time.
    """
    require_room(out, overwrite)
    model = build_model(recipe, settings)
    recordings, y = read_calibration(files, names or [], annotated, read)
    further = [(path, raw) for path in apply or [] for raw in read(path)]
    result = run_separate(model, recordings, y, train, marker, further)
    if as_json:
        print_json(result.summary)
    else:
        print_parts(separation_parts(result.summary))
    if out is not None:
        from engkit.cli._report.jobs import write_separation

        write_separation(result, out, overwrite)
