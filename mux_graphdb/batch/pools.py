"""Where tasks run: in processes on this machine, or on the workers of a Dask scheduler."""

from __future__ import annotations

import concurrent.futures
import pickle
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from mux_graphdb.errors import InputError, MuxError
from mux_graphdb.parallel import core_count


class Pool(Protocol):
    size: int

    def share(self, value: Any) -> Any:
        """A handle to pass in place of a large value, which then reaches each worker once."""

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """A future."""

    def completed(self, futures: Iterable[Any]) -> Iterator[Any]: ...


@contextmanager
def open_pool(scheduler: str | None = None, workers: int | None = None) -> Iterator[Pool]:
    if scheduler is None:
        with tempfile.TemporaryDirectory(prefix="mux-") as folder:
            local = _Local(core_count(workers), Path(folder))
            try:
                yield local
            finally:
                local.executor.shutdown(kill_workers=True)
        return
    try:
        import distributed
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Install the extra: pip install ".[dask]" in the project\'s folder.'
        ) from None
    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise MuxError(
            f"No Dask scheduler answers at {scheduler}. Start one with `dask scheduler`, or leave --scheduler out."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise MuxError(
                f"The scheduler at {scheduler} has no workers. Start one with `dask worker {scheduler}`."
            ) from None
        yield _Dask(client)


@dataclass(frozen=True)
class _Shared:
    path: Path


@lru_cache(maxsize=2)  # cases come network by network
def _load(path: Path) -> Any:
    return pickle.loads(path.read_bytes())


def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    threadpool_limits(1)  # the pool's tasks already fill the cores
    return function(*(_load(value.path) if isinstance(value, _Shared) else value for value in arguments))


class _Local:
    def __init__(self, size: int, folder: Path) -> None:
        # Unlike the standard library's pool, loky's does not run the user's script again in each worker.
        from joblib.externals.loky import ProcessPoolExecutor

        self.size, self.folder = size, folder
        self.executor = ProcessPoolExecutor(size, timeout=30)

    def share(self, value: Any) -> _Shared:
        path = self.folder / uuid.uuid4().hex
        path.write_bytes(pickle.dumps(value))
        return _Shared(path)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self.executor.submit(_call, function, *arguments)

    def completed(self, futures: Iterable[Any]) -> Iterator[Any]:
        return concurrent.futures.as_completed(futures)


class _Dask:
    def __init__(self, client: Any) -> None:
        self.client, self.size = client, sum(client.nthreads().values())

    def share(self, value: Any) -> Any:
        return self.client.scatter([value], broadcast=True, hash=False)[0]

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self.client.submit(_call, function, *arguments, pure=False)

    def completed(self, futures: Iterable[Any]) -> Iterator[Any]:
        import distributed

        yield from distributed.as_completed(list(futures), loop=self.client.loop)
