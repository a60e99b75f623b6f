"""The posterior layer of each row of the input, and the rows that a person should check."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from mux_graphdb.analysis.audit import Draw, draw_rows
from mux_graphdb.analysis.suggest import suggest_rows, suspect_rows
from mux_graphdb.inference.fit import Fit
from mux_graphdb.inference.row_model import one_of_several
from mux_graphdb.ingest.conversion import edge_positions
from mux_graphdb.ingest.edge_rows import attribute_table
from mux_graphdb.ingest.matching import as_given, find_rows
from mux_graphdb.ingest.provenance import RowOrder
from mux_graphdb.network import PRESENT, Bools, Evidence, Floats, Ints
from mux_graphdb.network.names import with_labels
from mux_graphdb.network.row_identity import as_row_sheet, first_of
from mux_graphdb.network.tables import CELL, PAIR, TIMING

ROW_ID = "row_id"  # the title of the rows' ids, where the user's own is not known or is one of ours
_LISTED, _AUDITED = 20, 500  # rows in each of the report's lists


def row_layers(fit: Fit, rows: pd.DataFrame, parallel: Bools | bool = False) -> tuple[Ints, Ints, Floats]:
    """Give the layers of some rows. Each keeps its label, unless another observation has overruled that.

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
        label[at >= 0], chances[at >= 0] = evidence.row_labels[at[at >= 0]], fit.row_chances()[at[at >= 0]]
    return label, np.where(label >= 0, label, chances.argmax(1)), chances


def row_table(fit: Fit, row_order: RowOrder) -> pd.DataFrame:
    """See `Result.rows`. It is indexed by the rows' positions in the evidence."""
    evidence = fit.evidence
    if evidence.rows.empty:
        edges = np.flatnonzero(evidence.on_aggregate)
        rows = evidence.pairs(np.arange(len(evidence.ends))).assign(layer="", time=pd.NA, weight=evidence.weight)
        rows, values = rows.iloc[edges], stored_values(evidence).reindex(edges)
        label, chances = np.full(len(edges), -1), fit.reliability[edges].astype(float)
    else:
        rows = _in_input_order(evidence, row_order)
        values, label, chances = attribute_table(rows), evidence.row_labels[rows.index], fit.row_chances()[rows.index]
    layers, likeliest = pd.array(evidence.layers, "str"), np.where(label >= 0, label, chances.argmax(1))
    found = rows[CELL].assign(layer=layers.take(label, allow_fill=True))
    times = pd.to_datetime(rows["time"], unit="us").dt.strftime("%Y-%m-%dT%H:%M:%S.%fZ").str.replace(".000000", "")
    given = pd.DataFrame({"time": times, "weight": rows["weight"]}).dropna(axis=1, how="all")
    said = {"likeliest_layer": layers.take(likeliest), "reliability": chances[np.arange(len(rows)), likeliest]}
    said |= {f"reliability_{layer}": column for layer, column in zip(evidence.layers, chances.T, strict=True)}
    title = row_order.flags.get("row_id") or ROW_ID
    titles = {"id": ROW_ID if title in (*CELL, *given, *said) else title, "element": "relationship"}
    ids = rows.filter(titles).replace("", None).dropna(axis=1, how="all").rename(columns=titles)
    values = values.rename(columns=lambda name: f"own_{name}" if name in (*said, *given, *ids) else name)
    return pd.concat([ids, found, given, values, pd.DataFrame(said, rows.index)], axis=1)


def _in_input_order(evidence: Evidence, row_order: RowOrder) -> pd.DataFrame:
    """The rows in the user's order, each with its relationship's `element` id. Those without a place come last."""
    at = row_order.places(as_given(evidence.rows))
    element = row_order.order["element"].astype("str").array.take(at, allow_fill=True)
    rows = evidence.rows.assign(place=np.where(at >= 0, at, len(row_order.order)), element=element)
    return rows.sort_values(["place", *PAIR, "time"], kind="stable")


