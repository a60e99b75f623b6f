"""The one runner that every query passes. The driver's failures become this library's errors here."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

import neo4j
from neo4j import exceptions

from mux_graphdb.errors import DatabaseError, InputError, MuxError

Driver = neo4j.Driver
Row = dict[str, Any]
_CONNECT_SECONDS = 5.0
_RETRY_SECONDS = 10.0
_OUT_OF_MEMORY = (
    "MemoryPoolOutOfMemoryError",
    "TransactionMemoryLimit",
    "TransactionOutOfMemoryError",
    "OutOfMemoryError",
)

logging.getLogger("neo4j").addHandler(logging.NullHandler())  # its failures reach the user as our errors


@dataclass(frozen=True)
class Statement:
    """A write. `rows` is its share of a transaction's budget; if `counted`, it must return that number."""

    query: str
    parameters: Row
    rows: int = 1
    counted: bool = False


class Connection:
    """A driver, which is closed at the end only if it was opened here."""

    def __init__(self, driver: Driver, database: str | None = None, address: str = "the given driver") -> None:
        self.driver, self.database, self.address = driver, database, address
        self._owned = False

    @classmethod
    def open(cls, uri: str, username: str | None, password: str | None, database: str | None = None) -> Connection:
        if "@" in uri:
            raise InputError("NEO4J_URI holds a user or a password. Put them in NEO4J_USERNAME and NEO4J_PASSWORD.")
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
                f"NEO4J_URI is {uri!r}; write it like neo4j://host:7687, neo4j+s://host or bolt://host."
            ) from None
        connection = cls(driver, database, uri)
        connection._owned = True
        try:
            with connection.session() as session:  # not retried, so that a wrong address fails at once
                session.run("RETURN 1").consume()
        except MuxError:
            driver.close()
            raise
        return connection

    def close(self) -> None:
        if self._owned:
            self.driver.close()

    @contextmanager
    def session(self, write: bool = False, fetch_size: int = 1000) -> Iterator[neo4j.Session]:
        try:
            with self.driver.session(
                database=self.database,
                default_access_mode=neo4j.WRITE_ACCESS if write else neo4j.READ_ACCESS,
                bookmark_manager=self.driver.execute_query_bookmark_manager,  # a cluster must show us our own writes
                notifications_min_severity="OFF",
                fetch_size=fetch_size,
            ) as session:
                yield session
        except (exceptions.Neo4jError, exceptions.DriverError) as error:
            raise self._translate(error) from error

    def read(self, query: str, /, **parameters: Any) -> list[Row]:
        with self.session() as session:
            return session.execute_read(lambda tx: [dict(record) for record in tx.run(query, parameters)])

    def stream(self, query: str, /, **parameters: Any) -> Iterator[Row]:
        """Large records, a few at a time."""
        with self.session(fetch_size=8) as session:
            yield from map(dict, session.run(query, parameters))

    def write(self, query: str, /, **parameters: Any) -> list[Row]:
        with self.session(write=True) as session:
            return session.execute_write(lambda tx: [dict(record) for record in tx.run(query, parameters)])

    def commit(self, statements: Sequence[Statement]) -> None:
        """All of the statements or none."""

        def work(tx: neo4j.ManagedTransaction) -> None:
            for statement in statements:
                try:
                    found = tx.run(statement.query, statement.parameters).value()
                except exceptions.TransientError as error:
                    if str(error.code).endswith(_OUT_OF_MEMORY):  # the driver would retry it in vain
                        raise self._translate(error) from error
                    raise
                if statement.counted and found != [statement.rows]:
                    raise DatabaseError("Something else changed the network during this write. Run the command again.")

        with self.session(write=True) as session:
            session.execute_write(work)

    def _translate(self, error: exceptions.Neo4jError | exceptions.DriverError) -> MuxError:
        if isinstance(error, exceptions.DriverError):
            if isinstance(error, exceptions.ServiceUnavailable | exceptions.SessionExpired):
                return DatabaseError(
                    f"Neo4j at {self.address} cannot be reached, or the connection was lost. Check that the server is "
                    "up and that NEO4J_URI is right (unset, it means the private server), and run the command again."
                )
            return DatabaseError(f"The connection to Neo4j at {self.address} failed: {error}")
        code = str(error.code)
        if code.endswith((".Unauthorized", ".AuthenticationRateLimit", ".CredentialsExpired")):
            return DatabaseError(
                f"Neo4j at {self.address} refused the user name or password ({code.rpartition('.')[2]}). "
                "Set NEO4J_USERNAME and NEO4J_PASSWORD, in the environment or in .env."
            )
        if code.endswith(".DatabaseNotFound"):
            return DatabaseError(
                f"Neo4j at {self.address} has no database {self.database!r}. "
                "Correct NEO4J_DATABASE, or unset it for the home database."
            )
        if code.endswith(_OUT_OF_MEMORY):
            return DatabaseError("Neo4j ran out of memory. Give it a larger heap (MUX_HEAP for the private server).")
        if code.startswith(("Neo.ClientError.Statement.", "Neo.ClientError.Procedure.", "Neo.ClientError.Schema.")):
            return InputError(f"Neo4j refused the query: {error.message}")
        return DatabaseError(
            f"Neo4j failed ({code}): {error.message} Check the server's disk space and log, and run the command again."
        )
