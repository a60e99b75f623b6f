"""Results out: to files, to a report, and to relationship types of their own."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from mux_graphdb import progress
from mux_graphdb.api.result import Result
from mux_graphdb.api.rows import RowChecks
from mux_graphdb.api.session import Session, other_arguments
from mux_graphdb.api.stored import read_evidence, read_truth, result
from mux_graphdb.errors import InputError, check_choice, check_range, warn
from mux_graphdb.formats.export import Export, check_output, output_format, save, write_network, write_table
from mux_graphdb.inference.evaluation import against_truth, cross_validate
from mux_graphdb.inference.labelling import labelling_of
from mux_graphdb.ingest.conversion import with_implied_edges
from mux_graphdb.ingest.edge_rows import attribute_table
from mux_graphdb.limits import Exportable
from mux_graphdb.messages import Message, option
from mux_graphdb.network import FLOOR
from mux_graphdb.network.tables import CELL, PAIR, Contents
from mux_graphdb.store import write_back
from mux_graphdb.store.access import consistent_read, open_writer
from mux_graphdb.store.analyses import latest_audit, read_simulations
from mux_graphdb.store.checking import notice_edits
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.networks import imported_files, read_run
from mux_graphdb.store.pull import pull
from mux_graphdb.store.results import read_fit, read_options
from mux_graphdb.store.side_tables import read_row_order
from mux_graphdb.store.transactions import retry_if_out_of_memory

_INPUTS = {
    "truth": ("links", [*CELL, "weight"]),
    "observations": ("observed", [*CELL, "present", "weight"]),
    "aggregate": ("edges", [*PAIR, "weight", "count"]),
}
_SURVEYS = {"surveyed": "surveys", "respondents": "respondents"}  # as a message calls them
_CROSS_VALIDATED_CELLS = 300_000  # Beyond this the refits would take minutes.


def export(
    db: Session,
    name: str,
    path: str | os.PathLike[str],
    threshold: float | None = None,
    *,
    what: Exportable = "reconstruction",
    format: str | None = None,
    guard: bool = True,
    likeliest: bool = False,
    samples: int = 20,
    seed: int = 0,
) -> list[Path]:
    """Write a result, or a network's inputs, to a file.

    Args:
        name: the network's.
        path: the file, whose ending gives the format.
        threshold: the least reliability of a link. Without it that is 0.5, and each edge has its likeliest layer.
        what: the result's links, degrees, rows or samples, as in `Result.export`, or one of the inputs.
        format: such as "csv" or "graphml", where the ending does not tell.
        guard: in CSV, put an apostrophe before a name that a spreadsheet would run as a formula.
        likeliest: with a `threshold` too, give each edge its likeliest layer.
        samples: how many to stack, for "samples" and "node-samples".
        seed: of their draws.

    Returns:
        The files that were written. Some formats take several.

    Raises:
        InputError: if the format cannot be written, or the network has none of `what`.
        StateError: if `what` is part of a result, and there is none.
    """
    arguments = dict(locals())
    check_choice("--what", what, Exportable)
    check_output(path, inputs := imported_files(db.connection, name))
    if what in _SURVEYS:
        return [_export_surveys(db.connection, name, what, path, format, guard)]
    output_format(path, format)
    if what not in _INPUTS:
        return result(db, name).export(**other_arguments(arguments, "name"))
    kind, columns = _INPUTS[what]
    with consistent_read(db.connection, name) as network:
        network.require_inputs()
        contents = pull(db.connection, network, {"edges", "observed"} if kind == "edges" else {kind})
    if kind == "observed" and len(contents.row_answers):
        advice = Message("They are in {--what rows}.")
        warn(f"{name!r} has answers on single rows, which are not in this file. " + advice)
    if kind == "edges":
        contents = with_implied_edges(contents, network.has_truth)
    for other, words in _SURVEYS.items():
        if kind == "observed" and len(_surveys(contents, other)):
            advice = Message("Export them too, with {what}.", what=option("--what", other))
            warn(f"{name!r} has {words}, whose absences are not in this file. " + advice)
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


@retry_if_out_of_memory
def materialize(db: Session, name: str, threshold: float | None = 0.5) -> dict[str, str]:
    """Give each layer a relationship type of its own, which later reconstructions keep up to date.

    Args:
        name: the network's.
        threshold: the least reliability of a link. None takes the types away again.

    Returns:
        Each layer's type, such as `LAYER_TUBE`.

    Raises:
        StateError: if the network has not been reconstructed.
    """
    with open_writer(db.connection, name) as writer:
        if threshold is not None:
            check_range("--threshold", threshold, FLOOR, 1)
            writer.network = notice_edits(db.connection, writer.network)
            writer.network.require_result("materialize")
        run = read_run(db.connection, writer.network) or {}
        types = write_back.materialize(writer, run.get("layers", []), threshold)
        writer.finish("materialize")
    return types


def report(
    db: Session,
    name: str,
    path: str | os.PathLike[str],
    plot: str | os.PathLike[str] | None = None,
    *,
    attributes: Sequence[str] | None = None,
) -> Path:
    """Write a report to explore: one HTML file that works offline.

    Args:
        name: the network's.
        path: the file.
        plot: a PNG, SVG or PDF file in which to draw the aggregate and its layers too.
        attributes: the only ones that may go in, such as ["label", "positions", "amount"], or [] for none. Lists
            of rows then show them. By default it holds names, positions and what its reasons quote.

    Returns:
        The report's path.

    Raises:
        StateError: if the network has not been reconstructed.
    """
    return write_report(db.connection, name, path, plot, attributes)[0]


def write_report(
    connection: Connection,
    name: str,
    path: str | os.PathLike[str],
    plot: str | os.PathLike[str] | None,
    attributes: Sequence[str] | None,
) -> tuple[Path, list[str]]:
    """As `report`, but it also gives the attributes that went in."""
    from mux_graphdb.report.data import Stored
    from mux_graphdb.report.figures import save_figure  # matplotlib is slow to load.
    from mux_graphdb.report.page import report_page
    from mux_graphdb.report.summary import is_known

    check_output(path, imported_files(connection, name))
    with consistent_read(connection, name, result=True) as network:
        network.require_result()
        evidence, truth = read_evidence(connection, network), read_truth(connection, network)
        found, simulations = read_fit(connection, network, evidence), read_simulations(connection, network)
        audited, row_order = latest_audit(connection, network), read_row_order(connection, name)
        has_absences = labelling_of(found.evidence).regime not in ("none", "links")
        refits = not (truth or is_known(found)) and has_absences and found.reliability.size <= _CROSS_VALIDATED_CELLS
        options = read_options(connection, network, evidence) if refits else None
    evaluation = against_truth(found, truth) if truth else cross_validate(evidence, options) if options else None
    with progress.task("Drawing the report"):
        stored = Stored(f"{name} {network.identity}", network.revision, evidence, network.stale, audited)
        rows = RowChecks(found, row_order, Result(found).nodes).for_report(attributes, audited)
        page, held = report_page(name, found, stored, rows, attributes, evaluation, truth, simulations)
        if plot:
            save_figure(found, plot)
    return save(path, page.encode()), held
