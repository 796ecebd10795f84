"""Arguments in, exit status out."""

import argparse
import signal
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from seistomo._base.errors import InputError, RunError

_COMMANDS = {
    "forward": "simulate every source, into waveforms/<source>.mseed",
    "adjoint": "compute the misfit and its gradient, into gradient.h5",
    "invert": "run or resume an inversion, into model.h5 and report.html",
    "demo": "write a small made-up survey into the output folder, and invert it",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """0 when done, 2 for bad input, 1 for a run that failed."""
    options = _parser().parse_args(arguments)
    handlers = {number: signal.signal(number, _stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        if options.command == "status":  # these are slow to import, and not needed for --help
            from seistomo._cli.status import status

            print(status(options.folder))
        elif options.command == "init":
            from seistomo._cli.commands import init

            init(options.paths, options.sources, options.stations, options.out)
        else:
            from seistomo._cli.commands import run

            run(options.command, getattr(options, "config", None), options.out, options.set)
    except InputError as error:
        return _fail(2, str(error))
    except (RunError, OSError) as error:
        return _fail(1, str(error))
    except MemoryError:
        return _fail(1, "Out of memory. Lower run.workers or run.memory.")
    except KeyboardInterrupt:
        return _fail(1, "Stopped. An inversion resumes when the same command is run again.")
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    return 0


def _stop(*_: object) -> None:
    """SLURM and a job's script may both send SIGTERM, which must not cut the tidying short."""
    signal.signal(signal.SIGTERM, lambda *_: None)
    raise KeyboardInterrupt


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="seistomo", description="Seismic waveform tomography.")
    parser.add_argument("--version", action="version", version=f"seistomo {version('seistomo')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
        )
        if name != "demo":
            command.add_argument("config", type=Path, metavar="CONFIG", help="a TOML file")
        default = "seistomo-demo" if name == "demo" else "<config's name>.out"
        command.add_argument(
            "--out", type=Path, metavar="DIR", help=f"the output folder (default: {default})"
        )
        command.add_argument(
            "--set",
            action="append",
            default=[],
            metavar="section.key=VALUE",
            help="override a key of the config; may be repeated",
        )
    init = commands.add_parser("init")
    init.add_argument("paths", type=Path, nargs="+")
    init.add_argument("--sources", type=Path)
    init.add_argument("--stations", type=Path)
    init.add_argument("--out", type=Path, default=Path())
    status = commands.add_parser(
        "status", help="show how far a run has come", description="Show how far a run has come."
    )
    status.add_argument("folder", type=Path, metavar="DIR", help="its output folder")
    return parser


def _fail(status: int, message: str) -> int:
    print(f"seistomo: error: {message}", file=sys.stderr)
    return status
