"""A result for the caller's own input: the layers of pairs, new rows or a table's rows, and a route between nodes."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mux_graphdb.analysis.journeys import best_route
from mux_graphdb.api.rows import ROW_ID, row_layers, stored_values
from mux_graphdb.errors import InputError, check_choice, check_range, warn
from mux_graphdb.formats import values
from mux_graphdb.formats.column_roles import Columns
from mux_graphdb.formats.links import read_links
from mux_graphdb.formats.node_tables import read_nodes
from mux_graphdb.formats.reading import Source, read_own_table, read_side_table, read_sources
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.formats.titles import find_column
from mux_graphdb.inference.fit import Fit
from mux_graphdb.ingest.conversion import edge_positions
from mux_graphdb.ingest.edge_rows import attribute_table, timing
from mux_graphdb.ingest.matching import as_given, by_id, find_rows, value_columns
from mux_graphdb.ingest.provenance import RowOrder
from mux_graphdb.limits import Fewest
from mux_graphdb.messages import Message
from mux_graphdb.network import Evidence, Floats, Ints, Multiplex
from mux_graphdb.network.names import find_nodes, respelled, with_labels, without_point_zero
from mux_graphdb.network.node_identity import settle_scopes
from mux_graphdb.network.tables import PAIR, LinkTable, ordered_pairs, table
from mux_graphdb.request import Flags, Request, TableOptions


def takes_new_nodes(fit: Fit) -> bool:
    """Whether the model has features for an unseen node. If it has none, an unknown name is taken for a typo."""
    evidence = fit.evidence
    return evidence.by_rows or not evidence.edge_attributes.empty


def predict(
    fit: Fit, row_order: RowOrder, nodes: pd.DataFrame, pairs: Source | Sequence[tuple[Any, Any]], more: Source | None
) -> pd.DataFrame:
    """See `Result.predict`. `nodes` has the ids and labels, and `more` the attributes of new ones."""
    evidence = fit.evidence
    if isinstance(pairs, Sequence) and not isinstance(pairs, str):
        if any(isinstance(pair, str) or np.shape(pair) != (2,) for pair in pairs):
            raise InputError("pairs must be a table, a file, or a list of pairs like [('Bank', 'Monument')].")
        pairs = pd.DataFrame([tuple(pair) for pair in pairs], columns=PAIR)
    if isinstance(pairs, pd.DataFrame) and not len(pairs):
        return evidence.pairs(*np.zeros((2, 0), int)).assign(reliability=np.zeros(0))
    asked = _read(pairs, evidence, row_order)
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
        title = row_order.flags["row_id"]
        table.insert(0, ROW_ID if title in table else title, rows["id"].repeat(size).array)
    return table


def chances_of(fit: Fit, new: pd.DataFrame, ends: Ints, rows: pd.DataFrame) -> Floats:
    """The (rows, layers) posterior of `rows`. In their `ends`, the `new` nodes are numbered after the network's."""
    model = fit.with_nodes(new) if len(new) else fit
    evidence, values = model.evidence, attribute_table(rows)
    if evidence.weight is not None and rows["weight"].notna().any():
        values["weight"] = rows["weight"]
    if not evidence.edge_attributes.empty and len(timed := rows["time"].dropna()):
        values = values.join(timing(timed.map(lambda time: [int(time)]), evidence.timezone))
    as_rows = evidence.by_rows and (len(values.columns) > 0 or (rows["id"] != "").any())
    predicted = as_rows | (evidence.find(*ends.T) < 0)
    if as_rows and model.row_model is not None:
        return model.predict_rows(ends, rows)
    if (
        fit.run.model == "structured"
        and (model.parameters is None or (as_rows and evidence.parallel))
        and predicted.any()
    ):
        warn("This result's model is of another release or other layers, so it goes by the ends alone. Reconstruct.")
    if model.parameters is None or evidence.parallel or not len(values.columns):
        found = model.predict(ends)
    else:
        found = model.reliability[evidence.find(*ends.T)]
        found[predicted] = model.predict_with_values(ends[predicted], values[predicted]) if predicted.any() else 0
    return found / found.sum(1, keepdims=True) if as_rows else found


def _read(source: Source, evidence: Evidence, row_order: RowOrder) -> LinkTable:
    """Read `source` with the options that the network's own tables were read with. Labels are ignored."""
    header, stored = [], stored_values(evidence)
    if isinstance(source, pd.DataFrame):
        kept = _known_columns(source, [], evidence, row_order)
        source = kept if set(PAIR) <= set(kept.columns) else source
        header = list(map(str, source.columns))
    elif isinstance(source, str | os.PathLike) and row_order.flags and source != "-":
        table = read_own_table(source, [])
        header = [] if table is None else list(table.columns)
    request = _imported_as(header, {}, evidence, row_order)
    row_id = request.row_id if request.row_id and find_column(request.row_id, header) is not None else None
    words = [str(name) for name in stored if stored[name].dtype == "str"]
    links = read_sources([source], replace(request, categories=[*request.categories, *words], row_id=row_id))
    return settle_scopes(links, scoped=row_order.scoped and bool(links.scopes))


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
            Message("Lower {--threshold}.")
            if threshold
            else Message("If it is a timetable, import it with {--interchange 300} to allow for walking.")
        )
        warn(f"No links of the network lead from {source!r} to {target!r}. " + way)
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


