"""Reading a network out of Neo4j. What any client wrote in Cypher is read as the same rows in a file would be."""

from __future__ import annotations

from collections.abc import Collection, Iterable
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
    ordered_pairs,
    table,
)
from mux_graphdb.store.connection import Connection, Row
from mux_graphdb.store.networks import StoredNetwork
from mux_graphdb.store.patterns import (
    ALL_NODES,
    DATA,
    IS_ANSWER,
    IS_RESPONDENT,
    MATCH_PAIRS,
    NODE_BY_ID,
    OURS,
    SURVEYS,
    TYPES,
    between,
    collected,
    gather,
    paged,
    pair_parameters,
)
from mux_graphdb.store.side_tables import read_row_answers

# What a property means where a writer of Cypher left it out.
_STORED = {
    "present": "coalesce(r.present, true)",
    "declared": "coalesce(r.declared, true)",
    "synced": "r.synced IS NOT NULL",
    "data": f"CASE {DATA} WHEN true THEN 1.0 WHEN false THEN 0.0 ELSE NaN END",
    "answer": IS_ANSWER,
    "source": "coalesce(a.id, '')",
    "target": "coalesce(b.id, '')",
}
_LOOKUPS = 20_000
_PAIR_LOOKUPS = 100_000  # beyond this many pairs, it is quicker to read all that leaves their nodes
_RULES = {
    "str": "text",
    bool: "true or false",
    float: "a finite number",
    "Int64": "a whole number of layers",
}
_NEITHER = object()


def pull(connection: Connection, network: StoredNetwork, kinds: Collection[str], events: bool = False) -> Contents:
    """The nodes, layers and surveys, and those of the tables of `PAIR_TABLES` that are asked for."""
    wanted = {kind: [name for name in COLUMNS[kind] if events or name not in LISTS] for kind in kinds}
    return _pull(connection, network, wanted)


def pull_evidence(connection: Connection, network: StoredNetwork) -> Contents:
    """What a fit may see, and so never the truth. Edges follow from observations that were written in Cypher."""
    contents, network.inputs = network.inputs or pull_inputs(connection, network), None
    return with_implied_edges(contents, network.has_truth)


def pull_inputs(connection: Connection, network: StoredNetwork) -> Contents:
    """All that is stored but the truth. Each property costs time, so only those that a fit uses are read."""
    wanted = _input_columns(network)
    of_labels = [*wanted["observed"], "layer", "data", "answer", *(["drawn"] if network.has_truth else [])]
    return _pull(connection, network, wanted | {"observed": of_labels})


def digest_of(contents: Contents, network: StoredNetwork, rules: str | None = None) -> str:
    """The digest of all that a fit of `network` uses of its `contents`. See `digest` for `rules`."""
    return digest(contents, _input_columns(network), rules)


def _input_columns(network: StoredNetwork) -> dict[str, list[str]]:
    shared = ["weight", *EVENTS] if network.timed else ["weight"]
    optional = {"count": network.rules.rule.counts_links, "elsewhere": network.partial, ROWS: network.has_rows}
    of_edges = ["declared", *shared, *(name for name, in_use in optional.items() if in_use)]
    return {"edges": of_edges, "observed": ["present", *shared]}


def _pull(connection: Connection, network: StoredNetwork, wanted: dict[str, list[str]]) -> Contents:
    with progress.task(f"Reading {network.name} from Neo4j"), ThreadPoolExecutor(1) as helper:
        # A query uses one core, so the edges are read beside all else.
        edges = (
            helper.submit(_leaving, connection, network, ALL_NODES, "edges", wanted.pop("edges"))
            if "edges" in wanted
            else None
        )
        found = _surroundings(connection, network, ALL_NODES)
        found |= {kind: _leaving(connection, network, ALL_NODES, kind, names) for kind, names in wanted.items()}
        if network.corrections:
            found["row_answers"] = read_row_answers(connection, network.name)
        return tidied(Contents(network.rules, **found, **({"edges": edges.result()} if edges else {})))


