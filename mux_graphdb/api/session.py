"""Opening the database. This loads little, so that commands which only look start quickly."""

from __future__ import annotations

import os
from typing import Any, Self

from mux_graphdb.settings import load_settings
from mux_graphdb.store.connection import Connection, Driver


def open_connection(
    uri: str | Driver | None = None,
    username: str | None = None,
    password: str | None = None,
    database: str | None = None,
    env_file: str | os.PathLike[str] | None = None,
) -> Connection:
    """See `connect`."""
    if isinstance(uri, Driver):
        given = Connection(uri, database)
        given.verify()
        given.catch_up()
        return given
    settings = load_settings(uri, username, password, database, env_file)
    if settings.uri:
        connection = Connection.open(settings.uri, settings.username, settings.password, settings.database)
        connection.source = settings.uri_source
    else:
        from mux_graphdb.server import PrivateServer

        connection = PrivateServer(settings).connect()
    connection.memos = settings.home / "counts"
    return connection


class Session:
    """An open connection, which the functions of this package take first. `Database` has them as its methods."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the driver, unless it is the caller's. The private server stays up."""
        self.connection.close()


def other_arguments(arguments: dict[str, Any], *own: str) -> dict[str, Any]:
    """A function's `arguments`, which are its `locals()` as it begins, without `db` and those that it uses itself."""
    return {name: value for name, value in arguments.items() if name not in ("db", *own)}
