"""What `reconstruct` is given, as link tables and options."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.formats import values
from mux_graphdb.formats.columns import Columns
from mux_graphdb.formats.links import read_links
from mux_graphdb.formats.nodes import read_degrees
from mux_graphdb.formats.reading import Source, read_side_table, read_sources
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.formats.times import times
from mux_graphdb.model.tables import CELL, LinkTable, ordered_pairs
from mux_graphdb.request import Flags, Request


def read_input(source: Source, name: str, options: Request) -> LinkTable:
    """As `read_sources`, but errors call a DataFrame by `name`."""
    if isinstance(source, pd.DataFrame):
        return read_links(Sheet.of(source, name), options)
    return read_sources([source], options)


def given_options(arguments: Flags) -> Flags:
    """Those of the `arguments` of a reconstruction that are given, with `known_degrees` read."""
    given = {name: value for name, value in arguments.items() if value is not None}
    if "known_degrees" in given:
        given["known_degrees"] = read_side_table(given["known_degrees"], Request(), read_degrees)
    if isinstance(given.get("coverage"), Mapping):
        given["coverage"] = {str(layer): share for layer, share in given["coverage"].items()}
    return given


def moment(flag: str, given: object, timezone: str | None) -> int | None:
    """The value of a `flag` like `--since`, in microseconds since 1970. It is read as a file's time would be."""
    if given is None or given == "":
        return None
    sheet = Sheet.of(pd.DataFrame([str(given)]), flag, "value")
    found = times(sheet, sheet.cells[0], None, timezone, []).iloc[0]
    if pd.isna(found):
        raise InputError(f"{flag} is {given!r}; write a time like 2026-03-02 or 2026-03-02T14:30.")
    return int(found)


def as_aggregate(links: LinkTable, observed: LinkTable | None, options: Request, ordered: bool) -> LinkTable:
    """`links`, the first argument of `reconstruct`, without what must not reach the fit.

    Beside what is `observed`, it may well be a table of the true links, and so loses its layers. It loses its times if
    the layers are `ordered` spans of time.
    """
    if observed is not None:
        if (links.rows["layer"] == "").any():
            _check_labels_are_observed(links, observed, bool(options.directed or links.directed))
        links.rows, links.layers, links.own_layers = links.rows[links.rows["present"]].assign(layer=""), [], {}
    if ordered:
        links.rows["time"] = pd.Series(pd.NA, links.rows.index, "Int64")
    return links


def _check_labels_are_observed(links: LinkTable, observed: LinkTable, directed: bool) -> None:
    """A table with only some labels may hold further observations, or labels that are held out for a test."""
    labels, known = (rows if directed else ordered_pairs(rows) for rows in (links.rows, observed.rows))
    unknown = ~pd.MultiIndex.from_frame(labels[CELL]).isin(pd.MultiIndex.from_frame(known[CELL]))
    if len(others := labels[unknown & (labels["layer"] != "")]):
        raise InputError(
            f"{links.where(others.iloc[0])}: this row names a layer that observations lacks, and {len(others):,} do "
            "in all. If they are observed, add them to observations. If they are held out, drop aggregate's layers."
        )


def node_keys(*sources: Any, options: Request) -> dict[str, Any]:
    """By id, what the caller's `sources` call each node, where that is no text. `options` says how they were read."""
    keys: dict[str, Any] = {}
    for source in reversed(sources):
        if isinstance(source, Mapping):
            keys |= node_keys(*source.values(), options=options)
        elif hasattr(source, "is_multigraph"):
            keys |= {str(node): node for node in source if not isinstance(node, str)}
        elif isinstance(source, pd.DataFrame) and len(source):
            sheet, columns = Sheet.of(source, "the DataFrame"), Columns(options.columns or "layer=_,present=_,time=_")
            roles = columns.roles(sheet, [], options.edge_attributes, options.layer_columns)
            for end in (sheet.cells[roles[role]] for role in ("source", "target")):
                if not pd.api.types.is_string_dtype(end):
                    distinct = end.drop_duplicates()
                    keys |= dict(zip(values.text(distinct), distinct, strict=True))
    return keys