def pull_around(connection: Connection, network: StoredNetwork, ids: pd.Series, pairs: pd.DataFrame | None) -> Contents:
    """Some nodes with what joins the given pairs of them or, with no pairs, any two of them."""
    start = f"UNWIND $ids AS id {NODE_BY_ID}"
    chunks = [ids.iloc[at : at + _LOOKUPS].tolist() for at in range(0, max(len(ids), 1), _LOOKUPS)]
    parts = [_surroundings(connection, network, start, ids=chunk) for chunk in chunks]
    found = {kind: pd.concat([part[kind] for part in parts], ignore_index=True) for kind in ("nodes", "surveyed")}
    stored = pd.Index(found["nodes"]["id"])

    def inside(frame: pd.DataFrame) -> pd.DataFrame:
        return frame[(stored.get_indexer(frame["source"]) >= 0) & (stored.get_indexer(frame["target"]) >= 0)]

    pairs = None if pairs is None else inside(pairs[PAIR]).drop_duplicates()
    for kind in PAIR_TABLES:
        if pairs is not None and len(pairs) <= _PAIR_LOOKUPS:
            found[kind] = _between(connection, network, pairs, kind)
        else:
            tables = [_leaving(connection, network, start, kind, COLUMNS[kind], ids=chunk) for chunk in chunks]
            found[kind] = inside(pd.concat(tables, ignore_index=True))
    return tidied(Contents(network.rules, layers=parts[0]["layers"], **found))


def pull_cells(connection: Connection, network: StoredNetwork, relationship: str, layers: list[str]) -> pd.DataFrame:
    """The cells of some `layers` that have this `relationship`, with `reliability`, `link` and `observed`."""
    given = "toFloat(toInteger(coalesce(toLower(toStringOrNull(r.present)) IN $true_words, true)))"
    inferred = relationship == "RECONSTRUCTED"
    columns = {end: _STORED[end] for end in PAIR} | {"layer": "toString(r.layer)"}
    columns |= {"reliability": "r.reliability", "observed": "r.observed = true"} if inferred else {"reliability": given}
    body = f"MATCH (a)-[r:{relationship}]->(b) WHERE toStringOrNull(r.layer) IN $layers AND {OURS} AND a <> b"
    records = connection.stream(
        paged(ALL_NODES, body, columns), network=network.name, layers=layers, true_words=TRUE_WORDS
    )
    types = dict.fromkeys(columns, "str") | {"reliability": float} | ({"observed": bool} if inferred else {})
    with progress.task(f"Reading {network.name} from Neo4j"):
        cells = pd.DataFrame(gather(records, types))
    if not network.rules.directed:
        cells = ordered_pairs(cells)
    return cells.assign(link=cells["reliability"] > 0.5)


def neighbours(connection: Connection, name: str, ids: list[str]) -> set[str]:
    query = (
        f"UNWIND $ids AS id {NODE_BY_ID} MATCH (a)-[:AGGREGATE]-(b) WHERE {OURS} RETURN collect(DISTINCT b.id) AS ids"
    )
    return set(connection.read(query, network=name, ids=ids)[0]["ids"])


def pull_layers(connection: Connection, name: str) -> pd.DataFrame:
    def micro(end: str) -> str:
        return f"CASE WHEN l.{end} IS :: ZONED DATETIME THEN l.{end}.epochSeconds * 1000000 ELSE l.{end} END AS {end}"

    rows = connection.read(
        f"MATCH (l:MuxLayer {{network: $network}}) RETURN l.name AS name, {micro('start')}, {micro('end')}",
        network=name,
    )
    if unnamed := [row["name"] for row in rows if not isinstance(row["name"], str)]:
        raise InputError(f"A MuxLayer of {name!r} has name = {unnamed[0]!r}; it must be text. Correct it.")
    for row, end in product(rows, ("start", "end")):
        if not isinstance(row[end], int | None):
            raise InputError(
                f"The MuxLayer {row['name']!r} has {end} = {row[end]!r}; it must be a datetime. Correct it."
            )
    return table("layers", {column: [row[column] for row in rows] for column in COLUMNS["layers"]})


def _columns(network: StoredNetwork, kind: str, names: Collection[str]) -> tuple[dict[str, str], dict[str, Any]]:
    """What to collect, attributes included, and as which type. `collect` skips nulls, so each gets a stand-in."""
    types = {name: dtype for name, dtype in COLUMNS[kind].items() if name in names or name in PAIR}
    types = {name: dtype for name, dtype in types.items() if name != ROWS or network.has_rows}
    blanks = {bool: "false", float: "NaN", "Int64": "NaN", object: "[]", "str": "''"}
    values = {name: _STORED.get(name, f"coalesce(r.{name}, {blanks[dtype]})") for name, dtype in types.items()}
    types = {name: float if dtype == "Int64" else dtype for name, dtype in types.items()}
    for at in range(len(network.edge_attributes) if kind == "edges" else 0):
        values[f"p{at}"], types[f"p{at}"] = f"coalesce(r[$names[{at}]], NaN)", object
    return values, types


