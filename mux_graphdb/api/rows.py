"""A result for each row of the input."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mux_graphdb.ingest.arrays import edge_positions
from mux_graphdb.ingest.attributes import attribute_table
from mux_graphdb.model import ABSENT, Bools, Fit, Floats, Ints
from mux_graphdb.model.rows import labelled_hashes
from mux_graphdb.model.tables import CELL, PAIR, TIMING


def row_layers(fit: Fit, rows: pd.DataFrame, parallel: Bools | bool = False) -> tuple[Ints, Ints, Floats]:
    """Judge some rows. Each keeps its label, unless another observation has overruled that.

    Args:
        fit: the result.
        rows: of a link table, all of them on edges.
        parallel: (rows,) those that are one of several of their pair.

    Returns:
        Each row's label or -1, its likeliest layer, and the (rows, layers) chances. They are its own if the model of
        rows has judged it, and else follow from those of its edge.
    """
    evidence, own = fit.evidence, fit.model.row_reliability
    edge = edge_positions(evidence, rows["source"], rows["target"])
    label = pd.Index(evidence.layers, dtype="str").get_indexer(rows["layer"])
    label[evidence.state[edge, label] == ABSENT] = -1
    chances = fit.reliability[edge].astype(float)
    guessed = parallel & (label < 0)
    if own is not None:
        first = np.flatnonzero(~evidence.rows["key"].duplicated() & ~np.isnan(own[:, 0]))
        at = pd.Index(evidence.rows["key"].to_numpy()[first]).get_indexer(labelled_hashes(rows))
        chances[at >= 0] = own[first[at[at >= 0]]]
        guessed &= at < 0
    if guessed.any():
        chances[guessed] = _one_of_several(fit, edge[guessed])
    return label, np.where(label >= 0, label, chances.argmax(1)), chances


def _one_of_several(fit: Fit, edges: Ints) -> Floats:
    """(edges, layers) a row need not be of its pair's kind, so half of its chance follows the layers' sizes."""
    sizes = np.where(fit.evidence.settled[edges] == ABSENT, 0, fit.reliability.sum(0, dtype=float))
    halves = [part / np.maximum(part.sum(1, keepdims=True), 1e-12) for part in (fit.reliability[edges], sizes)]
    return np.asarray(np.mean(halves, 0))


def row_table(fit: Fit) -> pd.DataFrame:
    """See `Result.rows`."""
    evidence, rows = fit.evidence, fit.evidence.rows
    if rows.empty:
        edges = np.flatnonzero(evidence.on_aggregate)
        rows = evidence.pairs(np.arange(len(evidence.ends))).assign(layer="", time=pd.NA, weight=evidence.weight)
        values = evidence.edge_attributes.loc[:, lambda table: ~table.columns.astype("str").str.startswith(TIMING)]
        rows, values = rows.iloc[edges], values.reindex(edges)
    else:
        rows = rows.sort_values(["pair", "time"], kind="stable")
        values = attribute_table(rows)
    label, likeliest, chances = row_layers(fit, rows, evidence.parallel & rows.duplicated(PAIR, keep=False).to_numpy())
    layers = pd.array(evidence.layers, "str")
    found = rows[CELL].assign(layer=layers.take(label, allow_fill=True))
    times = pd.to_datetime(rows["time"], unit="us").dt.strftime("%Y-%m-%dT%H:%M:%S.%fZ").str.replace(".000000", "")
    given = pd.DataFrame({"time": times, "weight": rows["weight"]}).dropna(axis=1, how="all")
    said = {"likeliest_layer": layers.take(likeliest), "reliability": chances[np.arange(len(rows)), likeliest]}
    said |= {f"reliability_{layer}": column for layer, column in zip(evidence.layers, chances.T, strict=True)}
    values = values.rename(columns=lambda name: f"own_{name}" if name in said or name in given else name)
    return pd.concat([found, given, values, pd.DataFrame(said, rows.index)], axis=1).reset_index(drop=True)
