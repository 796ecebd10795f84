"""An inversion's output folder: what it keeps, and when that can be continued."""

import logging
import shutil
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from seistomo._base.model import Model
from seistomo._data.windows import read_windows
from seistomo._workflow.fingerprint import fingerprint
from seistomo._workflow.plan import Plan
from seistomo._workflow.state import State

_log = logging.getLogger(__name__)

_RESULTS = (
    "model.h5",
    "model.nc",
    "model.vtk",
    "model.png",
    "windows",
    "report.html",
    "summary.json",
    "iterations",
    "state.h5",
)


@dataclass(frozen=True)
class Folder:
    path: Path

    def resume(self, plan: Plan) -> State | None:
        """The stored state if the plan continues it. Other results are moved aside, not lost."""
        stored = self.path / "state.h5"
        state = State.read(stored) if stored.exists() else None
        same_inputs = state is not None and _continues(plan, state)
        if state and same_inputs and not self._windows_edited(plan, state):
            last = state.history[-1]
            _log.info(f"Resuming after stage {last.stage}, iteration {last.iteration}.")
            return state
        if state or any((self.path / name).exists() for name in ("model.h5", "windows")):
            aside = next(
                path for n in count(1) if not (path := self.path / f"earlier-{n}").exists()
            )
            aside.mkdir()
            for name in _RESULTS:
                if (self.path / name).exists():
                    (self.path / name).rename(aside / name)
            if same_inputs and (aside / "windows").exists():
                shutil.copytree(aside / "windows", self.path / "windows")
            what = "windows" if same_inputs else "inputs"
            _log.warning(f"{self.path} held results from other {what}. They are now in {aside}.")
        return None

    def keep(self, state: State, model: Model) -> None:
        """The state goes last, so that whatever it mentions is there."""
        last = state.history[-1]
        model.save(self.path / "iterations" / f"{last.stage:02}-{last.iteration:03}.h5")
        state.save(self.path / "state.h5")

    def windows_file(self, stage: int) -> Path:
        return self.path / "windows" / f"stage-{stage:02}.csv"

    def _windows_edited(self, plan: Plan, state: State) -> bool:
        files = {self.windows_file(int(stage)): digest for stage, digest in state.windows.items()}
        return any(
            not file.exists() or read_windows(file, plan.observations.gathers).digest != digest
            for file, digest in files.items()
        )


def _continues(plan: Plan, state: State) -> bool:
    """Whether the plan, run from the start, would pass through this state."""
    begun = plan.stages[: len(state.stages)]
    if state.fingerprint != fingerprint(plan) or state.stages != [each.identity for each in begun]:
        return False
    for number, stage in enumerate(begun, 1):
        done = state.iterations_done(number)
        may_be_short = number == len(state.stages) or number in state.stalled
        if done > stage.iterations or (done < stage.iterations and not may_be_short):
            return False
    return True
