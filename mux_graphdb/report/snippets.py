"""Cypher for the user to copy, and a style sheet for Neo4j Browser, which colours relationships by their type."""

from __future__ import annotations

from html import escape
from string import Template

import numpy as np

from mux_graphdb.inference.fit import Fit
from mux_graphdb.report.style import layer_colours
from mux_graphdb.store.patterns import layer_types
from mux_graphdb.store.schema import CYPHER


def first_queries(name: str, fit: Fit) -> str:
    """Example queries on the network `name`, as HTML."""
    node = fit.evidence.nodes[np.bincount(fit.evidence.ends.ravel()).argmax()]
    values, html = {"network": name, "layer": fit.evidence.layers[0], "node": node}, ""
    for example in (CYPHER / "examples.cypher").read_text("utf-8").split("// ")[1:]:
        title, _, query = example.strip().partition("\n")
        query = Template(query).substitute({key: cypher_text(text) for key, text in values.items()})
        html += f'<h3>{title} <button class="copy">Copy</button></h3><pre>{escape(query)}</pre>'
    return html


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
    """The query of the materialized links around the network's largest hub."""
    return (CYPHER / "browser.cypher").read_text("utf-8").replace("$network", cypher_text(name)).strip()
