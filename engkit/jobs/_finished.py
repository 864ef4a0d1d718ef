"""Know whether a folder holds the finished results of this model for this input."""

import hashlib
import json
from pathlib import Path
from typing import Any

RECORD = "finished.json"


def file_digest(path: Path) -> str:
    """Return the SHA-256 of a file's bytes."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def input_digest(path: Path, recordings: list[Any], options: dict[str, Any]) -> str:
    """Return a digest of a file or folder, and of all else that shaped its recordings.

    That is the further files that hold their samples, their events, and the reading options.
    """
    files = {file for file in path.rglob("*") if file.is_file()} if path.is_dir() else {path}
    files |= {Path(name) for raw in recordings for name in raw.filenames if name}
    about: list[Any] = sorted(file_digest(f) for f in {f.resolve() for f in files if f.is_file()})
    about.append({name: value for name, value in sorted(options.items()) if name != "events"})
    for raw in recordings:
        events = raw.annotations
        about += [raw.ch_names, raw.info["bads"], raw.info["sfreq"], int(raw.n_times)]
        about += [events.onset.tolist(), events.duration.tolist(), events.description.tolist()]
        # A gain may stand in a header file of its own.
        about.append(raw.get_data(stop=min(raw.n_times, 1000), verbose=False).tobytes().hex())
    return hashlib.sha256(json.dumps(about, default=str).encode()).hexdigest()


def _record(folder: Path) -> dict[str, Any] | None:
    try:
        record = json.loads((folder / RECORD).read_text(encoding="utf-8"))
        names = record["outputs"].keys()
        whole = record.keys() >= {"model", "input", "summary"}
        return record if names and whole and all(Path(n).name == n for n in names) else None
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None


def finished(folder: Path, model: str, given: str, overwrite: bool) -> dict[str, Any] | None:
    """Return the folder's record if its results are whole and from these two digests.

    Return None if the work is to be done. Raise if that would replace something unasked.
    """
    record = _record(folder)
    if record is None:
        obstacle = "files of unknown origin" if folder.exists() and any(folder.iterdir()) else ""
    else:
        outputs = record["outputs"]
        present = [name for name in outputs if (folder / name).is_file()]
        if record["model"] != model:
            obstacle = "the results of another model"
        elif record["input"] != given:
            obstacle = "the results of another input, or of other reading options"
        elif any(file_digest(folder / name) != outputs[name] for name in present):
            obstacle = "results that were changed or damaged since"
        elif len(present) == len(outputs):
            return record
        else:
            obstacle = ""
    if obstacle and not overwrite:
        raise FileExistsError(
            f"{folder} holds {obstacle}. Choose another --out, or replace them with --overwrite."
        )
    return None


def publish(scratch: Path, folder: Path, about: dict[str, Any]) -> dict[str, Any]:
    """Move the files of ``scratch`` into ``folder`` in place of earlier results, with a record.

    The record goes first, so an interruption leaves results that are missing, not unexplained.
    """
    made = sorted(scratch.iterdir())
    record = about | {"outputs": {file.name: file_digest(file) for file in made}}
    (scratch / RECORD).write_text(json.dumps(record, indent=2), encoding="utf-8")
    folder.mkdir(exist_ok=True)
    for name in (_record(folder) or {}).get("outputs", ()):
        (folder / name).unlink(missing_ok=True)
    for file in [scratch / RECORD, *made]:
        file.replace(folder / file.name)
    return record
