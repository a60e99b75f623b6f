"""The pieces of Cypher that find our nodes, and tell our relationships from the user's."""

from __future__ import annotations

import re

import pandas as pd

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
