"""`connect`, and the object that it gives. Each method is a function of a module beside this one."""

from __future__ import annotations

import os

from mux_graphdb.api import (
    analysing,
    comparing,
    experimenting,
    exporting,
    importing,
    managing,
    planning,
    querying,
    reconstructing,
    stored,
    syncing,
)
from mux_graphdb.api.session import Session, open_connection
from mux_graphdb.store.connection import Driver


class Database(Session):
    """The networks in one Neo4j database, with a method for each `mux` command.

    `connect` gives one. Use it in a `with` block, or call `close`.

    Args:
        connection: an open one, as `connect` makes it.

    Raises:
        DatabaseError: from any method, if Neo4j cannot be reached or refuses the work.
        UnknownNetworkError: from any method that needs a stored network, if none has that name.
        StateError: from those too, if a write to the network was cut short or came during the reading.

    Examples:
        >>> import mux_graphdb
        >>> with mux_graphdb.connect() as db:
        ...     summary = db.import_links("toy", mux_graphdb.generate("degrees", nodes=200).links, truth=True)
        ...     drawn = db.observe("toy", 0.25)
        ...     result = db.reconstruct("toy")
        ...     evaluation = db.evaluate("toy", threshold=0.9)
        ...     hubs = db.query("hubs", {"network": "toy", "limit": 3})
        ...     status = db.show("toy")["status"]
        ...     db.drop("toy")
        >>> status, len(hubs), evaluation.overall.precision > 0.85
        ('current', 3, True)
    """

    def __repr__(self) -> str:
        return f"<Database at {self.connection.address}>"

    # These bring networks in, and take them out.
    import_links = importing.import_links
    import_each = importing.import_each
    sync = syncing.sync
    synced_networks = querying.synced_networks
    subset = managing.subset
    unannotate = managing.unannotate
    reset = managing.reset
    drop = managing.drop

    # These read what is stored.
    list_networks = querying.list_networks
    matching = querying.matching
    show = querying.show
    query = querying.query
    evidence = stored.evidence
    truth = stored.truth
    result = stored.result
    changes = comparing.changes

    # These reconstruct, and measure the result.
    reconstruct = reconstructing.reconstruct
    reconstruct_all = reconstructing.reconstruct_all
    evaluate = reconstructing.evaluate
    audit = planning.audit
    verdict = planning.verdict

    # These plan observations.
    suggest = planning.suggest
    indicator = planning.indicator
    budget = planning.budget
    target = planning.target

    # These put a result to use.
    missing = analysing.missing
    forecast = analysing.forecast
    centrality = analysing.centrality
    communities = analysing.communities
    properties = analysing.properties
    simulate = analysing.simulate
    export = exporting.export
    materialize = exporting.materialize
    report = exporting.report

    # These run experiments.
    generate = experimenting.generate
    observe = experimenting.observe
    sweep = experimenting.sweep


def connect(
    uri: str | Driver | None = None,
    username: str | None = None,
    password: str | None = None,
    database: str | None = None,
    *,
    driver: Driver | None = None,
    env_file: str | os.PathLike[str] | None = None,
) -> Database:
    """Open a Neo4j database: your own, or else the private one, which is downloaded and started if need be.

    What is not given comes from the environment, and then from `env_file`.

    Args:
        uri: the server, such as "neo4j://host:7687". The default is `NEO4J_URI`, or else `NEO4J_URL`.
        username: the default is `NEO4J_USERNAME`, or else `NEO4J_USER`, or "neo4j".
        password: the default is `NEO4J_PASSWORD`.
        database: the default is `NEO4J_DATABASE`, or the user's home database.
        driver: your own `neo4j.Driver`, in place of `uri` and the login. It is left open.
        env_file: a file of settings. The default is `.env` in the current folder.

    Returns:
        The database, to use in a `with` block.

    Raises:
        InputError: if a setting is malformed.
        DatabaseError: if the server cannot be started or reached, or refuses the login.

    Examples:
        >>> import mux_graphdb
        >>> with mux_graphdb.connect() as db:
        ...     list(db.list_networks().columns[:2])
        ['name', 'status']
    """
    return Database(open_connection(driver or uri, username, password, database, env_file))
