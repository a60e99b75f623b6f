"""Work on all cores: blocks of arrays in threads, and tasks in a pool of processes here or on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import pickle
import tempfile
import time
import uuid
import warnings
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from queue import LifoQueue
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from mux_graphdb import progress
from mux_graphdb.errors import InputError, MuxError, warn
from mux_graphdb.messages import Message

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
_nested = ContextVar("nested", default=False)
_WORTH_SECONDS = 4.0  # starting the workers takes about half of this
_WORTH_BLOCKS, _MOST_THREADS = 4, 16
Key = TypeVar("Key", bound=Hashable)
TRIES = 3  # A task that its worker dies of this often is taken to be the cause.
WORKER_SECONDS = 60  # How long a scheduler may be without any worker.
_WATCH_SECONDS = 1
_DIED = "Its worker died each time that it was tried, as a rule for lack of memory. Use fewer workers, or more memory."


def core_count(workers: int | None = None) -> int:
    """`workers`, else MUX_WORKERS, else the cores that this process may use."""
    import loky

    given = str(workers if workers is not None else os.environ.get("MUX_WORKERS") or loky.cpu_count())
    if not given.isdecimal() or int(given) < 1:
        raise InputError(Message("{--workers} (or MUX_WORKERS) is {given}; it must be 1 or more.", given=given))
    return int(given)


@contextmanager
def one_core() -> Iterator[None]:
    """Keep the work in this context on one core, because it is itself one of many tasks."""
    token = _nested.set(True)
    try:
        yield
    finally:
        _nested.reset(token)


def _free_cores() -> int:
    return 1 if _nested.get() or multiprocessing.parent_process() else core_count()


def map_blocks(function: Callable[[Task], Outcome], blocks: Sequence[Task]) -> list[Outcome]:
    """Apply `function` to each block of an array, in order. It runs in threads, since numpy releases the GIL.

    The caller cuts the blocks with no regard to the cores, so that the last digits do not depend on those.
    """
    if len(blocks) < _WORTH_BLOCKS or (cores := min(_free_cores(), _MOST_THREADS)) == 1:
        return [function(block) for block in blocks]
    # Libraries that change the filters of warnings for a moment may leave them changed, when two threads do so at once.
    with warnings.catch_warnings(), threadpool_limits(1), ThreadPoolExecutor(cores) as pool:
        return list(pool.map(function, blocks))


def map_tasks(function: Callable[[Task], Outcome], tasks: Sequence[Task], description: str) -> list[Outcome]:
    """Apply `function` to each task, in processes if that pays. Each has its own seed, so results stay the same."""
    outcomes: list[Outcome] = []
    cores, start = _free_cores(), time.perf_counter()
    with progress.task(description, len(tasks)) as advance:
        while left := len(tasks) - len(outcomes):
            spent = time.perf_counter() - start
            if outcomes and min(cores, left) > 1 and spent / len(outcomes) * left > _WORTH_SECONDS:
                outcomes += _in_workers(function, tasks[len(outcomes) :], cores, advance)
            else:
                outcomes.append(function(tasks[len(outcomes)]))
                advance(1)
    return outcomes


def _in_workers(
    function: Callable[[Task], Outcome], tasks: Sequence[Task], cores: int, advance: progress.Advance
) -> list[Outcome]:
    """Tasks travel in chunks, so that a network that they share is sent once for each."""
    size, found = max(len(tasks) // (4 * cores), 1), {}
    chunks = {first: (function, tasks[first : first + size]) for first in range(0, len(tasks), size)}
    with open_pool(workers=cores) as pool:
        for first, outcomes in pool.run(_each, chunks):
            if isinstance(outcomes, WorkerDiedError):
                warn("A worker died, as a rule for lack of memory. Its tasks are done in this process.")
                outcomes = _each(*chunks[first])
            elif isinstance(outcomes, BaseException):
                raise outcomes
            found[first] = outcomes
            advance(len(outcomes))
    return [outcome for first in chunks for outcome in found[first]]


def _each(function: Callable[[Task], Outcome], tasks: Sequence[Task]) -> list[Outcome]:
    return [function(task) for task in tasks]


class WorkerDiedError(MuxError):
    """The outcome of a task that seems to kill its workers."""


class Pool(ABC):
    """Workers, each of which is given one task at a time, so that a death is blamed on that task alone."""

    death: type[BaseException]

    @abstractmethod
    def size(self) -> int:
        """How many tasks can run at once now."""

    @abstractmethod
    def share(self, value: Any) -> Any:
        """A handle to pass in place of a large `value`, which then reaches each worker once."""

    @abstractmethod
    def _submit(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Future[Any]: ...

    def run(self, function: Callable[..., Any], tasks: Mapping[Key, tuple[Any, ...]]) -> Iterator[tuple[Key, Any]]:
        """Call a function once for each task. A task whose worker dies is submitted again.

        Args:
            function: one that a worker can import.
            tasks: the arguments of each call, by any key.

        Returns:
            Each key with its call's result or exception, as they finish.

        Raises:
            MuxError: if the scheduler is lost, or stays without workers.
        """
        waiting, deaths = deque(tasks), Counter[Key]()
        running: dict[Future[Any], Key] = {}
        while waiting or running:
            finished = []
            for future in wait(running, _WATCH_SECONDS, FIRST_COMPLETED).done:
                key = running.pop(future)
                if not future.cancelled() and not isinstance(future.exception(), self.death):
                    finished.append((key, future.exception() or future.result()))
                    continue
                deaths[key] += 1
                if deaths[key] < TRIES:
                    waiting.appendleft(key)
                else:
                    finished.append((key, WorkerDiedError(_DIED)))
            try:
                room = self.size() - len(running) if waiting or running else 0
                for _ in range(min(room, len(waiting))):
                    key = waiting.popleft()
                    running[self._submit(function, tasks[key])] = key
            finally:  # What is finished is kept, even if the workers are gone.
                yield from finished


@contextmanager
def open_pool(scheduler: str | None = None, workers: int | None = None) -> Iterator[Pool]:
    """The Dask cluster at the address `scheduler` or, with none, so many `workers` on this machine."""
    if scheduler is None:
        with tempfile.TemporaryDirectory(prefix="mux-") as folder:
            local = _Local(core_count(workers), Path(folder))
            try:
                yield local
            finally:
                local.close()
        return
    try:
        import distributed
    except ImportError:
        advice = 'Install it with: pip install "dask[distributed]"'
        raise InputError(Message("{--scheduler} needs Dask. ") + advice) from None
    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        advice = Message("Start one with `dask scheduler`, or leave {--scheduler} out.")
        raise MuxError(f"No Dask scheduler answers at {scheduler}. " + advice) from error
    with client:
        remote = _Dask(client, scheduler, distributed.KilledWorker)
        remote.size()  # It waits for a first worker.
        yield remote


@dataclass(frozen=True)
class _Shared:
    path: Path


@lru_cache(maxsize=2)  # Cases come network by network.
def _load(path: Path) -> Any:
    return pickle.loads(path.read_bytes())


def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    threadpool_limits(1)  # The pool's tasks already fill the cores.
    return function(*(_load(value.path) if isinstance(value, _Shared) else value for value in arguments))


class _Local(Pool):
    """An executor for each process, since the death of one fails all tasks of its executor."""

    death = BrokenExecutor

    def __init__(self, size: int, folder: Path) -> None:
        self._size, self._folder = size, folder
        self._executors: list[Any] = []
        self._idle: LifoQueue[Any] = LifoQueue()
        for _ in range(size):
            self._idle.put(None)

    def size(self) -> int:
        return self._size

    def share(self, value: Any) -> _Shared:
        path = self._folder / uuid.uuid4().hex
        path.write_bytes(pickle.dumps(value))
        return _Shared(path)

    def close(self) -> None:
        for executor in self._executors:
            executor.shutdown(kill_workers=True)

    def _submit(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Future[Any]:
        # Unlike the standard library's pool, loky's does not run the user's script again in each worker.
        from loky import ProcessPoolExecutor

        executor, future = self._idle.get(), None
        while future is None:
            if executor is None:
                self._executors.append(executor := ProcessPoolExecutor(1, timeout=30))
            try:
                future = executor.submit(_call, function, *arguments)
            except BrokenExecutor:
                executor = None
        future.add_done_callback(lambda _: self._idle.put(executor))
        return future  # type: ignore[no-any-return]


class _Dask(Pool):
    def __init__(self, client: Any, address: str, death: type[BaseException]) -> None:
        self._client, self._address, self.death = client, address, death
        self._executor = client.get_executor(pure=False)

    def size(self) -> int:
        try:
            if not (threads := self._client.nthreads()):
                self._client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise MuxError(
                f"The scheduler at {self._address} has no workers. Start one with `dask worker {self._address}`, "
                "and run the command again."
            ) from None
        except (OSError, RuntimeError, AttributeError) as error:  # A client that has closed itself raises the last two.
            raise MuxError(f"The Dask scheduler at {self._address} was lost. Run the command again.") from error
        return max(int(sum(threads.values())), 1)

    def share(self, value: Any) -> Any:
        # Scattered data is lost with the workers that hold it. A task stays with the scheduler, which sends it again.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(pickle.loads, pickle.dumps(value), pure=False)

    def _submit(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Future[Any]:
        future: Future[Any] = self._executor.submit(_call, function, *arguments)
        return future
