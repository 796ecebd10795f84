"""The commands that read a config, and `init`: what each one runs, and which files it writes."""

import json
import logging
import os
import shlex
import shutil
from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from time import perf_counter
from typing import Any

from seistomo._app.build.builder import Builder
from seistomo._app.build.recordings import Recordings
from seistomo._app.cli.console import LOG, log_file
from seistomo._app.config.argument_names import in_config_terms
from seistomo._app.config.reading import parse_override, read_config
from seistomo._app.forecast import advice_on_ranks, forecast
from seistomo._app.outputs import (
    list_rejections,
    summarise_inversion,
    write_kernels,
    write_measured_windows,
)
from seistomo._app.plausibility import check_plausibility
from seistomo._app.problem import Problem
from seistomo._app.recovery import recovery_scores
from seistomo._base.errors import InputError, RunError, listed
from seistomo._base.files import file_stem, replacing, set_aside_stale
from seistomo._base.formatting import run_time_text, size_text
from seistomo._base.versions import library_versions
from seistomo.inversion import Finding, Verdict
from seistomo.inversion.folder import Folder
from seistomo.io.formats import mseed, writing
from seistomo.misfit.window_measurements import dominance
from seistomo.survey.gather import Rejection
from seistomo.survey.wavelet import Wavelet

_log = logging.getLogger(__name__)

_INVERSION_ENTRIES = (
    "misfit",
    "history",
    "verdict",
    "validation",
    "first_breaks",
    "on_bounds",
    "events",
    "recovery",
    "corrections",
    "rank",
    "resolved_directions",
    "probes",
    "converged",
    "shared_error_factor",
    "velocity_error",
    "ensemble",
)
"""The entries of summary.json that describe the folder's inversion and its error bars."""


def run(options: Namespace) -> int:
    """Run a command that reads a config, write summary.json, and return the exit status.

    `demo` writes its config first.
    """
    started, command, config = perf_counter(), options.command, getattr(options, "config", None)
    out = options.out or Path(f"{config.stem}.out" if config else "seistomo-demo")
    _check_writable(out)
    config = config or _write_demo(out)
    parsed = read_config(config, dict(map(parse_override, options.set)))
    with in_config_terms(config):
        builder = Builder(parsed, config, out, dry=command == "check", sampled=command == "check")
    with _removed_on_bad_input(out), Folder(out).in_use(), log_file(out):
        _log.debug(f"seistomo {version('seistomo')}: {command} {config} {' '.join(options.set)}")
        with in_config_terms(config), Problem(builder) as problem:
            results = _COMMANDS[command](problem, builder, out, options)
        _write_summary(out, command, started, problem.solves, problem.rejected, results)
        if results.get("passed") is False:
            raise RunError(f"At least one check failed. See {out / 'verify.png'}.")
        if "verdict" not in results:
            return 0
        verdict = Verdict([Finding(**each) for each in results["verdict"]["findings"]])
        _log.info(f"Verdict: {verdict}")
    return int(verdict.level == "failed")


def init(
    paths: Sequence[Path],
    sources: Path | None,
    stations: Path | None,
    out: Path,
    settings: Sequence[str],
) -> None:
    """Write a config for some data files, and check it as `seistomo check` would."""
    from seistomo._app.init.command import write_first_config  # Matplotlib is slow to import.
    from seistomo._app.init.config_writer import CONFIG_FILE

    _check_writable(out)
    with in_config_terms(out / CONFIG_FILE):
        builder = write_first_config(
            paths, sources, stations, out, dict(map(parse_override, settings))
        )
        _check_and_forecast(builder)
    _log.info(f"Next: seistomo invert {shlex.quote(str(builder.path))}")


