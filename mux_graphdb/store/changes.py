"""The statements that write a difference between two states of a network."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from mux_graphdb import progress
from mux_graphdb.ingest.difference import Change
from mux_graphdb.network.tables import ATTRIBUTE, PAIR, PAIR_TABLES, attribute_columns
from mux_graphdb.store import transactions
from mux_graphdb.store.connection import Connection, Row, Statement
from mux_graphdb.store.patterns import (
    EACH_NODE,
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
    read_table,
)
from mux_graphdb.store.transactions import Writer, batches

_INPUT_TYPES = f"AGGREGATE|LINK|OBSERVED|{SURVEYS}"
_MANY_BATCHES = 4  # With more batches of new relationships, it pays to read the nodes' element ids first.


def write_changes(writer: Writer, changes: dict[str, Change], description: str) -> None:
    """Write the `changes`: nodes and layers first, then relationships. `remove_*` delete nodes and layers."""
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
            columns = {"id": ("a.id", object), "element": ("elementId(a)", object)}
            nodes = read_table(writer.connection, name, "", columns)
            elements = nodes["element"].set_axis(pd.Index(nodes["id"], object))
        for kind, relationship in TYPES.items():
            change, delete = changes[kind], partial(_deletions, name, relationship, directed=directed)
            spread(_as_properties(change.added), partial(create_relationships, name, relationship, elements=elements))
            update = partial(update_relationships, name, relationship, directed=directed)
            answered = np.asarray(change.former.get("answer", False), bool)
            if answered.any():  # An answer that was written in Cypher may have a duplicate with the data, which goes.
                spread(change.former[answered].assign(spare=True), delete)
            spread(_as_properties(change.updated).assign(spare=~answered & (kind == "observed")), update)
        # Edges are deleted last: after a kill, a rerun needs an edge's rows as long as a link has their events.
        for kind, relationship in reversed(TYPES.items()):
            removed = changes[kind].removed
            removed = removed.assign(spare=~removed["answer"] if kind == "observed" else False)
            spread(removed, partial(_deletions, name, relationship, directed=directed))
        writer.add(_surveys(name, changes["surveyed"]))


def create_relationships(
    name: str, relationship: str, frame: pd.DataFrame, elements: pd.Series | None = None
) -> Iterator[Statement]:
    """Create a relationship per row, with its other columns as properties. `elements` has the nodes' element ids."""
    match = MATCH_PAIRS if elements is None else MATCH_PAIRS_BY_ELEMENT
    for part in batches(frame):
        properties, sets, values = property_clauses(part.drop(columns=PAIR).dropna(axis=1, how="all"))
        query = f"{match} CREATE (a)-[r:{relationship} {properties}]->(b){sets} RETURN count(*)"
        yield Statement(query, pair_parameters(name, part, elements) | values, len(part), counted=True)


def update_relationships(name: str, relationship: str, frame: pd.DataFrame, directed: bool) -> Iterator[Statement]:
    """Set each row's other columns as properties of its relationship. A missing value removes the property."""
    match = _match(relationship, frame, directed)
    for part in batches(frame):
        properties, sets, values = property_clauses(part.drop(columns=[*PAIR, "spare"], errors="ignore"))
        parameters = pair_parameters(name, part) | lists(part.filter(["spare"])) | values
        yield Statement(f"{match} SET r += {properties}{sets}", parameters, len(part))


def property_clauses(frame: pd.DataFrame) -> tuple[str, str, Row]:
    """Cypher for row `i` of `frame`: a map of properties, clauses that set attributes on `r`, and their parameters."""
    values = lists(frame)
    attributes = {column.removeprefix(ATTRIBUTE): values.pop(column) for column in attribute_columns(frame)}
    sets, parameters = _set_attributes("r", attributes)
    properties = ", ".join(f"{column}: $p_{column}[i]" for column in values)
    return f"{{{properties}}}", sets, parameters | {f"p_{column}": found for column, found in values.items()}


