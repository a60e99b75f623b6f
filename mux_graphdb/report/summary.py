"""A result in sentences and tables, as HTML: the top of the report, its lists of rows, and what a notebook shows."""

from __future__ import annotations

from html import escape

import pandas as pd

from mux_graphdb.analysis.properties import totals
from mux_graphdb.inference.evaluation import Evaluation
from mux_graphdb.inference.fit import Fit
from mux_graphdb.messages import acceptance, leading_error, percent, whole_percent
from mux_graphdb.network import UNKNOWN
from mux_graphdb.network.row_identity import ROW_MARK

_TITLES = {"suggested": "Worth a label", "suspects": "Labels in doubt", "audit": "Audit"}
_STALE = "This result is stale: the network has changed since it was computed."
_SHARES = ("reliability", "chance_wrong")
_LONGEST = 600  # characters of one value
_SAMPLES = 100


def answer(fit: Fit, stale: bool = False, evaluation: Evaluation | None = None, notes: list[str] | None = None) -> str:
    """What was known, what was inferred and how far to trust it, as HTML. `notes` replace the run's."""
    run, (known, inferred) = fit.run, _of_rows(fit) if fit.run.unit == "rows" else _of_cells(fit)
    cards = {
        "What was known": known,
        "What was inferred": inferred,
        "How far to trust it": _expected_error(fit, evaluation),
    }
    if is_known(fit):
        cards = {"What is known": f"{_sizes(fit)} All {(fit.reliability > 0.5).sum():,} links on them are known."}
    notes = [*([_STALE] if stale else []), *(notes or run.notes)]
    return (
        '<div class="cards">'
        + "".join(f"<div><h3>{title}</h3><p>{text}</p></div>" for title, text in cards.items())
        + f'</div><p class="quiet">Model: {escape(run.model)}. {escape(run.reason)}</p>'
        + "".join(f'<p class="note">{escape(note)}</p>' for note in notes)
    )


def is_known(fit: Fit) -> bool:
    """Whether nothing was left to infer."""
    return fit.run.unit != "rows" and not (fit.evidence.settled == UNKNOWN).any()


def noun(fit: Fit) -> str:
    """The word for a layer of this result."""
    return "window" if fit.evidence.windows else "layer"


def _sizes(fit: Fit) -> str:
    edges, nodes, layers = fit.evidence.on_aggregate.sum(), len(fit.evidence.nodes), len(fit.evidence.layers)
    return f"{edges:,} edges among {nodes:,} nodes, in {layers:,} {noun(fit)}{'s' * (layers > 1)}."


def _of_rows(fit: Fit) -> tuple[str, str]:
    evidence = fit.evidence
    sure = fit.row_chances()[evidence.row_labels < 0].max(1)
    return (
        f"{len(evidence.rows):,} rows among {len(evidence.nodes):,} nodes, each in one of {len(evidence.layers)} "
        f"layers. {len(evidence.rows) - len(sure):,} of them have a label.",
        f"Each of the other {len(sure):,} has a likeliest layer, and for {(sure > 0.9).sum():,} its reliability is "
        "above 0.9.",
    )


def _of_cells(fit: Fit) -> tuple[str, str]:
    evidence, hidden = fit.evidence, fit.reliability[fit.evidence.scored]
    return (
        f"{_sizes(fit)} A cell is one edge in one {noun(fit)}: "
        f"{evidence.seen.sum():,} cells were observed ({evidence.seen.mean():.0%}), "
        f"and {(evidence.state > 0).sum():,} of those are links.",
        f"Of the other {len(hidden):,} cells, {(hidden > 0.5).sum():,} are more likely links than not, and "
        f"{(hidden > 0.9).sum():,} of those have a reliability above 0.9.",
    )


