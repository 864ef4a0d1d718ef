"""The model file: a skops archive, with a description beside its contents."""

import io
import json
import os
import platform
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

import skops.io
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted
from skops.io.exceptions import UntrustedTypesFoundException

from engkit.base._steps import named_steps
from engkit.files import atomic_write
from engkit.models._saving import _archive
from engkit.models._saving._encoding import Decoder, Encoder, UnknownName, Unsaveable
from engkit.models._saving._names import TRUSTED, Trusted, named_by_user
from engkit.plugins import catalogue

FORMAT_VERSION = 2
_MANIFEST = "engkit.json"
_PACKAGES = ("engkit", "mne", "numpy", "PyWavelets", "scikit-learn", "scipy", "skops")


def _is_fitted(step: Any) -> bool:
    try:
        check_is_fitted(step)
    except NotFittedError:
        return False
    return True


def _require_fitted(model: Any) -> None:
    steps = named_steps(model)
    if not steps or not all(hasattr(s, "fit") and hasattr(s, "get_params") for _, s in steps):
        raise ValueError(
            f"save takes a fitted pipeline or stage, then a path; got {type(model).__name__}."
        )
    unfitted = [(name, step) for name, step in steps if not _is_fitted(step)]
    for name, step in unfitted:
        # A plain transformer that learns nothing shows no sign of having been fitted.
        if len(unfitted) == len(steps) or hasattr(step, "kind") or hasattr(step, "predict"):
            raise NotFittedError(f"Step {name!r} is not fitted. Fit the model before saving it.")


def _describe(model: Any, encoder: Encoder) -> dict[str, Any]:
    steps = [step for _, step in named_steps(model)]
    first = next((step for step in steps if hasattr(step, "ch_names_in_")), None)
    sfreq = getattr(first, "sfreq_", None)
    versions = {"python": platform.python_version()} | {p: metadata.version(p) for p in _PACKAGES}
    return {
        "format": "engkit model",
        "format_version": FORMAT_VERSION,
        "versions": versions | {entry.package: entry.version for entry in encoder.stages.values()},
        "sfreq": None if sfreq is None else float(sfreq),
        "channels": getattr(first, "ch_names_in_", None),
        "picked_channels": getattr(first, "ch_names_", None),
        "stages": {name: entry.package for name, entry in sorted(encoder.stages.items())},
        "trusted": sorted(encoder.trusted),
    }


def save(
    model: BaseEstimator, path: str | os.PathLike, overwrite: bool = False, trusted: Trusted = ()
) -> None:
    """Write a fitted model to a file, whole or not at all.

    Parameters
    ----------
    model : estimator
        A fitted `Pipeline`, stage or search, made of registered stages and scikit-learn's
        estimators. It is not changed.
    path : path-like
        The file, by custom named ``*.skops``.
    overwrite : bool
        Whether an existing file may be replaced.
    trusted : list of classes, functions or their full names
        Further ones that the model may hold. Only their names and the objects' attributes are
        stored, and `load` must be given them too.

    Raises
    ------
    ValueError
        If the model is not fitted, or holds what `load` would not trust, such as a function of
        your own or a class that no plugin registers. The message names the part.
    """
    _require_fitted(model)
    encoder = Encoder(named_by_user(trusted))
    try:
        data = encoder.encode(model, "model")
    except Unsaveable as error:
        raise ValueError(f"The model cannot be saved: {error}") from None
    with zipfile.ZipFile(io.BytesIO(skops.io.dumps(data))) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members[_MANIFEST] = json.dumps(_describe(model, encoder), indent=2).encode()
    content = _archive.packed(members, zipfile.ZIP_DEFLATED)
    if sum(map(len, members.values())) > _archive.room(len(content)):
        content = _archive.packed(members)  # it packs too well for `load` to believe it
    with atomic_write(Path(path).expanduser(), overwrite) as scratch, scratch.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def _explaining(path: Path) -> Iterator[None]:
    """Turn whatever a bad file makes a parser raise into one line."""
    try:
        yield
    except Warning:
        raise
    except _archive.TooLarge as error:
        raise ValueError(f"{path} is not loaded: {error}. No saved model does that.") from None
    except (UnknownName, UntrustedTypesFoundException) as error:
        found = str(error).splitlines()[0].removeprefix("Untrusted types found in the file: ")
        raise ValueError(
            f"{path} names {found.rstrip('.'):.200}, which engkit does not trust, so it was not "
            "loaded. If a later engkit or scikit-learn saved it, upgrade."
        ) from error
    except Exception as error:
        raise ValueError(
            f"{path} is damaged ({error!r:.200}). Copy it again, or save the model again."
        ) from error


