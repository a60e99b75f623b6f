"""How much memory there is."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

import psutil


def memory_mb() -> int:
    """The machine's memory, or a container's share of it."""
    total = psutil.virtual_memory().total
    with suppress(OSError, ValueError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return int(total) // 2**20