def _write_summary(
    out: Path,
    command: str,
    started: float,
    solves: int,
    rejected: Sequence[Rejection],
    results: Mapping[str, Any],
) -> None:
    """Write summary.json, with the entries of earlier commands that still hold."""
    file = out / "summary.json"
    kept = _entries_to_keep(file, command)
    summary = {**kept, "rejected": list(map(asdict, rejected)), **results} | {
        "command": command,
        "seconds": round(perf_counter() - started, 2),
        "solves": solves,
        "versions": library_versions(),
    }
    with replacing(file) as temporary:
        temporary.write_text(json.dumps(summary, indent=2) + "\n")


def _entries_to_keep(summary: Path, command: str) -> dict[str, Any]:
    """Return the entries of an existing summary.json that a command does not make obsolete.

    `picks`, `dispersion` and `migrate` each add one entry, and keep all the others. Every command
    that leaves an inversion as it is keeps its entries.
    """
    earlier = {}
    with suppress(OSError, ValueError, TypeError):
        earlier = dict(json.loads(summary.read_text()))
    if command in ("picks", "dispersion", "migrate"):
        return earlier
    kept = ["picks", "dispersion", "migration"]
    if command not in ("invert", "demo") and summary.with_name("model.h5").exists():
        kept += _INVERSION_ENTRIES
    return {key: earlier[key] for key in kept if key in earlier}


@contextmanager
def _removed_on_bad_input(out: Path) -> Iterator[None]:
    """Remove the output folder after an InputError, if it is new and holds only the log."""
    is_new = not out.exists()
    try:
        yield
    except InputError:
        if is_new and [file.name for file in out.iterdir()] == [LOG]:
            shutil.rmtree(out)
        raise


def _check_and_forecast(builder: Builder) -> dict[str, Any]:
    """Check that a config is plausible, and report its estimated cost."""
    check_plausibility(builder, fitting=bool(builder.recordings))
    builder.truth()  # This refuses an impossible one.
    costs, rejected, entries = forecast(builder), [], {}
    if builder.recordings:
        rejected = list_rejections(builder.data(), builder.stage_settings())
        entries = _describe_reading(builder.recordings)
    for cost in costs:
        _log.info(
            f"The grid of {cost.name} has {cost.cells:,} cells of {cost.grid}, "
            f"which is {cost.points_per_wavelength:.1f} points per shortest wavelength."
        )
    seconds, disk = sum(each.seconds for each in costs), sum(each.disk for each in costs)
    memory = max(each.memory for each in costs)
    _log.info(
        f"On the CPU, the run should take {run_time_text(seconds)}, within a factor of three. It "
        f"needs up to {size_text(memory)} of memory per worker, and {size_text(disk)} of disk."
    )
    if of_rank := max(each.rank_memory for each in costs):
        _log.info(f"Each of a worker's {builder.numerics.ranks} ranks takes {size_text(of_rank)}.")
    if advice := advice_on_ranks(builder, costs):
        _log.warning(advice)
    return entries | {"forecast": list(map(asdict, costs)), "rejected": list(map(asdict, rejected))}


def _describe_reading(recordings: Recordings) -> dict[str, Any]:
    """Say how the headers were understood, and whether only a sample of the shots was read."""
    for sentence in recordings.conventions:
        _log.info(sentence)
    entries: dict[str, Any] = {"conventions": recordings.conventions}
    read, chosen = recordings.parts_in_use
    if len(read) < len(chosen):
        entries["sampled_sources"] = [part.name for part in read]
        _log.info(
            f"The survey is large. All its headers were scanned, and the amplitudes were tested on "
            f"a sample of {len(read)} of its {len(chosen)} shots "
            f"({listed(entries['sampled_sources'])})."
        )
    return entries


def _check(problem: Problem, builder: Builder, out: Path, options: Namespace) -> dict[str, Any]:
    """Check the inputs, estimate the cost and draw the geometry, without simulating."""
    from seistomo.plot.figures import write_figure  # Matplotlib is slow to import.
    from seistomo.plot.geometry import geometry_figure

    entries = _check_and_forecast(builder)
    recordings = builder.recordings
    spreads = {g.source: g.channels for g in builder.data()} if recordings else builder.spreads()
    unread = [each for each in recordings.sources if each not in spreads] if recordings else []
    write_figure(
        out / "geometry.png", geometry_figure(builder.survey_config.model, spreads, unread)
    )
    _log.info(f"Wrote {out / 'geometry.png'}, which shows where the sources and stations lie.")
    return entries


