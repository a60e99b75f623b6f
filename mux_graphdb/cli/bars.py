"""Progress, on standard error."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from mux_graphdb.cli.output import console, harmless, tell
from mux_graphdb.progress import Advance

_one_bar = threading.Lock()


@contextmanager
def show_progress(description: str, total: float | None) -> Iterator[Advance]:
    """A bar on a terminal. In a log, a line once the work has taken a while. Work within work shows nothing."""
    if not _one_bar.acquire(blocking=False):
        yield lambda amount: None
        return
    try:
        with (_bar if sys.stderr.isatty() else _log)(harmless(description), total) as advance:
            yield advance
    finally:
        _one_bar.release()


@contextmanager
def _bar(description: str, total: float | None) -> Iterator[Advance]:
    from rich import progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(*columns, console=console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=total)
        yield lambda amount: bar.advance(task, amount)


@contextmanager
def _log(description: str, total: float | None) -> Iterator[Advance]:
    done, logged = 0.0, time.monotonic()

    def advance(amount: float) -> None:
        nonlocal done, logged
        done += amount
        if total and time.monotonic() - logged > 10:
            logged = time.monotonic()
            tell(f"{description}: {min(done / total, 1):.0%}")

    timer = threading.Timer(2, tell, (f"{description}...",))
    timer.start()
    try:
        yield advance
    finally:
        timer.cancel()
