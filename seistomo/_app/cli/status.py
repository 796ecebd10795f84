"""`seistomo status` reports a run's progress. It only reads files, so it is safe at any time."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from seistomo._app.cli.console import LOG, console
from seistomo._base.errors import InputError
from seistomo._base.lock_file import lock_files
from seistomo.inversion.state import RESULT_CACHE, STATE_FILES, State, latest_state
from seistomo.solver import result_cache

_LOG_TAIL = 8192
"""The number of bytes at the end of the log in which its last entry is sought."""


def status(folder: Path) -> str:
    """Describe the run in an output folder: whether it is running, and how far each stage is."""
    has_output = any((folder / name).exists() for name in (LOG, RESULT_CACHE, *STATE_FILES))
    if not has_output and not lock_files(folder):
        raise InputError(f"{folder} holds no run. Name the folder that was given to --out.")
    with console():
        state = latest_state(folder, arrays=False)
    lines = [f"{folder}: {_run_status(folder, state)}"]
    if state:
        lines += _stage_summaries(state)
    if counts := result_cache.progress(folder / RESULT_CACHE):
        finished, total = counts
        lines.append(f"The latest misfit evaluation has {finished} of its {total} sources done.")
    if entry := _last_log_entry(folder / LOG):
        lines.append(f"Last entry in {LOG}: {entry}")
    return "\n".join(lines)


def _run_status(folder: Path, state: State | None) -> str:
    """Say whether the run is running, finished or stopped."""
    for lock_file in lock_files(folder):
        if lock_file.is_alive(wait=False):
            return f"running, as {lock_file}."
    result = folder / ("model.h5" if state else "summary.json")
    if (
        result.exists()
        and not (folder / RESULT_CACHE).exists()
        and (not state or state.is_complete)
    ):
        return "finished."
    return "stopped. Run the same command again to resume."


def _stage_summaries(state: State) -> Iterator[str]:
    """Yield a line for each stage, with its iterations and its first and last misfit."""
    for stage in range(1, max(len(state.planned), len(state.stages)) + 1):
        count = state.planned[stage - 1] if stage <= len(state.planned) else None
        planned = "" if count is None else f" of {count}"
        text = f"Stage {stage}: {state.iterations_done(stage)}{planned} iterations"
        if history := [iteration for iteration in state.history if iteration.stage == stage]:
            first, last = history[0], history[-1]
            text += f", misfit {first.misfit:.5g} to {last.misfit:.5g}"
            if last.held_out_misfit is not None:
                text += f", held out {first.held_out_misfit:.5g} to {last.held_out_misfit:.5g}"
        if stage in state.stalled:
            text += "; it ended early, as no step lowered the misfit"
        yield f"{text}{'; it has converged' * (stage in state.converged)}."


def _last_log_entry(log: Path) -> str:
    """Return the log from its last time stamp onward, or "" if there is no log."""
    if not log.exists():
        return ""
    with log.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - _LOG_TAIL, 0))
        text = file.read().decode(errors="replace")
    return re.split(r"\n(?=\d{4}-\d\d-\d\d )", text.strip())[-1]