def _forward(problem: Problem, builder: Builder, out: Path, options: Namespace) -> dict[str, Any]:
    """Simulate every source, and write the seismograms."""
    check_plausibility(builder, fitting=False)
    if options.format != "mseed":
        # The time axis is checked before simulating. It needs wavelets, but any will do.
        placeholders = {source.name: Wavelet.ricker(1, 0) for source in builder.spreads()}
        solver = builder.solver(
            placeholders if builder.survey_config.wavelets.are_estimated else None
        )
        writing.check_fits(options.format, solver.survey.times)
    streams = problem.forward()
    codes = mseed.station_codes(
        trace.stats.station for stream in streams.values() for trace in stream
    )
    shared = codes, builder.survey_config.quantity, builder.survey_config.frame
    shots = [
        writing.ShotFiles(options.format, number, source, channels, streams[source.name], *shared)
        for number, (source, channels) in enumerate(builder.spreads().items(), 1)
        if streams.get(source.name)
    ]
    names = (f"waveforms/{name}" for shot in shots for name in shot.names)
    set_aside_stale(out, "waveforms/**/*", names)
    for shot in shots:
        shot.write(out / "waveforms")
    codes = codes if options.format in ("mseed", "sac") else {}
    if changed := {name: code for name, code in codes.items() if name != code}:
        _log.warning(
            f"{len(changed)} station names do not fit miniSEED's five characters. summary.json "
            "lists their codes."
        )
    _log.info(f"Wrote {out / 'waveforms'}.")
    return {"station_codes": changed}


def _adjoint(problem: Problem, builder: Builder, out: Path, options: Namespace) -> dict[str, Any]:
    """Compute the misfit and its gradient, and write them with any windows that were selected."""
    check_plausibility(builder, fitting=True)
    misfit, gradient = problem.gradient(picture=out / "gradient.png")
    write_kernels(out, "gradient.h5", problem.model, gradient, misfit=misfit)
    if windows := problem.windows():
        write_measured_windows(out, windows, builder.config)
        if sentences := dominance(windows):
            _log.warning(sentences)
    for name, kernels in problem.event_kernels() if options.events else ():
        write_kernels(out, f"kernels/{file_stem(name)}.h5", problem.model, kernels)
    _log.info(f"The misfit is {misfit:.6g}. Wrote {out / 'gradient.h5'}.")
    return {"misfit": misfit}


def _invert(problem: Problem, builder: Builder, out: Path, options: Namespace) -> dict[str, Any]:
    """Run or resume the inversion in the output folder."""
    check_plausibility(builder, fitting=True)
    result = problem.invert(out)
    _log.info(
        f"Wrote {out / 'model.h5'} and its picture, {out / 'model.png'}. Open "
        f"{out / 'report.html'} in a browser."
    )
    for each in result.verdict.problems[1:]:
        _log.warning(each)
    entries: dict[str, Any] = {"corrections": list(map(asdict, builder.corrections()))}
    for name, scores in (recovered := recovery_scores(builder, result.model)).items():
        _log.info(
            f"Where there are paths, the change in {name} has a correlation of "
            f"{scores['correlation']:.2f} with the true anomaly."
        )
    return summarise_inversion(result) | entries | ({"recovery": recovered} if recovered else {})


