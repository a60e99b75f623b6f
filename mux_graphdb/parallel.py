"""Independent tasks on all of this machine's cores."""

from __future__ import annotations

import multiprocessing
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from mux_graphdb import progress
from mux_graphdb.errors import InputError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
_nested = ContextVar("nested", default=False)
_WORTH_SECONDS = 4.0  # starting the workers takes about half of this


def core_count(workers: int | None = None) -> int:
    """`workers`, else MUX_WORKERS, else the cores that this process may use."""
    import joblib

    given = str(workers if workers is not None else os.environ.get("MUX_WORKERS") or joblib.cpu_count())
    if not given.isdecimal() or int(given) < 1:
        raise InputError(f"--workers (or MUX_WORKERS) is {given}; it must be 1 or more.")
    return int(given)


@contextmanager
def one_core() -> Iterator[None]:
    """For work that is itself one of many tasks."""
    token = _nested.set(True)
    try:
        yield
    finally:
        _nested.reset(token)


def map_tasks(function: Callable[[Task], Outcome], tasks: Sequence[Task], description: str) -> list[Outcome]:
    """The outcomes, in order. Each task carries its own seed, so they do not depend on where it runs."""
    import joblib

    outcomes: list[Outcome] = []
    cores, start = 1 if _nested.get() or multiprocessing.parent_process() else core_count(), time.perf_counter()
    with progress.task(description, len(tasks)) as advance:
        for done, task in enumerate(tasks):
            left = len(tasks) - done
            if done and min(cores, left) > 1 and (time.perf_counter() - start) / done * left > _WORTH_SECONDS:
                pool = joblib.Parallel(cores, return_as="generator", mmap_mode="c")
                for outcome in pool(map(joblib.delayed(function), tasks[done:])):
                    outcomes.append(outcome)
                    advance(1)
                break
            outcomes.append(function(task))
            advance(1)
    return outcomes
