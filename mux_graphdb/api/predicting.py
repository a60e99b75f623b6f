"""What a fit predicts: the layers of any pairs of nodes and of new rows, and a route from one node to another."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mux_graphdb.api.arguments import imported_as, known_columns, stored_values
from mux_graphdb.api.rows import ROW_ID
from mux_graphdb.choices import Fewest
from mux_graphdb.dynamics.journeys import best_route
from mux_graphdb.errors import InputError, check_choice, check_range, warn
from mux_graphdb.formats.node_tables import read_nodes
from mux_graphdb.formats.reading import Source, read_own_table, read_side_table, read_sources
from mux_graphdb.formats.titles import find_column
from mux_graphdb.inference.fit import Fit
from mux_graphdb.ingest.edge_rows import attribute_table, timing
from mux_graphdb.ingest.provenance import Arrivals
from mux_graphdb.model import Evidence, Floats, Ints, Multiplex
from mux_graphdb.model.names import find_nodes, with_labels
from mux_graphdb.model.node_identity import settle_scopes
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
    model = fit.with_nodes(new) if len(new) else fit
    evidence, values = model.evidence, attribute_table(rows)
    if evidence.weight is not None and rows["weight"].notna().any():
        values["weight"] = rows["weight"]
    if not evidence.edge_attributes.empty and len(timed := rows["time"].dropna()):
        values = values.join(timing(timed.map(lambda time: [int(time)]), evidence.timezone))
    as_rows = evidence.by_rows and (len(values.columns) > 0 or (rows["id"] != "").any())
    judged = as_rows | (evidence.find(*ends.T) < 0)
    if as_rows and model.row_model is not None:
        return model.predict_rows(ends, rows)
    if fit.run.model == "structured" and (model.parameters is None or (as_rows and evidence.parallel)) and judged.any():
        warn("This result's model is of another release or other layers, so it goes by the ends alone. Reconstruct.")
    if model.parameters is None or evidence.parallel or not len(values.columns):
        found = model.predict(ends)
    else:
        found = model.reliability[evidence.find(*ends.T)]
        found[judged] = model.predict_with_values(ends[judged], values[judged]) if judged.any() else 0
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


def route(fit: Fit, nodes: pd.DataFrame, source: str, target: str, fewest: Fewest, threshold: float) -> pd.DataFrame:
    """See `Result.route`. `nodes` has the ids and labels."""
    check_choice("--fewest", fewest, Fewest)
    check_range("--threshold", threshold, 0, 1)
    evidence, q = fit.evidence, fit.reliability
    first, last = evidence.node_positions(find_nodes(nodes, [source, target]))
    if first == last:
        raise InputError("The first and the last node are the same.")
    member = q >= (threshold or 0.5)
    member[np.arange(len(q)), q.argmax(1)] |= (evidence.least > 0) & (not threshold)
    network = Multiplex(
        nodes=evidence.nodes, layers=evidence.layers, ends=evidence.ends, directed=evidence.directed, member=member
    )
    here, there, layer = best_route(network, first, last, fewest == "changes")
    if not len(layer):
        way = (
            "Lower --threshold"
            if threshold
            else "If it is a timetable, import it with --interchange 300 to allow for walking"
        )
        warn(f"No links of the network lead from {source!r} to {target!r}. {way}.")
    hops = pd.DataFrame({"source": evidence.nodes[here], "target": evidence.nodes[there]}, dtype="str")
    hops = hops.assign(layer=pd.array(evidence.layers, "str").take(layer), sure=q[evidence.find(here, there), layer])
    legs = hops.groupby(np.cumsum(np.diff(layer, prepend=layer[:1]) != 0)).agg(
        layer=("layer", "first"),
        source=("source", "first"),
        target=("target", "last"),
        hops=("sure", "size"),
        reliability=("sure", "prod"),
        weakest_hop=("sure", "min"),
    )
    return with_labels(legs.rename_axis("changes").reset_index(), nodes)