def _verify(problem: Problem, builder: Builder, out: Path, options: Namespace) -> dict[str, Any]:
    """Test the derivatives and the grid, and report each check."""
    from seistomo.plot.diagnostics import verification_figure
    from seistomo.plot.figures import write_figure

    check_plausibility(builder, fitting=True)
    verification = problem.verify(options.sources)
    width = max(len(each.name) for each in verification.checks)
    _log.info(f"{'check':{width}}  {'result':8}  limit")
    for each in verification.checks:
        verdict = "ok" if each.passed else "FAILED"
        _log.info(f"{each.name:{width}}  {each.value:<8.2g}  {each.limit:<6.1g}  {verdict}")
    write_figure(out / "verify.png", verification_figure(verification))
    checks = [asdict(each) | {"passed": each.passed} for each in verification.checks]
    return {"checks": checks, "passed": verification.passed}


def _assess(problem: Problem, builder: Builder, out: Path, options: Namespace) -> dict[str, Any]:
    """Estimate the uncertainty and the resolution of the inverted model."""
    stored = builder.config.model.file
    if not (out / "model.h5").exists() and not (stored and stored.name == "model.h5"):
        raise InputError(
            f"{out} holds no model.h5. Run `seistomo invert` first, or name its folder with --out."
        )
    check_plausibility(builder, fitting=True)
    posterior = problem.assess(out)
    _log.info(
        f"Wrote {out / 'uncertainty.h5'}, and added the uncertainty to {out / 'report.html'}."
    )
    return {
        "rank": len(posterior.spectrum),
        "resolved_directions": int((posterior.spectrum > 1).sum()),
        "probes": posterior.probes,
        "converged": posterior.has_converged,
        "shared_error_factor": posterior.shared_error_factor,
        "velocity_error": posterior.velocity_error,
        "ensemble": len(posterior.ensemble),
    }


def _picks(problem: Problem, builder: Builder, out: Path, options: Namespace) -> dict[str, Any]:
    """Pick the first breaks, and invert them for a traveltime tomogram."""
    from seistomo._app.cli.picks import write_first_breaks  # Matplotlib is slow to import.

    problem.first_breaks()
    return {"picks": write_first_breaks(builder, out)}


def _dispersion(
    problem: Problem, builder: Builder, out: Path, options: Namespace
) -> dict[str, Any]:
    """Pick dispersion curves along the line, and compare them with the model's modes."""
    from seistomo._app.cli.dispersion import write_dispersion  # Matplotlib is slow to import.

    return {"dispersion": write_dispersion(builder, problem.dispersion(), out)}


def _migrate(problem: Problem, builder: Builder, out: Path, options: Namespace) -> dict[str, Any]:
    """Migrate the recordings in the config's model."""
    from seistomo._app.cli.migration import write_image  # Matplotlib is slow to import.

    stored, inverted = builder.config.model.file, out / "model.h5"
    if inverted.exists() and not (stored and stored.suffix == ".h5"):
        _log.warning(
            "This migrates in the config's starting model. For the inverted one, add --set "
            f"model.file={shlex.quote(str(inverted))}"
        )
    check_plausibility(builder, fitting=True)
    return {"migration": write_image(problem.migrate(), out)}


_COMMANDS = {
    "migrate": _migrate,
    "check": _check,
    "forward": _forward,
    "adjoint": _adjoint,
    "invert": _invert,
    "demo": _invert,
    "verify": _verify,
    "assess": _assess,
    "picks": _picks,
    "dispersion": _dispersion,
}
"""The function of each command. It returns the command's own entries of summary.json."""


def _write_demo(out: Path) -> Path:
    """Copy the demonstration's files into a folder, and return the path of its config.

    Files that already exist are kept, so that the demonstration can be edited and run again.
    """
    out.mkdir(parents=True, exist_ok=True)
    for original in (Path(__file__).parent / "demo").iterdir():
        if not (out / original.name).exists():
            (out / original.name).write_bytes(original.read_bytes())
    _log.info(f"The demonstration's config is {out / 'demo.toml'}.")
    return out / "demo.toml"


def _check_writable(out: Path) -> None:
    """Refuse an output folder that cannot be created or written to."""
    nearest = next(path for path in (out.absolute(), *out.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(
            f"{nearest} is not a folder that can be written to. Choose another with --out."
        )