def join(fit: Fit, row_order: RowOrder, given: pd.DataFrame, ends: dict[str, str]) -> pd.DataFrame:
    """See `Result.join`. `ends` has the titles of the source and the target."""
    evidence, header = fit.evidence, [str(title) for title in given.columns]
    likeliest, chances = np.full(len(given), -1), np.full((len(given), len(evidence.layers)), np.nan)
    for end, title in ends.items():
        if title not in given and (title != end or evidence.rows.empty):
            raise InputError(f"{end} is {title!r}, and edges has no such column.")

    titles = (row_order.flags.get("row_id") or ROW_ID, ROW_ID) if len(evidence.rows) else ()
    column = next((found for title in titles if (found := find_column(title, header)) is not None), None)
    if column is not None:
        at = by_id(evidence.rows, without_point_zero(values.text(given.iloc[:, column]).str.strip()))
        chances[at >= 0], label = fit.row_chances()[at[at >= 0]], evidence.row_labels[at[at >= 0]]
        likeliest[at >= 0] = np.where(label >= 0, label, chances[at >= 0].argmax(1))

    if len(rest := np.flatnonzero(likeliest < 0)):
        try:
            rows = _rows_of(given.iloc[rest], ends, evidence, row_order)
        except InputError:
            if column is None:  # With ids, a table needs no ends.
                raise
        else:
            several = evidence.parallel and bool(value_columns(rows))
            at = rest[rows["line"].to_numpy() - 1]
            if evidence.by_rows and value_columns(evidence.rows) and not value_columns(rows):  # The table lists pairs.
                fit = replace(fit, evidence=replace(evidence, rows=pd.DataFrame(), single=False, parallel=False))
            label, likeliest[at], chances[at] = row_layers(fit, rows, several)
            # A row that the network does not have, on a pair that it has, is predicted as a new one.
            if evidence.by_rows and value_columns(rows):
                new = (label < 0) & (find_rows(as_given(evidence.rows), rows) < 0)
                pairs = evidence.ends[edge_positions(evidence, rows["source"][new], rows["target"][new])]
                if new.any():
                    chances[at[new]] = chances_of(fit, pd.DataFrame(), pairs, rows[new].reset_index(drop=True))
                    likeliest[at[new]] = chances[at[new]].argmax(1)

    columns = {f"reliability_{layer}": column for layer, column in zip(evidence.layers, chances.T, strict=True)}
    return given.assign(likeliest_layer=pd.array(evidence.layers, "str").take(likeliest, allow_fill=True), **columns)


def _rows_of(given: pd.DataFrame, ends: dict[str, str], evidence: Evidence, row_order: RowOrder) -> pd.DataFrame:
    """The rows of `given` that lie on edges, in their stored form. Each one's `line` counts from 1."""
    if len(evidence.rows):
        links = _read_joined(given, ends, evidence, row_order)
    else:
        titles = ends | ({"layer": "layer"} if "layer" in given else {})
        names = {role: values.text(given[title]) for role, title in titles.items()}
        links = LinkTable(table("rows", names, line=np.arange(len(given)) + 1, present=True))
    point_zero = "drop" if row_order.flags.get("point_zero") == "drop" else "keep"
    rows = respelled(links, list(evidence.nodes), evidence.layers, point_zero).rows.drop_duplicates("line")
    rows = rows.assign(layer=rows["layer"].where(rows["present"], ""))
    rows = rows if evidence.directed else ordered_pairs(rows)
    return rows[edge_positions(evidence, rows["source"], rows["target"]) >= 0]


def _read_joined(given: pd.DataFrame, ends: dict[str, str], evidence: Evidence, row_order: RowOrder) -> LinkTable:
    """Read `given` with the reader and the flags of the import that brought the network's rows."""
    stored, given = stored_values(evidence), _known_columns(given, [*ends.values(), "layer"], evidence, row_order)
    request, sheet = _imported_as(list(map(str, given.columns)), ends, evidence, row_order), Sheet.of(given, "edges")
    try:
        links = read_links(sheet, request)
    except InputError:
        # A part of a table may be ambiguous where the whole was not, and a row that cannot be read is on no edge.
        words = [name for name in stored if stored[name].dtype == "str"]
        links = read_links(sheet, replace(request, categories=words, rejects="-"))
    return settle_scopes(links, scoped=row_order.scoped and bool(links.scopes))


def _imported_as(header: list[str], ends: dict[str, str], evidence: Evidence, row_order: RowOrder) -> TableOptions:
    """The options under which a table with this `header` is read as the network's own tables were."""
    flags: Flags = {"edge_attributes": [*stored_values(evidence)]} | row_order.flags
    columns = Columns(flags.get("columns"))
    roles = {role: row_order.titles[at] for role, at in columns.by_position.items() if at < len(row_order.titles)}
    roles = {
        role: title
        for role, title in (roles | columns.by_name).items()
        if title == "_" or find_column(title, header) is not None
    }
    roles |= {end: str(title) for end, title in ends.items() if title != end}
    flags["columns"] = ",".join(f"{role}={title}" for role, title in roles.items()) or None
    flags["id_scope"] = flags.get("id_scope") if row_order.scoped else "none"
    return TableOptions(**flags, timezone=evidence.timezone, zero_weight="link", blank="unknown").literal()


def _known_columns(given: pd.DataFrame, more: list[str], evidence: Evidence, row_order: RowOrder) -> pd.DataFrame:
    """`given` without the columns that the network's tables did not have, so that those get no role."""
    known = [*more, *PAIR, "time", "weight", *stored_values(evidence), *row_order.flags.get("edge_attributes", ())]
    known = list(map(str, known + row_order.titles))
    return given.loc[:, [find_column(str(title), known) is not None for title in given.columns]]
