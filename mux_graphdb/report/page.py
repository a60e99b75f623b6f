"""The report: one HTML file that needs nothing else. Users' text enters it only escaped, or as JSON."""

from __future__ import annotations

import base64
import hashlib
import json
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from graphlib import TopologicalSorter
from html import escape
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
import pandas as pd

from mux_graphdb.analysis.centrality import TOP, centrality
from mux_graphdb.analysis.communities import communities
from mux_graphdb.analysis.properties import properties
from mux_graphdb.analysis.sampling import NetworkView
from mux_graphdb.analysis.simulation import Simulation
from mux_graphdb.errors import check_choice
from mux_graphdb.inference.evaluation import Evaluation
from mux_graphdb.inference.fit import Fit
from mux_graphdb.ingest.edge_rows import attribute_table
from mux_graphdb.network import Evidence, Multiplex
from mux_graphdb.network.arrays import Names
from mux_graphdb.network.attribute_types import position_columns
from mux_graphdb.network.tables import TIMING
from mux_graphdb.report import plots
from mux_graphdb.report.data import Stored, network_data, review_data, review_queues
from mux_graphdb.report.figures import panels, render
from mux_graphdb.report.layout import Picture, labels_of, picture
from mux_graphdb.report.snippets import first_queries
from mux_graphdb.report.summary import answer, is_known, noun, rows_part

_FILES = Path(__file__).parent
_IMPORT = re.compile(r'(?ms)^import \{[^}]*\} from "\./(\w+)\.js";\n')
_NAMES = ["label", "stop_names"]  # the attributes that name a node
_ANALYSED_CELLS, _ANALYSED_LAYERS = 300_000, 3
_PROCESSES = {"percolation": "As nodes fail", "walk": "Random walks", "spread": "Spreading", "closure": "A closure"}


