"""Opening the database. This loads little, so that commands which only look start quickly."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from mux_graphdb.settings import load_settings
from mux_graphdb.store.connection import Connection, Driver
from mux_graphdb.store.failures import HaltedError

if TYPE_CHECKING:
    from mux_graphdb.server import PrivateServer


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
        return given
    settings = load_settings(uri, username, password, database, env_file)
    if settings.uri:
        connection = Connection.open(settings.uri, settings.username, settings.password, settings.database)
    else:
        from mux_graphdb.server import PrivateServer

        connection = connect_private(PrivateServer(settings))
    connection.memos = settings.home / "unchanged"
    return connection


def connect_private(server: PrivateServer) -> Connection:
    """Start the private server if need be, and restart it if a full disk has halted it."""
    running = server.start()
    try:
        return Connection.open(running.uri, server.username, server.password)
    except HaltedError:
        return Connection.open(server.restart(running).uri, server.username, server.password)
