"""The `Verdict` on an inversion, and the findings from which it follows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from seistomo._base.arguments import check_choice

LEVELS = "failed", "doubtful", "note", "untested", "good"
"""The levels of a finding, in the order in which a reader should see them."""


@dataclass(frozen=True)
class Finding:
    """The result of one check of an inversion.

    Parameters
    ----------
    check : str
        What was checked, such as "cycle skipping".
    level : {"good", "note", "untested", "doubtful", "failed"}
        A "note" is worth knowing, and "untested" means that the evidence is missing. Neither lowers
        the verdict.
    reason : str
        What was found, in whole sentences.
    remedy : str
        What to do about it, if anything.
    """

    check: str
    level: str
    reason: str
    remedy: str = ""

    def __post_init__(self) -> None:
        check_choice("level", self.level, LEVELS)

    def __str__(self) -> str:
        return f"{self.reason} {self.remedy}".strip()


@dataclass(frozen=True)
class Verdict:
    """How far an inverted model can be trusted.

    Parameters
    ----------
    findings : sequence of Finding
        The result of each check.

    Examples
    --------
    >>> verdict = Verdict([Finding("fit", "good", "The model fits the data.")])
    >>> print(verdict.including(Finding("borehole", "doubtful", "It misses the borehole's vs.")))
    doubtful. It misses the borehole's vs.
    """

    findings: Sequence[Finding]

    def __str__(self) -> str:
        if self.level != "good":
            others = len(self.problems) - 1
            count = "one more reason" if others == 1 else f"{others} more reasons"
            return f"{self.level}. {self.problems[0]}" + f" The verdict has {count}." * bool(others)
        untested = [each.check for each in self.findings if each.level == "untested"]
        return "good. No check found a fault." + f" Not tested: {', '.join(untested)}." * bool(
            untested
        )

    @property
    def level(self) -> str:
        """The level of the worst finding, which is "good", "doubtful" or "failed".

        A "failed" model is wrong. A "doubtful" one has some evidence against it, and a "good" one
        has none.
        """
        return self.problems[0].level if self.problems else "good"

    @property
    def problems(self) -> list[Finding]:
        """The findings that lower the verdict, the worst first."""
        return self._of_levels(LEVELS[:2])

    @property
    def reasons(self) -> list[str]:
        """The problems and their remedies, or else the checks that passed, and any caveats."""
        findings = self.problems or self._of_levels(["good"])
        return list(map(str, findings + self._of_levels(["note", "untested"])))

    def including(self, *findings: Finding | None) -> Verdict:
        """Return the verdict with more evidence.

        Parameters
        ----------
        *findings : Finding or None
            Each replaces any finding of the same check. None is ignored.

        Returns
        -------
        Verdict
            The new verdict.
        """
        by_check = {each.check: each for each in (*self.findings, *findings) if each}
        return Verdict(list(by_check.values()))

    def _of_levels(self, levels: Sequence[str]) -> list[Finding]:
        return [each for level in levels for each in self.findings if each.level == level]


def correlation_text(value: float) -> str:
    """Write a correlation, with a third decimal if it would otherwise round to 1."""
    return f"{value:.2f}" if value < 0.99 else f"{value:.3f}"
