"""The connection that every query passes, and the translation of the driver's errors into this library's.

Errors are told apart by their class and code, never by their text.
"""

from __future__ import annotations

import logging
import re
import ssl
from asyncio import CancelledError
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

import neo4j
from neo4j import exceptions

from mux_graphdb.errors import DatabaseError, InputError, MuxError, find_cause
from mux_graphdb.messages import Message

Failure = exceptions.Neo4jError | exceptions.DriverError

_LOGIN = ("Unauthorized", "AuthenticationRateLimit", "CredentialsExpired", "TokenExpired")
_MEMORY = ("MemoryPoolOutOfMemoryError", "TransactionMemoryLimit", "TransactionOutOfMemoryError", "OutOfMemoryError")
_HALTED = (
    "TransactionLogError",
    "TransactionCommitFailed",
    "TransactionStartFailed",
    "DatabaseUnavailable",
    "DbmsInPanic",
)
_ADVICE = {
    _LOGIN: "refused the user name or password. Set NEO4J_USERNAME and NEO4J_PASSWORD, in the environment or in .env",
    _MEMORY: "ran out of memory. Give it a larger heap (MUX_HEAP for the private server)",
    ("DatabaseNotFound",): "has no such database. Correct NEO4J_DATABASE, or unset it for the home database",
    ("Forbidden",): "does not let this user do that. Writing needs the role architect, or its privileges",
    ("ForbiddenOnReadOnlyDatabase", "WriteOnReadOnlyAccessDatabase"): "is read-only. Choose another with NEO4J_URI",
    ("NotALeader",): "is not its cluster's leader. Begin NEO4J_URI with neo4j:// in place of bolt://",
    ("LockAcquisitionTimeout",): "gave up waiting for another command's lock. Run this one again when that has ended",
    ("TransactionTimedOut",): "ended a query that took too long. Raise db.transaction.timeout on the server",
    ("Terminated", "LockClientStopped"): "ended the transaction. Run the command again",
}
_OF_THE_QUERY = ("Neo.ClientError.Statement.", "Neo.ClientError.Procedure.", "Neo.ClientError.Schema.")
_URI = Message("{--uri} (or NEO4J_URI)")
Driver = neo4j.Driver
Row = dict[str, Any]
_CONNECT_SECONDS = 5.0
_RETRY_SECONDS = 10.0
_OLDEST = (5, 26)  # the first release with dynamic relationship types
_OWN = {"mux_own": True}  # tells the private server's watcher that a transaction is no edit


class HaltedError(DatabaseError):
    """The server answers, but its database is out of service, as it is after a failed write until a restart."""


class ReadOnlyError(DatabaseError):
    """This user, or this database, allows no writing."""


class OutOfMemoryError(DatabaseError):
    """The server had no memory for a transaction. On a shared server this may be temporary."""


def translate(error: Failure, address: str, fault: Callable[[], str] | None = None) -> MuxError:
    """Our error for the driver's `error` at `address`. `fault` gives the cause of a halt, where that can be found."""
    if isinstance(error, exceptions.DriverError) and (refusal := find_cause(error, ssl.SSLCertVerificationError)):
        return DatabaseError(
            f"The certificate of Neo4j at {address} is not trusted: {refusal.verify_message.rstrip('.')}. If you trust "
            "the server, name its authority's certificate in SSL_CERT_FILE, or write +ssc in place of +s in NEO4J_URI."
        )
    if isinstance(error, exceptions.ServiceUnavailable | exceptions.SessionExpired):
        if isinstance(error, exceptions.ServiceUnavailable) and (failure := find_cause(error, ssl.SSLError)):
            return DatabaseError(
                f"Neo4j at {address} did not agree on encryption ({failure.reason}). If the server offers none, "
                "leave +s or +ssc out of NEO4J_URI."
            )
        return DatabaseError(
            f"Neo4j at {address} cannot be reached, or the connection was lost. Check that the server is "
            "up and that NEO4J_URI is right (unset, it means the private server), and run the command again."
        )
    if isinstance(error, exceptions.DriverError):
        return DatabaseError(f"The connection to Neo4j at {address} failed: {error}")
    title = _title(error)
    if title in _HALTED:
        cause = fault() if fault else "Its logs/debug.log gives the cause. Mend that, and restart the server."
        return HaltedError(
            f"The database at {address} is out of service ({title}). What it had stored is kept. {cause}"
        )
    if title == "TransactionHookFailed":  # This is how Aura Free enforces its size, and how a trigger refuses a write.
        return DatabaseError(
            f"Neo4j at {address} refused the write: {error.message} Running the command again will not help. If the "
            "database is at its size limit, drop a network, or use a larger server, such as the private one."
        )
    for titles, advice in _ADVICE.items():
        if title in titles:
            kind = ReadOnlyError if title.startswith(("Forbidden", "WriteOnReadOnly", "NotALeader")) else DatabaseError
            return (OutOfMemoryError if title in _MEMORY else kind)(f"Neo4j at {address} {advice} ({title}).")
    if str(error.code).startswith(_OF_THE_QUERY):
        return InputError(f"Neo4j refused the query: {error.message}")
    return DatabaseError(f"Neo4j failed ({error.code}): {error.message} See its log, and run the command again.")


