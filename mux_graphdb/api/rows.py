"""A result for each row of the input."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mux_graphdb.api.own_tables import stored_values
from mux_graphdb.inference.rows.chances import one_of_several, row_chances
from mux_graphdb.ingest.answers import as_given
from mux_graphdb.ingest.arrays import edge_positions
from mux_graphdb.ingest.arrivals import Arrivals
from mux_graphdb.ingest.attributes import attribute_table
from mux_graphdb.ingest.finding import find_rows
from mux_graphdb.model import PRESENT, Bools, Evidence, Fit, Floats, Ints
from mux_graphdb.model.tables import CELL, PAIR

ROW_ID = "row_id"  # the title of the rows' ids, where the user's own is not known or is one of ours


def row_layers(fit: Fit, rows: pd.DataFrame, parallel: Bools | bool = False) -> tuple[Ints, Ints, Floats]:
    """Judge some rows. Each keeps its label, unless another observation has overruled that.

    Args:
        fit: the result.
        rows: of a link table, all of them on edges.
        parallel: (rows,) those that are one of several of their pair.

    Returns:
        Each row's label or -1, its likeliest layer, and the (rows, layers) chances. They are its own if it is one of
        the network's rows, and else follow from those of its edge.
    """
    evidence = fit.evidence
    edge = edge_positions(evidence, rows["source"], rows["target"])
    label = pd.Index(evidence.layers, dtype="str").get_indexer(rows["layer"])
    label[evidence.state[edge, label] != PRESENT] = -1
    chances = fit.reliability[edge].astype(float)
    guessed = parallel & (label < 0)
    chances[guessed] = one_of_several(evidence, fit.reliability, edge[guessed])
    if evidence.by_rows or (len(evidence.rows) and evidence.rows["answered"].any()):
        chances[label >= 0] = np.eye(len(evidence.layers))[label[label >= 0]]
        at = find_rows(as_given(evidence.rows), rows)
        label[at >= 0], chances[at >= 0] = evidence.row_labels[at[at >= 0]], row_chances(fit)[at[at >= 0]]
    return label, np.where(label >= 0, label, chances.argmax(1)), chances


def row_table(fit: Fit, arrivals: Arrivals) -> pd.DataFrame:
    """See `Result.rows`. It is indexed by the rows' positions in the evidence."""
    evidence = fit.evidence
    if evidence.rows.empty:
        edges = np.flatnonzero(evidence.on_aggregate)
        rows = evidence.pairs(np.arange(len(evidence.ends))).assign(layer="", time=pd.NA, weight=evidence.weight)
        rows, values = rows.iloc[edges], stored_values(evidence).reindex(edges)
        label, chances = np.full(len(edges), -1), fit.reliability[edges].astype(float)
    else:
        rows = _as_they_came(evidence, arrivals)
        values, label, chances = attribute_table(rows), evidence.row_labels[rows.index], row_chances(fit)[rows.index]
    layers, likeliest = pd.array(evidence.layers, "str"), np.where(label >= 0, label, chances.argmax(1))
    found = rows[CELL].assign(layer=layers.take(label, allow_fill=True))
    times = pd.to_datetime(rows["time"], unit="us").dt.strftime("%Y-%m-%dT%H:%M:%S.%fZ").str.replace(".000000", "")
    given = pd.DataFrame({"time": times, "weight": rows["weight"]}).dropna(axis=1, how="all")
    said = {"likeliest_layer": layers.take(likeliest), "reliability": chances[np.arange(len(rows)), likeliest]}
    said |= {f"reliability_{layer}": column for layer, column in zip(evidence.layers, chances.T, strict=True)}
    title = arrivals.flags.get("row_id") or ROW_ID
    titles = {"id": ROW_ID if title in (*CELL, *given, *said) else title, "element": "relationship"}
    ids = rows.filter(titles).replace("", None).dropna(axis=1, how="all").rename(columns=titles)
    values = values.rename(columns=lambda name: f"own_{name}" if name in (*said, *given, *ids) else name)
    return pd.concat([ids, found, given, values, pd.DataFrame(said, rows.index)], axis=1)


def _as_they_came(evidence: Evidence, arrivals: Arrivals) -> pd.DataFrame:
    """The rows in the user's order, each with its relationship's `element` id. Those without a place come last."""
    at = arrivals.places(as_given(evidence.rows))
    element = arrivals.order["element"].astype("str").array.take(at, allow_fill=True)
    rows = evidence.rows.assign(place=np.where(at >= 0, at, len(arrivals.order)), element=element)
    return rows.sort_values(["place", *PAIR, "time"], kind="stable")
