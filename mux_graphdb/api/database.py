"""`connect`, and the object that it gives."""

from __future__ import annotations

import os
from typing import Self

from mux_graphdb.api import syncing
from mux_graphdb.api.connecting import connect_private, open_connection
from mux_graphdb.api.exporting import Exporting
from mux_graphdb.api.importing import Importing
from mux_graphdb.api.planning import Planning
from mux_graphdb.api.reporting import Reporting
from mux_graphdb.api.simulating import Simulating
from mux_graphdb.api.subsets import Subsets
from mux_graphdb.api.sweeping import Sweeping
from mux_graphdb.server import PrivateServer
from mux_graphdb.store.connection import Driver
from mux_graphdb.store.networks import list_networks


class Database(Sweeping, Simulating, Planning, Importing, Subsets, Reporting, Exporting):
    """The networks in one Neo4j database. Use it in a `with` block, or call `close`."""

    def sync(self, name: str, annotate: bool = False, *, tolerance: float | None = None) -> syncing.SyncSummary:
        """Run the network's remembered queries again, apply the difference, and reconstruct unless it is current.

        Args:
            name: a network that was imported with `cypher`.
            annotate: also set the result on the relationships that the query returns as `relationship`.
            tolerance: as for `reconstruct`, whose other options are those of the former run.

        Returns:
            What was imported, the new result if there is one, and how many relationships were annotated.
        """
        return syncing.sync(self.connection, name, annotate, tolerance)

    def synced_networks(self) -> list[str]:
        """The names of the networks that remember a query."""
        return [row["name"] for row in list_networks(self.connection) if row["synced"]]

    def unannotate(self, name: str) -> int:
        """Take the properties of `sync(name, annotate=True)` off again, and give the number of relationships."""
        return syncing.unannotate(self.connection, name)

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
    return Database(open_connection(driver or uri, username, password, database, env_file))


def open_private(server: PrivateServer) -> Database:
    return Database(connect_private(server))
