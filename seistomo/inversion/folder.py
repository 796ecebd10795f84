"""The output folder of an inversion: saving its progress, and deciding whether it can resume."""

import json
import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from seistomo._base.files import TEMPORARY_FILES, move_aside, replacing
from seistomo._base.lock_file import check_lock, locked
from seistomo.inversion.fingerprint import fingerprint, stage_identity
from seistomo.inversion.plan import Plan
from seistomo.inversion.state import RESULT_CACHE, STATE_FILES, State, latest_state
from seistomo.inversion.verdict.findings import Finding, Verdict
from seistomo.io.windows import read_windows
from seistomo.model.model import Model
from seistomo.solver.workers import WORK_FOLDERS, live_folders

_log = logging.getLogger(__name__)

POSTERIOR_FILES = "uncertainty.h5", "uncertainty.png", "samples"
"""The files that `assess` writes, which belong to one particular model."""

_VERDICT = "verdict.json"

_FORMER_ITERATIONS = 10
"""The iterations that earlier releases gave a stage without a count."""

_RESULTS = (
    "model.h5",
    "model.nc",
    "model.vtk",
    "model.png",
    _VERDICT,
    "site.csv",
    "site.png",
    "moduli.png",
    "boreholes",
    "qc",
    "windows",
    "fitted-sources.csv",
    "fitted-sources.xml",
    "weights.png",
    *POSTERIOR_FILES,
    "report.html",
    "summary.json",
    "iterations",
    *reversed(STATE_FILES),
)
"""The files that are moved aside when an inversion starts afresh."""


@dataclass(frozen=True)
class Folder:
    """The folder in which an inversion keeps its state and its results."""

    path: Path

    @property
    def result_cache(self) -> Path:
        """The subfolder for the results of single sources."""
        return self.path / RESULT_CACHE

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Lock the folder against other runs, and delete the temporary files of a killed one."""
        with locked(self.path) as is_new:
            if is_new:
                for work in self.path.glob(WORK_FOLDERS):
                    if work.absolute() not in live_folders:
                        shutil.rmtree(work, ignore_errors=True)
                for subfolder in ("", "iterations", "windows", "waveforms", "cache"):
                    for temporary in (self.path / subfolder).glob(TEMPORARY_FILES):
                        temporary.unlink(missing_ok=True)
            yield

    def resume(self, plan: Plan) -> State | None:
        """Return the stored state if the plan continues it, and otherwise None.

        Results that cannot be continued are moved into a subfolder, and are never deleted. If only
        the measurement windows were edited, they are kept for the new run.
        """
        state = latest_state(self.path)
        same_inputs = state is not None and _continues(plan, state)
        if state and same_inputs and not self._windows_edited(plan, state):
            last = state.history[-1]
            _log.info(f"Resuming after stage {last.stage}, iteration {last.iteration}.")
            return state
        if any((self.path / name).exists() for name in ("model.h5", "windows", *STATE_FILES)):
            aside = move_aside(self.path, _RESULTS)
            if same_inputs and (aside / "windows").exists():
                shutil.copytree(aside / "windows", self.path / "windows")
            changed = "windows" if same_inputs else "inputs"
            reason = f"from other {changed}" if state else "that cannot be continued"
            _log.warning(f"{self.path} held results {reason}. They are now in {aside}.")
        return None

    def save(self, state: State, model: Model) -> None:
        """Write the latest model and then the state, so that a state's model always exists."""
        check_lock()
        last = state.history[-1]
        model.save(self.path / "iterations" / f"{last.stage:02}-{last.iteration:03}.h5")
        state.save(*(self.path / name for name in STATE_FILES))

    def save_final(self, model: Model, verdict: Verdict) -> None:
        """Write the final model and its verdict, and set aside the error bars of another."""
        file = self.path / "model.h5"
        if (self.path / POSTERIOR_FILES[0]).exists() and not _file_holds(file, model):
            aside = move_aside(self.path, POSTERIOR_FILES)
            _log.warning(f"The last model's error bars are now in {aside}.")
        model.save(file)
        content = {"level": verdict.level, "findings": list(map(asdict, verdict.findings))}
        with replacing(self.path / _VERDICT) as temporary:
            temporary.write_text(json.dumps(content, indent=2) + "\n")

    def verdict(self) -> Verdict | None:
        """Return the verdict on the final model, or None if the folder holds none."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            content = json.loads((self.path / _VERDICT).read_text())
            return Verdict([Finding(**each) for each in content["findings"]])
        return None

    def delete_cache(self) -> None:
        """Delete the result cache, once all the results have been written."""
        shutil.rmtree(self.result_cache, ignore_errors=True)

    def windows_file(self, stage: int) -> Path:
        """Return the path of the table of the measurement windows that a stage picked."""
        return self.path / "windows" / f"stage-{stage:02}.csv"

    def _windows_edited(self, plan: Plan, state: State) -> bool:
        """Return whether a table of windows that the state used has been changed or deleted."""
        files = {self.windows_file(int(stage)): digest for stage, digest in state.windows.items()}
        return any(
            not file.exists()
            or read_windows(file, plan.objective.observations.gathers).digest != digest
            for file, digest in files.items()
        )


def _continues(plan: Plan, state: State) -> bool:
    """Return whether the plan, run from the start, would pass through this state."""
    begun = plan.stages[: len(state.stages)]
    if state.fingerprint != fingerprint(plan) or state.stages != [
        stage_identity(plan, n + 1) for n in range(len(begun))
    ]:
        return False
    for number, stage in enumerate(begun, 1):
        done = state.iterations_done(number)
        may_be_short = number == len(state.stages) or number in state.stalled
        if stage.iterations is None:
            if not (may_be_short or number in state.converged or done == _FORMER_ITERATIONS):
                return False
        elif done > stage.iterations or (done < stage.iterations and not may_be_short):
            return False
    return True


def _file_holds(file: Path, model: Model) -> bool:
    """Return whether a file exists and holds exactly this model's parameters."""
    stored = Model.read(file).parameters if file.exists() else {}
    return all(np.array_equal(stored.get(name, ()), model[name]) for name in model.parameters)
