"""Read a network out of Neo4j into `Contents`.

Any client may have edited the graph, so it is validated and normalised as the same rows in a file would be.
"""

from __future__ import annotations

from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import chain, product
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mux_graphdb import progress
from mux_graphdb.errors import InputError
from mux_graphdb.ingest.conversion import typed_node_attribute, with_implied_edges
from mux_graphdb.ingest.difference import digest
from mux_graphdb.ingest.edge_rows import are_stored_rows
from mux_graphdb.ingest.keys import Keys, sorted_names
from mux_graphdb.network.tables import (
    ATTRIBUTE,
    CELL,
    COLUMNS,
    EVENTS,
    FALSE_WORDS,
    LISTS,
    PAIR,
    PAIR_TABLES,
    ROWS,
    SURVEY,
    TRUE_WORDS,
    Contents,
    attribute_columns,
    ordered_pairs,
    table,
)
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.networks import StoredNetwork
from mux_graphdb.store.patterns import (
    DATA,
    EACH_NODE,
    ENDS,
    IS_ANSWER,
    IS_RESPONDENT,
    LOOKUPS,
    MATCH_PAIRS,
    OURS,
    SURVEYS,
    TYPES,
    Columns,
    between,
    collected,
    gather,
    pair_parameters,
    read_table,
)
from mux_graphdb.store.side_tables import read_row_answers

# How these columns are read, with the default of a property that was left out in Cypher. Others default to `_BLANKS`.
_STORED = {
    "present": "coalesce(r.present, true)",
    "declared": "coalesce(r.declared, true)",
    "synced": "r.synced IS NOT NULL",
    "data": f"CASE {DATA} WHEN true THEN 1.0 WHEN false THEN 0.0 ELSE NaN END",
    "answer": IS_ANSWER,
}
_BLANKS = {bool: "false", float: "NaN", "Int64": "NaN", object: "[]", "str": "''"}
PAIR_LOOKUPS = 100_000  # With more pairs, it is faster to read all relationships of their nodes.
_RULES = {"str": "text", bool: "true or false", float: "a finite number", "Int64": "a whole number of layers"}
_INVALID = object()


def pull(connection: Connection, network: StoredNetwork, kinds: Collection[str], events: bool = False) -> Contents:
    """The nodes, layers and surveys, and these `kinds` of `PAIR_TABLES`. Lists of events and rows need `events`."""
    wanted = {kind: [name for name in COLUMNS[kind] if events or name not in LISTS] for kind in kinds}
    return _pull(connection, network, wanted)


def pull_evidence(connection: Connection, network: StoredNetwork) -> Contents:
    """What a fit may see, which excludes the truth. Observations that were written in Cypher get their edges."""
    contents, network.inputs = network.inputs or pull_inputs(connection, network), None
    return with_implied_edges(contents, network.has_truth)


def pull_inputs(connection: Connection, network: StoredNetwork) -> Contents:
    """All that is stored but the truth. Each property costs time, so only those that a fit uses are read."""
    wanted = _input_columns(network)
    of_labels = [*wanted["observed"], "layer", "data", "answer", *(["drawn"] if network.has_truth else [])]
    return _pull(connection, network, wanted | {"observed": of_labels})


def digest_of(contents: Contents, network: StoredNetwork, rules: str | None = None) -> str:
    """The digest of those parts of `contents` that a fit of `network` uses. See `digest` for `rules`."""
    return digest(contents, _input_columns(network), rules)


def _input_columns(network: StoredNetwork) -> dict[str, list[str]]:
    shared = ["weight", *EVENTS] if network.timed else ["weight"]
    optional = {"count": network.rules.rule.counts_links, "elsewhere": network.partial, ROWS: network.has_rows}
    of_edges = ["declared", *shared, *(name for name, in_use in optional.items() if in_use)]
    return {"edges": of_edges, "observed": ["present", *shared]}


