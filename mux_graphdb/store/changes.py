"""The statements that write a difference between two states of a network."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mux_graphdb import progress
from mux_graphdb.ingest.difference import Change
from mux_graphdb.network.tables import ATTRIBUTE, PAIR, PAIR_TABLES, attribute_columns
from mux_graphdb.store import transactions
from mux_graphdb.store.connection import Connection, Statement
from mux_graphdb.store.patterns import (
    FOREIGN,
    IS_ANSWER,
    LAYER_BY_NAME,
    MATCH_PAIRS,
    MATCH_PAIRS_BY_ELEMENT,
    NODE_BY_ID,
    SURVEYS,
    TYPES,
    between,
    lists,
    pair_parameters,
)
from mux_graphdb.store.pull import element_ids
from mux_graphdb.store.transactions import Writer, batches

_INPUT_TYPES = f"AGGREGATE|LINK|OBSERVED|{SURVEYS}"
_MANY_BATCHES = 4  # from here on it pays to read every node's element id first


def write_changes(writer: Writer, changes: dict[str, Change], description: str) -> None:
    """Nodes and layers first, then what joins them. Retiring nodes and layers is left to `remove_*`."""
    name, directed = writer.network.name, writer.network.rules.directed

    def spread(frame: pd.DataFrame, make: Callable[[pd.DataFrame], Iterator[Statement]]) -> None:
        if len(frame):
            ends = [frame[end] for end in (PAIR if "source" in frame else ["id", "id"])]
            codes = pd.concat(ends).factorize(sort=True)[0].reshape(2, -1).T
            writer.spread(codes, lambda at: make(frame.iloc[at]), len(frame), advance)

    total = sum(len(changes[kind]) for kind in ("nodes", *PAIR_TABLES))
    with (progress.task if total else progress.silent)(description, total) as advance:
        writer.add(_layers(name, pd.concat([changes["layers"].added, changes["layers"].updated])))
        spread(changes["nodes"].added, partial(_nodes, name, new=True))
        spread(changes["nodes"].updated, partial(_nodes, name, new=False))
        elements = None
        if sum(len(changes[kind].added) for kind in PAIR_TABLES) > _MANY_BATCHES * transactions.BATCH_ROWS:
            writer.flush()
            elements = element_ids(writer.connection, name)
        for kind, relationship in TYPES.items():
            change = changes[kind]
            spread(_marked(change.added), partial(create_relationships, name, relationship, elements=elements))
            update, delete = (
                partial(f, name, relationship, directed=directed) for f in (update_relationships, _deletions)
            )
            answered = np.asarray(change.former.get("answer", False), bool)
            if answered.any():  # An answer that was written in Cypher may stand beside its data, and now takes that in.
                spread(change.former[answered].assign(spare=True), delete)
            spread(_marked(change.updated).assign(spare=~answered & (kind == "observed")), update)
        # An edge goes last, since a rerun must find its rows for as long as a link has their events.
        for kind, relationship in reversed(TYPES.items()):
            removed = changes[kind].removed
            removed = removed.assign(spare=~removed["answer"] if kind == "observed" else False)
            spread(removed, partial(_deletions, name, relationship, directed=directed))
        writer.add(_surveys(name, changes["surveyed"]))


def create_relationships(
    name: str, relationship: str, frame: pd.DataFrame, elements: pd.Series | None = None
) -> Iterator[Statement]:
    """A relationship per row, with the row's other columns as its properties."""
    for part in batches(frame):
        attributes = attribute_columns(part)
        values = lists(part.drop(columns=[*PAIR, *attributes]))
        values = {column: found for column, found in values.items() if found is not None}
        properties = ", ".join(f"{column}: {_reference(column, found)}" for column, found in values.items())
        match = MATCH_PAIRS if elements is None else MATCH_PAIRS_BY_ELEMENT
        sets, given = _set_attributes(part[attributes])
        query = f"{match} CREATE (a)-[r:{relationship} {{{properties}}}]->(b){sets} RETURN count(*)"
        parameters = pair_parameters(name, part, elements) | _prefixed(values) | given
        yield Statement(query, parameters, len(part), counted=True)


