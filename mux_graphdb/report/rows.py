"""The report's part on rows: their totals, and the lists in which the reader names single rows' layers."""

from __future__ import annotations

from html import escape

import pandas as pd

from mux_graphdb.dynamics.totals import totals
from mux_graphdb.model import Fit
from mux_graphdb.model.sheets import ROW_MARK
from mux_graphdb.notes import whole_percent
from mux_graphdb.report.summary import html_table

_TITLES = {"suggested": "Worth a label", "suspects": "Labels in doubt", "audit": "Audit"}
_SHARES = ("reliability", "chance_wrong")
_LONGEST = 600  # characters of one value
_SAMPLES = 100


def rows_part(fit: Fit, lists: dict[str, pd.DataFrame]) -> str:
    """As HTML, with these `lists` of rows, each of which is a sheet. Nothing unless the unit is the row."""
    if fit.run.unit != "rows":
        return ""
    counts = totals(fit, None, None, _SAMPLES, 0).set_index("layer").map("{:,.0f}".format).reset_index()
    part = (
        f"<h2>Rows by layer</h2>{html_table(counts)}"
        '<p class="quiet">From low to high is meant to hold nine times in ten. For sums of amounts, run '
        "<code>mux totals</code>.</p>"
    )
    tables = "".join(
        f"<details{' open' * (at == 0)}><summary>{_TITLES[name]}: {len(rows):,}</summary>{_table(rows)}</details>"
        for at, (name, rows) in enumerate(lists.items())
    )
    return (
        f'{part}<h2>Rows to check</h2><div id="rows">{tables}<div id="rows-kept"></div>'
        '<p><button id="download-rows">Download</button> <span id="row-tally" role="status"></span></p></div>'
        '<p class="quiet">Choose the layers, give the downloaded sheet to <code>mux import</code>, and reconstruct. '
        "The lists show the values that <code>mux report --attributes</code> names.</p>"
    )


def _table(rows: pd.DataFrame) -> str:
    """With an empty choice of layers before each row, which the page's script fills."""
    shown = rows.drop(columns=["layer", ROW_MARK]).dropna(axis=1, how="all")
    shown = shown.assign(**{name: shown[name].map(whole_percent) for name in _SHARES if name in shown})
    lines = ["<th>layer</th>" + "".join(f"<th>{escape(str(name))}</th>" for name in shown)]
    for mark, values in zip(rows[ROW_MARK], shown.astype("str").fillna("").to_numpy().tolist(), strict=True):
        cells = (f"<td>{escape(value[:_LONGEST])}{'...' * (len(value) > _LONGEST)}</td>" for value in values)
        lines.append(f'<td><select name="{mark}" aria-label="The layer of this row"></select></td>{"".join(cells)}')
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
