"""Opening the database. This loads little, so that commands which only look start quickly."""

from __future__ import annotations

import os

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
