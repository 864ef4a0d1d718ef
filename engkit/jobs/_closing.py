"""The sections that end every report: the inputs, how to repeat the run, parameters, versions."""

import platform
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Any

from engkit.containers._origin import origin_of
from engkit.jobs._command import reading_words, typed
from engkit.jobs._parts import Heading, Part, Table
from engkit.jobs._recordings import Recordings
from engkit.plugins import catalogue

_LIBRARIES = ("engkit", "mne", "numpy", "scipy", "scikit-learn", "PyWavelets", "neo", "skops")


def inputs(
    groups: Sequence[Recordings], roles: Mapping[str, str], command: list[Any] | None
) -> list[Part]:
    """Return the files and their use, then ``command`` with the reading options."""
    rows, readings = [], []
    for group in groups:
        for name, raw in zip(group.names, group, strict=True):
            origin, sfreq = origin_of(raw), raw.info["sfreq"]
            source = f"{origin.path} ({origin.reader})" if origin else "in memory"
            shown = (
                raw.ch_names
                if len(raw.ch_names) < 4
                else [f"{raw.ch_names[0]} to {raw.ch_names[-1]} ({len(raw.ch_names)})"]
            )
            about = f"{raw.n_times / sfreq:.1f}", f"{sfreq:.10g}", ", ".join(shown)
            rows.append([name, source, roles.get(name, "analysed"), *about])
            readings.append(typed(reading_words(origin.options)) if origin else None)
    header = ["recording", "file (reader)", "use", "length (s)", "rate (Hz)", "channels"]
    parts: list[Part] = [Heading("Inputs")]
    if len(set(readings)) > 1:
        rows = [[*row, reading or "none"] for row, reading in zip(rows, readings, strict=True)]
        return [*parts, Table([*header, "reading options"], rows)]
    parts.append(Table(header, rows))
    if readings[0] is not None:
        parts.append(f"Reading options: {readings[0] or 'none'}.")
    if command and (readings[0] is not None or command[0] == "demo"):
        line = f"$ engkit {typed(command)} {readings[0] or ''}".strip()
        parts += ["This repeats the run, from the files as they are on disk:", line]
    return parts


def parameters(model: Any, job: type) -> list[Part]:
    """Return the model's parameters, and the versions of the packages that were used."""
    params, parts = {} if model is None else model.get_params(), list[Part]()
    rows = [
        (name, type(value).__name__ if hasattr(value, "fit") else repr(value))
        for name, value in sorted(params.items())
        if name.rpartition("__")[2] not in ("steps", "memory", "verbose", "transform_input")
    ]
    if rows:
        parts += [Heading("Parameters"), Table(["name", "value"], rows)]
    used = {job, type(model), *map(type, params.values())}
    versions = {name: version(name) for name in _LIBRARIES}
    versions |= {e.package: e.version for e in catalogue().entries if e.target in used}
    listing = ", ".join(f"{name} {number}" for name, number in versions.items())
    return [*parts, Heading("Versions"), f"{listing}, Python {platform.python_version()}."]
