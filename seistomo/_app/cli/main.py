"""The command line's entry point: it parses the arguments and turns errors into an exit status."""

import argparse
import signal
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from threading import Timer

from seistomo._base.errors import InputError, RunError

_COMMANDS = {
    "init": "write a config (seistomo.toml) and a starting model from data files",
    "check": "check a config's inputs and estimate its cost, without simulating",
    "invert": "run or resume an inversion, and write model.h5 and report.html",
    "assess": "estimate an inversion's uncertainty and resolution, and write uncertainty.h5",
    "verify": "test the gradient, the Hessian and the grid's accuracy on a config's problem",
    "picks": "pick first breaks, and write picks.csv, picks.sgt and their traveltime tomogram",
    "dispersion": "pick surface-wave dispersion curves, and draw the model's modes over them",
    "migrate": "image the reflections by reverse-time migration, and write image.h5",
    "forward": "simulate every source, and write the seismograms to waveforms/",
    "adjoint": "compute the misfit and its gradient, and write gradient.h5",
    "plot": "plot a model, a gradient or a gather, or animate a wavefield",
    "export": "write a model or a velocity log as CSV, GeoTIFF, DXF, netCDF, SEG-Y or VTK",
    "status": "show the progress of a run",
    "check-gpu": "check that the GPU agrees with the CPU, and print the speed of both",
    "demo": "write a small synthetic survey into the output folder, and invert it",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status.

    The status is 0 on success, 2 for bad input, and 1 if a run, a check or the verdict failed,
    or the command was stopped.
    """
    options = _parser().parse_args(arguments)
    previous_handlers = {
        number: signal.signal(number, _interrupt) for number in (signal.SIGINT, signal.SIGTERM)
    }
    previous_hook, sys.unraisablehook = sys.unraisablehook, _repeat_lost_interrupt
    try:
        return _dispatch(options)
    except InputError as error:
        return _fail(2, str(error))
    except (RunError, OSError) as error:
        return _fail(1, str(error))
    except MemoryError:
        return _fail(1, "Out of memory. Lower run.workers or run.memory.")
    except KeyboardInterrupt:
        return _fail(1, "Stopped. An inversion resumes when the same command is run again.")
    finally:
        sys.unraisablehook = previous_hook
        for number, handler in previous_handlers.items():
            signal.signal(number, handler)


def _dispatch(options: argparse.Namespace) -> int:
    """Run the chosen command. Its module is imported only here, so that --help answers at once."""
    if options.command == "status":
        from seistomo._app.cli.status import status

        print(status(options.folder))
        return 0
    from seistomo._app.cli.console import console

    with console():
        if options.command == "init":
            from seistomo._app.cli.commands import init

            init(
                options.paths, options.sources, options.stations, options.out or Path(), options.set
            )
        elif options.command == "check-gpu":
            from seistomo._app.cli.gpu import gpu_report

            print(gpu_report())
        elif options.command == "plot":
            from seistomo._app.cli.viewing import plot

            plot(options.file, options.source, options.out or Path(), options.set)
        elif options.command == "export":
            from seistomo._app.cli.viewing import export

            export(options.model, options.file, options.parameter, options.levels, options.at)
        else:
            from seistomo._app.cli.commands import run

            return run(options)
    return 0


def _interrupt(*_: object) -> None:
    """Stop the run as Ctrl-C does, and ignore any further SIGTERM.

    SLURM and a job's script may each send one, and the second must not interrupt the clean-up.
    """
    signal.signal(signal.SIGTERM, lambda *_: None)
    raise KeyboardInterrupt


def _repeat_lost_interrupt(lost: "sys.UnraisableHookArgs") -> None:
    """Interrupt again if the signal has struck a finaliser, whose exceptions Python discards."""
    if lost.exc_type is KeyboardInterrupt:
        Timer(0.05, signal.raise_signal, [signal.SIGINT]).start()
    else:
        sys.__unraisablehook__(lost)


def _parser() -> argparse.ArgumentParser:
    """Return the parser of the command line, with one subparser for each command."""
    parser = argparse.ArgumentParser(prog="seistomo", description="Seismic waveform tomography.")
    parser.add_argument("--version", action="version", version=f"seistomo {version('seistomo')}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands = {}
    for name, summary in _COMMANDS.items():
        description = f"{summary[0].upper()}{summary[1:]}."
        commands[name] = subparsers.add_parser(name, help=summary, description=description)

    for name in _COMMANDS.keys() - {"init", "plot", "export", "status", "check-gpu", "demo"}:
        commands[name].add_argument("config", type=Path, metavar="CONFIG", help="a TOML file")
        _add_out(commands[name], default="<config's name>.out")
        _add_set(commands[name])
    commands["forward"].add_argument(
        "--format",
        type=str.lower,
        choices=("mseed", "sac", "segy", "su"),
        default="mseed",
        help="the file format of the seismograms (default: mseed)",
    )
    commands["adjoint"].add_argument(
        "--events", action="store_true", help="also write each source's own gradient to kernels/"
    )
    commands["verify"].add_argument(
        "--sources",
        type=int,
        default=2,
        metavar="N",
        help="the number of sources to test with (default: 2)",
    )
    _add_out(commands["demo"], default="seistomo-demo")
    _add_set(commands["demo"])
    _add_init_arguments(commands["init"])
    _add_plot_arguments(commands["plot"])
    _add_export_arguments(commands["export"])
    commands["status"].add_argument(
        "folder", type=Path, metavar="DIR", help="the output folder of the run"
    )
    return parser


def _add_init_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "paths", type=Path, nargs="+", metavar="PATH", help="data files, or their folders"
    )
    _add_out(command, default="the current folder")
    _add_set(command, "give a key of the config, in place of init's own choice")
    command.add_argument(
        "--sources",
        type=Path,
        metavar="FILE",
        help="a table of shot positions, which overrides the headers, or an earthquake catalogue",
    )
    command.add_argument(
        "--stations",
        type=Path,
        metavar="FILE",
        help="a table of station positions, which overrides the headers, or a StationXML file",
    )


def _add_plot_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "file", type=Path, metavar="FILE", help="an .h5 result, a file of recordings, or a config"
    )
    _add_out(command, default="the current folder")
    _add_set(command)
    command.add_argument(
        "--source",
        metavar="NAME",
        help="the shot whose gather is plotted or, given a config, whose wavefield is animated",
    )


def _add_export_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument("model", type=Path, metavar="MODEL", help="a model.h5 file")
    command.add_argument(
        "file",
        type=Path,
        metavar="FILE",
        help="the .csv, .tif, .dxf, .nc, .sgy, .bin or .vtk file to write",
    )
    command.add_argument(
        "--parameter",
        metavar="NAME",
        help="the one quantity for a .tif, .dxf, .sgy or .bin file, such as vs",
    )
    command.add_argument(
        "--levels",
        type=float,
        nargs="+",
        metavar="VALUE",
        help="the values of a .dxf file's contours",
    )
    command.add_argument(
        "--at",
        type=float,
        nargs="+",
        metavar="METRES",
        help="write the velocity log at a point to a .csv file: its x along a line, or its "
        "easting and northing",
    )


def _add_out(command: argparse.ArgumentParser, default: str) -> None:
    """Add --out. The default only appears in the help, as each command applies its own."""
    command.add_argument(
        "--out", type=Path, metavar="DIR", help=f"the output folder (default: {default})"
    )


def _add_set(
    command: argparse.ArgumentParser, purpose: str = "override a key of the config"
) -> None:
    command.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="section.key=VALUE",
        help=f"{purpose}; may be repeated",
    )


def _fail(status: int, message: str) -> int:
    """Print an error message, and return the exit status."""
    print(f"seistomo: error: {message}", file=sys.stderr)
    return status
