"""Tables of predicted links: the edges that an aggregate has missed, and the links of its next window."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from mux_graphdb.errors import InputError, StateError, check_range
from mux_graphdb.inference.fit import Fit
from mux_graphdb.inference.link_prediction.missed import as_missing
from mux_graphdb.inference.link_prediction.next_window import Forecaster
from mux_graphdb.inference.link_prediction.shortfall import Missing, Shortfall, check_missing, estimate, shortfall
from mux_graphdb.messages import Message, Noted, basis
from mux_graphdb.network import ABSENT, PRESENT, Graph
from mux_graphdb.network.evidence import row_counts
from mux_graphdb.network.row_identity import as_sheet

_ASSUMPTIONS = {
    "labels": "of the labelled edges. That holds for all only if the labels were gathered without regard to it, as the "
    "answers to a sheet are not",
    "respondents": "of the edges that the respondents named, and is taken to lack as many elsewhere",
    "answers": "of the edges, if the nodes that were not asked are like those that were",
}
_SHORT = 0.5  # The last window looks unfinished below this share of the earlier ones' links.


@dataclass(frozen=True, eq=False)
class Prediction(Noted):
    """Links that are not on record: those that were missed, or those of the next window.

    Attributes:
        kind: "missing" or "forecast".
        links: the likeliest first, with source, target and `chance`. A missing edge also has its likeliest `layer`
            with that one's `reliability`, and all `layers` above 0.5. In a forecast, a `new` pair never was a link.
        expected: how many there are in all. It is NaN, as the chances are, if nothing tells how many are missing.
        low: the least that this is likely to be.
        high: the most.
        notes_with_flags: what to keep in mind, for the command line. `notes` has it for Python.
        sheet: for missing edges, a row per cell to fill in and import.
        windows: for a forecast, a row per past window with its `links`. For the last few, what the same forecast
            `expected`, from `low` to `high`; the share `right` among its likeliest pairs, as many as there were to
            find; its `expected_right`; and the share `right_by_recency`, among the pairs that were links most lately.
        basis: what the network was taken for: directed or not, weighted or not, and the order of its layers.
    """

    kind: Literal["missing", "forecast"]
    links: pd.DataFrame
    expected: float
    low: float
    high: float
    notes_with_flags: list[str]
    sheet: pd.DataFrame = field(default_factory=pd.DataFrame)
    windows: pd.DataFrame = field(default_factory=pd.DataFrame)
    basis: str = ""

    def __repr__(self) -> str:
        return f"<Prediction of {self.kind} links: {len(self.links):,} listed, {self.expected:,.0f} expected in all>"

    def to_dict(self) -> dict[str, Any]:
        """What `mux missing --json` or `mux forecast --json` prints.

        Returns:
            The attributes but the sheet, with each table as a list of rows.
        """
        tables = {"links": self.links} | ({"windows": self.windows} if self.kind == "forecast" else {})
        found = {"expected": self.expected, "low": self.low, "high": self.high, "notes": self.notes_with_flags}
        return found | {name: table.to_dict("records") for name, table in tables.items()}


def missing(fit: Fit, count: int, share: Missing) -> Prediction:
    """See `Result.missing`."""
    check_range("--count", count, 1)
    check_missing(share)
    evidence = fit.evidence
    assumed = (fit.shortfall if share is None else None) or shortfall(evidence, share)
    with threadpool_limits(1):
        ranking = fit.rank_missing(assumed)
        order = np.lexsort(ranking.ends[:count].T[::-1])
        own, q = as_missing(evidence, fit.predict, ranking.ends[order].astype(np.int64))
    at, layers = np.argsort(order), np.array(evidence.layers, object)
    likely = (q[at] > 0.5) | (q[at] == q[at].max(1, keepdims=True))
    links = own.pairs(at).assign(
        chance=ranking.chances(assumed.count)[:count] if assumed else np.nan,
        layer=pd.array(layers[q[at].argmax(1)], "str"),
        reliability=q[at].max(1),
        layers=[layers[row].tolist() for row in likely],
    )
    row, layer = np.nonzero(own.state[at] != ABSENT)
    numbers = (assumed.count, *assumed.range) if assumed else (np.nan,) * 3
    notes = _shortfall_notes(fit, assumed) if len(links) else ["Every pair that is no edge is known to have no link."]
    return Prediction("missing", links, *numbers, notes, as_sheet(own.pairs(at[row], layer)), basis=basis(own.directed))


def _shortfall_notes(fit: Fit, assumed: Shortfall | None) -> list[str]:
    if assumed is None:
        return [
            Message(
                "These pairs are ranked, and have no chances: those need the share of the edges that is missing. Give "
                "it with {--missing}, or import respondents or labels that were gathered without regard to the "
                "aggregate."
            )
        ]
    notes, found = [], estimate(fit.evidence)
    if found is not None and np.isclose(found.count, assumed.count):
        assumption = _ASSUMPTIONS[found.basis]
        notes.append(f"The number is estimated. The aggregate lacks {found.share:.0%} {assumption}.")
    return [*notes, "The chances take missing edges to be like those on record. A sheet's answers would test that."]


def forecast(fit: Fit, count: int, tried: bool) -> Prediction:
    """See `Result.forecast`. It is `tried` on the last windows only if that is asked for."""
    check_range("--count", count, 1)
    evidence, notes = fit.evidence, []
    if not evidence.ordered or evidence.rule.unknown_off_aggregate:
        raise InputError(
            "A forecast needs layers that follow each other in time, under OR or SUM. "
            + Message("Import timed rows with {--window}.")
        )
    if not evidence.windows:
        notes.append("The layers are taken to follow each other in time, by the numbers in their names.")
    links = evidence.state == PRESENT
    if not row_counts(links).all():  # In a log every edge has a link on record, and then only those are used.
        links = fit.draw(np.random.default_rng(0))
        notes.append(
            "Some edges have no window on record, so the past is a sample of the result, which has seen all windows. "
            "The forecast is likely worse than it seems to have been."
        )
    forecaster, window = Forecaster(evidence, links), len(evidence.layers)
    with threadpool_limits(1):
        if (ranking := forecaster.ranking(window)) is None:
            raise StateError(
                "A forecast needs two windows at least, and a later one with a link between earlier nodes."
            )
        windows = pd.DataFrame({"window": evidence.layers, "links": forecaster.sizes})
        windows = windows.join(forecaster.backtest()) if tried else windows
    (expected, low, high), known = forecaster.size(window), forecaster.known_share(window)
    chance, ends = ranking.chances(expected * known)[:count], ranking.ends[:count]
    if known < 0.95:
        notes.append(f"About {1 - known:.0%} of the links are expected at nodes not yet seen, which cannot be listed.")
    if window > 2 and forecaster.sizes[-1] < _SHORT * forecaster.sizes[-8:-1].min():
        notes.append(
            f"The last window, {evidence.layers[-1]}, has far fewer links than those before it. "
            + Message("If it is not over yet, leave it out: reconstruct with {--until}.")
        )
    pairs = Graph(nodes=evidence.nodes, layers=evidence.layers, ends=ends).pairs(np.arange(len(ends)))
    table = pairs.assign(chance=chance, new=evidence.find(*ends.T) < 0)
    taken = basis(evidence.directed, order=evidence.layers)
    return Prediction("forecast", table, expected, low, high, notes, windows=windows, basis=taken)