def _open(path: Path, file: Any) -> tuple[dict[str, Any], dict[str, bytes]]:
    foreign = ValueError(
        f"{path} is not an engkit model, or is damaged. Give a file that engkit.save or --out "
        "wrote; pickles are never opened."
    )
    if file.read(2) != b"PK":
        raise foreign
    with _explaining(path):
        members = _archive.members(file)
        manifest = json.loads(members.get(_MANIFEST, "{}"))
        version = manifest.get("format_version")
    if type(version) is not int or version < 1:
        raise foreign
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, which is newer than the {FORMAT_VERSION} that "
            f"engkit {metadata.version('engkit')} reads. Upgrade engkit."
        )
    return manifest, members


def _stages(path: Path, needed: dict[str, str], versions: dict[str, str]) -> dict[str, type]:
    found = catalogue()
    entries = {entry.name: entry for entry in found.entries if entry.group == "stage"}
    for name, package in needed.items():
        if conflict := found.conflicts.get(("stage", name)):
            raise ValueError(f"{path}: {conflict}")
        if name not in entries:
            message = (
                f"{path} needs the stage {name!r} of the plugin package {package!r} (version "
                f"{versions.get(package, 'unknown')}), and no plugin offers it here. Install it."
            )
            raise ValueError(" ".join([message, *found.failures]))
        if entries[name].package != package:
            warnings.warn(
                f"{path} was saved with the stage {name!r} of {package!r}, and here it comes from "
                f"{entries[name].package!r}. Check that it is the same stage.",
                stacklevel=3,
            )
    return {name: entries[name].target for name in needed}


def load(path: str | os.PathLike, trusted: Trusted = ()) -> BaseEstimator:
    """Return the fitted model that `save` wrote.

    No code in the file runs, and nothing is imported on its say. It may name only registered
    stages and a fixed set of engkit's, scikit-learn's, MNE's and NumPy's types.

    Parameters
    ----------
    path : path-like
        The file.
    trusted : list of classes, functions or their full names
        Further ones that the file may name, as given to `save`. The file sets the attributes of
        such objects, so trust only those that are safe with any.

    Raises
    ------
    ValueError
        If the file is damaged, is no model, has a newer format, names a type that is not
        trusted, or needs a plugin that is not installed.
    """
    path = Path(path).expanduser()
    if not path.is_file():
        inside = sorted(path.glob("*.skops")) if path.is_dir() else []
        hint = f" It is a folder: give {inside[0]}." if inside else ""
        raise FileNotFoundError(f"{path}: there is no such model file.{hint}")
    with path.open("rb") as file:
        manifest, members = _open(path, file)
    own = named_by_user(trusted)
    with _explaining(path):
        needed, versions = dict(manifest["stages"]), dict(manifest["versions"])
        then, now = versions["scikit-learn"], metadata.version("scikit-learn")
        same_release = then.split(".")[:2] == now.split(".")[:2]
        untrusted = [name for name in manifest.get("trusted", []) if TRUSTED + name not in own]
    if untrusted:
        raise ValueError(
            f"{path} holds {untrusted!r:.300}, which engkit does not trust by itself. If you do, "
            "name them in trusted= (--trust on the command line)."
        )
    decoder = Decoder(_stages(path, needed, versions), own)
    with _explaining(path):
        _archive.check(members, path.stat().st_size)
        model = decoder.decode(skops.io.loads(_archive.packed(members)))
        if not hasattr(model, "fit"):
            raise ValueError("it holds no estimator")
    if not same_release:
        warnings.warn(
            f"{path} was saved with scikit-learn {then}, and this is {now}. Check its results "
            "on a recording that you know.",
            stacklevel=2,
        )
    return model
