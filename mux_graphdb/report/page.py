"""The report: one HTML file that needs nothing else. Users' text enters it only escaped, or as JSON."""

from __future__ import annotations

import base64
import hashlib
import json
from functools import partial
from html import escape
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
import pandas as pd

from mux_graphdb.dynamics.properties import properties
from mux_graphdb.dynamics.simulation import NetworkView, Simulation
from mux_graphdb.inference.scores import Evaluation
from mux_graphdb.model import FLOOR, Bools, Fit, Ints, Multiplex
from mux_graphdb.planning.suggest import suggest
from mux_graphdb.report import plots
from mux_graphdb.report.colours import layer_colours
from mux_graphdb.report.figures import panels, render
from mux_graphdb.report.layout import Picture, picture, shown_names
from mux_graphdb.report.questions import questions
from mux_graphdb.report.snippets import first_queries
from mux_graphdb.report.style import Panel
from mux_graphdb.report.summary import answer, html_table

_FILES = Path(__file__).parent
_QUEUED, _LISTED = 30, 10  # suggested edges
_PROCESSES = {"percolation": "As nodes fail", "walk": "Random walks", "spread": "Spreading", "closure": "A closure"}


def report_page(
    name: str,
    fit: Fit,
    stale: bool = False,
    evaluation: Evaluation | None = None,
    truth: Multiplex | None = None,
    simulations: list[Simulation] | None = None,
    shown: Picture | None = None,
) -> str:
    """The whole HTML file. `shown` is the layout of the network, if the caller has made it already."""
    shown, suggested = shown or picture(fit.evidence), suggest(fit, _QUEUED)[0]
    script = "".join((_FILES / file).read_text("utf-8") for file in ("page.js", "answers.js"))
    data = _data(fit, shown, truth) | {"questions": questions(name, fit, shown.edges, suggested)}
    networks: dict[str, NetworkView] = {"truth": truth} if truth else {}
    degrees = properties(
        networks | {"reconstruction": fit}, 20 if fit.reliability.size < 10**6 else 2, only_degrees=True
    )
    figures = [
        (partial(plots.plot_degrees, degrees), "Degrees in each layer, averaged over networks drawn from the result.")
    ]
    if evaluation is not None and evaluation.overall.cells:
        basis = "the truth" if evaluation.against == "truth" else "observations that were hidden in turn"
        figures.insert(
            0,
            (
                partial(plots.plot_calibration, evaluation),
                f"Does a reliability mean what it says? Checked against {basis}.",
            ),
        )
    simulated = [
        (panel, f"{_PROCESSES[one.process]}. A band holds nine samples in ten, and the truth less often.")
        for one in simulations or ()
        for panel in panels(one)
    ]
    return Template((_FILES / "page.html").read_text("utf-8")).substitute(
        name=escape(name),
        style=(_FILES / "page.css").read_text("utf-8"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
        answer=answer(fit, stale, evaluation),
        part=_part(fit, shown),
        figures=_figures(figures),
        suggestions=_suggestions(fit, suggested[:_LISTED]),
        simulations=_figures(simulated)
        or "<p>None is stored for this result. Run <code>mux simulate</code> with <code>--write</code>.</p>",
        cypher=first_queries(name, fit),
    )


def _labels(fit: Fit) -> np.ndarray:
    ids = pd.Series(fit.evidence.nodes)
    return np.asarray(fit.evidence.attributes.get("label", ids).astype("str").fillna(ids), object)


def _data(fit: Fit, shown: Picture, truth: Multiplex | None) -> dict[str, Any]:
    evidence, q, columns = fit.evidence, fit.reliability[shown.edges], fit.degree_columns()
    seen, layers = evidence.seen[shown.edges], []
    wrong = _wrong_cells(fit, truth)
    for at, (name, colour) in enumerate(layer_colours(evidence.layers).items()):
        edges, nodes = (
            np.flatnonzero(q[:, at] >= FLOOR),
            np.flatnonzero(columns["estimated_degree"][shown.nodes, at] >= 0.05),
        )
        degrees = np.column_stack([column[shown.nodes[nodes], at] for column in list(columns.values())[:2]]).round(1)
        links = {
            "edges": edges.tolist(),
            "permille": np.floor(q[edges, at] * 1000).astype(int).tolist(),
            "observed": seen[edges, at].astype(int).tolist(),
        }
        layers.append(
            {
                "name": name,
                "colour": colour,
                **links,
                "wrong": None if wrong is None else np.flatnonzero(wrong[shown.edges, at]).tolist(),
                "degrees": dict(zip(nodes.tolist(), degrees.tolist(), strict=True)),
            }
        )
    return {
        "ids": evidence.nodes[shown.nodes].tolist(),
        "labels": _labels(fit)[shown.nodes].tolist(),
        "stops": evidence.attributes.get("stop_names", pd.Series("", range(len(evidence.nodes))))
        .fillna("")
        .iloc[shown.nodes]
        .astype("str")
        .tolist(),
        "places": shown.place.round(5).tolist(),
        "ends": shown.ends.tolist(),
        "directed": evidence.directed,
        "ordered": evidence.ordered,
        "real": shown.real,
        "layers": layers,
    }


def _wrong_cells(fit: Fit, truth: Multiplex | None) -> Bools | None:
    """(edges, layers) None without a truth of the same nodes and layers."""
    evidence = fit.evidence
    if truth is None or not np.array_equal(truth.nodes, evidence.nodes) or set(evidence.layers) - set(truth.layers):
        return None
    return np.asarray(truth.on(evidence) != (fit.reliability > 0.5))


def _part(fit: Fit, shown: Picture) -> str:
    edges = len(fit.evidence.ends)
    text = (
        "Nodes are at their real positions; far outliers are drawn nearer."
        if shown.real
        else "Nodes are placed near those that they are linked with."
    )
    grouped = "Rows and columns are nodes, grouped by their main layer and sorted by degree."
    text = f'<span id="placed">{text}</span><span id="grouped" hidden>{grouped}</span>'
    if len(shown.edges) < edges:
        text += (
            f" Shown are the {len(shown.nodes):,} nodes of highest degree and the {len(shown.edges):,} edges "
            f"among them, of {edges:,}."
        )
    return text


def _figures(drawn: list[tuple[Any, str]]) -> str:
    def figure(panel: Panel, caption: str) -> str:
        source = base64.b64encode(render([panel], "svg")).decode()
        return (
            f'<figure><img alt="{caption}" '
            f'src="data:image/svg+xml;base64,{source}"><figcaption>{caption}</figcaption></figure>'
        )

    return "".join(figure(*pair) for pair in drawn)


def _suggestions(fit: Fit, edges: Ints) -> str:
    evidence = fit.evidence
    if not len(edges):
        return "<p>Nothing: every cell is known.</p>"

    def doubts(edge: int) -> str:
        q = np.where(evidence.seen[edge], 0, fit.reliability[edge])
        return ", ".join(f"{evidence.layers[at]} {q[at]:.0%}" for at in np.argsort(-q)[:3] if q[at] >= FLOOR)

    source, target = shown_names(evidence)[evidence.ends[edges]].T
    return html_table(pd.DataFrame({"from": source, "to": target, "likeliest layers": list(map(doubts, edges))}))
