"""A style sheet and a first query for Neo4j Browser, which colours relationships by their type."""

from __future__ import annotations

from mux_graphdb.report.colours import layer_colours
from mux_graphdb.report.snippets import cypher_text
from mux_graphdb.store.materialize import layer_types
from mux_graphdb.store.resources import CYPHER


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
