"""What other libraries say while they parse a file."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

TRUNCATED = "it is truncated. The whole data blocks that survive were read."
_LIBRARIES = ("neo", "pyxdf", "bioread")


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


def _without_advice(message: str) -> str:
    """Return a library's message without the sentences about options that engkit lacks."""
    sentences = re.split(r"(?<=[.!?]) ", " ".join(message.split()))
    return " ".join(sentence for sentence in sentences if not re.search(r"\w=|`", sentence))


@contextmanager
def noting(notes: list[str], ignore: str = "$^") -> Iterator[None]:
    """Add warnings, and what libraries log, to ``notes``, except those that match ``ignore``."""
    collector = _Collector()
    loggers = {logger: logger.handlers for logger in map(logging.getLogger, _LIBRARIES)}
    for logger in loggers:
        logger.handlers = [collector]
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
    finally:
        for logger, handlers in loggers.items():
            logger.handlers = handlers
    said = [str(w.message) for w in caught if issubclass(w.category, UserWarning | RuntimeWarning)]
    heard = (message for message in said + collector.messages if not re.search(ignore, message))
    notes += filter(None, map(_without_advice, heard))