def _pull(connection: Connection, network: StoredNetwork, wanted: dict[str, list[str]]) -> Contents:
    with progress.task(f"Reading {network.name} from Neo4j"), ThreadPoolExecutor(1) as helper:
        # A query uses one core of the server, so the edges are read in parallel with the rest.
        edges = "edges" in wanted and helper.submit(_relationships, connection, network, "edges", wanted.pop("edges"))
        found = _nodes_and_layers(connection, network)
        found |= {kind: _relationships(connection, network, kind, names) for kind, names in wanted.items()}
        if network.corrections:
            found["row_answers"] = read_row_answers(connection, network.name)
        return _canonical(Contents(network.rules, **found, **({"edges": edges.result()} if edges else {})))


def pull_around(connection: Connection, network: StoredNetwork, ids: pd.Series, pairs: pd.DataFrame | None) -> Contents:
    """The nodes with these `ids`, and the relationships on the given `pairs` of them or, with None, on all pairs."""
    found = _nodes_and_layers(connection, network, ids.tolist())
    stored = pd.Index(found["nodes"]["id"])

    def inside(frame: pd.DataFrame) -> pd.DataFrame:
        return frame[(stored.get_indexer(frame["source"]) >= 0) & (stored.get_indexer(frame["target"]) >= 0)]

    pairs = None if pairs is None else inside(pairs[PAIR]).drop_duplicates()
    for kind in PAIR_TABLES:
        if pairs is not None and len(pairs) <= PAIR_LOOKUPS:
            found[kind] = _relationships_on(connection, network, kind, pairs)
        else:
            found[kind] = inside(_relationships(connection, network, kind, COLUMNS[kind], stored.tolist()))
    return _canonical(Contents(network.rules, **found))


def pull_cells(connection: Connection, network: StoredNetwork, relationship: str, layers: list[str]) -> pd.DataFrame:
    """The cells of some `layers` that have this `relationship`, with `reliability`, `link` and `observed`."""
    present = "toFloat(toInteger(coalesce(toLower(toStringOrNull(r.present)) IN $true_words, true)))"
    columns = {**ENDS, "layer": ("toString(r.layer)", "str"), "reliability": (present, float)}
    if relationship == "RECONSTRUCTED":
        columns |= {"reliability": ("r.reliability", float), "observed": ("r.observed = true", bool)}
    body = f"MATCH (a)-[r:{relationship}]->(b) WHERE toStringOrNull(r.layer) IN $layers AND {OURS} AND a <> b"
    with progress.task(f"Reading {network.name} from Neo4j"):
        cells = read_table(connection, network.name, body, columns, layers=layers, true_words=TRUE_WORDS)
    cells = cells if network.rules.directed else ordered_pairs(cells)
    return cells.assign(link=cells["reliability"] > 0.5)


def neighbours(connection: Connection, name: str, ids: list[str]) -> set[str]:
    """The ids of the nodes that share an edge with one of these `ids`."""
    query = f"{EACH_NODE} MATCH (a)-[:AGGREGATE]-(b) WHERE {OURS} RETURN collect(DISTINCT b.id) AS ids"
    return set(connection.read(query, network=name, ids=ids)[0]["ids"])


def pull_layers(connection: Connection, name: str) -> pd.DataFrame:
    """The table of the layers of the network `name`."""

    def micro(end: str) -> str:
        return f"CASE WHEN l.{end} IS :: ZONED DATETIME THEN l.{end}.epochSeconds * 1000000 ELSE l.{end} END AS {end}"

    query = f"MATCH (l:MuxLayer {{network: $network}}) RETURN l.name AS name, {micro('start')}, {micro('end')}"
    rows = connection.read(query, network=name)
    if unnamed := [row["name"] for row in rows if not isinstance(row["name"], str)]:
        raise InputError(f"A MuxLayer of {name!r} has name = {unnamed[0]!r}; it must be text. Correct it.")
    for row, end in product(rows, ("start", "end")):
        if not isinstance(value := row[end], int | None):
            raise InputError(f"The MuxLayer {row['name']!r} has {end} = {value!r}; it must be a datetime. Correct it.")
    return table("layers", {column: [row[column] for row in rows] for column in COLUMNS["layers"]})


