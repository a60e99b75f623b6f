"""Fragments of Cypher that tell our graph from the user's, and the transfer of tables over Bolt.

Tables travel by columns, which is faster than by rows: as list parameters, and back as records of lists.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import chain, count
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mux_graphdb.machine import uncollected
from mux_graphdb.store.connection import Connection, Row

# Without SEEK, the planner may scan the whole index, which it does when its statistics are from an empty database.
ALL_NODES = "MATCH (a:MuxNode {network: $network}) USING INDEX SEEK a:MuxNode(network)"
NODE_BY_ID = "MATCH (a:MuxNode {network: $network, id: id}) USING INDEX SEEK a:MuxNode(network, id)"
EACH_NODE = f"UNWIND $ids AS id {NODE_BY_ID}"
# Users may attach relationships of our types to nodes of their own. The CASE keeps the planner from starting at `b`,
# which it does when its statistics are from before an import, and which costs nodes times nodes.
OURS = "CASE WHEN b:MuxNode THEN b.network = $network END"
LAYER_BY_NAME = "MATCH (l:MuxLayer {network: $network, name: name}) USING INDEX SEEK l:MuxLayer(network, name)"
TYPES = {"edges": "AGGREGATE", "links": "LINK", "observed": "OBSERVED"}  # the relationship that holds each table
SURVEYS = "SURVEYED_IN|RESPONDENT_IN"  # from a node to a layer; the table `surveyed` holds both
# What the data says of an observation `r`. An unmigrated network has that only for a query's rows, in `synced`.
DATA = "coalesce(r.mux_data, r.synced)"
# An observation `r` is an answer if an import has marked it so, or if it was written or changed in Cypher.
IS_ANSWER = f"""(r.mux_answer IS NOT NULL
    OR (coalesce(r.drawn <> true, true) AND coalesce({DATA} <> coalesce(r.present, true), true)))"""
# The private server's watcher has marked an edit to the network `n`.
EDITED = "EXISTS { (:MuxEdit {network: n.name}) }"
# This marks the result of the network `n` as stale.
SET_STALE = "SET n.revision = n.revision + 1, n.status = CASE n.status WHEN 'current' THEN 'stale' ELSE n.status END"
IS_RESPONDENT = "type(r) = 'RESPONDENT_IN'"

# The relationship `r` between one of our nodes and `b` is the user's own.
FOREIGN = """NOT coalesce(
    b.network = $network AND any(label IN labels(b) WHERE label STARTS WITH 'Mux')
    AND (type(r) IN ['AGGREGATE', 'LINK', 'OBSERVED', 'SURVEYED_IN', 'RESPONDENT_IN', 'RECONSTRUCTED', 'IN_LAYER',
                     'OUTCOME']
         OR (type(r) IN ['MISSING', 'FORECAST'] AND r.mux_rank IS NOT NULL)
         OR (type(r) STARTS WITH 'LAYER_' AND r.mux_run IS NOT NULL)), false)"""


# Each distinct node of a batch is looked up once. A missing one empties the result, which `Statement.counted` sees.
_PAIRS = """
    WITH collect(a) AS nodes, collect(id) AS found WHERE found = $ids
    UNWIND range(0, size($a) - 1) AS i
    WITH nodes[$a[i]] AS a, nodes[$b[i]] AS b, i
"""
MATCH_PAIRS = f"{EACH_NODE} {_PAIRS}"
# This is faster than the index. An element id is stable only within one transaction, so the node's name is checked.
MATCH_PAIRS_BY_ELEMENT = f"""
    UNWIND $elements AS element MATCH (a) WHERE elementId(a) = element
    WITH a, CASE WHEN a.network = $network THEN a.id END AS id {_PAIRS}
"""
# A relationship's type and ends, as text. They are checked too, since an element id may be reused after a deletion.
PLACE = "type({r}) + ' ' + right(elementId(startNode({r})), 12) + right(elementId(endNode({r})), 12)"
_PAGE_NODES = 500
LOOKUPS = 20_000  # the most ids, or pairs, that one query is given
_ARROW = {"str": pa.large_string(), bool: pa.bool_(), float: pa.float64(), int: pa.int64()}

Columns = Mapping[str, tuple[str, Any]]  # by name, a Cypher expression that is never null, and its dtype
ENDS: Columns = {"source": ("coalesce(a.id, '')", "str"), "target": ("coalesce(b.id, '')", "str")}


def between(relationship: str, directed: bool) -> str:
    """The pattern of `r` between `a` and `b`. Another client may have written an undirected one either way round."""
    return f"(a)-[r:{relationship}]-{'>' if directed else ''}(b)"


def copies_pattern(types: list[str]) -> str:
    """A relationship `r` of any of these types."""
    return "[r:" + "|".join(f"`{name}`" for name in types if re.fullmatch(r"\w+", name)) + "]"


def numbers(stored: str) -> str:
    """Cypher for the property `stored` if it is a list of floats, and else for null."""
    return f"CASE WHEN {stored} IS :: LIST<FLOAT> THEN {stored} END"


def pair_parameters(name: str, pairs: pd.DataFrame, elements: pd.Series | None = None) -> Row:
    """The parameters of `MATCH_PAIRS` or, given the nodes' `elements`, of `MATCH_PAIRS_BY_ELEMENT`."""
    codes, ids = pd.concat([pairs["source"], pairs["target"]]).factorize()
    found = {"network": name, "ids": ids.tolist(), "a": codes[: len(pairs)].tolist(), "b": codes[len(pairs) :].tolist()}
    if elements is not None:
        found["elements"] = elements.reindex(pd.Index(found["ids"], object)).tolist()
    return found