def deduplicate_edges(writer: Writer, edges: pd.DataFrame) -> None:
    """Replace each of these `edges`, which are stored twice or backward, by one relationship from source to target."""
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
    """Those of the `ids` whose nodes have a relationship of the user's own."""
    query = f"{EACH_NODE} WHERE EXISTS {{ MATCH (a)-[r]-(b) WHERE {FOREIGN} }} RETURN id"
    return [row["id"] for part in batches(ids) for row in connection.read(query, network=name, ids=part.tolist())]


def remove_nodes(writer: Writer, ids: pd.Series, even_listed: bool = False) -> None:
    """Delete those of the nodes that have no input left, unless they have a relationship of the user's own."""
    query = f"""
        {EACH_NODE}
        WHERE ({even_listed} OR a.listed IS NULL) AND NOT EXISTS {{ MATCH (a)-[:{_INPUT_TYPES}]-(b) WHERE b <> a }}
          AND NOT EXISTS {{ MATCH (a)-[r]-(b) WHERE {FOREIGN} }}
        CALL (a) {{ MATCH (a)-[r]-(b) WHERE NOT ({FOREIGN}) AND (b = a OR NOT r:{_INPUT_TYPES}) DELETE r }}
        DELETE a
    """  # There is no DETACH, so that the write fails if another client has attached something meanwhile.
    name = writer.network.name
    writer.add(Statement(query, {"network": name, "ids": part.tolist()}, len(part)) for part in batches(ids))


def remove_layers(writer: Writer, names: list[str]) -> None:
    """Delete these emptied layers. One that has a relationship of the user's own becomes a `MuxRetiredLayer`."""
    writer.add(
        Statement(query, {"network": writer.network.name, "name": layer})
        for layer in names
        for query in (
            f"WITH $name AS name {LAYER_BY_NAME} MATCH (l)<-[r:IN_LAYER]-(:MuxNode) DELETE r",
            f"WITH $name AS name {LAYER_BY_NAME} WHERE NOT EXISTS {{ (l)--() }} DELETE l",
            f"WITH $name AS name {LAYER_BY_NAME} REMOVE l:MuxLayer SET l:MuxRetiredLayer",
        )
    )


def _as_properties(frame: pd.DataFrame) -> pd.DataFrame:
    """`frame` with its columns as they are stored. A flag is stored only where it is true."""
    stored = {"synced": frame["synced"].astype(object).where(frame["synced"])}
    if "answer" in frame:
        stored["mux_answer"] = frame["answer"].astype(object).where(frame["answer"])
        stored["mux_data"] = (frame["data"] == 1).astype(object).where(frame["data"].notna())
    return frame.assign(**stored).drop(columns=["data", "answer"], errors="ignore")


def _set_attributes(variable: str, values: Row) -> tuple[str, Row]:
    """Clauses that set these `values` on a `variable`, and parameters. The names are user input, so are passed too."""
    sets = "".join(f" SET {variable}[$names[{at}]] = $values[{at}][i]" for at in range(len(values)))
    return sets, {"names": [*values], "values": [*values.values()]}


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
        sets, parameters = _set_attributes("a", values)
        query = f"UNWIND range(0, size($ids) - 1) AS i WITH i, $ids[i] AS id {clause}{sets} RETURN count(*)"
        yield Statement(query, parameters | {"network": name, "ids": part["id"].tolist()}, len(part), counted=True)


def _match(relationship: str, frame: pd.DataFrame, directed: bool) -> str:
    """Match each row's relationship `r`. A row marked `spare` matches no answer, not even one written meanwhile."""
    match = f"{MATCH_PAIRS} MATCH {between(relationship, directed)}"
    if "layer" in frame:
        match += " WHERE toStringOrNull(r.layer) = $p_layer[i]"
    if "spare" in frame and frame["spare"].any():
        # Setting a property from itself locks the relationship, so no edit can come between the test and the write.
        match += f" SET r.layer = r.layer WITH r, i WHERE NOT ($spare[i] AND {IS_ANSWER})"
    return match


def _deletions(name: str, relationship: str, frame: pd.DataFrame, directed: bool) -> Iterator[Statement]:
    match = _match(relationship, frame, directed)
    for part in batches(frame):
        values = lists(part.filter(["layer", "spare"]).rename(columns={"layer": "p_layer"}))
        yield Statement(f"{match} DELETE r", pair_parameters(name, part) | values, len(part))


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
