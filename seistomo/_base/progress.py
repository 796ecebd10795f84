"""Progress bars, which the command line turns on and the library leaves off."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from io import StringIO
from time import monotonic

from tqdm import tqdm

_log = logging.getLogger(__name__)

shown = ContextVar("shown", default=False)

_FORMAT = "{desc} {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left"
_SECONDS_BETWEEN_LINES = 20


@contextmanager
def progress_bar(description: str, total: float, done: float = 0) -> Iterator[Callable[..., None]]:
    """Yields a function to call with each amount done. A log file gets a line now and then."""
    live, last_line = sys.stderr.isatty(), monotonic()

    def advance(amount: float = 1) -> None:
        nonlocal last_line
        bar.update(min(amount, total - bar.n))
        if shown.get() and not live and monotonic() - last_line > _SECONDS_BETWEEN_LINES:
            _log.info(str(bar))
            last_line = monotonic()

    screen = sys.stderr if live and shown.get() else StringIO()
    with tqdm(
        None,
        description,
        total,
        leave=False,
        file=screen,
        initial=min(done, total),
        bar_format=_FORMAT,
        smoothing=0,
    ) as bar:
        yield advance
