"""How a network is changed: by one writer at a time, and so that a kill leaves no doubt.

A change that fits one transaction is atomic. A larger one marks the network `incomplete` in its first transaction and
lifts the mark in its last. Each writer works from what it finds stored, so running it again finishes it.
"""

from __future__ import annotations

import contextvars
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress

from mux_graphdb import progress
from mux_graphdb.errors import DatabaseError, StateError
from mux_graphdb.store import schema
from mux_graphdb.store.connection import Connection, Statement
from mux_graphdb.store.networks import Network, find_network, unknown_network

BATCH_ROWS = 20_000


class Writer:
    """Holds a network's lock. Change `network`, and `finish` stores it."""

    def __init__(self, connection: Connection, network: Network, exists: bool, check_lock: Callable[[], None]) -> None:
        self.connection, self.network, self.exists = connection, network, exists
        self._check_lock = check_lock
        self._queue: list[Statement] = []
        self.last: list[Statement] = []  # committed together with the lifting of the mark

    def begin(self, command: str) -> None:
        self.network.pending = sorted({*self.network.pending, command})
        self._save()

    def add(self, statements: Iterable[Statement], description: str = "", total: int = 0) -> None:
        """Queue statements, and commit the queue before it outgrows a transaction."""
        with progress.task(description, total) if total else progress.silent("", 0) as advance:
            for statement in _ahead(statements):
                if statement.rows and sum(queued.rows for queued in self._queue) + statement.rows > 1.5 * BATCH_ROWS:
                    self.flush()
                self._queue.append(statement)
                advance(statement.rows)

    def finish(self, *commands: str) -> None:
        self.network.pending = [command for command in self.network.pending if command not in commands]
        self._queue += self.last
        self.last = []
        self._save()
        self.flush()

    def flush(self) -> None:
        if self._queue:
            self._check_lock()
            self.connection.commit(self._queue)
            self._queue, self.exists = [], True

    def _save(self) -> None:
        # Matching the count of writes fences out a writer that lost its lock without noticing.
        seen = self.network.writes
        self.network.writes += 1
        self._queue.append(
            Statement(
                "MERGE (n:MuxNetwork {name: $stored.name}) WITH n WHERE coalesce(n.writes, 0) = $seen "
                "SET n += $stored RETURN count(n)",
                {"stored": self.network.properties(), "seen": seen},
                counted=True,
            )
        )


@contextmanager
def writing(connection: Connection, name: str, create: bool = False) -> Iterator[Writer]:
    """Wait for the network's lock, and hold it."""
    schema.ensure_schema(connection)
    with _lock(connection, name) as check:
        network = find_network(connection, name)
        if network is None and not create:
            raise unknown_network(connection, name)
        writer = Writer(connection, network or Network(name), network is not None, check)
        while writer.network.schema_version < schema.SCHEMA_VERSION:
            schema.MIGRATIONS[writer.network.schema_version](connection, name)
            writer.network.schema_version += 1
            writer.finish()
        yield writer


@contextmanager
def reading(connection: Connection, name: str) -> Iterator[Network]:
    """Read without the lock, and fail if the network was written to meanwhile."""
    network = open_network(connection, name)
    try:
        yield network
    finally:
        if getattr(find_network(connection, name), "writes", None) != network.writes:
            raise StateError(f"{name!r} was changed while it was being read. Run the command again.")


def open_network(connection: Connection, name: str) -> Network:
    network = find_network(connection, name)
    if network is None:
        raise unknown_network(connection, name)
    if network.schema_version < schema.SCHEMA_VERSION:
        with writing(connection, name) as writer:
            return writer.network
    return network


@contextmanager
def _lock(connection: Connection, name: str) -> Iterator[Callable[[], None]]:
    """A node that is created and never committed. Its uniqueness constraint makes the next writer wait.

    The server rolls the transaction back when its client dies, so no lock is ever left behind.
    """
    with connection.session(write=True) as session:
        tx = session.begin_transaction(timeout=0)
        with ExitStack() as waiting:
            notice = progress.task(f"Waiting for another command on {name}")
            timer = threading.Timer(1, contextvars.copy_context().run, (waiting.enter_context, notice))
            timer.start()
            try:
                tx.run("CREATE (:MuxLock {network: $name})", name=name).consume()
            finally:
                timer.cancel()
                timer.join()

        def check() -> None:
            try:
                tx.run("RETURN 1").consume()
            except Exception as error:
                raise DatabaseError(
                    f"The connection that held the lock on {name!r} was lost. Run the command again."
                ) from error

        try:
            yield check
        finally:
            with suppress(Exception):  # the work is committed, and a lock whose connection broke is free
                tx.close()


def _ahead(statements: Iterable[Statement]) -> Iterator[Statement]:
    """Each statement's parameters are put together while the server works on those before."""
    source = iter(statements)
    with ThreadPoolExecutor(1) as helper:
        coming = helper.submit(next, source, None)
        while (statement := coming.result()) is not None:
            coming = helper.submit(next, source, None)
            yield statement