def _table(network: StoredNetwork, kind: str, records: Iterable[Row], types: dict[str, Any]) -> pd.DataFrame:
    columns = gather(records, types)
    for at, name in enumerate(network.edge_attributes if kind == "edges" else ()):
        columns[ATTRIBUTE + name] = columns.pop(f"p{at}").infer_objects()
    return typed(kind, columns)


def _leaving(
    connection: Connection, network: StoredNetwork, start: str, kind: str, names: Collection[str], **more: Any
) -> pd.DataFrame:
    columns, types = _columns(network, kind, names)
    query = paged(start, f"MATCH (a)-[r:{TYPES[kind]}]->(b) WHERE {OURS}", columns)
    records = connection.stream(query, network=network.name, names=network.edge_attributes, **more)
    return _table(network, kind, records, types)


def _between(connection: Connection, network: StoredNetwork, pairs: pd.DataFrame, kind: str) -> pd.DataFrame:
    columns, types = _columns(network, kind, COLUMNS[kind])
    columns |= {"source": "startNode(r).id", "target": "endNode(r).id"}
    query = f"{MATCH_PAIRS} MATCH {between(TYPES[kind], network.rules.directed)} RETURN {collected(columns)}"
    batches = (pairs.iloc[at : at + _LOOKUPS] for at in range(0, len(pairs), _LOOKUPS))
    names = network.edge_attributes
    records = (connection.read(query, names=names, **pair_parameters(network.name, part))[0] for part in batches)
    return _table(network, kind, records, types)


def element_ids(connection: Connection, name: str) -> pd.Series:
    """By the nodes' names."""
    query = paged(ALL_NODES, "", {"id": "a.id", "element": "elementId(a)"})
    found = gather(connection.stream(query, network=name), {"id": object, "element": object})
    return found["element"].set_axis(pd.Index(found["id"], object))


def _surroundings(connection: Connection, network: StoredNetwork, start: str, **more: Any) -> dict[str, pd.DataFrame]:
    # A property is wrapped in a list so that a missing one keeps its place.
    names = [*network.attributes, "key"] if network.keyed else network.attributes
    columns = {"id": "coalesce(a.id, '')", "listed": "coalesce(a.listed, false)"}
    columns |= {f"p{at}": f"[a[$names[{at}]]]" for at in range(len(names))}
    records = connection.stream(paged(start, "", columns), network=network.name, names=names, **more)
    found = gather(records, dict.fromkeys(columns, object) | COLUMNS["nodes"])
    if found["id"].dtype == object or (found["id"] == "").any():
        wrong = next(value for value in found["id"] if not isinstance(value, str) or not value)
        raise InputError(
            f"A MuxNode of {network.name!r} has id = {wrong!r}; it must be text, and not empty. Correct it."
        )
    given = {}
    for at, name in enumerate(names):
        values = pd.Series(np.fromiter(chain.from_iterable(found.pop(f"p{at}")), object), dtype=object)
        given[name] = values if name == "key" else typed_node_attribute(values)

    columns = {"node": "a.id", "layer": "l.name", "drawn": "coalesce(r.drawn, false)", "respondent": IS_RESPONDENT}
    query = paged(start, f"MATCH (a)-[r:{SURVEYS}]->(l:MuxLayer) WHERE l.network = $network", columns)
    surveyed = gather(connection.stream(query, network=network.name, **more), COLUMNS["surveyed"])
    return {
        "nodes": table("nodes", found | given),
        "layers": pull_layers(connection, network.name),
        "surveyed": table("surveyed", surveyed),
    }


def typed(kind: str, columns: dict[str, pd.Series]) -> pd.DataFrame:
    """A table of `kind` from columns as they were stored. Those that hold values of other types are of `object`."""
    for name, wanted in COLUMNS[kind].items():
        if name not in columns or wanted is object:
            continue
        stored = values = columns[name]
        if stored.dtype == object:
            values = stored.map(lambda value, wanted=wanted: _as(value, wanted))
            _refuse(kind, columns, values.map(lambda value: value is _NEITHER), name, _RULES[wanted])
            values = values.astype(float if wanted == "Int64" else wanted)
        if wanted is float:
            _refuse(kind, columns, np.isinf(values), name, _RULES[wanted])
        elif wanted == "Int64":  # An edge whose layers are all being retired has a count of 0.
            _refuse(kind, columns, values.notna() & ~((values >= 0) & (values % 1 == 0)), name, _RULES[wanted])
        elif name == "layer" and (values == "").any():
            raise InputError(f"{_shown(kind, columns, values == '')} has no layer. Give it one, or delete it.")
        columns[name] = values
    if EVENTS[0] in columns:
        _check_events(kind, columns)
    if ROWS in columns:
        _check_rows(kind, columns)
    return table(kind, columns)


