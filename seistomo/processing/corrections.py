"""The record of a correction that was applied to some recordings."""

from dataclasses import dataclass

STATIC, COUPLING = "static correction", "coupling factor"


@dataclass(frozen=True)
class Correction:
    """One correction, for the report and summary.json."""

    kind: str
    target: str
    """The source, the station or the traces to which it was applied."""
    description: str
    value: float | None = None
    """Its size in SI units, if it is one number."""
