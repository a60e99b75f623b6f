"""`connect`, and the object that it gives."""

from __future__ import annotations

import os
from typing import Self

from mux_graphdb.api.exporting import Exporting
from mux_graphdb.api.importing import Importing
from mux_graphdb.api.planning import Planning
from mux_graphdb.api.querying import Querying
from mux_graphdb.api.reporting import Reporting
from mux_graphdb.api.simulating import Simulating
from mux_graphdb.api.subsets import Subsets
from mux_graphdb.api.sweeping import Sweeping
from mux_graphdb.server import PrivateServer
from mux_graphdb.settings import load_settings
from mux_graphdb.store.connection import Connection, Driver
from mux_graphdb.store.failures import HaltedError


class Database(Sweeping, Simulating, Planning, Importing, Subsets, Reporting, Exporting, Querying):
    """The networks in one Neo4j database. Use it in a `with` block, or call `close`."""

    def close(self) -> None:
        """Close the driver, unless it is the caller's. The private server stays up."""
        self.connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def connect(
    uri: str | Driver | None = None,
    username: str | None = None,
    password: str | None = None,
    database: str | None = None,
    *,
    driver: Driver | None = None,
    env_file: str | os.PathLike[str] | None = None,
) -> Database:
    """Open the server of a URI or of the caller's driver, else that of the settings, else the private one.

    What is not given comes from the environment, and then from `env_file` (default: `.env` in the current folder).
    The private server is downloaded and started if need be, and restarted if a full disk has halted it.
    """
    if isinstance(uri, Driver):
        uri, driver = None, uri
    if driver is not None:
        given = Connection(driver, database)
        given.verify()
        return Database(given)
    settings = load_settings(uri, username, password, database, env_file)
    if settings.uri:
        return Database(Connection.open(settings.uri, settings.username, settings.password, settings.database))

    return open_private(PrivateServer(settings))


def open_private(server: PrivateServer) -> Database:
    running = server.start()
    try:
        return Database(Connection.open(running.uri, server.username, server.password))
    except HaltedError:
        return Database(Connection.open(server.restart(running).uri, server.username, server.password))
