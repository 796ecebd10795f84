"""How far an inversion has come, and the file from which it resumes."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

import h5py
import numpy as np

from seistomo._base.errors import InputError
from seistomo._base.files import replacing
from seistomo._base.gridded import check_version

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Iteration:
    """One line of an inversion's history. Iteration 0 is the model with which a stage began."""

    stage: int
    """From 1."""
    iteration: int
    misfit: float
    correlation: float
    """The mean over the fitted sources of their traces' mean correlation."""
    held_out_misfit: float | None
    held_out_correlation: float | None
    spacing: float
    """The simulation's, in metres."""


@dataclass
class State:
    fingerprint: str
    x: np.ndarray
    """The unknowns."""
    stages: list[str] = field(default_factory=list)
    """The identity of each stage that has begun. The rest describes the last of them."""
    history: list[Iteration] = field(default_factory=list)
    stalled: list[int] = field(default_factory=list)
    """The stages that ended early because nothing lowered their misfit."""
    windows: dict[str, str] = field(default_factory=dict)
    """By the number of each stage that picked windows, a hash of them."""
    wavelength: float = 0.0
    illumination: np.ndarray = field(default_factory=lambda: np.zeros(0))
    pairs: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)

    def iterations_done(self, stage: int) -> int:
        return max((line.iteration for line in self.history if line.stage == stage), default=0)

    def save(self, path: Path) -> None:
        progress = {
            "stages": self.stages,
            "history": list(map(asdict, self.history)),
            "stalled": self.stalled,
            "windows": self.windows,
            "wavelength": self.wavelength,
        }
        with replacing(path) as draft, h5py.File(draft, "w", locking=False) as file:
            file.attrs.update(
                format_version=FORMAT_VERSION, content="state", fingerprint=self.fingerprint
            )
            file["progress"] = json.dumps(progress)
            file["x"], file["illumination"], file["pairs"] = (
                self.x,
                self.illumination,
                np.array(self.pairs),
            )

    @classmethod
    def read(cls, path: Path) -> "State":
        try:
            with h5py.File(path, "r", locking=False) as file:
                check_version(path, file.attrs, FORMAT_VERSION)
                progress = json.loads(file["progress"][()])
                return cls(
                    file.attrs["fingerprint"],
                    file["x"][()],
                    progress["stages"],
                    [Iteration(**line) for line in progress["history"]],
                    progress["stalled"],
                    progress.get("windows", {}),
                    progress["wavelength"],
                    file["illumination"][()],
                    [(s, y) for s, y in file["pairs"][()]],
                )
        except (OSError, KeyError, ValueError) as error:
            raise InputError(
                f"{path} is damaged ({error}). Remove it to start again; to keep the progress, "
                "point model.file at the last model in the folder iterations."
            ) from None
