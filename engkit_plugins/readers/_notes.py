"""What other libraries say while they parse a file."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

TRUNCATED = "it is truncated. The whole data blocks that survive were read."


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


@contextmanager
def noting(notes: list[str], ignore: str = "$^") -> Iterator[None]:
    """Add warnings, and what neo logs, to ``notes``, except those that match ``ignore``."""
    collector, logger = _Collector(), logging.getLogger("neo")
    logger.addHandler(collector)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
    finally:
        logger.removeHandler(collector)
    said = [str(w.message) for w in caught if issubclass(w.category, UserWarning | RuntimeWarning)]
    notes += [" ".join(m.split()) for m in said + collector.messages if not re.search(ignore, m)]
