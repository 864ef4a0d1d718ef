"""What the receiver hands to the model, and the queue between them."""

import threading
from collections import deque
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from engkit.containers import Finding


class Chunk(NamedTuple):
    """Samples ``(channels, times)``, the stamp of the last, and when they arrived."""

    data: np.ndarray
    stamp: float
    arrived: float


class Gap(NamedTuple):
    """Samples that the model does not get: lost ones, or those that it was too slow for."""

    n_times: int
    skipped: bool = False


class Silence(NamedTuple):
    """The source has stopped. If it is gone, no later sample can continue the signal."""

    gone: bool


Item: TypeAlias = Chunk | Gap | Silence | Finding | Exception


class Inbox:
    """A queue that drops all its samples once the oldest has waited ``most`` seconds."""

    def __init__(self, now: Callable[[], float], most: float) -> None:
        self._now, self._most = now, most
        self._items: deque[Item] = deque()
        self._ready = threading.Condition()

    def put(self, item: Item) -> None:
        """Add an item."""
        with self._ready:
            self._items.append(item)
            self._shed()
            self._ready.notify()

    def take(self, timeout: float) -> list[Item]:
        """Wait a moment for items, and return all of them."""
        with self._ready:
            self._ready.wait_for(lambda: self._items, timeout)
            self._shed()
            items, self._items = list(self._items), deque()
        return items

    def _shed(self) -> None:
        oldest = next((item for item in self._items if isinstance(item, Chunk)), None)
        if oldest is None or self._now() - oldest.arrived <= self._most:
            return
        items, self._items = self._items, deque()
        for item in items:
            if isinstance(item, Chunk):
                n_times, last = item.data.shape[1], self._items[-1] if self._items else None
                if isinstance(last, Gap) and last.skipped:
                    n_times += last.n_times
                    self._items.pop()
                item = Gap(n_times, skipped=True)
            self._items.append(item)