def _columns(network: StoredNetwork, kind: str, names: Collection[str]) -> Columns:
    """The ends, the columns with these `names` and the attributes of the table `kind`. They need `$names`."""
    columns = dict(ENDS)
    for name, dtype in COLUMNS[kind].items():
        if name in names and name not in PAIR and (name != ROWS or network.has_rows):
            value = _STORED.get(name, f"coalesce(r.{name}, {_BLANKS[dtype]})")
            columns[name] = value, float if dtype == "Int64" else dtype
    for at, name in enumerate(network.edge_attributes if kind == "edges" else ()):
        columns[ATTRIBUTE + name] = f"coalesce(r[$names[{at}]], NaN)", object
    return columns


def _relationships(
    connection: Connection, network: StoredNetwork, kind: str, names: Collection[str], ids: list[str] | None = None
) -> pd.DataFrame:
    """The table `kind`, with the columns of these `names`, for all sources or those with these `ids`."""
    body, columns = f"MATCH (a)-[r:{TYPES[kind]}]->(b) WHERE {OURS}", _columns(network, kind, names)
    return _validated(kind, read_table(connection, network.name, body, columns, ids, names=network.edge_attributes))


def _relationships_on(connection: Connection, network: StoredNetwork, kind: str, pairs: pd.DataFrame) -> pd.DataFrame:
    """The table `kind` for these `pairs` alone."""
    ends = {"source": ("startNode(r).id", "str"), "target": ("endNode(r).id", "str")}
    columns, records = {**_columns(network, kind, COLUMNS[kind]), **ends}, []
    query = f"{MATCH_PAIRS} MATCH {between(TYPES[kind], network.rules.directed)} RETURN {collected(columns)} AS lists"
    for at in range(0, len(pairs), LOOKUPS):
        parameters = pair_parameters(network.name, pairs.iloc[at : at + LOOKUPS])
        (found,) = connection.read(query, names=network.edge_attributes, **parameters)
        records.append(dict(zip(columns, found["lists"], strict=True)))
    return _validated(kind, gather(records, {name: dtype for name, (_, dtype) in columns.items()}))


def _nodes_and_layers(connection: Connection, network: StoredNetwork, ids: list[str] | None = None) -> dict[str, Any]:
    """The tables `nodes` and `surveyed`, for all nodes or those with these `ids`, and the table `layers`."""
    names = [*network.attributes, "key"] if network.keyed else network.attributes
    columns: dict[str, tuple[str, Any]] = {"id": ENDS["source"], "listed": ("coalesce(a.listed, false)", bool)}
    # `collect` skips nulls, so each property is wrapped in a list.
    columns |= {name: (f"[a[$names[{at}]]]", object) for at, name in enumerate(names)}
    nodes = read_table(connection, network.name, "", columns, ids, names=names)
    if nodes["id"].dtype == object or (nodes["id"] == "").any():
        odd = next(value for value in nodes["id"] if not isinstance(value, str) or not value)
        raise InputError(f"A MuxNode of {network.name!r} has id = {odd!r}; it must be text, and not empty. Correct it.")
    for name in names:
        values = pd.Series(np.fromiter(chain.from_iterable(nodes[name]), object), dtype=object)
        nodes[name] = values if name == "key" else typed_node_attribute(values)

    columns = {"node": ("a.id", "str"), "layer": ("l.name", "str")}
    columns |= {"drawn": ("coalesce(r.drawn, false)", bool), "respondent": (IS_RESPONDENT, bool)}
    body = f"MATCH (a)-[r:{SURVEYS}]->(l:MuxLayer) WHERE l.network = $network"
    surveyed = table("surveyed", read_table(connection, network.name, body, columns, ids))
    return {"nodes": table("nodes", nodes), "layers": pull_layers(connection, network.name), "surveyed": surveyed}


