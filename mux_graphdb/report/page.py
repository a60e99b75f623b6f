"""The report: one HTML file that needs nothing else. Users' text enters it only escaped, or as JSON."""

from __future__ import annotations

import base64
import hashlib
import json
import re
from dataclasses import replace
from functools import partial
from graphlib import TopologicalSorter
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
from mux_graphdb.model import FLOOR, Fit, Ints, Multiplex
from mux_graphdb.notes import whole_percent
from mux_graphdb.report import plots
from mux_graphdb.report.drawing import labels_of, network_data
from mux_graphdb.report.figures import panels, render
from mux_graphdb.report.layout import Picture, picture, shown_names
from mux_graphdb.report.questions import Stored, questions, queues
from mux_graphdb.report.rows import rows_part
from mux_graphdb.report.snippets import first_queries
from mux_graphdb.report.style import Panel
from mux_graphdb.report.summary import answer, html_table

_FILES = Path(__file__).parent
_IMPORT = re.compile(r'(?ms)^import \{[^}]*\} from "\./(\w+)\.js";\n')
_LISTED = 10  # suggested edges
_ANALYSED_CELLS, _ANALYSED_LAYERS = 300_000, 3
_PROCESSES = {"percolation": "As nodes fail", "walk": "Random walks", "spread": "Spreading", "closure": "A closure"}


def report_page(
    name: str,
    fit: Fit,
    stale: bool = False,
    evaluation: Evaluation | None = None,
    truth: Multiplex | None = None,
    simulations: list[Simulation] | None = None,
    stored: Stored | None = None,
    rows: dict[str, pd.DataFrame] | None = None,
) -> tuple[str, Picture]:
    """The whole HTML file, and the layout that it shows.

    `stored` tells of a network that is in a database, and `rows` has the lists of rows to check.
    """
    stored = stored or Stored.of(name, fit.evidence)
    lists = queues(fit, stored)
    shown, script = picture(fit.evidence, np.concatenate(list(lists.values()))), bundle()
    data = network_data(fit, shown, truth) | questions(fit, shown.edges, lists, stored)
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
        (panel, f"{_PROCESSES[one.process]}. A band holds nine samples in ten.")
        for one in simulations or ()
        for panel in panels(one)
    ]
    page = Template((_FILES / "page.html").read_text("utf-8")).substitute(
        name=escape(name),
        style=(_FILES / "page.css").read_text("utf-8"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
        answer=answer(fit, stale, evaluation),
        rows=rows_part(fit, rows or {}),
        part=_part(fit, shown),
        figures=_figures(figures),
        analyses=_analyses(fit, shown),
        suggestions=_suggestions(fit, lists["suggested"][:_LISTED]),
        simulations=_figures(simulated)
        or "<p>None is stored for this result. Run <code>mux simulate</code> with <code>--write</code>.</p>",
        cypher=first_queries(name, fit),
    )
    return page, shown


def bundle() -> str:
    """The page's modules as one script, each after those that it imports. Their names must therefore all differ."""
    texts = {path.stem: path.read_text("utf-8") for path in sorted((_FILES / "script").glob("*.js"))}
    order = TopologicalSorter({name: _IMPORT.findall(text) for name, text in texts.items()}).static_order()
    modules = (re.sub(r"(?m)^export ", "", _IMPORT.sub("", texts[name])) for name in order)
    return '"use strict";\n' + "".join(modules)


def _part(fit: Fit, shown: Picture) -> str:
    if len(shown.edges) == len(fit.evidence.ends):
        return ""
    return (
        f"Shown are {len(shown.edges):,} of the {len(fit.evidence.ends):,} edges: those among the nodes of highest "
        "degree, and those in the lists."
    )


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
    names = pd.Series(labels_of(fit.evidence), fit.evidence.nodes)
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
    evidence, title = fit.evidence, "<h2>What to observe next</h2>"
    if fit.run.unit == "rows":
        return ""
    if not len(edges):
        return f"{title}<p>Nothing: every cell is known.</p>"

    def doubts(edge: int) -> str:
        q = np.where(evidence.seen[edge], 0, fit.reliability[edge])
        return ", ".join(f"{evidence.layers[at]} {whole_percent(q[at])}" for at in np.argsort(-q)[:3] if q[at] >= FLOOR)

    source, target = shown_names(evidence)[evidence.ends[edges]].T
    listed = pd.DataFrame({"from": source, "to": target, "likeliest layers": list(map(doubts, edges))})
    return title + html_table(listed)
