"""What `reconstruct` is given, as link tables and options."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from mux_graphdb.errors import InputError, warn
from mux_graphdb.formats import values
from mux_graphdb.formats.columns import Columns
from mux_graphdb.formats.links import read_links
from mux_graphdb.formats.nodes import read_degrees
from mux_graphdb.formats.reading import Source, read_side_table, read_sources
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.formats.times import times
from mux_graphdb.formats.titles import triple
from mux_graphdb.model.tables import LinkTable
from mux_graphdb.notes import Remark, worded
from mux_graphdb.request import Flags, Request

UNUSED_LABELS: Remark = {"kind": "unused labels"}


def read_input(source: Source, name: str, options: Request) -> LinkTable:
    """As `read_sources`, but errors call a DataFrame by `name`, and a weight of 0 in it is a link by default."""
    if isinstance(source, pd.DataFrame):
        return read_links(Sheet.of(source, name), replace(options, zero_weight=options.zero_weight or "link"))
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


def read_aggregate(source: Source, options: Request, alone: bool, layers_named: bool, ordered: bool) -> LinkTable:
    """The first argument of `reconstruct`.

    A table of the true links may well be passed as the aggregate, and its layers must then not reach the fit. Nor must
    its times, if the layers are spans of time.

    Args:
        source: the argument.
        options: how to read it.
        alone: no observations are given beside it.
        layers_named: other arguments name the layers.
        ordered: the layers are spans of time.

    Returns:
        Its link table, with its labels only if they are meant as observations.
    """
    if isinstance(source, pd.DataFrame) and not options.columns and not options.layer_columns:
        labelled = _labels_are_observations(source, alone, layers_named)
        skipped = [] if labelled else ["layer=_", "present=_"]
        try:
            links = read_input(source, "aggregate", replace(options, columns=",".join(skipped) or None))
        except (ValueError, OverflowError):  # Times that cannot be read are left out.
            links = read_input(source, "aggregate", replace(options, columns=",".join([*skipped, "time=_"])))
    else:
        links, labelled = read_input(source, "aggregate", options), alone
    if not labelled:
        links.rows, links.layers, links.own_layers = links.rows[links.rows["present"]].assign(layer=""), [], {}
    if ordered:
        links.rows["time"] = pd.Series(pd.NA, links.rows.index, "Int64")
    return links


def _labels_are_observations(frame: pd.DataFrame, alone: bool, layers_named: bool) -> bool:
    if alone and not layers_named:
        return True
    if (named := labelled_rows(frame)) is None:
        return False
    like_a_truth = named.all() and "present" not in map(str.lower, map(str, frame.columns))
    if alone and like_a_truth:
        warn(worded([UNUSED_LABELS], "python")[0])
    elif not alone and named.any() and not named.all():
        warn("The layers that aggregate names were not used, since observations is given. Add those rows to it.")
    return alone and not like_a_truth


def labelled_rows(frame: pd.DataFrame) -> pd.Series | None:
    """Which rows name a layer, or None if there is no such column."""
    columns = [str(name).lower() for name in frame.columns]
    if roles := triple(columns):
        columns[roles["layer"]] = "layer"
    return values.text(frame.iloc[:, columns.index("layer")]) != "" if "layer" in columns else None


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
