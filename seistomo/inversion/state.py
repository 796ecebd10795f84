"""The progress of an inversion, and the file state.h5 from which it resumes.

The names of that file's datasets and JSON fields, and so those of `Iteration`, are a file format.
"""

import json
import logging
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from seistomo._base.files import replacing
from seistomo._base.hdf5 import new_hdf5, open_hdf5
from seistomo.inversion.scores import ValidationScore
from seistomo.model.files import check_version
from seistomo.optimize.optimiser import OptimiserState
from seistomo.solver.grid import Spacing

_log = logging.getLogger(__name__)

FORMAT_VERSION = 1

STATE_FILES = ("state.h5", "state-before.h5")
"""The latest state in an output folder, and the previous one in case that is damaged."""

RESULT_CACHE = "journal"
"""The subfolder that holds the results of the sources finished since the latest state."""

_SWEEP_DATASET = "rungs"
"""The name under which version 1 of the file stores `State.sweep`."""


@dataclass(frozen=True)
class Iteration:
    """One entry in the history of an inversion.

    `Result.history` lists them, and a callback of `invert` receives each as it is made.

    Attributes
    ----------
    stage : int
        The number of the stage, from 1.
    iteration : int
        The number of the iteration in that stage. Iteration 0 is the model with which it began.
    misfit : float
        The data misfit of the fitted sources, without any penalty. That of a mini-batch is scaled
        up to the whole survey. Stages with different misfit settings cannot be compared.
    correlation : float
        The zero-lag correlation of the processed synthetics with the recordings, averaged over
        each source's traces and then over the fitted sources. A perfect fit has 1.
    held_out_misfit, held_out_correlation : float or None
        The same two figures for the sources that this stage holds out, if there are any. They
        include the validation sources in every stage but the one that fits them.
    spacing : float
        The lateral spacing at the top of the simulation's grid, in metres.
    penalty : float or None
        The regularisation's penalty before it is weighted, if there is one.
    first_break_rms, held_out_first_break_rms : float or None
        In a joint inversion, the RMS residuals in seconds of the fitted and of the held-out picks.
    """

    stage: int
    iteration: int
    misfit: float
    correlation: float
    held_out_misfit: float | None
    held_out_correlation: float | None
    spacing: float
    penalty: float | None = None
    first_break_rms: float | None = None
    held_out_first_break_rms: float | None = None


