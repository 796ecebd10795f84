"""A config's model, survey and data, with what can be done with them."""

import logging
import shutil
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from obspy import Stream

from seistomo._base.model import Model
from seistomo._base.regridding import interpolated, interpolating, merged
from seistomo._base.signals import Wavelet
from seistomo._config.reading import read_config
from seistomo._data.formats.mseed import to_stream
from seistomo._data.recording import Rejection
from seistomo._misfit.comparison import Comparison
from seistomo._misfit.measure import Measure
from seistomo._misfit.selection import never_selected
from seistomo._problem.result import Result
from seistomo._problem.setup import Setup
from seistomo._workflow import inversion
from seistomo._workflow.folder import Folder
from seistomo._workflow.objective import total_misfit

_log = logging.getLogger(__name__)


def load(config: str | Path, overrides: Mapping[str, Any] | None = None) -> "Problem":
    """Read a config. `overrides` are as `--set` gives them: {"run.workers": 4}."""
    return Problem(Setup(read_config(Path(config), overrides or {}), Path(config)))


class Problem:
    """Only `load` makes one. A method's `model` is the config's unless another is given."""

    def __init__(self, _setup: Setup):
        self._setup, self._runner = _setup, _setup.runner
        self._rejected: list[Rejection] = []

    @property
    def model(self) -> Model:
        """The config's model. Numbers and depth tables are averaged onto a regular grid."""
        return self._setup.gridded

    @property
    def solves(self) -> int:
        """The forward and adjoint runs made so far."""
        return self._runner.solves

    @property
    def rejected(self) -> list[Rejection]:
        """The recordings that the last call left out: each has a source, a trace and a reason."""
        return list(self._rejected)

    def forward(self, model: Model | None = None) -> dict[str, Stream]:
        """Each source's synthetics, by its name."""
        model = self._setup.checked(model)
        shots, streams = self._setup.survey.shots(self._estimated_wavelets(model)), {}
        seismograms = self._runner.seismograms(model, shots, self._setup.survey.band)
        for shot, traces in zip(shots, seismograms, strict=True):
            stored = traces.astype(self._runner.numerics.precision)
            streams[shot.source.name] = to_stream(shot.source, shot.channels, shot.times, stored)
        return streams

    def misfit(self, model: Model | None = None) -> float:
        """Summed over the sources that are not held out."""
        return total_misfit(self._runner.scores(self._setup.checked(model), self._comparisons()))

    def gradient(
        self, model: Model | None = None, picture: str | Path | None = None
    ) -> tuple[float, dict[str, np.ndarray]]:
        """The misfit, and its partial derivative by each sample of each parameter.

        `picture` names a PNG file in which to draw the kernels.
        """
        gridded, model = model or self.model, self._setup.checked(model)
        grid = gridded.coordinates
        # A depth table is simulated as it stands, and differentiated by smooth changes to it.
        if model is not gridded:
            model = interpolated(model, merged(model.coordinates, grid))
        found = self._runner.gradient(model, self._comparisons())
        to_grid = interpolating(grid, model.coordinates).transpose
        gradient = {name: to_grid(values) for name, values in found.gradient.items()}
        if picture:
            from seistomo._report.figures import write_figure
            from seistomo._report.models import kernel_figure

            gathers = self._setup.observations.gathers
            write_figure(Path(picture), kernel_figure(gridded, gradient, gathers))
        return total_misfit(found.scores), gradient

    def invert(self, out: str | Path | None = None) -> Result:
        """Run the stages. With a folder, resume from it, and write the model and report there."""
        if out is None:
            outcome = self._inverted(None)
        else:
            with (folder := Folder(Path(out))).in_use():
                outcome = self._inverted(folder)
                self._write(outcome, folder.path)
                shutil.rmtree(folder.journal, ignore_errors=True)
        return Result(outcome.model, outcome.history)

    def _inverted(self, folder: Folder | None) -> inversion.Outcome:
        resources = replace(self._runner.resources, folder=folder.path if folder else None)
        outcome = inversion.invert(self._setup.plan(), resources, folder)
        self._runner.solves += outcome.solves
        self._note_rejections(outcome.measures)
        return outcome

    def _write(self, outcome: inversion.Outcome, out: Path) -> None:
        from seistomo._report.page import write_report  # matplotlib is slow to import

        outcome.model.save(out / "model.h5")
        if len(outcome.model.shape) == 3:
            for suffix in (".vtk", ".nc") if outcome.model.centre else (".vtk",):
                outcome.model.export(out / f"model{suffix}")
        write_report(out, self._setup.path.name, outcome, self._rejected, self._setup.truth)

    def _comparisons(self) -> list[Comparison]:
        self._note_rejections([self._setup.measure])
        return self._setup.observations.comparisons(self._setup.measure)

    def _estimated_wavelets(self, model: Model) -> dict[str, Wavelet] | None:
        """By source, or None if none are estimated."""
        setup = self._setup
        if not (setup.layout.wavelets.estimate and setup.recordings):
            return None
        self._note_rejections([setup.measure])
        fits = self._runner.fits(
            model, replace(setup.observations, holdout=()).comparisons(setup.measure)
        )
        found = {fit.observed.source.name: fit.wavelet for fit in fits}
        names = setup.source_names
        return {name: found[names[name]] for name in names if names[name] in found}

    def _note_rejections(self, measures: Sequence[Measure]) -> None:
        self._rejected = list(self._setup.recorded[1])
        for gather in self._setup.observations.gathers:
            self._rejected += never_selected(gather, measures)
        reasons = Counter(each.reason.split(":")[0] for each in self._rejected)
        for reason, count in reasons.most_common(6):
            _log.info(f"Traces left out: {count}, each because {reason}.")