class RowChecks:
    """Lists and sheets of rows to check. Each table is indexed by the positions of its rows in the evidence."""

    def __init__(self, fit: Fit, row_order: RowOrder, nodes: pd.DataFrame) -> None:
        self.fit, self._row_order, self._nodes = fit, row_order, nodes

    @cached_property
    def table(self) -> pd.DataFrame:
        return row_table(self.fit, self._row_order)

    @property
    def has_suspects(self) -> bool:
        """Whether the unit is the row, and the labelled rows have out-of-fold predictions."""
        return self.fit.run.unit == "rows" and not np.isnan(self._out_of_fold).all()

    def suggested(self, count: int) -> pd.DataFrame:
        at = suggest_rows(self.fit, count)
        return self._shown(at).join(self.table[["likeliest_layer", "reliability"]])

    def suspects(self, count: int) -> pd.DataFrame:
        at, chance, instead = suspect_rows(self.fit, self._out_of_fold, count)
        said = pd.array(self.fit.evidence.layers, "str").take(instead)
        return self._shown(at).assign(chance_wrong=chance, labelled=self.table["layer"], model_says=said)

    def sheet(self, at: Ints | pd.Index) -> pd.DataFrame:
        """A sheet of the rows `at`. It shows neither label nor prediction, which would sway whoever checks them."""
        return self._marked(self._shown(at)).reset_index(drop=True)

    def draw(self, count: int, seed: int, stale: bool) -> Draw:
        drawn, at = draw_rows(self.fit, count, seed, stale)
        return replace(drawn, sheet=self.sheet(at))

    def for_report(
        self, attributes: Sequence[str] | None, audited: pd.DataFrame | None = None
    ) -> dict[str, pd.DataFrame]:
        """By name, lists of rows as sheets, with only these `attributes`. `audited` has what the latest audit drew."""
        if self.fit.run.unit != "rows":
            return {}
        rows, lists = self.fit.evidence.rows, {"suggested": self.suggested(_LISTED)}
        if self.has_suspects:
            lists["suspects"] = self.suspects(_LISTED)
        if audited is not None and "mark" in audited:
            at = first_of(rows["mark"], audited["mark"])
            at = at[(at >= 0) & (rows["layer"] == "").to_numpy()[at]][:_AUDITED]
            lists = {name: listed.drop(at, errors="ignore") for name, listed in lists.items()}
            lists["audit"] = self._shown(at)
        values = self.table.loc[:, "layer":"likeliest_layer"].columns[1:-1]
        left_out = [name for name in values if name not in (attributes or ())]
        left_out += [] if attributes is None or "label" in attributes else ["source_label", "target_label"]
        sheets = {name: self._marked(one).drop(columns=left_out, errors="ignore") for name, one in lists.items()}
        if self.table.columns[0] == "source":  # Rows without ids go by their numbers, as in `explain`.
            for sheet in sheets.values():
                sheet.insert(0, "row number", self.table.index.get_indexer(sheet.index) + 1)
        return {name: sheet for name, sheet in sheets.items() if len(sheet)}

    @cached_property
    def _out_of_fold(self) -> Floats:
        return self.fit.out_of_fold_row_chances()

    def _shown(self, at: Ints | pd.Index) -> pd.DataFrame:
        """The ids, ends and values of the rows `at`."""
        return self.table.loc[at, :"likeliest_layer"].drop(columns=["layer", "likeliest_layer"])

    def _marked(self, rows: pd.DataFrame) -> pd.DataFrame:
        return with_labels(as_row_sheet(rows, self.fit.evidence.rows["mark"].to_numpy()[rows.index]), self._nodes)


def stored_values(evidence: Evidence) -> pd.DataFrame:
    """The attributes that the network's rows or edges came with."""
    own = evidence.edge_attributes.filter(regex=f"^(?!{TIMING})") if len(evidence.edge_attributes) else pd.DataFrame()
    return attribute_table(evidence.rows) if len(evidence.rows) else own
