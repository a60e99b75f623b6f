"""`reconstruct`, the fit without a database. Its inputs pass the steps of an import, so the result is the same."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from mux_graphdb.api import pipeline
from mux_graphdb.api.pipeline import answered
from mux_graphdb.api.result import Result
from mux_graphdb.errors import InputError, warn
from mux_graphdb.formats import values
from mux_graphdb.formats.column_roles import Columns
from mux_graphdb.formats.node_tables import read_degrees
from mux_graphdb.formats.reading import Source, read_input, read_side_table
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.inference.fitting import FitOptions, fit
from mux_graphdb.inference.link_prediction.shortfall import Missing
from mux_graphdb.ingest.consistency import SKIPPED, UNNAMED
from mux_graphdb.ingest.conversion import to_evidence
from mux_graphdb.ingest.import_plan import Plan
from mux_graphdb.limits import EM_ITERATIONS, EM_TOLERANCE, Aggregation, Conflicts, Model
from mux_graphdb.network import Evidence
from mux_graphdb.network.names import normalised
from mux_graphdb.network.node_identity import join
from mux_graphdb.network.tables import CELL, LinkTable, ordered_pairs, table
from mux_graphdb.paths import files_in
from mux_graphdb.request import Flags, ReadOptions, Request, TableOptions, arguments_of


def reconstruct(
    aggregate: Source | Evidence,
    observations: Source | None = None,
    layers: Sequence[str] | None = None,
    surveyed: Source | None = None,
    model: Model = "auto",
    aggregation: Aggregation = "or",
    directed: bool | None = None,
    seed: int = 0,
    *,
    respondents: Source | None = None,
    nodes: Source | None = None,
    allowed: Source | None = None,
    symmetric: Sequence[str] = (),
    exclusive: bool = False,
    missing: Missing = None,
    group: str | None = None,
    edge_attributes: Sequence[str] = (),
    row_id: str | None = None,
    ordered: bool = False,
    complete_labels: bool = False,
    known: bool = False,
    conflicts: Conflicts = "refuse",
    coverage: Mapping[str, float] | None = None,
    prior_strength: float | None = None,
    known_degrees: Source | None = None,
    restarts: int = 3,
    em_tolerance: float = EM_TOLERANCE,
    max_iterations: int = EM_ITERATIONS,
    options: ReadOptions | None = None,
) -> Result:
    """Recover the layers of a network. It needs no database.

    Args:
        aggregate: the edges, as a DataFrame, a file, a NetworkX graph, or a dict of graphs by layer. A table has
            `source` and `target`, and may have `weight` and `time`; under SUM it needs `count`. Without
            `observations` it may also have `layer` and `present`, which are blank where they are not known. It can
            also be what `observe` gives.
        observations: the known cells, in any of those forms: `source`, `target`, `layer`, `present`. With them, no
            layer that `aggregate` names reaches the fit.
        layers: the names of all layers, with those that no observation names.
        surveyed: a table of `node` and `layer`. Among a layer's surveyed nodes, a link that is not listed is absent.
        model: "auto" for the structured model, or "configuration" for the EM of Wu et al.
        aggregation: whether an edge is in some layer ("or"), in `count` of them ("sum"), or in all ("and").
        directed: whether edges have a direction. By default `aggregate` says so, or they have none.
        seed: the same input and seed give the same result.
        respondents: a table of `node` and perhaps `layer`. These nodes named all their links (the outgoing ones, if
            directed), so any other is absent. With no layer, that holds in all layers.
        nodes: a table of `id` and attributes: `type`, categories, numbers, `lat` and `lon`, or `x` and `y`.
        allowed: a table of `layer`, `source_type` and `target_type`. A layer that has rows there joins only nodes of
            such a `type`; a blank is any type.
        symmetric: the layers of a directed network whose links go both ways.
        exclusive: every edge is in exactly one layer.
        missing: the share of the true edges that `aggregate` lacks, or "auto" to estimate it from respondents or
            labels. Degrees and samples then hold such edges too. The default is what respondents or surveys show it to
            lack, and 0 takes it as complete.
        group: the attribute in `nodes` that names each one's village, class or other group. Each group has its own
            layer sizes, pooled towards the others', and its own rows in `Result.properties` and `Result.statistic`.
        edge_attributes: columns of numbers, categories, text, dates, lists or vectors in `aggregate` or, for an edge
            that has no row there, in `observations`. Values may be missing.
        row_id: the column that tells rows apart. `Result.rows` gives it back, and `Result.join` goes by it.
        ordered: `layers` is in the order of time. Names that differ only in numbers are taken so anyway.
        complete_labels: an edge with a present link is in none of the other layers.
        known: every link is on record, so no model is run, and one layer is enough.
        conflicts: for a cell that is both present and absent, and an edge that is absent from every layer:
            "refuse" lists them all, "skip" leaves them unknown, and "vote" takes a cell's majority and skips the rest.
        coverage: by layer, the share of its links that carry a label, where only links are on record. The shares
            of the other layers are learned.
        prior_strength: of the prior on degrees, as a number of complete observations of the network.
        known_degrees: a table of `node`, `layer`, and `degree` or, if directed, `out_degree` and `in_degree`.
        restarts: how often the EM is run. The most likely run is kept.
        em_tolerance: the EM stops when an iteration changes the expected degrees by less than this, on average.
        max_iterations: or after this many iterations, with a `ConvergenceWarning`.
        options: how to read the tables or files, where they are ambiguous.

    Returns:
        The reliability of each cell, and how far to trust it.

    Raises:
        InputError: if an input cannot be read, contradicts itself, or names fewer than two layers.
        QuestionError: if it can be read in several ways.

    Examples:
        One table, with a blank where the layer is not known:

        >>> import mux_graphdb, pandas as pd
        >>> table = pd.DataFrame({"source": [1, 2, 3, 1], "target": [2, 3, 4, 4], "layer": ["tube", "bus", None, None]})
        >>> result = mux_graphdb.reconstruct(table)
        >>> result.layers, len(result.links)
        (['bus', 'tube'], 8)

        A graph, and the known part of each layer:

        >>> import networkx as nx
        >>> known = {"tube": nx.path_graph([0, 1, 2]), "bus": nx.path_graph([5, 6, 7])}
        >>> result = mux_graphdb.reconstruct(nx.cycle_graph(10), known, model="configuration")
        >>> result.run.converged, result.run.log_likelihood < 0
        (True, True)
    """
    arguments = dict(locals())
    fitting = FitOptions(**given_options(arguments_of(FitOptions, arguments)))
    if isinstance(aggregate, Evidence):
        tables = (observations, layers, surveyed, respondents, nodes, allowed)
        if edge_attributes or row_id or symmetric or exclusive or any(given is not None for given in tables):
            raise InputError("aggregate is an Evidence, which holds its own observations, layers and attributes.")
        return Result(fit(aggregate, fitting))
    if isinstance(layers, str):
        raise InputError("layers is one text; give a list of names.")
    names = [str(name) for name in (() if layers is None else layers)]
    request = Request.of(options, **arguments_of(Request, arguments) | {"layers": names})

    def planned(request: Request) -> Plan:
        edges = read_input(aggregate, "aggregate", request)
        observed = None if observations is None else read_input(observations, "observations", request)
        if observed is not None and len(observed.rows) and (observed.rows["layer"] == "").all():
            raise InputError("observations needs the columns source, target and layer, or else a graph per layer.")
        parts = [_as_aggregate(edges, observed, request, ordered), *([] if observed is None else [observed])]
        if directed is None and isinstance(aggregate, pd.DataFrame):  # Observations cannot give it a direction.
            request = replace(request, directed=bool(parts[0].directed))
        request = pipeline.complete(replace(request, sources=[join(parts)]))
        return pipeline.plan("the network", request, pipeline.read(request))

    plan = answered(request, planned)
    names = list(normalised(pd.Series(names, dtype="str")))
    contents, left_out = plan.new, plan.batch.left_out
    if len(plan.batch.disputed) or left_out[SKIPPED]:
        warn(f"Left unknown: {len(plan.batch.disputed):,} disputed cell(s), and {left_out[SKIPPED]:,} {SKIPPED}.")
    if left_out[UNNAMED]:
        warn(f"Left unknown: the layers of {left_out[UNNAMED]:,} edge(s) that a respondent did not name.")
    if (names or ordered) and (unknown := sorted(set(contents.layers["name"]) - set(names))):
        raise InputError(f"layers must name all layers, and it lacks {unknown[0]!r}.")
    if ordered:
        contents = replace(contents, layers=table("layers", name=names, start=range(len(names))))
    found = fit(to_evidence(contents), fitting)
    inputs = files_in([aggregate, observations, surveyed, respondents, nodes, allowed])
    keys = _node_keys(aggregate, observations, options=request)
    return Result(found, keys=keys, inputs=inputs, row_order=plan.row_order)


def _as_aggregate(links: LinkTable, observed: LinkTable | None, options: Request, ordered: bool) -> LinkTable:
    """`links`, the first argument of `reconstruct`, without the layers and times that the fit must not see.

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
    """Refuse labels in the aggregate that `observed` lacks. They may be observations, or held out for a test."""
    labels, known = (rows if directed else ordered_pairs(rows) for rows in (links.rows, observed.rows))
    unknown = ~pd.MultiIndex.from_frame(labels[CELL]).isin(pd.MultiIndex.from_frame(known[CELL]))
    if len(others := labels[unknown & (labels["layer"] != "")]):
        raise InputError(
            f"{links.where(others.iloc[0])}: this row names a layer that observations lacks, and {len(others):,} do "
            "in all. If they are observed, add them to observations. If they are held out, drop aggregate's layers."
        )


def _node_keys(*sources: Any, options: Request) -> dict[str, Any]:
    """By id, the caller's own key of each node whose key is not text. `options` says how `sources` were read."""
    keys: dict[str, Any] = {}
    for source in reversed(sources):
        if isinstance(source, Mapping):
            keys |= _node_keys(*source.values(), options=options)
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


def given_options(arguments: Flags) -> Flags:
    """The `arguments` of a reconstruction that are not None, with the table `known_degrees` read."""
    given = {name: value for name, value in arguments.items() if value is not None}
    if "known_degrees" in given:
        given["known_degrees"] = read_side_table(given["known_degrees"], TableOptions(), read_degrees)
    if isinstance(given.get("coverage"), Mapping):
        given["coverage"] = {str(layer): share for layer, share in given["coverage"].items()}
    return given