def layer_types(layers: list[str]) -> dict[str, str]:
    """Each layer's relationship type: LAYER_ and its name in capitals, digits and _, numbered if two would clash."""
    types: dict[str, str] = {}
    taken: set[str] = set()
    for layer in layers:
        plain = "LAYER_" + (re.sub(r"[\W_]+", "_", layer.upper()).strip("_")[:100] or "UNNAMED")
        choices = chain([plain], (f"{plain}_{number}" for number in count(2)))
        types[layer] = next(choice for choice in choices if choice not in taken)
        taken.add(types[layer])
    return types


def read_table(
    connection: Connection, name: str, body: str, columns: Columns, ids: list[str] | None = None, **parameters: Any
) -> pd.DataFrame:
    """Run the clauses in `body` for each node `a` of the network `name`, or those with these `ids`, into a table."""
    pages = read_pages(connection, name, body, columns, ids, **parameters)
    return gather(pages, {column: dtype for column, (_, dtype) in columns.items()})


def read_pages(
    connection: Connection, name: str, body: str, columns: Columns, ids: list[str] | None = None, **parameters: Any
) -> Iterator[Row]:
    """As `read_table`, but yield a list for each column and each page of nodes."""
    query = f"""
        {ALL_NODES if ids is None else EACH_NODE} WITH collect(a) AS nodes
        UNWIND range(0, size(nodes) - 1, {_PAGE_NODES}) AS at
        WITH nodes[at..at + {_PAGE_NODES}] AS page
        CALL (page) {{ UNWIND page AS a {body} RETURN {collected(columns)} AS lists }}
        RETURN lists
    """
    for chunk in [None] if ids is None else (ids[at : at + LOOKUPS] for at in range(0, len(ids), LOOKUPS)):
        for record in connection.stream(query, network=name, ids=chunk, **parameters):
            yield dict(zip(columns, record["lists"], strict=True))


def collected(columns: Columns) -> str:
    """A Cypher list that aggregates each of the `columns` into a list."""
    return f"[{', '.join(f'collect({value})' for value, _ in columns.values())}]"


@uncollected()
def gather(records: Iterable[Row], types: dict[str, Any]) -> pd.DataFrame:
    """Concatenate the records' lists into a table of these `types`, without ever holding many Python objects.

    A column that holds a value of another type, as an edit in Cypher may leave, comes back as `object`.
    """
    parts: dict[str, list[pd.Series]] = {name: [] for name in types}
    waiting: list[Row] = []
    first = next(iter(types))

    def convert() -> None:
        for name, dtype in types.items():
            values = list(chain.from_iterable(record[name] for record in waiting))
            parts[name].append(_series(values, dtype))
        waiting.clear()

    size = 0
    for record in records:
        waiting.append(record)
        if (size := size + len(record[first])) > 100_000:
            convert()
            size = 0
    convert()
    return pd.DataFrame({name: pd.concat(series, ignore_index=True) for name, series in parts.items()}, copy=False)


def _series(values: list[Any], dtype: Any) -> pd.Series:
    if dtype is not object:
        with suppress(pa.ArrowException, TypeError):
            return pa.array(values, _ARROW[dtype]).to_pandas().astype(dtype)
    return pd.Series(np.fromiter(values, object, len(values)), dtype=object)


def lists(frame: pd.DataFrame) -> dict[str, Any]:
    """Each column as a list with None for missing values, or as None if all are missing. `listed` is never false."""
    found: dict[str, Any] = {}
    for name, column in frame.items():
        missing = ~column if name == "listed" else column.isna()
        if missing.all():
            found[name] = None
        else:
            found[name] = column.astype(object).mask(missing, None).tolist() if missing.any() else column.tolist()
    return found
