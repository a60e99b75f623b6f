"""The HTML report of a stored network."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from mux_graphdb import progress
from mux_graphdb.api.networks import read_evidence, read_truth
from mux_graphdb.api.result import Result
from mux_graphdb.api.row_checks import RowChecks
from mux_graphdb.formats.export import check_output, save
from mux_graphdb.inference.labelling import labelling_of
from mux_graphdb.inference.validation import against_truth, cross_validate
from mux_graphdb.store.access import consistent_read
from mux_graphdb.store.analyses import latest_audit, read_simulations
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.networks import imported_files
from mux_graphdb.store.results import read_fit, read_options
from mux_graphdb.store.side_tables import read_arrivals

_CROSS_VALIDATED_CELLS = 300_000  # Beyond this the refits would take minutes.


def report(
    connection: Connection,
    name: str,
    path: str | os.PathLike[str],
    plot: str | os.PathLike[str] | None,
    attributes: Sequence[str] | None,
) -> tuple[Path, list[str]]:
    """See `Database.report`. It also gives the attributes that went in."""
    from mux_graphdb.report.data import Stored
    from mux_graphdb.report.figures import save_figure  # matplotlib is slow to load.
    from mux_graphdb.report.page import report_page
    from mux_graphdb.report.summary import is_known

    check_output(path, imported_files(connection, name))
    with consistent_read(connection, name, result=True) as network:
        network.require_result()
        evidence, truth = read_evidence(connection, network), read_truth(connection, network)
        found, simulations = read_fit(connection, network, evidence), read_simulations(connection, network)
        audited, arrivals = latest_audit(connection, network), read_arrivals(connection, name)
        has_absences = labelling_of(found.evidence).regime not in ("none", "links")
        refits = not (truth or is_known(found)) and has_absences and found.reliability.size <= _CROSS_VALIDATED_CELLS
        options = read_options(connection, network, evidence) if refits else None
    evaluation = against_truth(found, truth) if truth else cross_validate(evidence, options) if options else None
    with progress.task("Drawing the report"):
        stored = Stored(f"{name} {network.identity}", network.revision, evidence, network.stale, audited)
        rows = RowChecks(found, arrivals, Result(found).nodes).for_report(attributes, audited)
        page, held = report_page(name, found, stored, rows, attributes, evaluation, truth, simulations)
        if plot:
            save_figure(found, plot)
    return save(path, page.encode()), held
