"""What this process may use of its machine."""

from contextlib import suppress
from pathlib import Path

import psutil

_CGROUP_LIMITS = {"": "memory.max", "memory": "memory.limit_in_bytes"}
"""By controller: the second version's, and the first's."""


def machine_cores() -> int:
    """Those of this process, which a container or a batch system may have limited."""
    from dask.system import cpu_count

    return cpu_count()


def machine_memory() -> int:
    """In bytes, within a container's or a job's limit."""
    limits = [psutil.virtual_memory().total]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if name := _CGROUP_LIMITS.get(controllers):
                own = Path("/sys/fs/cgroup", controllers, group.lstrip("/"))
                files = (file for folder in (own, *own.parents) if (file := folder / name).exists())
                limits += [
                    int(text) for file in files if (text := file.read_text().strip()).isdigit()
                ]
    return min(limits)
