"""Tell which source is active in calibration recordings, and cut them to train and to test."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from engkit.base import require_number
from engkit.containers import REST, Raw, piece, unwrap
from engkit.jobs import Folds, Recordings, cut_in_time
from engkit.metrics import source_stretches

# Seconds. A shorter piece would be mostly the edges of a band-pass.
SHORTEST = 0.05


@dataclass(frozen=True)
class Labelled:
    """Recordings, each with the name of the one source that is active in it, or ``"rest"``."""

    recordings: list[Raw]
    names: list[str]

    def seconds(self, name: str) -> float:
        """Return how much of one source there is."""
        pairs = zip(self.recordings, self.names, strict=True)
        return float(sum(raw.n_times / raw.info["sfreq"] for raw, own in pairs if own == name))


def source_names(recordings: Recordings, names: Sequence[str], annotated: bool) -> list[str] | None:
    """Return each recording's source, from ``names`` by file or the files' own, or else None."""
    files = recordings.by_file()
    paths = [path for path, _ in files if path]
    if names and annotated:
        raise ValueError("--name and --annotated exclude each other. Give one of them.")
    if names and len(names) != len(files):
        raise ValueError(
            f"There are {len(files)} files but {len(names)} names. Give --name once for each file."
        )
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("A calibration file is given twice. Give each once.")
    if annotated or (not names and (len(files) == 1 or len(paths) < len(files))):
        return None
    if not names:
        names = [path.name.removesuffix(".gz").rsplit(".", 1)[0] for path in paths]
        names = [name.removesuffix("_raw").removesuffix("-raw") for name in names]
        if len(set(names)) < len(names):
            raise ValueError("Files have the same name. Give --name once for each, its source.")
        for path, block in files:
            if any(len(source_stretches([s]).keys() - {"rest"}) > 1 for s in unwrap(block)):
                raise ValueError(
                    f"{path} has annotations of several kinds. Add --annotated if they name the "
                    "sources, or --name for each file if it holds one source."
                )
    return [name for name, (_, block) in zip(names, files, strict=True) for _ in block]


def hold_out(recordings: list[Raw], y: Any, share: float) -> tuple[Labelled, Labelled]:
    """Cut each source's time into its first ``share``, to train, and the remainder, to test."""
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
                    part.recordings.append(piece(signal, first, last))
                    part.names.append(name)
    if short := [name for name in sources if name not in train.names or name not in test.names]:
        raise ValueError(
            f"The sources {short} are too short to train and test on: each part needs a stretch "
            f"of {SHORTEST:g} s. Record for longer, or change --train."
        )
    return train, test


def cut_sources(recordings: list[Raw], y: list[Any] | None, n: int) -> Folds:
    """Return ``n`` parts, each with a contiguous piece of every stretch of every source."""
    stretches, names = [], []
    found = source_stretches(unwrap(recordings), y)
    for name, alone in found.items():
        for signal, start, stop in alone:
            if stop - start >= n * SHORTEST * signal.container.info["sfreq"]:
                stretches.append(piece(signal, start, stop))
                names.append(name)
    sources = [name for name in found if name != REST]
    if len(sources) < 2:
        raise ValueError(
            "The pipeline gives a signal, so it is scored as a separation, which needs two "
            f"sources or more; there are only {sources}. Give a file for each source, or end the "
            "pipeline in a WindowDecoder or a sorter."
        )
    if short := [name for name in sources if name not in names]:
        raise ValueError(
            f"The sources {short} are never active alone for {n * SHORTEST:g} s. Record for "
            "longer, or lower --folds."
        )
    return replace(cut_in_time(stretches, names, n), whole="each source")
