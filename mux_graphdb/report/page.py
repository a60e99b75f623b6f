"""The report: one HTML file that needs nothing else. Users' text enters it only escaped, or as JSON."""

from __future__ import annotations

import base64
import hashlib
import json
from dataclasses import replace
from functools import partial
from html import escape
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
import pandas as pd

from mux_graphdb.dynamics.centrality import TOP, centrality
from mux_graphdb.dynamics.communities import communities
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
_ANALYSED_CELLS, _ANALYSED_LAYERS = 300_000, 3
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
        analyses=_analyses(fit, shown),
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


def _figures(drawn: list[tuple[Any, str]], kind: str = "svg") -> str:
    def figure(panel: Panel, caption: str) -> str:
        source = base64.b64encode(render([panel], kind)).decode()
        address = f"data:image/{'svg+xml' if kind == 'svg' else kind};base64,{source}"
        return f'<figure><img alt="{caption}" src="{address}"><figcaption>{caption}</figcaption></figure>'

    return "".join(figure(*pair) for pair in drawn)


def _analyses(fit: Fit, shown: Picture) -> str:
    commands = "<code>mux centrality</code> and <code>mux communities</code>"
    if fit.reliability.size > _ANALYSED_CELLS:
        return f"<p>For a network of this size, run {commands}.</p>"
    central, groups = centrality(fit, "pagerank", None, TOP, 20, 0), communities(fit, None, 1.0, 10, 0)
    names = pd.Series(_labels(fit), fit.evidence.nodes)
    central = replace(central, table=central.table.assign(label=central.table["node"].map(names)))
    largest = np.sort(np.argsort(-fit.reliability.sum(0), kind="stable")[:_ANALYSED_LAYERS])
    layers = [fit.evidence.layers[at] for at in largest]
    leading = "The leading nodes by PageRank. A line holds nine samples in ten."
    firm = "Communities. The fuller a dot, the more samples agree on it."
    ranked = [(partial(plots.plot_centrality, central, layer), leading) for layer in layers]
    divided = [(partial(plots.plot_communities, groups, layer, shown=shown), firm) for layer in layers]
    if len(groups.agreement):
        divided.append((partial(plots.plot_agreement, groups), "How far the layers' communities agree; 0 is chance."))
    scope = f"These are the {len(layers)} largest layers. " if len(layers) < len(fit.evidence.layers) else ""
    notes = " ".join(map(escape, dict.fromkeys(central.notes + groups.notes)))
    return (
        f'<div class="figures">{_figures(ranked)}</div><div class="figures">{_figures(divided, "png")}</div>'
        f'<p class="quiet">{scope}{notes} For all nodes and other measures, run {commands}.</p>'
    )


def _suggestions(fit: Fit, edges: Ints) -> str:
    evidence = fit.evidence
    if not len(edges):
        return "<p>Nothing: every cell is known.</p>"

    def doubts(edge: int) -> str:
        q = np.where(evidence.seen[edge], 0, fit.reliability[edge])
        return ", ".join(f"{evidence.layers[at]} {q[at]:.0%}" for at in np.argsort(-q)[:3] if q[at] >= FLOOR)

    source, target = shown_names(evidence)[evidence.ends[edges]].T
    return html_table(pd.DataFrame({"from": source, "to": target, "likeliest layers": list(map(doubts, edges))}))