def update_relationships(name: str, relationship: str, frame: pd.DataFrame, directed: bool) -> Iterator[Statement]:
    """Each row's relationship gets the row's other columns as properties. A missing value takes one away."""
    match = _match(relationship, frame, directed)
    for part in batches(frame):
        attributes = attribute_columns(part)
        values = lists(part.drop(columns=[*PAIR, *attributes]))
        sets = ", ".join(f"r.{key} = {_reference(key, found)}" for key, found in values.items() if key != "spare")
        more, given = _set_attributes(part[attributes])
        yield Statement(f"{match} SET {sets}{more}", pair_parameters(name, part) | _prefixed(values) | given, len(part))


def straighten_edges(writer: Writer, edges: pd.DataFrame) -> None:
    """Make one relationship, from source to target, of each edge that is stored twice or backward."""
    network = writer.network
    query = f"""
        {MATCH_PAIRS} MATCH {between("AGGREGATE", network.rules.directed)} WITH a, b, i, collect(r) AS stored
        CREATE (a)-[one:AGGREGATE]->(b) FOREACH (r IN stored | SET one += properties(r) DELETE r)
        SET one.declared = $declared[i], one.weight = $weight[i], one.reliabilities = null,
            one.mux_layers = null
    """
    for part in batches(edges):
        values = lists(part[["declared", "weight"]])
        writer.add([Statement(query, pair_parameters(network.name, part) | values, len(part))])


def held_nodes(connection: Connection, name: str, ids: pd.Series) -> list[str]:
    """Those of the nodes that the user's own graph holds on to."""
    query = f"UNWIND $ids AS id {NODE_BY_ID} WHERE EXISTS {{ MATCH (a)-[r]-(b) WHERE {FOREIGN} }} RETURN id"
    return [row["id"] for part in batches(ids) for row in connection.read(query, network=name, ids=part.tolist())]


def remove_nodes(writer: Writer, ids: pd.Series, even_listed: bool = False) -> None:
    """Delete those of the nodes that no input mentions any more, unless the user's own graph holds on to them."""
    query = f"""
        UNWIND $ids AS id {NODE_BY_ID}
        WHERE ({even_listed} OR a.listed IS NULL) AND NOT EXISTS {{ MATCH (a)-[:{_INPUT_TYPES}]-(b) WHERE b <> a }}
          AND NOT EXISTS {{ MATCH (a)-[r]-(b) WHERE {FOREIGN} }}
        CALL (a) {{ MATCH (a)-[r]-(b) WHERE NOT ({FOREIGN}) AND (b = a OR NOT r:{_INPUT_TYPES}) DELETE r }}
        DELETE a
    """  # Not DETACH: if another client attaches something meanwhile, the write must fail rather than take that along.
    name = writer.network.name
    writer.add(Statement(query, {"network": name, "ids": part.tolist()}, len(part)) for part in batches(ids))


def remove_layers(writer: Writer, names: list[str]) -> None:
    """Delete layers that hold nothing any more. One that the user's own graph holds on to only loses its label."""
    writer.add(
        Statement(query, {"network": writer.network.name, "name": layer})
        for layer in names
        for query in (
            f"WITH $name AS name {LAYER_BY_NAME} MATCH (l)<-[r:IN_LAYER]-(:MuxNode) DELETE r",
            f"WITH $name AS name {LAYER_BY_NAME} WHERE NOT EXISTS {{ (l)--() }} DELETE l",
            f"WITH $name AS name {LAYER_BY_NAME} REMOVE l:MuxLayer SET l:MuxRetiredLayer",
        )
    )


def _marked(frame: pd.DataFrame) -> pd.DataFrame:
    """With its columns as the properties that they are stored in. A mark is stored only where it holds."""
    stored = {"synced": frame["synced"].astype(object).where(frame["synced"])}
    if "answer" in frame:
        stored["mux_answer"] = frame["answer"].astype(object).where(frame["answer"])
        stored["mux_data"] = (frame["data"] == 1).astype(object).where(frame["data"].notna())
    return frame.assign(**stored).drop(columns=["data", "answer"], errors="ignore")


