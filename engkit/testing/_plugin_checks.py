"""Checks of readers and recipes, which need not be installed."""

import inspect
import os
import pickle
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from engkit import plugins
from engkit.containers import Raw, Signals
from engkit.containers._origin import origin_of
from engkit.reading import Reader, ReadWarning, read_all
from engkit.testing._estimator_checks import saved_and_loaded
from engkit.testing._examples import contents, example_raw, fresh, require, require_same

# The name under which something is tried that no plugin registers.
_ON_TRIAL = "on_trial"


@contextmanager
def registered(group: str, target: Any) -> Iterator[str]:
    """Let the registry hold a reader or a job for a while, and give its name there."""
    known = plugins._group
    name = next((key for key, value in known(group).items() if value is target), _ON_TRIAL)

    def with_target(asked: str, only: str | None = None) -> dict[str, Any]:
        return known(asked, only) | ({name: target} if asked == group else {})

    with mock.patch.object(plugins, "_group", with_target):
        yield name


def require_summary(target: Any) -> None:
    """Fail unless there is a docstring of its own, whose first line ``engkit plugins`` shows."""
    require((target.__doc__ or "").strip(), f"{target.__name__} has no docstring.")


def _check_cut_short(path: Path, whole: list[Any], options: dict[str, Any]) -> None:
    content = path.read_bytes()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", ReadWarning)
        for count in {min(5, len(content) // 2), len(content) // 2, len(content) * 3 // 4 + 1}:
            short = Path(folder, str(count), path.name)
            short.parent.mkdir()
            short.write_bytes(content[:count])
            try:
                raws = read_all(short, **options)
                parts = [raw.get_data() for raw in raws]
            except (ValueError, FileNotFoundError):
                continue
            message = f"Cut to {count} bytes, the file gives other samples. Raise a ValueError."
            for part, raw in zip(parts, whole, strict=False):
                kept = part.shape[1] - 1  # text can end within its last number
                require_same(part[:, :kept], raw.get_data()[:, :kept], message, tolerance=0)


def check_reader(reader: type[Reader], path: str | os.PathLike, **options: Any) -> list[Raw]:
    """Raise an `AssertionError` if a reader mishandles a small sample file.

    The reader must be chosen for the file and for no stranger, give the same samples whole, in
    pieces and after pickling, and give no wrong sample for a file that was cut short.

    Parameters
    ----------
    reader : class
        A subclass of `engkit.reading.Reader`.
    path : path-like
        A file or folder of its format.
    **options
        Keywords of `engkit.read_all` that the file needs.

    Returns
    -------
    list of Raw
        What it read, for you to compare with the values that the file is known to hold.
    """
    path = Path(path)
    require(inspect.isclass(reader) and issubclass(reader, Reader), "It is no subclass of Reader.")
    require_summary(reader)
    endings = reader.extensions
    proper = isinstance(endings, tuple) and all(e[:1] == "." and e == e.lower() for e in endings)
    require(proper, "extensions must be a tuple in lower case, each with its dot.")
    stranger = reader().recognises(path.with_name("other.unknown"), bytes(range(1, 256)))
    require(not stranger, "The reader claims a file of another format.")
    with registered("reader", reader) as name:
        whole = read_all(path, **options)
        chosen = getattr(origin_of(whole[0]), "reader", None)
        require(chosen == name, f"The reader {chosen!r} is chosen for the file instead.")
        require_same(read_all(path, **options), whole, "A second reading differs.", tolerance=0)
        for raw in whole:
            data, last, start = raw.get_data(), len(raw.ch_names) - 1, raw.n_times // 3
            part = raw.get_data([last], start, 2 * start + 1)
            require_same(
                part, data[last:, start : 2 * start + 1], "A piece differs from the whole."
            )
            try:
                copied = pickle.loads(pickle.dumps(raw))
            except (TypeError, AttributeError, pickle.PicklingError) as error:
                raise AssertionError(f"Workers cannot be sent the recording: {error}") from error
            require_same(copied, raw, "The recording differs after pickling.", tolerance=0)
        if path.is_file():
            _check_cut_short(path, whole, options)
    return whole


def _answer(model: Any, X: Any) -> Any:
    return model.predict(X) if hasattr(model, "predict") else model.transform(X)


def _estimators(model: BaseEstimator) -> set[int]:
    values = model.get_params().values()
    return {id(model), *(id(value) for value in values if isinstance(value, BaseEstimator))}


def check_recipe(
    recipe: Callable[[], Pipeline], X: Signals | None = None, y: ArrayLike | None = None
) -> None:
    """Raise an `AssertionError` unless a recipe gives a new pipeline that fits and can be saved.

    Parameters
    ----------
    recipe : callable
        The function that is registered.
    X, y : optional
        What to fit on. By default two recordings at 20 kHz, with four nerve channels, spikes, a
        covariate ``length`` and the annotation ``touch``.
    """
    require_summary(recipe)
    first, second = recipe(), recipe()
    require(isinstance(first, Pipeline), f"It gives a {type(first).__name__}, not a Pipeline.")
    shared = _estimators(first) & _estimators(second)
    require(not shared, "Two calls share an estimator. Build every step inside the function.")
    steps = [step for step in first.get_params().values() if isinstance(step, BaseEstimator)]
    learnt = [key for step in steps for key in vars(step) if key.endswith("_") and key[0] != "_"]
    require(not learnt, f"A step is fitted already: it has {learnt}.")
    X = [example_raw(0, 48_000), example_raw(1, 48_000)] if X is None else X
    before = contents(X)
    model = fresh(first).fit(X, y)
    out = _answer(model, X)
    require_same(contents(X), before, "The pipeline changed its input.", tolerance=0)
    finite = all(np.isfinite(part).all() for part in contents(out) if part.dtype.kind == "f")
    require(finite, "The result holds NaN or infinity.")
    require_same(_answer(fresh(second).fit(X, y), X), out, "A second fit gives another result.")
    require_same(_answer(saved_and_loaded(model), X), out, "The result differs after saving.")
