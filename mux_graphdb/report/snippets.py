"""Cypher for the user to copy, and a style sheet for Neo4j Browser, which colours relationships by their type."""

from __future__ import annotations

from html import escape

import numpy as np

from mux_graphdb.model import Fit
from mux_graphdb.report.style import layer_colours
from mux_graphdb.store.patterns import layer_types
from mux_graphdb.store.schema import CYPHER


def first_queries(name: str, fit: Fit) -> str:
    """As HTML."""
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


def style_sheet(layers: list[str]) -> str:
    colours = layer_colours(layers)
    rules = (
        f"relationship.{kind} {{ color: {colours[layer]}; shaft-width: 4px; caption: ''; }}\n"
        for layer, kind in layer_types(layers).items()
    )
    return (CYPHER / "browser.grass").read_text("utf-8") + "".join(rules)


def first_query(name: str) -> str:
    """The materialized links around the network's largest hub."""
    return (CYPHER / "browser.cypher").read_text("utf-8").replace("$network", cypher_text(name)).strip()