def _expected_error(fit: Fit, evaluation: Evaluation | None) -> str:
    """The sentences on the expected error, in the run's unit: cells, edges or rows."""
    run, figures = fit.run, vars(fit.run)
    error, of = leading_error(figures)
    if error is None:
        said = "Nothing tells the layers apart by name, so there is no expected error."
    elif run.unit == "rows":
        share, reliability = fit.acceptable_rows()
        said = f"Of the {of}, {percent(error)} are expected not to be in their likeliest layer. "
        return said + ("" if share is None else acceptance(share, reliability))
    else:
        key = "expected_edge_error" if run.unit == "edges" else "expected_error"
        fault = "not to be in their likeliest layer" if run.unit == "edges" else "to be wrong"
        said = f"Of the {of}, {percent(error)} are expected {fault} "
        said += f"(between {percent(figures[f'{key}_low'])} and {percent(figures[f'{key}_high'])})."
        if run.unit != "edges":
            said += f" A guess from the layers' sizes alone would get {percent(figures['guess_error'])} wrong."
    if evaluation is not None and evaluation.against == "truth" and evaluation.overall.cells:
        wrong = evaluation.edge_error if run.unit == "edges" else 1 - evaluation.overall.accuracy
        said += f" Against the known truth, this result has {percent(wrong)} wrong."
    return said


def layer_table(fit: Fit) -> str:
    """The numbers of links in each layer, as HTML."""
    evidence, q = fit.evidence, fit.reliability
    counts = {
        "observed links": (evidence.state > 0).sum(0),
        "inferred links": ((q > 0.5) & ~evidence.seen).sum(0),
        "expected links": q.sum(0).round(1),
    }
    table, run = pd.DataFrame({"layer": evidence.layers, **counts}), fit.run
    if run.recorded_layers:
        rates = zip(run.recording_rates, run.recording_rates_low, run.recording_rates_high, strict=True)
        shown = [f"{rate:.0%}" + (f" ({low:.0%} to {high:.0%})" if low < high else "") for rate, low, high in rates]
        table["on record"] = table["layer"].map(dict(zip(run.recorded_layers, shown, strict=True))).fillna("")
    return _html_table(table.head(40))


def _html_table(frame: pd.DataFrame) -> str:
    rows = ["".join(f"<th>{escape(name)}</th>" for name in frame.columns)]
    rows += ["".join(f"<td>{escape(str(value))}</td>" for value in row) for row in frame.to_numpy().tolist()]
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"


def rows_part(fit: Fit, lists: dict[str, pd.DataFrame]) -> str:
    """The page's sections on rows, with these `lists` to review. They are empty unless the run's unit is the row."""
    if fit.run.unit != "rows":
        return ""
    counts = totals(fit, None, None, _SAMPLES, 0).set_index("layer").map("{:,.0f}".format).reset_index()
    part = (
        f"<h2>Rows by layer</h2>{_html_table(counts)}"
        '<p class="quiet">From low to high is meant to hold nine times in ten. For sums of amounts, run '
        "<code>mux totals</code>.</p>"
    )
    tables = ""
    for name, rows in lists.items():
        title = f"<summary>{_TITLES[name]}: {len(rows):,}</summary>"
        tables += f"<details{'' if tables else ' open'}>{title}{_review_table(rows)}</details>"
    return (
        f'{part}<h2>Rows to check</h2><div id="rows">{tables}<div id="rows-kept"></div>'
        '<p><button id="download-rows">Download</button> <span id="row-tally" role="status"></span></p></div>'
        '<p class="quiet">Choose the layers, give the downloaded sheet to <code>mux import</code>, and reconstruct. '
        "The lists show the values that <code>mux report --attributes</code> names.</p>"
    )


def _review_table(rows: pd.DataFrame) -> str:
    """`rows` as HTML, each with an empty menu of layers that the page's script fills."""
    shown = rows.drop(columns=["layer", ROW_MARK]).dropna(axis=1, how="all")
    shown = shown.assign(**{name: shown[name].map(whole_percent) for name in _SHARES if name in shown})
    lines = ["<th>layer</th>" + "".join(f"<th>{escape(str(name))}</th>" for name in shown)]
    for mark, values in zip(rows[ROW_MARK], shown.astype("str").fillna("").to_numpy().tolist(), strict=True):
        cells = (f"<td>{escape(value[:_LONGEST])}{'...' * (len(value) > _LONGEST)}</td>" for value in values)
        lines.append(f'<td><select name="{mark}" aria-label="The layer of this row"></select></td>{"".join(cells)}')
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
