"""The program that each MPI rank runs: it takes calls from its worker until that has gone.

Each rank reports once a second that it is "working" or is "waiting" for the others. One that is
stuck without using its processor says nothing, and so its worker ends the group. The first rank
reports a call's "result", and any rank reports an "error".
"""

import json
import os
import sys
import time
import traceback
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import Any, NoReturn

from _seistomo_kernels.cuda.device import use_gpu
from seistomo._base.errors import InputError, RunError
from seistomo.parallel.mpi_ranks import MpiRanks
from seistomo.parallel.pool import describe_error
from seistomo.parallel.rank_group import PREFIX
from seistomo.parallel.signed_files import SignedFile

_BEAT_SECONDS, _LEAST_WORK = 1.0, 0.005
"""The time between two reports, and the processor's time in it that counts as work."""


def serve(folder: Path, first_gpu: int) -> NoReturn:
    """Make the calls that the first rank reads. Without GPUs, `first_gpu` is negative."""
    ranks, lines, kept = MpiRanks(), SimpleQueue[str](), dict[str, Any]()
    Thread(target=_report_progress, args=(ranks, folder), daemon=True).start()
    if ranks.rank == 0:
        Thread(target=_read_calls, args=(lines,), daemon=True).start()
    while True:
        names = json.loads(ranks.broadcast(lines.get() if ranks.rank == 0 else ""))
        try:
            if first_gpu >= 0:
                use_gpu(first_gpu + ranks.rank_on_host)
            _call(ranks, [SignedFile(folder, name) for name in names], kept)
        except Exception as error:
            if not isinstance(error, InputError | RunError | MemoryError):
                traceback.print_exc()
                error = RunError(f"Rank {ranks.rank} failed: {describe_error(error)}")
            _report(ranks, "error", SignedFile.write(error, folder).name)
            time.sleep(3600)  # The worker ends the group, once it has read that.


def _call(ranks: MpiRanks, files: list[SignedFile], kept: dict[str, Any]) -> None:
    """Call the first file's function with the others' values, which are `kept` by their hashes."""
    for unused in set(kept) - {each.digest for each in files}:
        del kept[unused]
    kept.update({each.digest: each.read() for each in files if each.digest not in kept})
    function, *inputs = (kept[each.digest] for each in files)
    result = function(ranks, *inputs)
    ranks.combined(0.0, "sum")  # The worker may delete the files once it has the result.
    if ranks.rank == 0:
        _report(ranks, "result", SignedFile.write(result, files[0].folder).name)


def _report(ranks: MpiRanks, *words: str) -> None:
    os.write(1, f"{PREFIX}{json.dumps([ranks.rank, *words])}\n".encode())


def _read_calls(lines: SimpleQueue[str]) -> None:
    """Pass on the worker's lines. When it dies they end, and the launcher then ends every rank."""
    for line in sys.stdin:
        lines.put(line)
    os._exit(1)


def _report_progress(ranks: MpiRanks, folder: Path) -> None:
    """Report until nobody listens or the run's folder has gone, and then end the process."""
    used = 0.0
    try:
        while folder.is_dir():
            before, used, since = used, time.process_time(), ranks.waiting_since
            if since and time.monotonic() - since > _BEAT_SECONDS:
                _report(ranks, "waiting")
            elif used - before > _LEAST_WORK:
                _report(ranks, "working")
            time.sleep(_BEAT_SECONDS)
    finally:
        os._exit(1)


if __name__ == "__main__":
    serve(Path(sys.argv[1]), int(sys.argv[2]))