def _check_events(kind: str, columns: dict[str, pd.Series]) -> None:
    """Leave None where there are no events, and a weight of 1 for those that have none."""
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


def _check_rows(kind: str, columns: dict[str, pd.Series]) -> None:
    """Leave None where there are no rows."""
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


def tidied(contents: Contents) -> Contents:
    """With each undirected pair one way round, repeats as one, no self-loops, and every layer that is named."""
    named = sorted_names(contents.links["layer"], contents.observed["layer"]).difference(contents.layers["name"])
    layers = pd.concat([contents.layers, table("layers", name=named)], ignore_index=True)
    keys = Keys(pd.Index(contents.nodes["id"]), list(layers["name"]))
    tables, irregular = {}, contents.irregular
    for kind in PAIR_TABLES:
        frame = getattr(contents, kind)
        loop = frame["source"] == frame["target"]
        frame = frame[~loop] if loop.any() else frame
        backward = (frame["source"] > frame["target"]).to_numpy(bool) & (not contents.rules.directed)
        if backward.any():
            source, target = frame["source"], frame["target"]
            frame = frame.assign(source=source.mask(backward, target), target=target.mask(backward, source))
        key = pd.Index(keys.pair(frame) if kind == "edges" else keys.cell(frame))
        repeated = key.duplicated(keep=False)
        if kind == "edges":
            irregular = frame.loc[backward | repeated, PAIR].drop_duplicates()
        if repeated.any():
            frame = pd.concat([frame[~repeated], _as_one(kind, frame[repeated], key[repeated])], ignore_index=True)
        tables[kind] = frame
    surveyed = contents.surveyed.sort_values("drawn").drop_duplicates(SURVEY)
    return replace(contents, layers=layers, surveyed=surveyed, irregular=irregular, unstored_layers=[*named], **tables)


def _as_one(kind: str, repeats: pd.DataFrame, key: pd.Index) -> pd.DataFrame:
    """One row per key, with the largest weight. An answer overrules the data, and the data what was drawn."""
    deciding = repeats = repeats.set_axis(key)
    if kind == "observed":
        rank = 2 * repeats["answer"] + ~repeats["drawn"]
        deciding = repeats[rank == rank.groupby(level=0).transform("max")]
    for name in repeats.columns.intersection(["present", "count"]):
        if (clash := deciding.groupby(level=0)[name].transform("nunique") > 1).any():
            raise InputError(
                f"{_shown(kind, dict(deciding.items()), clash)} is contradicted by another between these nodes, which "
                f"has another `{name}`. Delete one of the two."
            )
    groups = repeats.groupby(level=0)
    found = deciding.groupby(level=0).first().fillna(groups.first()).assign(weight=groups["weight"].max())
    found["synced"] = groups["synced"].any() if kind == "observed" else groups["synced"].all()
    found = found.assign(declared=groups["declared"].any()) if kind == "edges" else found
    return found.astype(repeats.dtypes.to_dict())


def _as(value: Any, wanted: Any) -> Any:
    """The value as a file's cell of this text would be read."""
    word = str(value).strip().lower()
    if not isinstance(value, str | int | float):
        return _NEITHER
    if wanted == "str":
        return str(value) if isinstance(value, str) or type(value) is int else _NEITHER
    if wanted is bool:
        return word in TRUE_WORDS if word in TRUE_WORDS + FALSE_WORDS else _NEITHER
    try:
        return float(word)
    except ValueError:
        return _NEITHER


def _refuse(kind: str, columns: dict[str, pd.Series], wrong: pd.Series, name: str, rule: str) -> None:
    if wrong.any():
        value = columns[name].to_numpy(object)[np.argmax(wrong)]
        raise InputError(
            f"{_shown(kind, columns, wrong)} has {name} = {repr(value)[:200]}; it must be {rule}. Correct it."
        )


def _shown(kind: str, columns: dict[str, pd.Series], rows: pd.Series) -> str:
    """The first of the rows, as a Cypher pattern."""
    source, target, layer = (columns[name].iloc[np.argmax(rows)] if name in columns else "" for name in CELL)
    properties = f" {{layer: {layer!r}}}" if isinstance(layer, str) and layer else ""
    return f"The relationship ({{id: {source!r}}})-[:{TYPES[kind]}{properties}]-({{id: {target!r}}})"
