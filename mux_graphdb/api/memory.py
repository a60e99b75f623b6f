"""Reconstruction without a database. Tables pass the same rules as an import, so the result is the same."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from mux_graphdb.api.result import Result
from mux_graphdb.errors import check_choice
from mux_graphdb.formats.links import read_links
from mux_graphdb.formats.nodes import read_surveyed
from mux_graphdb.formats.options import ReadOptions
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.inference.fitting import fit
from mux_graphdb.ingest.arrays import to_evidence
from mux_graphdb.ingest.batch import Intent, prepare
from mux_graphdb.ingest.merge import merge
from mux_graphdb.model import AGGREGATIONS
from mux_graphdb.model.tables import Contents, LinkTable, Rules


def reconstruct(
    aggregate: pd.DataFrame,
    observations: pd.DataFrame | None = None,
    layers: Sequence[str] | None = None,
    surveyed: pd.DataFrame | None = None,
    model: str = "auto",
    aggregation: str = "or",
    directed: bool = False,
    seed: int = 0,
    *,
    restarts: int = 3,
) -> Result:
    """Recover the layers of a network."""
    check_choice("aggregation", aggregation, AGGREGATIONS)
    options = ReadOptions()
    parts = [
        read_links(Sheet.of(aggregate, "aggregate"), options),
        LinkTable(layers=[str(name) for name in layers or ()]),
    ]
    if observations is not None:
        parts.append(read_links(Sheet.of(observations, "observations"), options))
    if surveyed is not None:
        parts.append(read_surveyed(Sheet.of(surveyed, "surveyed"), options, []))
    rules = Rules(aggregation, directed)
    contents = merge(Contents(rules), prepare(LinkTable.join(parts), rules, Intent()))
    return Result(fit(to_evidence(contents), model, seed, restarts))
