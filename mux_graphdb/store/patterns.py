"""The pieces that queries are made of: patterns that tell our graph from the user's, and tables as columns.

Bolt moves columns, not rows: a table goes as lists of parameters, and comes back as records of lists.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain, count
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mux_graphdb.machine import uncollected
from mux_graphdb.store.connection import Row

# Without SEEK, the planner may scan the whole index, which it does when its statistics are from an empty database.
ALL_NODES = "MATCH (a:MuxNode {network: $network}) USING INDEX SEEK a:MuxNode(network)"
NODE_BY_ID = "MATCH (a:MuxNode {network: $network, id: id}) USING INDEX SEEK a:MuxNode(network, id)"
# Users may attach relationships of our types to nodes of their own. The CASE keeps the planner from starting at `b`,
# which it does when its statistics are from before an import, and which costs nodes times nodes.
OURS = "CASE WHEN b:MuxNode THEN b.network = $network END"
LAYER_BY_NAME = "MATCH (l:MuxLayer {network: $network, name: name}) USING INDEX SEEK l:MuxLayer(network, name)"
TYPES = {"edges": "AGGREGATE", "links": "LINK", "observed": "OBSERVED"}  # the relationship that holds each table
SURVEYS = "SURVEYED_IN|RESPONDENT_IN"  # from a node to a layer; the table `surveyed` holds both
# What the data says of an observation `r`. Until its migration, that is on record only for a query's, as `synced`.
DATA = "coalesce(r.mux_data, r.synced)"
# An import has marked it as an answer, or somebody has written or changed it in Cypher.
IS_ANSWER = f"""(r.mux_answer IS NOT NULL
    OR (coalesce(r.drawn <> true, true) AND coalesce({DATA} <> coalesce(r.present, true), true)))"""
# The private server's watcher has marked an edit to the network `n`.
EDITED = "EXISTS { (:MuxEdit {network: n.name}) }"
# The result of the network `n` is no longer that of its inputs.
SET_STALE = "SET n.revision = n.revision + 1, n.status = CASE n.status WHEN 'current' THEN 'stale' ELSE n.status END"
IS_RESPONDENT = "type(r) = 'RESPONDENT_IN'"

# A relationship `r` from one of our nodes to `b` that we did not make.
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
MATCH_PAIRS = f"UNWIND $ids AS id {NODE_BY_ID} {_PAIRS}"
# Quicker than the index. An element id is promised only within one transaction, so the node's name is checked.
MATCH_PAIRS_BY_ELEMENT = f"""
    UNWIND $elements AS element MATCH (a) WHERE elementId(a) = element
    WITH a, CASE WHEN a.network = $network THEN a.id END AS id {_PAIRS}
"""
# An element id may have gone to another relationship since it was read, so its type and ends are checked.
PLACE = "type({r}) + ' ' + right(elementId(startNode({r})), 12) + right(elementId(endNode({r})), 12)"
_PAGE_NODES = 500
_ARROW = {"str": pa.large_string(), bool: pa.bool_(), float: pa.float64(), int: pa.int64()}


def between(relationship: str, directed: bool) -> str:
    """The pattern of `r` between `a` and `b`. Another client may have written an undirected one either way round."""
    return f"(a)-[r:{relationship}]-{'>' if directed else ''}(b)"


def copies_pattern(types: list[str]) -> str:
    """A relationship `r` of any of these types."""
    return "[r:" + "|".join(f"`{name}`" for name in types if re.fullmatch(r"\w+", name)) + "]"


def numbers(stored: str) -> str:
    """The property `stored` if it is a list of numbers, as we wrote it, and else null."""
    return f"CASE WHEN {stored} IS :: LIST<FLOAT> THEN {stored} END"


def pair_parameters(name: str, pairs: pd.DataFrame, elements: pd.Series | None = None) -> Row:
    codes, ids = pd.concat([pairs["source"], pairs["target"]]).factorize()
    found = {"network": name, "ids": ids.tolist(), "a": codes[: len(pairs)].tolist(), "b": codes[len(pairs) :].tolist()}
    if elements is not None:
        found["elements"] = elements.reindex(pd.Index(found["ids"], object)).tolist()
    return found


def layer_types(layers: list[str]) -> dict[str, str]:
    """LAYER_ and each name in capitals, with only letters, digits and _, and a number where two would be the same."""
    types: dict[str, str] = {}
    taken: set[str] = set()
    for layer in layers:
        plain = "LAYER_" + (re.sub(r"[\W_]+", "_", layer.upper()).strip("_")[:100] or "UNNAMED")
        choices = chain([plain], (f"{plain}_{number}" for number in count(2)))
        types[layer] = next(choice for choice in choices if choice not in taken)
        taken.add(types[layer])
    return types


def paged(start: str, body: str, columns: dict[str, str]) -> str:
    """A query that runs `body` for each node `a` of `start`, and gives a record of lists per page of them."""
    return f"""
        {start} WITH collect(a) AS nodes
        UNWIND range(0, size(nodes) - 1, {_PAGE_NODES}) AS at
        WITH nodes[at..at + {_PAGE_NODES}] AS page
        CALL (page) {{ UNWIND page AS a {body} RETURN {collected(columns)} }}
        RETURN {", ".join(f"`{name}`" for name in columns)}
    """


def collected(columns: dict[str, str]) -> str:
    return ", ".join(f"collect({value}) AS `{name}`" for name, value in columns.items())


@uncollected()
def gather(records: Iterable[Row], types: dict[str, Any]) -> dict[str, Any]:
    """Join the records' lists into arrays, without ever holding many Python objects.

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
    return {name: pd.concat(series, ignore_index=True) if series[1:] else series[0] for name, series in parts.items()}


def _series(values: list[Any], dtype: Any) -> pd.Series:
    if dtype is not object:
        with suppress(pa.ArrowException, TypeError):
            return pa.array(values, _ARROW[dtype]).to_pandas().astype(dtype)
    return pd.Series(np.fromiter(values, object, len(values)), dtype=object)


def lists(frame: pd.DataFrame) -> dict[str, Any]:
    """Each column as a list with None for what is missing, or as None if all is."""
    found: dict[str, Any] = {}
    for name, column in frame.items():
        missing = ~column if name == "listed" else column.isna()
        if missing.all():
            found[name] = None
        else:
            found[name] = column.astype(object).mask(missing, None).tolist() if missing.any() else column.tolist()
    return found