def _set_attributes(attributes: pd.DataFrame) -> tuple[str, dict[str, Any]]:
    """The clauses that set attributes on `r`, and their parameters. The names are the user's text, so they are too."""
    values = lists(attributes)
    sets = "".join(f" SET r[$names[{at}]] = $values[{at}][i]" for at in range(len(values)))
    return sets, {"names": [column.removeprefix(ATTRIBUTE) for column in values], "values": [*values.values()]}


def _reference(column: str, values: Any) -> str:
    return "null" if values is None else f"$p_{column}[i]"


def _prefixed(values: dict[str, Any]) -> dict[str, Any]:
    return {f"p_{column}": found for column, found in values.items()}


def _layers(name: str, layers: pd.DataFrame) -> Iterator[Statement]:
    query = """
        UNWIND range(0, size($name) - 1) AS i MERGE (l:MuxLayer {network: $network, name: $name[i]})
        WITH l, i WHERE $start[i] IS NOT NULL
        SET l.start = datetime({epochSeconds: $start[i] / 1000000}), l.end = datetime({epochSeconds: $end[i] / 1000000})
    """
    return (Statement(query, {"network": name, **lists(part)}, len(part)) for part in batches(layers))


def _nodes(name: str, frame: pd.DataFrame, new: bool) -> Iterator[Statement]:
    clause = "CREATE (a:MuxNode {network: $network, id: id})" if new else NODE_BY_ID
    for part in batches(frame):
        values = {key: found for key, found in lists(part.drop(columns="id")).items() if found is not None or not new}
        # Attribute names are the user's text, so they too travel as parameters.
        sets = "".join(f" SET a[$names[{at}]] = $values[{at}][i]" for at in range(len(values)))
        query = f"UNWIND range(0, size($ids) - 1) AS i WITH i, $ids[i] AS id {clause}{sets} RETURN count(*)"
        parameters = {"network": name, "ids": part["id"].tolist(), "names": [*values], "values": [*values.values()]}
        yield Statement(query, parameters, len(part), counted=True)


def _match(relationship: str, frame: pd.DataFrame, directed: bool) -> str:
    """Each row's relationship. Where that is to `spare` answers, also those that were given just now are left alone."""
    match = f"{MATCH_PAIRS} MATCH {between(relationship, directed)}"
    if "layer" in frame:
        match += " WHERE toStringOrNull(r.layer) = $p_layer[i]"
    if "spare" in frame and frame["spare"].any():
        # Setting a property from itself locks the relationship, so no edit can come between the look and the change.
        match += f" SET r.layer = r.layer WITH r, i WHERE NOT ($p_spare[i] AND {IS_ANSWER})"
    return match


def _deletions(name: str, relationship: str, frame: pd.DataFrame, directed: bool) -> Iterator[Statement]:
    match = _match(relationship, frame, directed)
    for part in batches(frame):
        values = lists(part.filter(["layer", "spare"]))
        yield Statement(f"{match} DELETE r", pair_parameters(name, part) | _prefixed(values), len(part))


def _surveys(name: str, change: Change) -> Iterator[Statement]:
    ends = (
        f"UNWIND range(0, size($node) - 1) AS i WITH i, $node[i] AS id, $layer[i] AS name {NODE_BY_ID} {LAYER_BY_NAME}"
    )
    for respondent, relationship, drawn in ((False, "SURVEYED_IN", "$drawn[i]"), (True, "RESPONDENT_IN", "null")):
        for frame, action in (
            (change.added, f"CREATE (a)-[:{relationship} {{drawn: {drawn}}}]->(l)"),
            (change.updated, f"MATCH (a)-[r:{relationship}]->(l) SET r.drawn = {drawn}"),
            (change.removed, f"MATCH (a)-[r:{relationship}]->(l) DELETE r"),
        ):
            for part in batches(frame[frame["respondent"] == respondent]):
                yield Statement(f"{ends} {action}", {"network": name, **lists(part)}, len(part))
