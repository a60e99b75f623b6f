"""The driver's failures as this library's errors. They are told apart by class and code, never by their text."""

from __future__ import annotations

import ssl
from collections.abc import Callable

from neo4j import exceptions

from mux_graphdb.errors import DatabaseError, InputError, MuxError, find_cause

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


class HaltedError(DatabaseError):
    """The server answers, but its database does not. After a failed write it stays so until it is restarted."""


class ReadOnlyError(DatabaseError):
    """This user, or this database, allows no writing."""


class OutOfMemoryError(DatabaseError):
    """The server had no room for a transaction. On one that others use too, that can pass."""


def is_out_of_memory(error: exceptions.Neo4jError) -> bool:
    return _title(error) in _MEMORY


def translate(error: Failure, address: str, fault: Callable[[], str] | None = None) -> MuxError:
    """The driver's `error` on the server at `address`. `fault` says why its database has halted, if that is known."""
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
