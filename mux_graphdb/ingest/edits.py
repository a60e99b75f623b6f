"""What follows from tables that others may have edited, as it would from the same rows in a file."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from mux_graphdb.ingest.keys import Keys
from mux_graphdb.model.tables import PAIR, Contents, reversed_pairs, table


def typed_attribute(values: pd.Series) -> pd.Series:
    """An attribute of nodes in the one type that all its `values` have, if there is one."""
    dtype = {"integer": "Int64", "floating": float, "mixed-integer-float": float, "boolean": "boolean", "string": "str"}
    return values.astype(dtype.get(pd.api.types.infer_dtype(values), object))


def with_implied_edges(contents: Contents, has_truth: bool) -> Contents:
    """A link implies its edge, even if an answer overrules it. An edge that nothing declares or implies is none.

    The truth is not looked at, so where there is one, an edge stays until it is deleted.
    """
    if not contents.rules.rule.link_implies_edge:
        return contents
    keys, edges = Keys(pd.Index(contents.nodes["id"]), []), contents.edges
    links = contents.observed.query("(present | data == 1) & ~drawn")
    links = pd.concat([links, reversed_pairs(links[links["layer"].isin(contents.rules.constraints.symmetric)])])
    stored, implied = pd.Index(keys.pair(edges)), pd.Index(keys.pair(links))
    kept = has_truth | edges["declared"].to_numpy() | stored.isin(implied)
    new = ~implied.isin(stored) & ~implied.duplicated()
    if kept.all() and not new.any():
        return contents
    return replace(contents, edges=pd.concat([edges[kept], table("edges", links.loc[new, PAIR])], ignore_index=True))
