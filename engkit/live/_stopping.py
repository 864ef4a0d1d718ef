"""Let Ctrl-C end a run between two chunks."""

import _thread
import signal
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_SOON = 0.02  # seconds


@contextmanager
def interruptible(stop: threading.Event | None) -> Iterator[threading.Event]:
    """Yield an event that Ctrl-C or a request to terminate sets. A second one interrupts."""
    event = stop or threading.Event()

    def ask(_: int, frame: FrameType | None) -> None:
        if not event.is_set():  # the interrupted code may hold the event's lock
            threading.Thread(target=event.set).start()
        elif frame and any(f.f_code.co_name == "__del__" for f, _ in traceback.walk_stack(frame)):
            # There Python would print the interrupt and drop it, as when a stream closes.
            threading.Timer(_SOON, _thread.interrupt_main).start()
        else:
            raise KeyboardInterrupt

    main = threading.current_thread() is threading.main_thread()
    before = {kind: signal.signal(kind, ask) for kind in (signal.SIGINT, signal.SIGTERM) if main}
    try:
        yield event
    finally:
        for kind, handler in before.items():
            signal.signal(kind, signal.SIG_DFL if handler is None else handler)
