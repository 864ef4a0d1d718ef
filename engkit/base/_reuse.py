"""Do the work that the candidates of a search share only once.

Results are found by the content of all that they depend on, so none can be stale. They are kept
while a search of scikit-learn's runs, or within `reuse`, and at no other time.
"""

import copy
import os
import pickle
import threading
import warnings
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from engkit.base._fingerprint import UnknowableError, attributes, fingerprint
from engkit.base._parameters import require_number
from engkit.base._telling import HELD, search_frames, tell
from engkit.containers import Signal

T = TypeVar("T")

VARIABLE = "ENGKIT_REUSE_MB"
# With the libraries themselves, a process then stays under 600 MB.
_MEGABYTES = 350
# A search comes back to its work in a cycle, in which dropping the oldest would lose everything.
# So a result gives way only if it has gone unused for this many requests, or to a far smaller one.
_PATIENCE, _SMALLER = 400, 8
# About what an entry takes beside its content, in bytes.
_OVERHEAD = 1000


class _Loan:
    """Owns an array that was handed out, for as long as any view of that array lives."""

    def __init__(self, data: np.ndarray) -> None:
        self.data, self.__array_interface__ = data, data.__array_interface__


class Samples:
    """A large array that is lent, not copied: to one borrower at a time, and checked on return."""

    def __init__(self, data: np.ndarray) -> None:
        self.data = data
        self.name: bytes | None = None
        self.loan: Callable[[], _Loan | None] = lambda: None

    def take(self) -> np.ndarray:
        """Return an array that the caller may keep and change."""
        if self.name is None:  # it was not kept
            return self.data
        if self.loan() is not None:
            return self.data.copy()
        loan = _Loan(self.data)
        self.loan = weakref.ref(loan)
        return np.asarray(loan)


@dataclass
class _Entry:
    content: bytes
    samples: Samples | None
    notes: list[Any]
    size: int
    used: int


class Store:
    """Results by name, in at most ``room`` bytes."""

    def __init__(self, megabytes: float) -> None:
        self.room, self.size, self.clock = int(megabytes * 2**20), 0, 0
        self.entries: dict[bytes, _Entry] = {}  # the longest unused first

    def find(self, key: bytes) -> _Entry | None:
        """Return the entry, unless a borrower has changed its samples."""
        self.clock += 1
        entry = self.entries.pop(key, None)
        if entry is None:
            return None
        if entry.samples and entry.samples.name != fingerprint(entry.samples.data):
            self.size -= entry.size
            return None
        entry.used, self.entries[key] = self.clock, entry
        return entry

    def keep(self, key: bytes, value: Any, samples: Samples | None, notes: list[Any]) -> None:
        """Keep a result if room can be made."""
        try:
            content = pickle.dumps(value)
        except (pickle.PicklingError, AttributeError, TypeError):  # as a class in a function
            return
        size = len(content) + _OVERHEAD
        if samples:
            size += max(samples.data.nbytes, getattr(samples.data.base, "nbytes", 0))
        lack, spare = self.size + size - self.room, []
        for name, entry in self.entries.items():
            if lack <= 0:
                break
            if self.clock - entry.used > _PATIENCE or entry.size > _SMALLER * size:
                spare.append(name)
                lack -= entry.size
        if lack > 0:
            return
        self.size += size - sum(self.entries.pop(name).size for name in spare)
        self.entries[key] = _Entry(content, samples, notes, size, self.clock)
        if samples:
            samples.name = fingerprint(samples.data)


_CHOSEN: list[Store] = []  # by `reuse`, the innermost last
_OF_WORKER: dict[str, Store] = {}
_IN_FRAME = "_engkit_store"
# What a worker process runs: one fit, with no search around it.
_TASKS = ("_fit_and_score", "_fit_and_predict", "_permutation_test_score")


def _megabytes() -> float:
    text = os.environ.get(VARIABLE) or str(_MEGABYTES)
    if not text.isdecimal():
        raise ValueError(f"{VARIABLE} must be a whole number of megabytes, or 0; got {text!r}.")
    return int(text)


