"""What the private server needs of the operating system: small files, room on the disk, and processes."""

from __future__ import annotations

import os
import shutil
import time
from contextlib import suppress
from pathlib import Path

import psutil

LEAST_FREE_MB = 16  # a start writes logs, and after a crash replays them


def read_text(path: Path) -> str:
    """Empty if there is no such file."""
    try:
        return path.read_text("utf-8", errors="replace")
    except FileNotFoundError:
        return ""


def write_private(path: Path, text: str, encoding: str = "utf-8") -> None:
    """Replace a file at one stroke, with one that only the user can read."""
    partial = path.with_name(path.name + ".partial")
    with open(partial, "w", encoding=encoding, opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)


def is_full(folder: Path) -> bool:
    return shutil.disk_usage(folder).free < LEAST_FREE_MB * 2**20


def is_alive(process: psutil.Process) -> bool:
    try:
        # A zombie whose other threads are still ending has not yet let go of the store's lock.
        return process.is_running() and (process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1)
    except psutil.NoSuchProcess:
        return False


def listens_on(process: psutil.Process, port: int) -> bool:
    with suppress(psutil.Error):
        return port in (link.laddr[1] for link in process.net_connections("tcp") if link.status == psutil.CONN_LISTEN)
    return False


def end(process: psutil.Process, patience: float) -> None:
    """Ask the process to end, and kill it after `patience` seconds."""
    with suppress(psutil.NoSuchProcess):
        for signal, seconds in ((process.terminate, patience), (process.kill, 60)):
            signal()
            deadline = time.monotonic() + seconds
            while time.monotonic() < deadline:
                if not is_alive(process):
                    return
                time.sleep(0.05)
