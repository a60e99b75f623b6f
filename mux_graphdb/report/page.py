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
from mux_graphdb.dynamics.simulation import Network, Simulation
from mux_graphdb.inference.scores import Evaluation
from mux_graphdb.model import FLOOR, Fit, Multiplex
from mux_graphdb.planning.suggest import suggest
from mux_graphdb.report import plots
from mux_graphdb.report.colours import layer_colours
from mux_graphdb.report.figures import Panel, panels, render
from mux_graphdb.report.layout import Picture, picture

_FILES = Path(__file__).parent
_SUGGESTIONS = 10
_PROCESSES = {"percolation": "As nodes fail", "walk": "Random walks", "spread": "Spreading"}


def report_page(
    name: str,
    fit: Fit,
    stale: bool = False,
    evaluation: Evaluation | None = None,
    truth: Multiplex | None = None,
    simulations: list[Simulation] | None = None,
) -> str:
    shown, script = picture(fit.evidence), (_FILES / "page.js").read_text("utf-8")
    networks: dict[str, Network] = {"truth": truth} if truth else {}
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
        (panel, f"{_PROCESSES[one.process]}. A band holds nine samples in ten.")
        for one in simulations or ()
        for panel in panels(one)
    ]
    return Template((_FILES / "page.html").read_text("utf-8")).substitute(
        name=escape(name),
        style=(_FILES / "page.css").read_text("utf-8"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        data=json.dumps(_data(fit, shown), separators=(",", ":")).replace("<", "\\u003c"),
        answer=answer(fit, stale, evaluation),
        part=_part(fit, shown),
        figures=_figures(figures),
        suggestions=_suggestions(fit),
        simulations=_figures(simulated)
        or "<p>None is stored for this result. Run <code>mux simulate</code> with <code>--write</code>.</p>",
        cypher=_cypher(name, fit),
    )


def answer(fit: Fit, stale: bool = False, evaluation: Evaluation | None = None) -> str:
    """What was known, what was inferred and how far to trust it, as HTML."""
    evidence, q, run = fit.evidence, fit.reliability, fit.run
    hidden = q[evidence.scored]
    edges = int((evidence.least > 0).sum()) if evidence.aggregation == "and" else len(evidence.ends)
    known = (
        f"{edges:,} edges among {len(evidence.nodes):,} nodes, in {len(evidence.layers)} layers. "
        f"Whether an edge is in a layer "
        f"was observed in {evidence.seen.sum():,} cases ({evidence.seen.mean():.0%}), "
        f"and {(evidence.state > 0).sum():,} of those are links."
    )
    inferred = (
        f"Of the other {len(hidden):,} cases, {(hidden > 0.5).sum():,} are more likely links than not, and "
        f"{(hidden > 0.9).sum():,} of those have a reliability above 0.9."
    )
    trust = (
        f"About {run.expected_error:.1%} of the inferred cases are expected to be wrong (between "
        f"{run.expected_error_low:.1%} "
        f"and {run.expected_error_high:.1%}). A guess from the layers' sizes alone would get "
        f"{run.guess_error:.1%} wrong."
    )
    if evaluation is not None and evaluation.against == "truth" and evaluation.overall.cells:
        trust += f" Against the known truth, this result has {1 - evaluation.overall.accuracy:.1%} wrong."
    cards = {"What was known": known, "What was inferred": inferred, "How far to trust it": trust}
    notes = ["This result is stale: the network has changed since it was computed."] * stale + run.notes
    return (
        '<div class="cards">'
        + "".join(f"<div><h3>{title}</h3><p>{text}</p></div>" for title, text in cards.items())
        + f'</div><p class="quiet">Model: {escape(run.model)}. {escape(run.reason)}</p>'
        + "".join(f'<p class="note">{escape(note)}</p>' for note in notes)
    )


def layer_table(fit: Fit) -> str:
    evidence, q = fit.evidence, fit.reliability
    counts = {
        "observed links": (evidence.state > 0).sum(0),
        "inferred links": ((q > 0.5) & ~evidence.seen).sum(0),
        "expected links": q.sum(0).round(1),
    }
    return _table(pd.DataFrame({"layer": evidence.layers, **counts}).head(40))


def _labels(fit: Fit) -> np.ndarray:
    ids = pd.Series(fit.evidence.nodes)
    return np.asarray(fit.evidence.attributes.get("label", ids).astype("str").fillna(ids), object)


def _data(fit: Fit, shown: Picture) -> dict[str, Any]:
    evidence, q, columns = fit.evidence, fit.reliability[shown.edges], fit.degree_columns()
    seen, layers = evidence.seen[shown.edges], []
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
                "degrees": dict(zip(nodes.tolist(), degrees.tolist(), strict=True)),
            }
        )
    return {
        "ids": evidence.nodes[shown.nodes].tolist(),
        "labels": _labels(fit)[shown.nodes].tolist(),
        "places": shown.place.round(5).tolist(),
        "ends": shown.ends.tolist(),
        "directed": evidence.directed,
        "layers": layers,
    }


def _part(fit: Fit, shown: Picture) -> str:
    edges = len(fit.evidence.ends)
    text = (
        "Nodes are at their real positions; far outliers are drawn nearer."
        if shown.real
        else "Nodes are placed near those that they are linked with."
    )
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


def _suggestions(fit: Fit) -> str:
    evidence, edges = fit.evidence, suggest(fit, _SUGGESTIONS)[0]
    if not len(edges):
        return "<p>Nothing: every case is known.</p>"

    def doubts(edge: int) -> str:
        q = np.where(evidence.seen[edge], 0, fit.reliability[edge])
        return ", ".join(f"{evidence.layers[at]} {q[at]:.0%}" for at in np.argsort(-q)[:3] if q[at] >= FLOOR)

    source, target = _labels(fit)[evidence.ends[edges]].T
    return _table(pd.DataFrame({"from": source, "to": target, "likeliest layers": list(map(doubts, edges))}))


def _table(frame: pd.DataFrame) -> str:
    rows = ["".join(f"<th>{escape(name)}</th>" for name in frame.columns)]
    rows += ["".join(f"<td>{escape(str(value))}</td>" for value in row) for row in frame.to_numpy().tolist()]
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"


def _cypher(name: str, fit: Fit) -> str:
    node = fit.evidence.nodes[np.bincount(fit.evidence.ends.ravel()).argmax()]
    network, layer, node = (cypher_text(text) for text in (name, fit.evidence.layers[0], node))
    links = (
        f"MATCH (a:MuxNode {{network: {network}}})-[r:RECONSTRUCTED {{layer: {layer}}}]->(b)",
        "WHERE r.reliability > 0.9",
        "RETURN a.id, b.id, r.reliability, r.observed",
    )
    degrees = (
        f"MATCH (:MuxNode {{network: {network}, id: {node}}})-[d:IN_LAYER]->(l)",
        "RETURN l.name, d.estimated_degree, d.degree_sd",
    )
    queries = {
        "The reliable links of one layer": "\n".join(links),
        "One node's degree in each layer": "\n".join(degrees),
    }
    return "".join(
        f'<h3>{title} <button class="copy">Copy</button></h3><pre>{escape(query)}</pre>'
        for title, query in queries.items()
    )


def cypher_text(text: str) -> str:
    """A string literal. Cypher reads \\u escapes before all else, so a backslash is never left in front of a u."""
    parts = (part.replace("\\", "\\\\").replace("'", "\\'") for part in text.replace("\\u", "\\\x00u").split("\x00"))
    return " + ".join(f"'{part}'" for part in parts)
