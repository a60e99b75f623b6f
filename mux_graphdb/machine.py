"""The memory that this process may use, and a pause for the garbage collector."""

from __future__ import annotations

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil


def memory_mb() -> int:
    """The machine's memory, or less if a container, a batch system or `ulimit` says so."""
    return min(psutil.virtual_memory().total, *group_limits(), *_process_limits(), sys.maxsize) // 2**20


def group_limits(membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> list[int]:
    """The memory limits in bytes of this process's control groups and their parents, in either cgroups version."""
    found = []
    for line in membership.read_text("utf-8").splitlines() if membership.is_file() else ():
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            top, name = (root / "memory", "memory.limit_in_bytes") if controllers else (root, "memory.max")
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                with suppress(OSError, ValueError):  # no such file, or "max"
                    found.append(int((top / folder / name).read_text("utf-8")))
    return found


def _process_limits() -> list[int]:
    if sys.platform == "win32":
        return []
    import resource

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return [limit for limit in limits if limit != resource.RLIM_INFINITY]


@contextmanager
def uncollected() -> Iterator[None]:
    """Pause the cyclic garbage collector, which would scan the many small lists of a query's result over and over."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