@contextmanager
def reuse(megabytes: float | None = None) -> Iterator[None]:
    """Within this block, reuse the results of filters and features from fit to fit.

    A search of scikit-learn's does so by itself. Use this around a loop of your own or an Optuna
    study, or to change the memory that it may take.

    Parameters
    ----------
    megabytes : float, optional
        The most to keep in this process; 0 switches reuse off. By default the environment variable
        ``ENGKIT_REUSE_MB``, which worker processes heed too, or else 350.
    """
    if megabytes is None and _CHOSEN:
        store = _CHOSEN[-1]
    else:
        megabytes = _megabytes() if megabytes is None else megabytes
        require_number("megabytes", megabytes, at_least=0)
        store = Store(megabytes)
    _CHOSEN.append(store)
    try:
        yield
    finally:
        _CHOSEN.remove(store)


def current_store() -> Store | None:
    """Return where results are kept now, if anywhere."""
    # Python's warnings cannot be recorded safely in several threads.
    if threading.current_thread() is not threading.main_thread():
        return None
    if _CHOSEN:
        store = _CHOSEN[-1]
    elif frames := search_frames():
        # In the search's frame, the store ends with the search.
        home = _OF_WORKER if frames[-1].f_code.co_name in _TASKS else frames[-1].f_locals
        store = home.get(_IN_FRAME) or home.setdefault(_IN_FRAME, Store(_megabytes()))
    else:
        return None
    return store if store.room else None


def name_of(inputs: Callable[[], Any]) -> bytes | None:
    """Return the name of some work, or None if nothing is kept now or it may not repeat."""
    if current_store() is None:
        return None
    try:
        return fingerprint(inputs())
    except UnknowableError:
        return None


def once(inputs: Callable[[], Any], work: Callable[[], T]) -> T:
    """Return ``work()``, or a copy of what it gave for the same ``inputs()``, with its warnings."""
    return by_name(name_of(inputs), work)


def by_name(key: bytes | None, work: Callable[[], T]) -> T:
    """Do `once` for a result of `name_of`. A tuple that begins with `Samples` shares those."""
    store = key and current_store()
    if not key or not store:
        return work()
    if entry := store.find(key):
        _repeat(entry.notes)
        value: Any = pickle.loads(entry.content)  # bytes that this process made
        value = (entry.samples, *value) if entry.samples else value
        return value
    notes: list[Any] = []
    try:
        with warnings.catch_warnings(record=True, action="always") as notes:
            token = HELD.set(notes)
            try:
                value = work()
            finally:
                HELD.reset(token)
    finally:
        _repeat(notes)
    if type(value) is tuple and isinstance(value[0], Samples):
        store.keep(key, value[1:], value[0], notes)
    else:
        store.keep(key, value, None, notes)
    return value


def _repeat(notes: list[Any]) -> None:
    for note in notes:
        if isinstance(note, warnings.WarningMessage):
            message = copy.copy(note.message)  # one that is raised would keep its traceback
            warnings.warn_explicit(message, note.category, note.filename, note.lineno)
        else:
            tell(note)


def screen(signal: Signal) -> None:
    """Let a signal in memory know its damage from an earlier look at the same samples."""
    if signal._data is None or signal.windowed or not current_store():
        return
    if (rows := signal._watched()) not in signal._memo:
        silent = replace(signal, _told=None, _learning=False)
        signal._memo[rows] = once(lambda: ("damage", silent), silent._damage)


def learnt(stage: Any) -> dict[str, Any]:
    """Return the attributes of a stage that are no parameters."""
    given = stage.get_params(deep=False)
    return {name: value for name, value in attributes(stage).items() if name not in given}


def without(stage: Any, *names: str) -> Any:
    """Return a stand-in for a stage that lacks attributes on which some work does not depend."""
    bare = object.__new__(type(stage))
    vars(bare).update(vars(stage), **dict.fromkeys(names))
    return bare
