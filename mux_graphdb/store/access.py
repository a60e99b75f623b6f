"""Open a network: for any number of readers, and for one writer at a time.

The lock is a node that is created and never committed: its uniqueness constraint makes the next writer wait. The server
rolls the transaction back when its client dies. A client can also vanish without closing its connection, so the holder
sends heartbeats, and a waiting writer terminates the transaction of a holder whose heartbeats have stopped.

A heartbeat is a read, which raises the transaction's count of page hits. `tx.setMetaData` cannot serve: it fails at
random for as long as any terminated transaction is open on the server.
"""

from __future__ import annotations

import contextvars
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from neo4j import exceptions

from mux_graphdb import progress
from mux_graphdb.errors import DatabaseError, MuxError, StateError, warn
from mux_graphdb.store import schema
from mux_graphdb.store.checking import notice_edits
from mux_graphdb.store.connection import Connection, ReadOnlyError
from mux_graphdb.store.networks import StoredNetwork, find_network, unknown_network
from mux_graphdb.store.transactions import CLOSE_LANES, Writer

BEAT_SECONDS = 10.0  # this also keeps a firewall from dropping the connection during a long fit
SILENT_SECONDS = 120.0
WATCH_SECONDS = 1.0
_TAKE = "CREATE (:MuxLock {network: $name})"
_HEARTBEAT = "MATCH (l:MuxLock {network: $name}) RETURN count(l)"
_HOLDERS = """
    SHOW TRANSACTIONS YIELD transactionId AS id, metaData, status, pageHits AS hits
    WHERE metaData.mux_lock = $name AND status = 'Running' RETURN id, hits
"""
_CANNOT_TAKE_OVER = (
    "The lock on {name!r} is held by a transaction that this user cannot see or end, so the wait goes on. If its "
    "command has hung, an administrator can end it (its metaData has mux_lock), or grant TRANSACTION MANAGEMENT."
)


@contextmanager
def lock(connection: Connection, name: str) -> Iterator[Callable[[], None]]:
    """Wait for the lock on the network `name`, and hold it. Yields a function that raises if it has been lost."""
    with connection.session(write=True) as session:
        tx, mutex = session.begin_transaction({"mux_lock": name}, timeout=0), threading.Lock()

        def heartbeat() -> None:
            try:
                with mutex:  # a transaction is for one thread at a time
                    tx.run(_HEARTBEAT, name=name).consume()
            except (exceptions.Neo4jError, exceptions.DriverError) as error:
                raise DatabaseError(
                    f"The connection that held the lock on {name!r} was lost. Run the command again."
                ) from error

        def send_heartbeats(done: threading.Event) -> None:
            while not done.wait(BEAT_SECONDS):
                heartbeat()

        with _in_background(lambda done: _watch_holder(connection, name, done)):
            tx.run(_TAKE, name=name).consume()
        try:
            _await_last_commit(connection, name)
            with _in_background(send_heartbeats):
                yield heartbeat
        finally:
            with suppress(Exception):  # the work is committed, and a lock whose connection broke is free
                tx.close()


def _watch_holder(connection: Connection, name: str, done: threading.Event) -> None:
    """Until the wait is `done`, terminate any holder of the lock whose heartbeats have stopped."""
    if done.wait(WATCH_SECONDS):
        return
    since: dict[tuple[str, int], float] = {}  # when each holder was first seen with its present number of page hits
    last_seen: float | None = time.monotonic()
    with progress.task(f"Waiting for another command on {name}"):
        while not done.wait(WATCH_SECONDS):
            with suppress(MuxError):  # A user without the privileges for this can only wait.
                asked = time.monotonic()
                holders = [(row["id"], row["hits"]) for row in connection.write(_HOLDERS, name=name)]
                since = {state: since.get(state, time.monotonic()) for state in holders}
                if silent := [holder for (holder, _), first in since.items() if asked - first > SILENT_SECONDS]:
                    connection.write("TERMINATE TRANSACTIONS $silent", silent=silent)
                elif holders and last_seen is not None:
                    last_seen = asked
            if last_seen is not None and time.monotonic() - last_seen > SILENT_SECONDS:
                warn(_CANNOT_TAKE_OVER.format(name=name))
                last_seen = None


def _await_last_commit(connection: Connection, name: str) -> None:
    """Wait for a commit that a killed writer may still have in flight, by locking the network's node."""
    with connection.session(write=True) as session:
        tx = session.begin_transaction()
        tx.run("MERGE (n:MuxNetwork {name: $name}) SET n.writes = n.writes", name=name).consume()
        tx.rollback()
    # This fences off its lanes. It also gets the leader's bookmark, so that no member of a cluster is read too early.
    connection.write(CLOSE_LANES, name=name)


@contextmanager
def _in_background(work: Callable[[threading.Event], None]) -> Iterator[None]:
    """Run `work` in a thread, which is told when the context ends."""
    done = threading.Event()

    def quietly() -> None:
        with suppress(MuxError):  # the main thread meets the same failure, and reports it
            work(done)

    thread = threading.Thread(target=contextvars.copy_context().run, args=(quietly,), daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


@contextmanager
def open_writer(connection: Connection, name: str, create: bool = False) -> Iterator[Writer]:
    """Lock the network `name`, migrate it if it is old, and yield its writer. It must exist, unless `create`."""
    schema.ensure_schema(connection)
    with lock(connection, name) as check:
        network = find_network(connection, name)
        if network is None and not create:
            raise unknown_network(connection, name)
        writer = Writer(connection, network or StoredNetwork(name), network is not None, check)
        if writer.network.schema_version < schema.SCHEMA_VERSION:
            _migrate(writer)
            writer.network.schema_version = schema.SCHEMA_VERSION
            writer.finish()
        yield writer


@contextmanager
def consistent_read(connection: Connection, name: str, result: bool = False) -> Iterator[StoredNetwork]:
    """Read without the lock, and fail if the network was written to meanwhile. See `open_network` for `result`."""
    network = open_network(connection, name, result)
    try:
        yield network
    finally:
        now = find_network(connection, name)
        migrated = now is not None and now.schema_version == schema.SCHEMA_VERSION
        if now is None or now.writes != network.writes or (migrated and now.identity != network.identity):
            raise StateError(f"{name!r} was changed while it was being read. Run the command again.")


def open_network(connection: Connection, name: str, result: bool = False) -> StoredNetwork:
    """Read the network `name`, migrating it if it is old. To read its `result`, edits in Cypher are looked for."""
    network = find_network(connection, name)
    if network is None:
        raise unknown_network(connection, name)
    if network.schema_version < schema.SCHEMA_VERSION:
        try:
            with open_writer(connection, name) as writer:
                network = writer.network
        except ReadOnlyError:  # For a read-only user, the network is migrated only in memory.
            _migrate(Writer(connection, network, True, lambda: None), writing=False)
            return network
    return notice_edits(connection, network) if result else network


def _migrate(writer: Writer, writing: bool = True) -> None:
    from mux_graphdb.store.migrations import migrate  # It loads the models, which most commands do not need.

    migrate(writer, writing)
