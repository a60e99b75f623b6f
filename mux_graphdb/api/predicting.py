"""The layers of any pairs of nodes and of new rows, by a fitted model."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mux_graphdb.api.own_tables import imported_as, known_columns, stored_values
from mux_graphdb.api.rows import ROW_ID
from mux_graphdb.errors import InputError, warn
from mux_graphdb.formats.nodes import read_nodes
from mux_graphdb.formats.reading import Source, read_own_table, read_side_table, read_sources
from mux_graphdb.formats.titles import find_column
from mux_graphdb.inference.unseen import of_edges, of_rows, with_nodes
from mux_graphdb.ingest.arrivals import Arrivals
from mux_graphdb.ingest.attributes import attribute_table
from mux_graphdb.ingest.timing import timing
from mux_graphdb.model import Evidence, Fit, Floats, Ints
from mux_graphdb.model.names import find_nodes
from mux_graphdb.model.scopes import settle_scopes
from mux_graphdb.model.tables import PAIR, LinkTable
from mux_graphdb.request import Request


def takes_new_nodes(fit: Fit) -> bool:
    """With only its structure, a network has nothing to judge a stranger by, and an unknown name is a slip."""
    evidence = fit.evidence
    return evidence.by_rows or not evidence.edge_attributes.empty


def predict(
    fit: Fit, arrivals: Arrivals, nodes: pd.DataFrame, pairs: Source | Sequence[tuple[Any, Any]], more: Source | None
) -> pd.DataFrame:
    """See `Result.predict`. `nodes` has the ids and labels, and `more` the attributes of new ones."""
    evidence = fit.evidence
    if isinstance(pairs, Sequence) and not isinstance(pairs, str):
        if any(isinstance(pair, str) or np.shape(pair) != (2,) for pair in pairs):
            raise InputError("pairs must be a table, a file, or a list of pairs like [('Bank', 'Monument')].")
        pairs = pd.DataFrame([tuple(pair) for pair in pairs], columns=PAIR)
    if isinstance(pairs, pd.DataFrame) and not len(pairs):
        return evidence.pairs(*np.zeros((2, 0), int)).assign(reliability=np.zeros(0))
    asked = _read(pairs, evidence, arrivals)
    rows = asked.rows.reset_index(drop=True)
    codes, texts = pd.factorize(rows[PAIR].to_numpy(object).ravel())
    ids = pd.Index(find_nodes(nodes, texts, lenient=True))
    new = pd.DataFrame(index=ids.difference(evidence.nodes) if takes_new_nodes(fit) or more is not None else [])
    if more is not None:
        words = [str(name) for name, column in evidence.attributes.items() if column.dtype == "str"]
        described = read_side_table(more, Request(categories=words, id_scope="none"), read_nodes, "nodes")
        new = new.join(described.nodes.set_index("id"))
    names = pd.array([*evidence.nodes, *new.index], "str")
    ends = pd.Index(names).get_indexer(ids)[codes].reshape(-1, 2)
    for at in np.flatnonzero((ends < 0).any(1) | (ends[:, 0] == ends[:, 1]))[:1]:
        row = rows.iloc[at]
        cause = f"the network has no node {row[PAIR[ends[at].argmin()]]!r}"
        cause = cause if ends[at].min() < 0 else f"{row['source']!r} is paired with itself, and self-loops are no edges"
        raise InputError(f"{asked.where(row)}: {cause}.")

    found, size = chances_of(fit, new, ends, rows), len(evidence.layers)
    columns = {end: names.take(np.repeat(column, size)) for end, column in zip(PAIR, ends.T, strict=True)}
    columns["layer"] = pd.array(evidence.layers, "str").take(np.tile(np.arange(size), len(ends)))
    table = pd.DataFrame(columns | {"reliability": found.ravel().astype(float)})
    if (rows["id"] != "").any():
        title = arrivals.flags["row_id"]
        table.insert(0, ROW_ID if title in table else title, rows["id"].repeat(size).array)
    return table


def chances_of(fit: Fit, new: pd.DataFrame, ends: Ints, rows: pd.DataFrame) -> Floats:
    """(rows, layers) of the `rows`, whose `ends` count the `new` nodes after the network's."""
    model = with_nodes(fit, new) if len(new) else fit.model
    evidence, values = model.evidence, attribute_table(rows)
    if evidence.weight is not None and rows["weight"].notna().any():
        values["weight"] = rows["weight"]
    if not evidence.edge_attributes.empty and len(timed := rows["time"].dropna()):
        values = values.join(timing(timed.map(lambda time: [int(time)]), evidence.timezone))
    as_rows = evidence.by_rows and (len(values.columns) > 0 or (rows["id"] != "").any())
    judged = as_rows | (evidence.find(*ends.T) < 0)
    if as_rows and model.row_model is not None:
        return of_rows(model, model.row_model, ends, rows)
    if fit.run.model == "structured" and (model.learned is None or (as_rows and evidence.parallel)) and judged.any():
        warn("This result's model is of another release or other layers, so it goes by the ends alone. Reconstruct.")
    if model.learned is None or evidence.parallel or not len(values.columns):
        found = model.predict(ends)
    else:
        found = model.reliability[evidence.find(*ends.T)]
        found[judged] = of_edges(model, model.learned, ends[judged], values[judged]) if judged.any() else 0
    return found / found.sum(1, keepdims=True) if as_rows else found


def _read(source: Source, evidence: Evidence, arrivals: Arrivals) -> LinkTable:
    """As the network's own tables were read. Its labels, if it has any, are not looked at."""
    header, stored = [], stored_values(evidence)
    if isinstance(source, pd.DataFrame):
        kept = known_columns(source, [], evidence, arrivals)
        source = kept if set(PAIR) <= set(kept.columns) else source
        header = list(map(str, source.columns))
    elif isinstance(source, str | os.PathLike) and arrivals.flags and source != "-":
        table = read_own_table(source, [])
        header = [] if table is None else list(table.columns)
    request = imported_as(header, {}, evidence, arrivals)
    row_id = request.row_id if request.row_id and find_column(request.row_id, header) is not None else None
    words = [str(name) for name in stored if stored[name].dtype == "str"]
    links = read_sources([source], replace(request, categories=[*request.categories, *words], row_id=row_id))
    return settle_scopes(links, scoped=arrivals.scoped and bool(links.scopes))
