"""Holding back log messages, so that a worker can hand them to the driver."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler

Message = tuple[int, str]
"""The level and the text of a message."""


@contextmanager
def held_back(*names: str) -> Iterator[list[Message]]:
    """Keep the messages of some loggers from being shown, and list them once the block ends."""
    handler, messages = BufferingHandler(capacity=2**31), list[Message]()
    loggers = {(logger := logging.getLogger(name)): logger.propagate for name in names}
    for logger in loggers:
        logger.addHandler(handler)
        logger.propagate = False
    try:
        yield messages
    finally:
        for logger, propagated in loggers.items():
            logger.removeHandler(handler)
            logger.propagate = propagated
        messages += dict.fromkeys((each.levelno, each.getMessage()) for each in handler.buffer)
