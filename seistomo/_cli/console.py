"""Messages and progress bars, on stderr."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

from seistomo._base import progress


class _Console(logging.Handler):
    """Writes above any progress bar, and gives each warning once."""

    def __init__(self) -> None:
        super().__init__()
        self._warned: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno < logging.WARNING:
            tqdm.write(message, file=sys.stderr)
        elif message not in self._warned:
            self._warned.add(message)
            tqdm.write(f"warning: {message}", file=sys.stderr)


@contextmanager
def console() -> Iterator[None]:
    logger, handler = logging.getLogger("seistomo"), _Console()
    level, token = logger.level, progress.shown.set(True)
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        progress.shown.reset(token)