def _validated(kind: str, columns: pd.DataFrame) -> pd.DataFrame:
    """The table `kind` from `columns` as `gather` gives them. A value of a wrong type is converted, or refused."""
    for name in attribute_columns(columns):
        columns[name] = columns[name].infer_objects()
    for name, wanted in COLUMNS[kind].items():
        if name not in columns or wanted is object:
            continue
        stored = values = columns[name]
        if stored.dtype == object:
            values = stored.map(lambda value, wanted=wanted: _converted(value, wanted))
            _refuse(kind, columns, values.map(lambda value: value is _INVALID), name, _RULES[wanted])
            values = values.astype(float if wanted == "Int64" else wanted)
        if wanted is float:
            _refuse(kind, columns, np.isinf(values), name, _RULES[wanted])
        elif wanted == "Int64":  # An edge whose layers are all being retired has a count of 0.
            _refuse(kind, columns, values.notna() & ~((values >= 0) & (values % 1 == 0)), name, _RULES[wanted])
        elif name == "layer" and (values == "").any():
            raise InputError(f"{_as_pattern(kind, columns, values == '')} has no layer. Give it one, or delete it.")
        columns[name] = values
    if EVENTS[0] in columns:
        _check_events(kind, columns)
    if ROWS in columns:
        _check_rows(kind, columns)
    return table(kind, columns)


def _check_events(kind: str, columns: pd.DataFrame) -> None:
    """Validate the lists of events in place. An empty one becomes None, and missing weights become 1."""
    lengths = []
    rules = ("a list of whole numbers: microseconds since 1970", "a list with a finite number for each of event_times")
    for name, dtype, rule in zip(EVENTS, (pa.int64(), pa.float64()), rules, strict=True):
        column = columns[name]
        _refuse(kind, columns, column.map(type).ne(list), name, rule)
        lists = _as_lists(column.to_numpy(), dtype)
        if lists is None:
            _refuse(kind, columns, column.map(lambda one, dtype=dtype: _as_lists([one], dtype) is None), name, rule)
        lengths.append(column.map(len).to_numpy(int))
        columns[name] = column.where(lengths[0] > 0, None)
    _refuse(kind, columns, pd.Series((lengths[0] != lengths[1]) & (lengths[0] * lengths[1] > 0)), EVENTS[1], rules[1])
    if (bare := (lengths[0] > 0) & (lengths[1] == 0)).any():
        columns[EVENTS[1]] = columns[EVENTS[1]].mask(bare, columns[EVENTS[0]][bare].map(lambda one: [1.0] * len(one)))


def _check_rows(kind: str, columns: pd.DataFrame) -> None:
    """Validate the lists of rows in place. An empty one becomes None."""
    column = columns[ROWS]
    if not are_stored_rows(column):
        wrong = column.map(lambda one: not are_stored_rows([one]))
        _refuse(kind, columns, wrong, ROWS, "a list of rows in JSON, as an import leaves it")
    columns[ROWS] = column.where(column.astype(bool), None)


def _as_lists(values: Any, dtype: pa.DataType) -> pa.Array | None:
    """None unless each of the `values` is a list of finite numbers of this type."""
    try:
        lists = pa.array(values, pa.large_list(dtype))
    except (pa.ArrowException, TypeError, OverflowError):
        return None
    return lists if np.isfinite(lists.flatten().to_numpy(zero_copy_only=False)).all() else None


