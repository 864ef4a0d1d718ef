"""Let Ctrl-C end a run between two chunks."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def interruptible(stop: threading.Event | None) -> Iterator[threading.Event]:
    """Yield an event that Ctrl-C or a request to terminate sets. A second one interrupts."""
    event = stop or threading.Event()

    def ask(*_: object) -> None:
        if event.is_set():
            raise KeyboardInterrupt
        # The interrupted code may hold the event's lock.
        threading.Thread(target=event.set).start()

    main = threading.current_thread() is threading.main_thread()
    before = {kind: signal.signal(kind, ask) for kind in (signal.SIGINT, signal.SIGTERM) if main}
    try:
        yield event
    finally:
        for kind, handler in before.items():
            signal.signal(kind, signal.SIG_DFL if handler is None else handler)
