"""`Result.join`: add each row's likeliest layer and its reliabilities to a table of the caller's."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from mux_graphdb.api.arguments import imported_as, known_columns, stored_values
from mux_graphdb.api.predicting import chances_of
from mux_graphdb.api.rows import ROW_ID, row_layers
from mux_graphdb.errors import InputError
from mux_graphdb.formats import values
from mux_graphdb.formats.links import read_links
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.formats.titles import find_column
from mux_graphdb.inference.fit import Fit
from mux_graphdb.ingest.conversion import edge_positions
from mux_graphdb.ingest.matching import as_given, by_id, find_rows, value_columns
from mux_graphdb.ingest.provenance import Arrivals
from mux_graphdb.model import Evidence
from mux_graphdb.model.names import respelled, without_point_zero
from mux_graphdb.model.node_identity import settle_scopes
from mux_graphdb.model.tables import LinkTable, ordered_pairs, table


def join(fit: Fit, arrivals: Arrivals, given: pd.DataFrame, ends: dict[str, str]) -> pd.DataFrame:
    """See `Result.join`. `ends` has the titles of the source and the target."""
    evidence, header = fit.evidence, [str(title) for title in given.columns]
    likeliest, chances = np.full(len(given), -1), np.full((len(given), len(evidence.layers)), np.nan)
    for end, title in ends.items():
        if title not in given and (title != end or evidence.rows.empty):
            raise InputError(f"{end} is {title!r}, and edges has no such column.")

    titles = (arrivals.flags.get("row_id") or ROW_ID, ROW_ID) if len(evidence.rows) else ()
    column = next((found for title in titles if (found := find_column(title, header)) is not None), None)
    if column is not None:
        at = by_id(evidence.rows, without_point_zero(values.text(given.iloc[:, column]).str.strip()))
        chances[at >= 0], label = fit.row_chances()[at[at >= 0]], evidence.row_labels[at[at >= 0]]
        likeliest[at >= 0] = np.where(label >= 0, label, chances[at >= 0].argmax(1))

    if len(rest := np.flatnonzero(likeliest < 0)):
        try:
            rows = _rows_of(given.iloc[rest], ends, evidence, arrivals)
        except InputError:
            if column is None:  # With ids, a table needs no ends.
                raise
        else:
            several = evidence.parallel and bool(value_columns(rows))
            at = rest[rows["line"].to_numpy() - 1]
            if evidence.by_rows and value_columns(evidence.rows) and not value_columns(rows):  # It lists pairs.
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


def _rows_of(given: pd.DataFrame, ends: dict[str, str], evidence: Evidence, arrivals: Arrivals) -> pd.DataFrame:
    """The rows of `given` that lie on edges, in their stored form. Each one's `line` counts from 1."""
    if len(evidence.rows):
        links = _read(given, ends, evidence, arrivals)
    else:
        titles = ends | ({"layer": "layer"} if "layer" in given else {})
        names = {role: values.text(given[title]) for role, title in titles.items()}
        links = LinkTable(table("rows", names, line=np.arange(len(given)) + 1, present=True))
    point_zero = "drop" if arrivals.flags.get("point_zero") == "drop" else "keep"
    rows = respelled(links, list(evidence.nodes), evidence.layers, point_zero).rows.drop_duplicates("line")
    rows = rows.assign(layer=rows["layer"].where(rows["present"], ""))
    rows = rows if evidence.directed else ordered_pairs(rows)
    return rows[edge_positions(evidence, rows["source"], rows["target"]) >= 0]


def _read(given: pd.DataFrame, ends: dict[str, str], evidence: Evidence, arrivals: Arrivals) -> LinkTable:
    """Read `given` with the reader and the flags of the import that brought the network's rows."""
    stored, given = stored_values(evidence), known_columns(given, [*ends.values(), "layer"], evidence, arrivals)
    request, sheet = imported_as(list(map(str, given.columns)), ends, evidence, arrivals), Sheet.of(given, "edges")
    try:
        links = read_links(sheet, request)
    except InputError:
        # A part of a table may be ambiguous where the whole was not, and a row that cannot be read is on no edge.
        words = [name for name in stored if stored[name].dtype == "str"]
        links = read_links(sheet, replace(request, categories=words, rejects="-"))
    return settle_scopes(links, scoped=arrivals.scoped and bool(links.scopes))
