"""One writer at a time for each network.

The lock is a node that is created and never committed: its uniqueness constraint makes the next writer wait. The server
rolls the transaction back when its client dies. A client can also vanish without closing its connection, so the holder
gives a sign of life now and then, and whoever waits ends the transaction of one that has fallen silent.
"""

from __future__ import annotations

import contextvars
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from neo4j import exceptions

from mux_graphdb import progress
from mux_graphdb.errors import DatabaseError, MuxError
from mux_graphdb.store.connection import Connection

BEAT_SECONDS = 10.0  # this also keeps a firewall from dropping the connection during a long fit
SILENT_SECONDS = 120.0
_NOTICE_SECONDS = 1.0
_NOW = "datetime.realtime().epochMillis"  # the server's clock, which all clients share
_BEAT = f"CALL tx.setMetaData({{mux_lock: $name, beat: {_NOW}}})"
_TAKE = f"CREATE (:MuxLock {{network: $name}}) WITH 1 AS taken {_BEAT} RETURN taken"
_END_SILENT = f"""
    SHOW TRANSACTIONS YIELD transactionId AS id, metaData AS said
    WHERE said.mux_lock = $name AND {_NOW} - said.beat > $milliseconds
    TERMINATE TRANSACTIONS id YIELD message RETURN message
"""


@contextmanager
def lock(connection: Connection, name: str) -> Iterator[Callable[[], None]]:
    """Wait for the lock and hold it. Gives a function that fails if it has been lost."""
    with connection.session(write=True) as session:
        tx, turn = session.begin_transaction(timeout=0), threading.Lock()

        def beat() -> None:
            try:
                with turn:  # a transaction is for one thread at a time
                    tx.run(_BEAT, name=name).consume()
            except (exceptions.Neo4jError, exceptions.DriverError) as error:
                raise DatabaseError(
                    f"The connection that held the lock on {name!r} was lost. Run the command again."
                ) from error

        def keep_beating(over: threading.Event) -> None:
            while not over.wait(BEAT_SECONDS):
                beat()

        with _meanwhile(lambda over: _wait(connection, name, over)):
            tx.run(_TAKE, name=name).consume()
        try:
            _outwait_last_commit(connection, name)
            with _meanwhile(keep_beating):
                yield beat
        finally:
            with suppress(Exception):  # the work is committed, and a lock whose connection broke is free
                tx.close()


def _wait(connection: Connection, name: str, over: threading.Event) -> None:
    if not over.wait(_NOTICE_SECONDS):
        with progress.task(f"Waiting for another command on {name}"):
            while not over.is_set():
                with suppress(MuxError):  # without the privilege, there is only waiting
                    connection.write(_END_SILENT, name=name, milliseconds=SILENT_SECONDS * 1000)
                over.wait(BEAT_SECONDS)


def _outwait_last_commit(connection: Connection, name: str) -> None:
    """A killed writer's last commit may still be on its way. It holds the network's node until it has landed."""
    with connection.session(write=True) as session:
        tx = session.begin_transaction()
        tx.run("MERGE (n:MuxNetwork {name: $name}) SET n.writes = n.writes", name=name).consume()
        tx.rollback()
    connection.write("RETURN 1")  # gives the leader's bookmark, so that no member of a cluster shows an older state


@contextmanager
def _meanwhile(work: Callable[[threading.Event], None]) -> Iterator[None]:
    """Run `work` in a thread, which is told when the context ends."""
    over = threading.Event()

    def quietly() -> None:
        with suppress(MuxError):  # the main thread meets the same failure, and reports it
            work(over)

    thread = threading.Thread(target=contextvars.copy_context().run, args=(quietly,), daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()
