"""The two ways in which a run ends early."""

from collections.abc import Iterable


class InputError(Exception):
    """The input cannot be used. The message names the file, the cause and the remedy."""


class RunError(Exception):
    """The input was sound but the run failed."""


def listed(names: Iterable[object], most: int = 8) -> str:
    """The first few of many names, for a message."""
    every = [str(name) for name in names]
    rest = f" and {len(every) - most} more" if len(every) > most else ""
    return ", ".join(every[:most]) + rest
