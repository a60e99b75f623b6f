"""Independent tasks, and blocks of arrays, on all of this machine's cores."""

from __future__ import annotations

import multiprocessing
import os
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from mux_graphdb import progress
from mux_graphdb.errors import InputError, warn

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
_nested = ContextVar("nested", default=False)
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_WORTH_SECONDS = 4.0  # starting the workers takes about half of this
_WORTH_BLOCKS, _MOST_THREADS = 4, 16


def core_count(workers: int | None = None) -> int:
    """`workers`, else MUX_WORKERS, else the cores that this process may use."""
    import loky

    given = str(workers if workers is not None else os.environ.get("MUX_WORKERS") or loky.cpu_count())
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


def _free_cores() -> int:
    return 1 if _nested.get() or multiprocessing.parent_process() else core_count()


def map_blocks(function: Callable[[Task], Outcome], blocks: Sequence[Task]) -> list[Outcome]:
    """The outcomes, in order, of work on arrays. It runs in threads, since numpy lets go of Python's lock.

    The caller cuts the blocks with no regard to the cores, so that the last digits do not depend on those.
    """
    if len(blocks) < _WORTH_BLOCKS or (cores := min(_free_cores(), _MOST_THREADS)) == 1:
        return [function(block) for block in blocks]
    from threadpoolctl import threadpool_limits

    # Libraries that change the filters of warnings for a moment may leave them changed, when two threads do so at once.
    with warnings.catch_warnings(), threadpool_limits(1), ThreadPoolExecutor(cores) as pool:
        return list(pool.map(function, blocks))


def map_tasks(function: Callable[[Task], Outcome], tasks: Sequence[Task], description: str) -> list[Outcome]:
    """The outcomes, in order. Each task carries its own seed, so they do not depend on where it runs."""
    outcomes: list[Outcome] = []
    cores, start = _free_cores(), time.perf_counter()
    with progress.task(description, len(tasks)) as advance:
        while left := len(tasks) - len(outcomes):
            spent = time.perf_counter() - start
            if outcomes and min(cores, left) > 1 and spent / len(outcomes) * left > _WORTH_SECONDS:
                try:
                    for outcome in _in_workers(function, tasks[len(outcomes) :], cores):
                        outcomes.append(outcome)
                        advance(1)
                except BrokenExecutor:
                    warn("A worker died, as a rule for lack of memory. The rest is done in one process.")
                    cores = 1
            else:
                outcomes.append(function(tasks[len(outcomes)]))
                advance(1)
    return outcomes


def _in_workers(function: Callable[[Task], Outcome], tasks: Sequence[Task], cores: int) -> Iterator[Outcome]:
    """Tasks travel in chunks, so that a network that they share is sent once for each."""
    import loky

    executor = loky.get_reusable_executor(cores, env=_ONE_THREAD)
    try:
        yield from executor.map(function, tasks, chunksize=max(len(tasks) // (4 * cores), 1))
    except BaseException:
        executor.shutdown(wait=False, kill_workers=True)
        raise
