"""What the private server needs of the operating system: private files, disk space, processes, and its log."""

from __future__ import annotations

import json
import os
import re
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import psutil

LEAST_FREE_MB = 16  # A start writes logs, and after a crash replays them.
NOTICE_SECONDS = 10  # A server sees a request at once, unless it is collecting garbage.
_EXCEPTION = re.compile(r"(?m)^(?:Caused by: )?(?:[\w$]+\.)+[\w$]*(?:Exception|Error): (.+)$")


def read_text(path: Path) -> str:
    """The text of a file, which is empty if there is none."""
    try:
        return path.read_text("utf-8", errors="replace")
    except FileNotFoundError:
        return ""


def write_private(path: Path, text: str, encoding: str = "utf-8") -> None:
    """Replace a file atomically, with one that only the user can read."""
    partial = path.with_name(path.name + ".partial")
    with open(partial, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(text.encode(encoding, "surrogateescape"))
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


def end(process: psutil.Process, patience: float = 0, request: Path | None = None) -> None:
    """Ask the process to end, and kill it after `patience` seconds.

    It is asked by the file `request`, which it acknowledges by deleting it, or else by a signal. On Windows the signal
    is itself a kill.
    """
    with suppress(psutil.NoSuchProcess):
        if not (request and _acknowledges(process, request)):
            process.terminate()
        if not _wait(lambda: not is_alive(process), patience):
            process.kill()
    _wait(lambda: not is_alive(process), 60)


def _acknowledges(process: psutil.Process, request: Path) -> bool:
    with suppress(OSError):
        request.touch()
        _wait(lambda: not (request.exists() and is_alive(process)), NOTICE_SECONDS)
        return not request.exists()
    return False


def _wait(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        if condition():
            return True
        time.sleep(0.05)
    return False


def last_cause(log: Path) -> str:
    """A sentence with the innermost message of the last Java exception in the file `log`, or nothing."""
    lines = []
    for line in read_text(log).splitlines():
        with suppress(ValueError, AttributeError):  # Newer releases write each entry as JSON.
            line = json.loads(line).get("stacktrace", "")
        lines.append(line)
    messages = _EXCEPTION.findall("\n".join(lines))
    return f"Neo4j says: {messages[-1].strip().rstrip('.')[:400]}." if messages else ""
