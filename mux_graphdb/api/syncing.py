"""Following the user's own graph: run the remembered queries again, reconstruct, and annotate."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mux_graphdb.api.reconstructing import refit
from mux_graphdb.api.result import Result
from mux_graphdb.api.sources import StoredQuery
from mux_graphdb.errors import InputError
from mux_graphdb.ingest.arrays import edge_positions, to_evidence
from mux_graphdb.ingest.batch import prepare
from mux_graphdb.ingest.plan import plan_sync
from mux_graphdb.ingest.summary import ImportSummary
from mux_graphdb.model import FLOOR, Fit
from mux_graphdb.model.tables import TYPES, LinkTable
from mux_graphdb.store import annotating, importing, retiring
from mux_graphdb.store.access import Writer, open_writer
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.digest import notice_edits
from mux_graphdb.store.pull import pull, pull_evidence
from mux_graphdb.store.results import read_fit

_SOURCE = "mux sync"


@dataclass(frozen=True)
class SyncSummary:
    """What `Database.sync` did.

    Attributes:
        imported: what the queries changed.
        result: the new one, if the former was not current.
        annotated: how many of the user's relationships changed.
    """

    imported: ImportSummary
    result: Result | None
    annotated: int

    def to_dict(self) -> dict[str, Any]:
        """What `mux sync --json` prints.

        Returns:
            The keys of an import's summary, and `reconstructed`, `run` and `annotated`.
        """
        run = None if self.result is None else self.result.summary()
        return self.imported.to_dict() | {"reconstructed": run is not None, "run": run, "annotated": self.annotated}

    def __repr__(self) -> str:
        return f"<SyncSummary of {self.imported.network!r}: {'no ' if self.result is None else 'a '}new result>"


def sync(connection: Connection, name: str, annotate: bool = False, tolerance: float | None = None) -> SyncSummary:
    """See `Database.sync`."""
    with open_writer(connection, name) as writer:
        network = writer.network
        queries = [StoredQuery.of(text) for text in network.queries]
        if not queries:
            raise InputError(f"{name!r} remembers no query. Import it once with --cypher, and then sync it.")
        network.require_inputs("observe", *(["import"] if network.pending_sources == _SOURCE else []))
        retiring.recover(writer)
        tables = [query.read(connection) for query in queries]
        if annotate and not any(len(relationships) for _, relationships in tables):
            raise InputError(
                f"--annotate needs the query of {name!r} to return each row's relationship, like r AS relationship. "
                "Import it again with that, and with --replace to forget the former query."
            )
        writer.network = network = notice_edits(connection, network)
        batches = [
            prepare(links, network.rules, query.intent) for query, (links, _) in zip(queries, tables, strict=True)
        ]
        plan = plan_sync(name, pull(connection, network, TYPES, events=True), batches, network.named_layers)
        plan = importing.sparing_held_nodes(connection, plan)
        importing.write_import(writer, plan, [_SOURCE])
        result = None if network.status == "current" else refit(writer, None, tolerance)
        annotated = 0
        if annotate:  # with the stored result, which Cypher sees, and which may differ from the fit by the tolerance
            evidence = to_evidence(pull_evidence(connection, network))
            annotated = _annotate(writer, read_fit(connection, network, evidence), tables)
        return SyncSummary(replace(plan.summary, status=network.status), result, annotated)


def unannotate(connection: Connection, name: str) -> int:
    """See `Database.unannotate`."""
    nothing = pd.DataFrame(columns=["element", "place", *annotating.PROPERTIES])
    with open_writer(connection, name) as writer:
        return annotating.annotate(writer, nothing, nothing[annotating.PROPERTIES])


def _annotate(writer: Writer, fit: Fit, tables: list[tuple[LinkTable, pd.DataFrame]]) -> int:
    evidence = fit.evidence
    rows = pd.concat([links.rows.join(found, on="line", how="inner") for links, found in tables if len(found)])
    rows = rows.assign(edge=edge_positions(evidence, rows["source"], rows["target"]))
    rows = rows[rows["edge"] >= 0].drop_duplicates("element", ignore_index=True)
    q, layers = fit.reliability[rows["edge"]], np.array(evidence.layers, object)
    listed = (q >= FLOOR) | (not writer.network.sparse)
    starts = np.cumsum(listed.sum(1))[:-1]
    names, chances = (
        [part.tolist() for part in np.split(flat, starts)][: len(q)]
        for flat in (layers[np.nonzero(listed)[1]], q[listed])
    )
    values = layers[q.argmax(1)], q.max(1), names, chances
    wanted = pd.DataFrame(dict(zip(annotating.PROPERTIES, values, strict=True)), dtype=object)
    return annotating.annotate(writer, rows, wanted)
