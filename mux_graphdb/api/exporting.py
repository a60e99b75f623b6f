"""Results out: to files, and to relationship types of their own."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any, cast

import pandas as pd

from mux_graphdb.api.networks import result
from mux_graphdb.choices import Exportable, OfResult
from mux_graphdb.errors import InputError, check_choice, check_range, warn
from mux_graphdb.formats.export import Export, check_output, output_format, write_network, write_table
from mux_graphdb.ingest.attributes import attribute_table
from mux_graphdb.ingest.edits import with_implied_edges
from mux_graphdb.model import FLOOR
from mux_graphdb.model.tables import CELL, PAIR, Contents
from mux_graphdb.store.access import consistent_read, open_writer
from mux_graphdb.store.checking import notice_edits
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.networks import imported_files, read_run
from mux_graphdb.store.pull import pull
from mux_graphdb.store.transactions import patient
from mux_graphdb.store.write_back import materialize

_INPUTS = {
    "truth": ("links", [*CELL, "weight"]),
    "observations": ("observed", [*CELL, "present", "weight"]),
    "aggregate": ("edges", [*PAIR, "weight", "count"]),
}
_SURVEYS = {"surveyed": "surveys", "respondents": "respondents"}  # as a message calls them


def export(
    connection: Connection,
    name: str,
    path: str | os.PathLike[str],
    what: Exportable,
    format: str | None,
    guard: bool,
    **of_result: Any,
) -> list[Path]:
    """See `Database.export`. The arguments `of_result` apply only to the parts of a result."""
    check_choice("--what", what, Exportable)
    check_output(path, inputs := imported_files(connection, name))
    if what in _SURVEYS:
        return [_export_surveys(connection, name, what, path, format, guard)]
    output_format(path, format)
    if what not in _INPUTS:
        return result(connection, name).export(path, what=cast(OfResult, what), format=format, guard=guard, **of_result)
    kind, columns = _INPUTS[what]
    with consistent_read(connection, name) as network:
        network.require_inputs()
        contents = pull(connection, network, {"edges", "observed"} if kind == "edges" else {kind})
    if kind == "observed" and len(contents.row_answers):
        warn(f"{name!r} has answers on single rows, which are not in this file. They are in --what rows.")
    if kind == "edges":
        contents = with_implied_edges(contents, network.has_truth)
    for other, words in _SURVEYS.items():
        if kind == "observed" and len(_surveys(contents, other)):
            warn(f"{name!r} has {words}, whose absences are not in this file. Export them too, with --what {other}.")
    stored = getattr(contents, kind)
    links = stored[columns].join(attribute_table(stored))
    if links.empty:
        raise InputError(f"{name!r} has no {what} to export.")
    links = links.sort_values([column for column in CELL if column in columns], ignore_index=True)
    nodes = contents.nodes[["id", *contents.attributes]].sort_values("id", ignore_index=True)
    export = Export(links.dropna(axis=1, how="all"), nodes, contents.layer_names, network.rules.directed, inputs)
    return write_network(export, path, format, guard)


def _export_surveys(
    connection: Connection, name: str, what: str, path: str | os.PathLike[str], format: str | None, guard: bool
) -> Path:
    with consistent_read(connection, name) as network:
        network.require_inputs()
        surveyed = _surveys(pull(connection, network, []), what)
    if surveyed.empty:
        raise InputError(f"{name!r} has no {_SURVEYS[what]} to export.")
    return write_table(surveyed.sort_values(["node", "layer"]), path, format, guard)


def _surveys(contents: Contents, what: str) -> pd.DataFrame:
    return contents.surveyed.loc[contents.surveyed["respondent"] == (what == "respondents"), ["node", "layer"]]


@patient
def materialize_layers(connection: Connection, name: str, threshold: float | None) -> dict[str, str]:
    """See `Database.materialize`."""
    with open_writer(connection, name) as writer:
        if threshold is not None:
            check_range("--threshold", threshold, FLOOR, 1)
            writer.network = notice_edits(connection, writer.network)
            writer.network.require_result("materialize")
        run = read_run(connection, writer.network) or {}
        types = materialize(writer, run.get("layers", []), threshold)
        writer.finish("materialize")
    return types
