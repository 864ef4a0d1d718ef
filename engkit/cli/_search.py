"""``engkit search``."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from engkit.cli._decode import LabelFrom, _load
from engkit.cli._options import Json, Overwrite
from engkit.cli._print import print_json, print_table
from engkit.cli._reading import ReadFile, reads_files
from engkit.cli._separate import read_calibration
from engkit.cli._workers import Jobs, Scheduler

_FOLDS = 4
_SHOWN = 20


@dataclass(frozen=True)
class _Given:
    """The command's files, and the options that say what is true in them."""

    files: list[Path]
    test: list[Path]
    read: ReadFile
    label: LabelFrom | None
    truth: list[Path]
    names: list[str]
    annotated: bool

    def parts(self, kind: str, folds: int) -> tuple[Any, Any]:
        """Return the folds, and the data held out."""
        from engkit.cli import _folds

        self._check(kind)
        cut = {"signal": _folds.cut_sources, "spikes": _folds.cut_in_time}.get(
            kind, _folds.cut_trials if self.label else _folds.cut_in_time
        )
        given = self._labelled(kind, self.files, slice(len(self.files)))
        if not self.test:
            parts = cut(*given, folds + 1)
            return parts.where(*range(folds)), parts.where(folds)
        test, y = self._labelled(kind, self.test, slice(len(self.files), None))
        return cut(*given, folds), _folds.Parts(test, y, [folds] * len(test))

    def _check(self, kind: str) -> None:
        every = [path.resolve() for path in self.files + self.test]
        if twice := [path for path in every if every.count(path) > 1]:
            raise ValueError(f"{twice[0]} is given twice, so it would test itself. Give it once.")
        options = {
            "--label": (self.label, "windows", "decodes windows"),
            "--truth": (self.truth, "spikes", "ends in a detector or a sorter"),
            "--name": (self.names, "signal", "separates sources"),
            "--annotated": (self.annotated, "signal", "separates sources"),
        }
        for flag, (value, suits, words) in options.items():
            if value and kind != suits:
                raise ValueError(f"{flag} is for a pipeline that {words}. Leave it out.")
        if kind == "spikes" and len(self.truth) != len(every):
            raise ValueError(
                "Spikes are scored against true ones. Give --truth TABLE once for each recording, "
                "in order and the test files last."
            )
        if self.names and len(self.names) != len(every):
            raise ValueError("Give --name once for each file, in order and the test files last.")

    def _labelled(self, kind: str, files: list[Path], own: slice) -> tuple[list[Any], Any]:
        from engkit.cli._true_spikes import read_true_spikes

        if kind == "windows":
            return _load(files, self.read, self.label)
        if kind == "signal":
            return read_calibration(files, self.names[own], self.annotated, self.read)
        recordings = []
        for path in files:
            raw, *others = self.read(path)
            if others:
                raise ValueError(f"{path} has several blocks. Choose that of --truth with --block.")
            recordings.append(raw)
        return recordings, list(map(read_true_spikes, self.truth[own], recordings))


def _summarize(result: Any, scoring: str, tested_on: str) -> dict[str, Any]:
    from engkit._pipeline_file import dotted

    candidates = [
        {"params": {dotted(name): value for name, value in candidate.items()}, "scores": scores}
        for candidate, scores in zip(result.candidates, result.scores, strict=True)
    ]
    return {
        "scoring": scoring,
        "folds": result.scores.shape[1],
        "best_params": candidates[result.best]["params"],
        "cv_score": result.scores[result.best].mean(),
        "test_score": result.test_score,
        "tested_on": tested_on,
        "candidates": candidates,
    }


def _print_search(result: Any, summary: dict[str, Any]) -> None:
    from engkit.cli._searching import describe

    table = result.to_data_frame().iloc[:, : -summary["folds"]]
    rows = [
        [*map(str, values), mean, spread]
        for *values, mean, spread in table.head(_SHOWN).itertuples(index=False)
    ]
    print_table([*table.columns[:-2], summary["scoring"], "SD"], rows)
    if len(table) > _SHOWN:
        typer.echo(f"... and {len(table) - _SHOWN} more, which --out and --json give.")
    typer.echo(
        f"\nBest: {describe(result.candidates[result.best])}\n"
        f"{summary['scoring']}: {summary['cv_score']:.3f} over the {summary['folds']} folds that "
        f"chose it, and {summary['test_score']:.3f} on {summary['tested_on']}, which the search "
        "never saw."
    )


@reads_files
def search(
    pipeline: Annotated[
        Path, typer.Argument(metavar="PIPELINE.toml", help="A pipeline and a grid.")
    ],
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings.")],
    test: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE...", help="Test the winner on these, and not on each recording's end."
        ),
    ] = None,
    folds: Annotated[
        int | None,
        typer.Option(min=2, metavar="N", help=f"By default the file's, else {_FOLDS}."),
    ] = None,
    label: Annotated[
        LabelFrom | None,
        typer.Option(help="Decoding: each file is one trial, labelled by its folder or its name."),
    ] = None,
    truth: Annotated[
        list[Path] | None,
        typer.Option(metavar="TABLE", help="Spikes: each file's true ones, in order."),
    ] = None,
    names: Annotated[
        list[str] | None,
        typer.Option("--name", metavar="SOURCE", help="Sources: each file's source, in order."),
    ] = None,
    annotated: Annotated[
        bool, typer.Option("--annotated", help="Sources: several files, annotated by source.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write model.skops, best.toml and search.csv here."),
    ] = None,
    overwrite: Overwrite = False,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    as_json: Json = False,
    *,
    read: ReadFile,
) -> None:
    """Search a grid on folds that are contiguous in time, and test the winner on unseen data."""
    from engkit._pipeline_file import read_pipeline_file
    from engkit._pipeline_parts import naming
    from engkit.cli._results import output_kind
    from engkit.cli._searching import OUTPUTS, choose_scorer, run_search, write_search

    file = read_pipeline_file(pipeline)
    if not file.grids:
        raise ValueError(f"{pipeline}: grid: it is missing. Add [grid], and lists of values.")
    for path in [out / name for name in OUTPUTS] if out and not overwrite else []:
        if path.exists():  # now, and not after hours of work
            raise FileExistsError(f"{path} exists. Choose another --out, or add --overwrite.")
    model, folds = file.model(), folds or file.search.get("folds", _FOLDS)
    with naming(f"{pipeline}: {next(iter(file.start))}"):
        kind = output_kind(model)
    with naming(f"{pipeline}: search.scoring"):
        scoring, scorer = choose_scorer(model, file.search.get("scoring"))
    given = _Given(files, test or [], read, label, truth or [], names or [], annotated)
    train, held_out = given.parts(kind, folds)
    if scoring == "sorting" and not all(len(one.unit_ids) for one in train.y + held_out.y):
        raise ValueError(
            'The true spikes have no column "unit". Add it, or set scoring = "detection".'
        )
    result = run_search(file, scorer, train, held_out, jobs=jobs, scheduler=scheduler)
    whole = "each label's trials" if label else "each source" if kind == "signal" else "each file"
    summary = _summarize(
        result, scoring, "the test files" if test else f"the last 1/{folds + 1} of {whole}"
    )
    if as_json:
        print_json(summary)
    else:
        _print_search(result, summary)
    if out:
        write_search(result, out, overwrite)
        typer.echo(f"Wrote the winner, its pipeline and every score to {out}.", err=True)
