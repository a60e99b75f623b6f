"""Single rows for a person to check: lists of them, their sheets, and an audit's draw."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from mux_graphdb.api.rows import row_table
from mux_graphdb.inference.rows.chances import row_opinions
from mux_graphdb.ingest.arrivals import Arrivals
from mux_graphdb.model import Fit, Floats, Ints
from mux_graphdb.model.names import with_labels
from mux_graphdb.model.rows import first_of
from mux_graphdb.model.sheets import as_row_sheet
from mux_graphdb.planning.audit import Draw
from mux_graphdb.planning.row_audit import draw_rows
from mux_graphdb.planning.rows import suggest_rows, suspect_rows

_LISTED, _AUDITED = 20, 500  # rows in each of the report's lists


class RowChecks:
    """Each table is indexed by the positions of its rows in the evidence."""

    def __init__(self, fit: Fit, arrivals: Arrivals, nodes: pd.DataFrame) -> None:
        self.fit, self._arrivals, self._nodes = fit, arrivals, nodes

    @cached_property
    def table(self) -> pd.DataFrame:
        return row_table(self.fit, self._arrivals)

    @property
    def can_doubt(self) -> bool:
        """Whether the unit is the row, and the model has an opinion on the labelled ones."""
        return self.fit.run.unit == "rows" and not np.isnan(self._opinion).all()

    def suggested(self, count: int) -> pd.DataFrame:
        at = suggest_rows(self.fit, count)
        return self._shown(at).join(self.table[["likeliest_layer", "reliability"]])

    def suspects(self, count: int) -> pd.DataFrame:
        at, chance, instead = suspect_rows(self.fit, self._opinion, count)
        said = pd.array(self.fit.evidence.layers, "str").take(instead)
        return self._shown(at).assign(chance_wrong=chance, labelled=self.table["layer"], model_says=said)

    def sheet(self, at: Ints | pd.Index) -> pd.DataFrame:
        """It shows neither a label nor what the model says, which would sway whoever checks the rows."""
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
        if self.can_doubt:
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
    def _opinion(self) -> Floats:
        return row_opinions(self.fit)

    def _shown(self, at: Ints | pd.Index) -> pd.DataFrame:
        """Their ids, ends and values."""
        return self.table.loc[at, :"likeliest_layer"].drop(columns=["layer", "likeliest_layer"])

    def _marked(self, rows: pd.DataFrame) -> pd.DataFrame:
        return with_labels(as_row_sheet(rows, self.fit.evidence.rows["mark"].to_numpy()[rows.index]), self._nodes)
