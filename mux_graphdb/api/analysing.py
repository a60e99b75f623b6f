"""Predictions, centralities and communities of stored networks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, TypeVar

import pandas as pd

from mux_graphdb.api.networks import read_evidence
from mux_graphdb.api.simulating import read_views
from mux_graphdb.dynamics.centrality import Centrality
from mux_graphdb.dynamics.communities import Communities
from mux_graphdb.dynamics.sampling import Whole
from mux_graphdb.errors import check_choice
from mux_graphdb.model import Evidence, Fit
from mux_graphdb.model.names import with_labels
from mux_graphdb.planning.prediction import Prediction
from mux_graphdb.store.access import consistent_read, open_writer
from mux_graphdb.store.analyses import write_of_nodes, write_of_pairs
from mux_graphdb.store.connection import Connection, Row
from mux_graphdb.store.networks import node_names
from mux_graphdb.store.results import read_fit
from mux_graphdb.store.transactions import patient

OfNodes = TypeVar("OfNodes", Centrality, Communities)
Of = Literal["truth", "reconstruction"]


@patient
def of_pairs(connection: Connection, name: str, predict: Callable[[Fit], Prediction], write: bool) -> Prediction:
    """What `predict` gives for the stored result, with the nodes' labels."""
    with consistent_read(connection, name, result=True) as network:
        network.require_result()
        fit, nodes = read_fit(connection, network, read_evidence(connection, network)), node_names(connection, name)
    found = predict(fit)
    if write:
        numbers = pd.Series({"expected": found.expected, "low": found.low, "high": found.high}).dropna().to_dict()
        with open_writer(connection, name) as writer:
            write_of_pairs(writer, network, found.kind, found.links.dropna(axis=1), numbers)
    return replace(found, links=with_labels(found.links, nodes), sheet=with_labels(found.sheet, nodes))


@patient
def of_nodes(
    connection: Connection, name: str, on: Of | None, measure: Callable[[Whole], OfNodes], write: bool, options: Row
) -> OfNodes:
    """What `measure` gives for the stored result or the truth, with the nodes' labels. `options` are stored with it."""
    with consistent_read(connection, name, result=True) as network:
        on = on or ("truth" if network.status == "new" and network.has_truth else "reconstruction")
        check_choice("--on", on, Of)
        whole, nodes = read_views(connection, network, on)[on], node_names(connection, name)
    assert not isinstance(whole, Evidence)
    found = measure(whole)
    if write:
        kind = found.measure if isinstance(found, Centrality) else "communities"
        with open_writer(connection, name) as writer:
            write_of_nodes(writer, network, kind, found.table, options | {"on": on})
    return replace(found, table=with_labels(found.table, nodes))