def report_page(
    name: str,
    fit: Fit,
    stored: Stored,
    rows: dict[str, pd.DataFrame],
    attributes: Collection[str] | None,
    evaluation: Evaluation | None = None,
    truth: Multiplex | None = None,
    simulations: Sequence[Simulation] = (),
) -> tuple[str, list[str]]:
    """The whole HTML file, and the attributes of which it holds values.

    `rows` has the lists of rows to check. Only the named `attributes` may go in, and by default names, positions and
    what reasons quote.
    """
    evidence, lists = _with_attributes(fit, attributes), review_queues(fit, stored)
    shown, script = picture(evidence, np.concatenate(list(lists.values()))), bundle()
    data, held = review_data(fit, shown.edges, lists, stored, attributes)
    data |= network_data(fit, evidence, shown, truth)
    held |= {*evidence.attributes.columns.intersection(_NAMES)} | ({"positions"} if shown.real else set())
    held |= {name for name in attributes or () for listed in rows.values() if name in listed}
    networks: dict[str, NetworkView] = {"truth": truth} if truth else {}
    samples = 20 if fit.reliability.size < 10**6 else 2
    degrees = properties(networks | {"reconstruction": fit}, samples, only_degrees=True)
    averaged = "" if is_known(fit) else ", averaged over networks drawn from the result"
    figures = [(partial(plots.plot_degrees, degrees), f"Degrees in each {noun(fit)}{averaged}.")]
    if evaluation is not None and evaluation.overall.cells:
        basis = "the truth" if evaluation.against == "truth" else "observations that were hidden in turn"
        question = f"Does a reliability mean what it says? Checked against {basis}."
        figures.insert(0, (partial(plots.plot_calibration, evaluation), question))
    simulated = [
        (panel, f"{_PROCESSES[one.process]}. A band holds nine samples in ten.")
        for one in simulations
        for panel in panels(one)
    ]
    page = Template((_FILES / "page.html").read_text("utf-8")).substitute(
        name=escape(name),
        noun=noun(fit),
        style=(_FILES / "page.css").read_text("utf-8"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
        answer=answer(fit, stored.stale, evaluation),
        rows=rows_part(fit, rows),
        figures=_figures(figures),
        analyses=_analyses(fit, labels_of(evidence), shown),
        simulations=_figures(simulated)
        or "<p>None is stored for this result. Run <code>mux simulate</code> with <code>--write</code>.</p>",
        cypher=first_queries(name, fit),
        attributes=escape(", ".join(sorted(held)) or "none"),
    )
    return page, sorted(held)


def _with_attributes(fit: Fit, attributes: Collection[str] | None) -> Evidence:
    """The evidence with only those attributes of nodes that may go in. A name that is no attribute's is refused."""
    evidence = fit.evidence
    if attributes is None:
        return evidence
    placed = position_columns(evidence.attributes) or ()
    names = {*evidence.attributes, *evidence.edge_attributes, *attribute_table(evidence.rows), "weight", "time"}
    names = {"positions" if name in placed else name for name in names if not name.startswith(TIMING)}
    for name in attributes:
        check_choice("--attributes", name, sorted(names))
    kept = [*attributes, *placed] if "positions" in attributes else [*attributes]
    return replace(evidence, attributes=evidence.attributes.filter(kept))


def bundle() -> str:
    """The page's modules as one script, each after those that it imports. Their names must therefore all differ."""
    texts = {path.stem: path.read_text("utf-8") for path in sorted((_FILES / "script").glob("*.js"))}
    order = TopologicalSorter({name: _IMPORT.findall(text) for name, text in texts.items()}).static_order()
    modules = (re.sub(r"(?m)^export ", "", _IMPORT.sub("", texts[name])) for name in order)
    return '"use strict";\n' + "".join(modules)


def _figures(drawn: list[tuple[Any, str]], kind: str = "svg") -> str:
    """Each panel with its caption, as HTML with the image inline."""
    html = ""
    for panel, caption in drawn:
        source = base64.b64encode(render([panel], kind)).decode()
        address = f"data:image/{'svg+xml' if kind == 'svg' else kind};base64,{source}"
        html += f'<figure><img alt="{caption}" src="{address}"><figcaption>{caption}</figcaption></figure>'
    return html


def _analyses(fit: Fit, labels: Names, shown: Picture) -> str:
    """The figures of centrality and communities for the largest layers, as HTML."""
    commands = "<code>mux centrality</code> and <code>mux communities</code>"
    if fit.reliability.size > _ANALYSED_CELLS:
        return f"<p>For a network of this size, run {commands}.</p>"
    central, groups = centrality(fit, "pagerank", None, TOP, 20, 0), communities(fit, None, 1.0, 10, 0)
    names = pd.Series(labels, fit.evidence.nodes)
    central = replace(central, table=central.table.assign(label=central.table["node"].map(names)))
    largest = np.sort(np.argsort(-fit.reliability.sum(0), kind="stable")[:_ANALYSED_LAYERS])
    layers = [fit.evidence.layers[at] for at in largest]
    leading = "The leading nodes by PageRank." + ("" if is_known(fit) else " A line holds nine samples in ten.")
    firm = f"Communities. The fuller a dot, the more {'searches' if is_known(fit) else 'samples'} agree on it."
    ranked = [(partial(plots.plot_centrality, central, layer), leading) for layer in layers]
    divided = [(partial(plots.plot_communities, groups, layer, shown=shown), firm) for layer in layers]
    if len(groups.agreement):
        agreement = f"How far the {noun(fit)}s' communities agree; 0 is chance."
        divided.append((partial(plots.plot_agreement, groups), agreement))
    scope = f"These are the {len(layers)} largest {noun(fit)}s. " if len(layers) < len(fit.evidence.layers) else ""
    notes = " ".join(map(escape, dict.fromkeys(central.notes + groups.notes)))
    return (
        f'<div class="figures">{_figures(ranked)}</div><div class="figures">{_figures(divided, "png")}</div>'
        f'<p class="quiet">{scope}{notes} For all nodes and other measures, run {commands}.</p>'
    )
