"""Reconstruction without a database. Tables pass the same rules as an import, so the result is the same."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from mux_graphdb.api.result import Result
from mux_graphdb.errors import InputError, check_choice, warn
from mux_graphdb.formats.attributes import check_found, check_names
from mux_graphdb.formats.links import read_links
from mux_graphdb.formats.nodes import read_degrees, read_nodes, read_surveyed
from mux_graphdb.formats.options import ReadOptions
from mux_graphdb.formats.reading import Source, read_side_table
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.inference.fitting import FitOptions, fit
from mux_graphdb.ingest.arrays import to_evidence
from mux_graphdb.ingest.batch import Intent, prepare
from mux_graphdb.ingest.conflicts import CONFLICTS
from mux_graphdb.ingest.denials import SKIPPED, merge_possible
from mux_graphdb.model import AGGREGATIONS
from mux_graphdb.model.tables import Contents, LinkTable, Rules, table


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
    nodes: pd.DataFrame | None = None,
    edge_attributes: Sequence[str] = (),
    ordered: bool = False,
    complete_labels: bool = False,
    conflicts: str = "refuse",
    coverage: Mapping[str, float] | None = None,
    prior_strength: float | None = None,
    known_degrees: pd.DataFrame | None = None,
    restarts: int = 3,
) -> Result:
    """Recover the layers of a network.

    Args:
        aggregate: source, target, and optionally weight and time; count under SUM.
        observations: source, target, layer, present.
        layers: the names of all layers, with those that no observation names.
        surveyed: node, layer. Among a layer's surveyed nodes, a link that is not listed is absent.
        model: "auto" for the structured model, or "configuration" for the EM of Wu et al.
        aggregation: "or", "sum" or "and".
        nodes: id, and attributes: categories, numbers, lat and lon, or x and y.
        edge_attributes: columns of numbers or categories in `aggregate` or, for an edge that has no row there, in
            `observations`. Values may be missing.
        ordered: `layers` is in the order of time. Names that differ only in numbers are taken so anyway.
        complete_labels: an edge with a present link is in none of the other layers.
        conflicts: for a cell that is both present and absent, and an edge that is absent from every layer:
            "refuse" lists them all, "skip" leaves them unknown, and "vote" takes a cell's majority and skips the rest.
        coverage: by layer, the share of its links that carry a label, where only links are on record. The shares
            of the other layers are learned.
        prior_strength: of the prior on degrees, in looks at the whole network.
        known_degrees: node, layer, and degree or, if directed, out_degree and in_degree.
        restarts: of the configuration model.
    """
    check_choice("aggregation", aggregation, AGGREGATIONS)
    check_choice("conflicts", conflicts, CONFLICTS)
    options = fit_options(model, seed, restarts, prior_strength, known_degrees, coverage)
    names = [str(name) for name in (() if layers is None else layers)]
    reading = ReadOptions(edge_attributes=check_names(edge_attributes), zero_weight="link")
    parts = [_read_aggregate(_sheet(aggregate, "aggregate"), reading, ordered), LinkTable(layers=names)]
    if observations is not None:
        parts.append(read_links(_sheet(observations, "observations"), reading))
        if (unnamed := parts[-1].rows["layer"] == "").all() and len(unnamed):
            raise InputError("observations needs the columns source, target and layer.")
    for name, frame, read in (("surveyed", surveyed, read_surveyed), ("nodes", nodes, read_nodes)):
        if frame is not None and len(frame):
            parts.append(read(_sheet(frame, name), ReadOptions(), []))
    links, rules = LinkTable.join(parts), Rules(aggregation, directed)
    check_found(links, reading.edge_attributes)
    batch = prepare(links, rules, Intent(complete_labels=complete_labels, conflicts=conflicts))
    batch, contents = merge_possible(Contents(rules), batch)
    if len(batch.disputed) or batch.left_out[SKIPPED]:
        warn(f"Left unknown: {len(batch.disputed):,} disputed cell(s), and {batch.left_out[SKIPPED]:,} {SKIPPED}.")
    if (names or ordered) and (unknown := sorted(set(contents.layers["name"]) - set(names))):
        raise InputError(f"layers must name all layers, and it lacks {unknown[0]!r}.")
    if ordered:
        contents = replace(contents, layers=table("layers", name=names, start=range(len(names))))
    return Result(fit(to_evidence(contents), options))


def fit_options(
    model: str,
    seed: int,
    restarts: int,
    prior_strength: float | None,
    known_degrees: Source | None,
    coverage: Mapping[str, float] | None,
) -> FitOptions:
    known = None if known_degrees is None else read_side_table(known_degrees, ReadOptions(), read_degrees)
    if isinstance(coverage, Mapping):
        coverage = {str(layer): share for layer, share in coverage.items()}
    return FitOptions(model, seed, restarts, prior_strength, known, coverage)


def _read_aggregate(sheet: Sheet, options: ReadOptions, ordered: bool) -> LinkTable:
    """A table of the true links may well be passed as the aggregate, and its layers must not reach the fit.

    Nor must its times, if the layers are spans of time. Times that cannot be read are left out.
    """
    if not ordered:
        with suppress(ValueError, OverflowError):
            return read_links(sheet, replace(options, columns="layer=_,present=_"))
    return read_links(sheet, replace(options, columns="layer=_,present=_,time=_"))


def _sheet(frame: pd.DataFrame, name: str) -> Sheet:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{name} is a {type(frame).__name__}; it must be a pandas DataFrame.")
    return Sheet.of(frame, name)