@dataclass
class State:
    """Everything that an inversion needs in order to continue from its latest iteration."""

    fingerprint: str
    """A hash of the inputs, apart from the stages."""
    x: np.ndarray
    """The unknowns."""
    stages: list[str] = field(default_factory=list)
    """The identity of each stage that has begun."""
    history: list[Iteration] = field(default_factory=list)
    stalled: list[int] = field(default_factory=list)
    """The numbers of the stages that ended early because no step lowered their misfit."""
    windows: dict[str, str] = field(default_factory=dict)
    """A hash of the measurement windows, by the number of each stage that picked some."""
    planned: list[int | None] = field(default_factory=list)
    """Each stage's count of iterations, whether or not it has begun. None means until converged."""
    wavelength: float = 0.0
    """The current stage's shortest wavelength in metres, which sets its smoothing."""
    illumination: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """The illumination at the start of the current stage, which its preconditioner divides by."""
    optimiser: OptimiserState = field(default_factory=OptimiserState)
    sources: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Each source's update by its name, by the number of each stage that inverted for sources."""
    sweep: list[np.ndarray] = field(default_factory=list)
    """The final unknowns for each regularisation weight of a weight sweep."""
    weight: float | None = None
    """The regularisation weight that was selected from the sweep."""
    validation: ValidationScore | None = None
    """The score of the validation sources, once the stage that fits them has begun."""
    q_factors: dict[str, float] = field(default_factory=dict)
    """The factor that was put on Q, by the number of each stage that fitted one."""
    cycle_skipped: float = 0.0
    """The fraction of the traces that the first stage's misfit was misled by, at its start."""
    grids: dict[str, Spacing] | None = field(default_factory=dict)
    """The cells of each stage that has begun, by its number. A release that had only uniform grids
    stored none."""
    converged: list[int] = field(default_factory=list)
    """The numbers of the stages that had no count of iterations, and have ended."""

    def iterations_done(self, stage: int) -> int:
        """Return the number of iterations that a stage has finished."""
        return max((line.iteration for line in self.history if line.stage == stage), default=0)

    @property
    def is_complete(self) -> bool:
        """Whether every planned stage has ended."""
        return all(self.has_ended(stage, count) for stage, count in enumerate(self.planned, 1))

    def has_ended(self, stage: int, iterations: int | None) -> bool:
        """Return whether a stage has stalled, or has done its count or else converged."""
        if stage != len(self.stages) or stage in self.stalled:
            return stage <= len(self.stages)
        if iterations is None:
            return stage in self.converged
        return self.iterations_done(stage) >= iterations

    def save(self, path: Path, backup: Path) -> None:
        """Write the state to `path` atomically, and keep the file that was there as `backup`."""
        progress = {
            "stages": self.stages,
            "history": list(map(asdict, self.history)),
            "stalled": self.stalled,
            "converged": self.converged,
            "windows": self.windows,
            "planned": self.planned,
            "wavelength": self.wavelength,
            "radius": self.optimiser.radius,
            "damping": self.optimiser.damping,
            "sources": self.sources,
            "weight": self.weight,
            "validation": self.validation and asdict(self.validation),
            "q_factors": self.q_factors,
            "cycle_skipped": self.cycle_skipped,
        }
        if self.grids is not None:
            progress["grids"] = {number: asdict(each) for number, each in self.grids.items()}
        arrays = {"x": self.x, "illumination": self.illumination}
        arrays |= {"pairs": np.array(self.optimiser.pairs), _SWEEP_DATASET: np.array(self.sweep)}
        with replacing(path) as temporary:
            with new_hdf5(temporary) as file:
                file.attrs.update(
                    format_version=FORMAT_VERSION, content="state", fingerprint=self.fingerprint
                )
                file["progress"] = json.dumps(progress)
                for name, array in arrays.items():
                    file.create_dataset(name, data=array, fletcher32=array.size > 0)
            if path.exists():
                path.replace(backup)

    @classmethod
    def read(cls, path: Path, arrays: bool = True) -> "State":
        """Read a state. If `arrays` is false, its large arrays are left empty."""
        with open_hdf5(path) as file:
            check_version(path, file.attrs, FORMAT_VERSION)
            progress, part = json.loads(file["progress"][()]), slice(None if arrays else 0)
            grids = progress.get("grids")
            return cls(
                file.attrs["fingerprint"],
                file["x"][part],
                progress["stages"],
                [Iteration(**line) for line in progress["history"]],
                progress["stalled"],
                progress.get("windows", {}),
                progress.get("planned", []),
                progress["wavelength"],
                file["illumination"][part],
                OptimiserState(
                    [(s, y) for s, y in file["pairs"][part]],
                    progress.get("radius", 0.0),
                    damping=progress.get("damping", 0.0),
                ),
                progress.get("sources", {}),
                list(file[_SWEEP_DATASET][part]) if _SWEEP_DATASET in file else [],
                progress.get("weight"),
                ValidationScore(**score) if (score := progress.get("validation")) else None,
                progress.get("q_factors", {}),
                progress.get("cycle_skipped", 0.0),
                grids and {number: Spacing.from_dict(each) for number, each in grids.items()},
                progress.get("converged", []),
            )


def latest_state(folder: Path, arrays: bool = True) -> State | None:
    """Return the latest undamaged state in an output folder, or None if there is none."""
    for path in (folder / name for name in STATE_FILES):
        try:
            return State.read(path, arrays)
        except FileNotFoundError:
            continue
        except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
            _log.warning(f"{path} is damaged, and is ignored ({error}).")
    return None
