"""Name stages and recordings by their content, so that equal work gets an equal name."""

import io
import pickle
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any
from weakref import WeakKeyDictionary

import mne
import numpy as np
from sklearn.base import BaseEstimator
from sklearn.pipeline import FeatureUnion, Pipeline
from xxhash import xxh3_128

from engkit.containers import Signal
from engkit.containers._origin import origin_of
from engkit.containers._screening import note_of

# The tests hold the stages of these packages to giving equal results for equal input.
_OWN_PACKAGES = ("engkit", "engkit_plugins")
_SCALARS = (type(None), bool, int, float, complex, str, bytes)
# A class that is defined again keeps its name and may get the old one's address.
_CLASSES: WeakKeyDictionary[type, bytes] = WeakKeyDictionary()
# Within `unchanging`: each container, by its identity, and what is known of it.
_KNOWN: ContextVar[dict[int, tuple[Any, dict]] | None] = ContextVar("known", default=None)


class UnknowableError(Exception):
    """Equal content would not mean equal behaviour, as for a function or a random stage."""


def repeatable(stage: Any) -> bool:
    """Return whether the stage's own code does the same each time. No subclass inherits that."""
    cls = type(stage)
    if cls in (Pipeline, FeatureUnion):
        return getattr(stage, "memory", None) is None
    own = cls.__module__.partition(".")[0] in _OWN_PACKAGES
    seeded = isinstance(getattr(stage, "random_state", 0), int | np.integer)
    return seeded and bool(vars(cls).get("repeatable", own))


def attributes(stage: Any) -> dict[str, Any]:
    """Return a stage's attributes, but for the one that a `Pipeline` lends it while it fits."""
    return {name: value for name, value in vars(stage).items() if name != "_parent_callback_ctx"}


def fingerprint(value: Any) -> bytes:
    """Return 128 bits for plain data, signals and repeatable stages."""
    state = xxh3_128()
    _feed(value, state.update)
    return state.digest()


@contextmanager
def unchanging(X: Any) -> Iterator[None]:
    """Name each of these recordings only once within this block, which must not change them."""
    given = X if isinstance(X, list | tuple) else [X]
    token = _KNOWN.set({id(one): (one, {}) for one in given})
    try:
        yield
    finally:
        _KNOWN.reset(token)


def _feed(value: Any, add: Callable[[Any], None]) -> None:
    if isinstance(value, np.memmap):  # as joblib hands large arrays to its workers
        value = np.asarray(value)
    cls = type(value)
    if cls in _SCALARS or isinstance(value, np.generic):
        add(f"{cls.__name__} {value!r};".encode())
    elif isinstance(value, np.ndarray):
        layout = value.dtype.descr if value.dtype.names else value.dtype.str
        add(f"{cls.__name__} {layout} {value.shape};".encode())
        if cls is not np.ndarray:
            _feed(getattr(value, "__dict__", None), add)
        if value.dtype.hasobject or value.dtype.kind == "T":
            _feed(value.tolist(), add)
        else:  # row by row where that saves copying a view of a whole recording
            rows = value if value.ndim == 2 and not value.flags.c_contiguous else [value]
            for row in rows:
                add(np.ascontiguousarray(row).reshape(-1).view(np.uint8))
    elif cls is list and set(map(type, value)) <= {str, int}:  # as channels are
        add(f"{value!r};".encode())
    elif cls in (list, dict) or isinstance(value, tuple):
        add(f"{cls.__name__} {len(value)};".encode())
        for item in value.items() if cls is dict else value:
            _feed(item, add)
    elif cls is Signal:
        _feed(_signal(value), add)
    elif isinstance(value, BaseEstimator) and repeatable(value):
        add(_CLASSES.get(cls) or _CLASSES.setdefault(cls, uuid.uuid4().bytes))
        _feed(attributes(value), add)
    else:
        raise UnknowableError(cls.__name__)


def _pickled(value: Any) -> bytes:
    file = io.BytesIO()
    pickler = pickle.Pickler(file)
    pickler.fast = True  # or the bytes would depend on which equal objects are the same one
    try:
        pickler.dump(value)
    except (pickle.PicklingError, AttributeError, TypeError, ValueError) as error:
        raise UnknowableError from error
    return file.getvalue()


def _samples(signal: Signal) -> bytes:
    if signal._data is not None:
        return fingerprint(signal._data)
    if "samples" not in signal._memo:  # on disk, they cannot change
        # To read a long recording would cost as much as the work.
        data = uuid.uuid4().bytes if signal.long else signal.container.get_data(verbose=False)
        signal._memo["samples"] = fingerprint(data)
    return signal._memo["samples"]


def _signal(signal: Signal) -> tuple:
    """Return all that a stage can tell of a signal, but for annotations that cut nothing."""
    given = signal.container
    # The memo of samples in memory lasts for one call of a stage.
    memo = {} if signal._data is None else signal._memo
    _, memo = (_KNOWN.get() or {}).get(id(given), (given, memo))
    if "content" not in memo:
        about = [getattr(given, name, None) for name in ("first_samp", "tmin", "info")]
        about += [note_of(given), origin_of(given)]
        memo["content"] = fingerprint((_samples(signal), _pickled(about)))
    view = signal.sfreq, signal.all_names, signal.all_types, signal.named, signal.rows, signal.muted
    return memo["content"], repr((view, signal._marks(), signal._learning, signal.long))


def annotations(signal: Signal) -> bytes:
    """Return the name of the annotations, for a stage that may read them."""
    given = signal.container
    if isinstance(given, mne.BaseEpochs):
        return _pickled((given.events, given.event_id, given.metadata, given.annotations))
    return _pickled(getattr(given, "annotations", None))