def _title(error: exceptions.Neo4jError) -> str:
    return str(error.code).rpartition(".")[2]


logging.getLogger("neo4j").addHandler(logging.NullHandler())  # its failures reach the user as our errors


@dataclass(frozen=True)
class Statement:
    """A write of so many `rows`, by which transactions are sized. If `counted`, it must return that number."""

    query: str
    parameters: Row
    rows: int = 1
    counted: bool = False
    beside: bool = False  # it must be in the transaction of the statement before


class Connection:
    """A driver, which is closed at the end only if it was opened here."""

    def __init__(self, driver: Driver, database: str | None = None, address: str = "the given driver") -> None:
        self.driver, self.database, self.address = driver, database, address
        self._owned = False
        self.memos: Path | None = None  # a folder in which `remember` outlasts the process
        self.fault: Callable[[], str] | None = None  # says why the database is out of service, where that can be seen
        self.source = ""  # what gave the address, unless this is the private server
        self.announce: Callable[[str], None] | None = None  # is given the server's address before the first write
        self._memos: dict[str, str] = {}
        self._watched: bool | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @classmethod
    def open(
        cls,
        uri: str,
        username: str | None,
        password: str | None,
        database: str | None = None,
        fault: Callable[[], str] | None = None,
    ) -> Connection:
        """Connect to `uri` with a new driver, and check the server."""
        if "@" in uri:
            raise InputError(_URI + " holds a user or a password. Put them in NEO4J_USERNAME and NEO4J_PASSWORD.")
        try:
            parts = urlsplit(uri)
            if not parts.hostname or parts.scheme.partition("+")[0] not in ("bolt", "neo4j") or parts.port == 0:
                raise ValueError(uri)
            driver = neo4j.GraphDatabase.driver(
                uri,
                auth=(username or "neo4j", password) if password else None,
                connection_timeout=_CONNECT_SECONDS,
                connection_acquisition_timeout=2 * _CONNECT_SECONDS,
                max_transaction_retry_time=_RETRY_SECONDS,
                liveness_check_timeout=30,
                telemetry_disabled=True,
            )
        except (exceptions.ConfigurationError, ValueError):
            raise InputError(
                _URI + f" is {uri!r}; write it like neo4j://host:7687, neo4j+s://host or bolt://host."
            ) from None
        connection = cls(driver, database, uri)
        connection._owned, connection.fault = True, fault
        try:
            connection.verify()
            connection.catch_up()
        except MuxError:
            driver.close()
            raise
        return connection

    def verify(self) -> None:
        """Check the server's release. This is not retried, and uses no option that old servers lack."""
        with self._translated(), self.driver.session(database=self.database, default_access_mode="READ") as session:
            check_release(session.run("RETURN 1").consume().server.agent)

    def catch_up(self) -> None:
        """Get the bookmark of a cluster's leader, so that no member shows a state from before an earlier command."""
        if isinstance(self.driver, neo4j.Neo4jDriver):
            # Without a leader nothing can be written, and the members that are left can still be read.
            with suppress(DatabaseError), self.session(write=True) as session:
                session.run("RETURN 1").consume()

    def close(self) -> None:
        if self._owned:
            self.driver.close()

    @contextmanager
    def session(self, write: bool = False, fetch_size: int = 1000) -> Iterator[neo4j.Session]:
        if write and self.source and (announce := self.announce):
            self.announce = None
            announce(f"Writing to Neo4j at {self.address}, which {self.source} names.")
        with (
            self._translated(),
            self.driver.session(
                database=self.database,
                default_access_mode=neo4j.WRITE_ACCESS if write else neo4j.READ_ACCESS,
                bookmark_manager=self.driver.execute_query_bookmark_manager,  # a cluster must show us our own writes
                notifications_min_severity="OFF",
                fetch_size=fetch_size,
            ) as session,
        ):
            try:
                yield session
            except KeyboardInterrupt:
                # Closing would wait for the running query, and let it commit. A cancelled session cuts its connection.
                # Only the driver's asynchronous sessions have a method for that.
                session.__exit__(CancelledError, CancelledError(), None)  # type: ignore[no-untyped-call]
                raise

    def watch(self) -> str | None:
        """The id of the watcher's present unbroken run, or None on a server that does not mark other clients' edits."""
        if self._watched is None:
            self._watched = bool(self.read("SHOW USER DEFINED FUNCTIONS YIELD name WHERE name = 'mux.watch'"))
        return self.read("RETURN mux.watch() AS watch")[0]["watch"] if self._watched else None

    def remember(self, key: str, text: str) -> None:
        """Cache `text` under `key`, on disk if there is a folder for that. It may be lost."""
        self._memos[key] = text
        if self.memos and key.isalnum():
            with suppress(OSError):
                self.memos.mkdir(parents=True, exist_ok=True)
                (self.memos / key).write_text(text, "utf-8")

    def recall(self, key: str) -> str | None:
        """The text that was cached under `key`, if any."""
        if key not in self._memos and self.memos and key.isalnum():
            with suppress(OSError, UnicodeError):
                return (self.memos / key).read_text("utf-8")
        return self._memos.get(key)

    def read(self, query: str, /, **parameters: Any) -> list[Row]:
        return self._retried(False, lambda tx: [dict(record) for record in tx.run(query, parameters)])

    def stream(self, query: str, /, **parameters: Any) -> Iterator[Row]:
        """Yield a query's records without holding them all. This is not retried."""
        with self.session(fetch_size=8) as session:
            yield from map(dict, session.run(query, parameters))

    def write(self, query: str, /, **parameters: Any) -> list[Row]:
        return self._retried(True, lambda tx: [dict(record) for record in tx.run(query, parameters)])

    def commit(self, statements: Sequence[Statement], committed: Statement | None = None) -> None:
        """Commit the `statements` atomically, and only once.

        If the connection is lost during a commit, its outcome is unknown. So each retry first asks the query
        `committed`. Without that query, the statements must be idempotent.
        """
        tries = count()

        def work(tx: neo4j.ManagedTransaction) -> list[Row]:
            if next(tries) and committed and tx.run(committed.query, committed.parameters).value() == [True]:
                return []
            for statement in statements:
                found = tx.run(statement.query, statement.parameters).value()
                if statement.counted and found != [statement.rows]:
                    raise DatabaseError("Something else changed the network during this write. Run the command again.")
            return []

        try:
            self._retried(True, work, _OWN)
        except DatabaseError as error:
            if not find_cause(error, exceptions.IncompleteCommit):  # The driver has retried any other failure.
                raise
            self._retried(True, work, _OWN)

    def _retried(
        self, write: bool, work: Callable[[neo4j.ManagedTransaction], list[Row]], metadata: Row | None = None
    ) -> list[Row]:
        @neo4j.unit_of_work(metadata=metadata)
        def attempt(tx: neo4j.ManagedTransaction) -> list[Row]:
            try:
                return work(tx)
            except exceptions.TransientError as error:
                if (
                    _title(error) in _MEMORY
                ):  # The driver would retry the same size. `retry_if_out_of_memory` retries less.
                    raise translate(error, self.address) from error
                raise

        with self.session(write) as session:
            return session.execute_write(attempt) if write else session.execute_read(attempt)

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except (exceptions.Neo4jError, exceptions.DriverError) as error:
            raise translate(error, self.address, self.fault) from error


def check_release(agent: str) -> None:
    """Refuse a server that is too old. Its `agent` is like Neo4j/5.26.30, and one with no release passes."""
    if (found := re.match(r"Neo4j/(\d+)\.(\d+)", agent)) and (int(found[1]), int(found[2])) < _OLDEST:
        raise DatabaseError(
            f"The server is {agent}, and mux-graphdb needs {_OLDEST[0]}.{_OLDEST[1]} or later. "
            "Upgrade it, or unset NEO4J_URI to use the private server."
        )