def _canonical(contents: Contents) -> Contents:
    """`contents` with undirected pairs ordered, without duplicates and self-loops, and with every layer in use."""
    named = sorted_names(contents.links["layer"], contents.observed["layer"]).difference(contents.layers["name"])
    layers = pd.concat([contents.layers, table("layers", name=named)], ignore_index=True)
    keys = Keys(pd.Index(contents.nodes["id"]), list(layers["name"]))
    tables, irregular = {}, contents.irregular
    for kind in PAIR_TABLES:
        frame = getattr(contents, kind)
        loop = frame["source"] == frame["target"]
        frame = frame[~loop] if loop.any() else frame
        backward = (frame["source"] > frame["target"]).to_numpy(bool) & (not contents.rules.directed)
        frame = ordered_pairs(frame) if backward.any() else frame
        key = pd.Index(keys.pair(frame) if kind == "edges" else keys.cell(frame))
        repeated = key.duplicated(keep=False)
        if kind == "edges":
            irregular = frame.loc[backward | repeated, PAIR].drop_duplicates()
        if repeated.any():
            frame = pd.concat(
                [frame[~repeated], _deduplicated(kind, frame[repeated], key[repeated])], ignore_index=True
            )
        tables[kind] = frame
    surveyed = contents.surveyed.sort_values("drawn").drop_duplicates(SURVEY)
    return replace(contents, layers=layers, surveyed=surveyed, irregular=irregular, unstored_layers=[*named], **tables)


def _deduplicated(kind: str, repeats: pd.DataFrame, key: pd.Index) -> pd.DataFrame:
    """One row per key, with the largest weight. An answer overrules the data, and the data what was drawn."""
    deciding = repeats = repeats.set_axis(key)
    if kind == "observed":
        rank = 2 * repeats["answer"] + ~repeats["drawn"]
        deciding = repeats[rank == rank.groupby(level=0).transform("max")]
    for name in repeats.columns.intersection(["present", "count"]):
        if (clash := deciding.groupby(level=0)[name].transform("nunique") > 1).any():
            raise InputError(
                f"{_as_pattern(kind, deciding, clash)} is contradicted by another between these nodes, which "
                f"has another `{name}`. Delete one of the two."
            )
    groups = repeats.groupby(level=0)
    found = deciding.groupby(level=0).first().fillna(groups.first()).assign(weight=groups["weight"].max())
    found["synced"] = groups["synced"].any() if kind == "observed" else groups["synced"].all()
    found = found.assign(declared=groups["declared"].any()) if kind == "edges" else found
    return found.astype(repeats.dtypes.to_dict())


def _converted(value: Any, wanted: Any) -> Any:
    """`value` as the `wanted` type, read like a file's cell, or `_INVALID`."""
    word = str(value).strip().lower()
    if not isinstance(value, str | int | float):
        return _INVALID
    if wanted == "str":
        return str(value) if isinstance(value, str) or type(value) is int else _INVALID
    if wanted is bool:
        return word in TRUE_WORDS if word in TRUE_WORDS + FALSE_WORDS else _INVALID
    try:
        return float(word)
    except ValueError:
        return _INVALID


def _refuse(kind: str, columns: pd.DataFrame, wrong: pd.Series, name: str, rule: str) -> None:
    """Raise an error for the first of the `wrong` rows, whose property `name` breaks the `rule`."""
    if wrong.any():
        value = repr(columns[name].to_numpy(object)[np.argmax(wrong)])[:200]
        raise InputError(f"{_as_pattern(kind, columns, wrong)} has {name} = {value}; it must be {rule}. Correct it.")


def _as_pattern(kind: str, columns: pd.DataFrame, rows: pd.Series) -> str:
    """The first of the rows, as a Cypher pattern."""
    source, target, layer = (columns[name].iloc[np.argmax(rows)] if name in columns else "" for name in CELL)
    properties = f" {{layer: {layer!r}}}" if isinstance(layer, str) and layer else ""
    return f"The relationship ({{id: {source!r}}})-[:{TYPES[kind]}{properties}]-({{id: {target!r}}})"
