"""Read a stored result as a `Fit`, and read and write the options of `reconstruct` that a network remembers."""

from __future__ import annotations

import json
from dataclasses import fields, replace
from itertools import chain, compress
from typing import Any

import numpy as np
import pandas as pd

from mux_graphdb.errors import StateError
from mux_graphdb.inference.fit import Fit, side_variance
from mux_graphdb.inference.fitting import FitOptions
from mux_graphdb.inference.link_prediction.shortfall import Shortfall
from mux_graphdb.ingest.keys import Keys, positions
from mux_graphdb.machine import uncollected
from mux_graphdb.network import UNKNOWN, Evidence, Floats, Run
from mux_graphdb.network.arrays import blocks, cell_type, locate
from mux_graphdb.network.row_identity import DIGITS
from mux_graphdb.network.run import Note
from mux_graphdb.network.tables import PAIR
from mux_graphdb.request import Flags
from mux_graphdb.store.connection import Connection, Row
from mux_graphdb.store.networks import StoredNetwork, read_run
from mux_graphdb.store.patterns import ENDS, OURS, numbers, read_pages, read_table
from mux_graphdb.store.side_tables import pack, read_properties, read_run_table, set_properties, unpack
from mux_graphdb.store.transactions import Writer

NO_LABEL = -1.0  # marks an unobserved cell in an edge's `label_doubts`, the probabilities that its labels are wrong
_BY_DIRECTION = ("out_degree", "in_degree", "out_degree_sd", "in_degree_sd")
AS_JSON = ("remarks", "rules")  # These properties of a run are lists of maps, which Neo4j cannot store.


@uncollected()
def read_lists(
    connection: Connection, network: StoredNetwork, evidence: Evidence, run: Row, *names: str
) -> list[Floats]:
    """(edges, layers) arrays from the lists with these `names` that `run` stored on the edges; NaN where missing.

    A list follows the run's layers. In a sparse run it follows the edge's `mux_layers`, and the other cells are 0.
    """
    layers, sparse = pd.Index(evidence.layers, object), run.get("sparse", False)
    stored = {name: numbers(f"r.mux_{name}" if sparse else f"r.{name}") for name in names}
    stored = ({"layers": "CASE WHEN r.mux_layers IS :: LIST<STRING> THEN r.mux_layers END"} if sparse else {}) | stored
    bound = ", ".join(f"{value} AS {name}" for name, value in stored.items())
    body = f"MATCH (a)-[r:AGGREGATE]->(b) WHERE {OURS} WITH a, b, {bound} WHERE {next(iter(stored))} IS NOT NULL"
    columns = {**ENDS, **{name: (f"coalesce({name}, [])", object) for name in stored}}
    of_run = layers.get_indexer(run["layers"])
    found = [np.full(evidence.shape, np.nan, cell_type(evidence.shape)) for _ in names]
    nodes = pd.Index(evidence.nodes, object)  # It keeps its hash table from page to page, which `Keys` does not.
    for record in read_pages(connection, network.name, body, columns):
        source, target = (nodes.get_indexer(pd.Index(record[end], object)) for end in PAIR)
        edge = locate(evidence.keys, np.where((source < 0) | (target < 0), -1, source * len(nodes) + target))
        counts, layer = np.full(len(edge), len(of_run)), np.tile(of_run, 0 if sparse else len(edge))
        if sparse:
            counts = np.fromiter(map(len, record["layers"]), int, len(edge))
            layer = layers.get_indexer(list(chain.from_iterable(record["layers"])))
        for name, values in zip(names, found, strict=True):
            whole = (np.fromiter(map(len, record[name]), int, len(edge)) == counts) & (edge >= 0)
            if sparse:
                values[np.ix_(edge[edge >= 0], of_run[of_run >= 0])] = 0
            listed = np.fromiter(chain.from_iterable(compress(record[name], whole)), float)
            row, column = np.repeat(edge[whole], counts[whole]), layer[np.repeat(whole, counts)]
            values[row[column >= 0], column[column >= 0]] = listed[column >= 0]
    return found


def read_fit(connection: Connection, network: StoredNetwork, evidence: Evidence) -> Fit:
    """The stored result. If it is stale, it covers only the edges and layers that it saw and that are still there."""
    if (stored := read_run(connection, network)) is None:
        raise StateError(f"The run of {network.name!r} has been deleted. Run: mux reconstruct {network.name}")
    if evidence.rule.unknown_off_aggregate:
        evidence, q = _read_links(connection, network, evidence)
    else:
        (q,) = read_lists(connection, network, evidence, stored, "reliabilities")
    known = ~np.isnan(q)
    if not known.any():
        raise StateError(f"Nothing of the result of {network.name!r} is left. Run: mux reconstruct {network.name}")
    if not known.all():
        edges, layers = np.asarray(known.any(1)), np.asarray(known.any(0))
        evidence, q = evidence.part(edges, layers), q[np.ix_(edges, layers)]
    if network.stale:  # what was observed since is no part of this result
        evidence = replace(evidence, state=np.where(evidence.state == q, evidence.state, -1).astype(np.int8))
    if stored.get("sparse") and evidence.rule.link_implies_edge:
        _fill_below_floor(evidence, q)
    model = read_model(connection, network, evidence, q, stored)
    evidence, run, chances_wrong = model.evidence, model.run, None
    if not evidence.rule.unknown_off_aggregate and run.regime != "none":
        (listed,) = read_lists(connection, network, evidence, stored, "label_doubts")
        chances_wrong = None if np.isnan(listed).all() else np.where(listed > 0, listed, 0)
    degree = variance = None
    if run.missing_edges:
        lack = Shortfall("given", run.missing or 0, run.missing_edges, run.missing_edges_sd)
        model = replace(model, shortfall=lack)
    if evidence.rule.unknown_off_aggregate or run.missing_edges:  # Its degrees include pairs that are not listed.
        degree, variance = _stored_degrees(connection, network, evidence)
    elif stored.get("stored_spreads") or run.model == "configuration":  # The variance cannot be recomputed.
        variance = _stored_degrees(connection, network, evidence)[1]
    return replace(model, label_doubts=chances_wrong, given_degree=degree, given_variance=variance)


def _read_links(connection: Connection, network: StoredNetwork, evidence: Evidence) -> tuple[Evidence, Floats]:
    """`evidence` with all pairs that have a reconstructed link, and its reliabilities. Under AND some are no edges."""
    keys, columns = Keys.of(evidence), {**ENDS, "layer": ("r.layer", "str"), "q": ("r.reliability", float)}
    cells = read_table(connection, network.name, f"MATCH (a)-[r:RECONSTRUCTED]->(b) WHERE {OURS}", columns)
    cells = cells[cells["layer"].isin(evidence.layers) & (keys.pair(cells) >= 0)]
    evidence = evidence.with_pairs(keys.pair(cells))
    q = np.zeros(evidence.shape)
    q[locate(evidence.keys, keys.pair(cells)), positions(keys.layers, cells["layer"])] = cells["q"]
    return evidence, q


def run_of(stored: Row, evidence: Evidence) -> Run:
    """The run that has these `stored` properties, for the layers of `evidence`."""
    stored = stored | {name: [json.loads(text) for text in stored.get(name, [])] for name in AS_JSON}
    stored["notes"] = list(map(Note.stored, stored["remarks"], stored.get("notes", [])))
    stored |= {"unit": "rows"} if "expected_row_error" in stored else {}  # An earlier release stored no unit.
    run = Run(**{part.name: stored[part.name] for part in fields(Run) if part.name in stored})
    by_layer = dict(zip(stored["layers"], run.share_sd, strict=False))
    if run.unit == "rows" and evidence.rows.empty:  # The rows have been removed since.
        run = replace(run, unit="cells", expected_row_error=None)
    return replace(run, share_sd=[by_layer[layer] for layer in evidence.layers if layer in by_layer])


def read_model(connection: Connection, network: StoredNetwork, evidence: Evidence, q: Floats, stored: Row) -> Fit:
    """The model of the `stored` run, with the reliabilities `q`. Its evidence has the groups of that run."""
    if evidence.group != stored.get("group"):
        evidence = replace(evidence, group=stored.get("group"))
    weights = read_run_table(connection, network, "weights", "json")
    model = Fit.load(evidence, q, run_of(stored, evidence), weights)
    packed = read_run_table(connection, network, "rows", "parquet") if len(evidence.rows) else None
    if packed is None:
        return model
    rows = unpack(packed).drop_duplicates("key").set_index("key").set_axis(stored["layers"], axis=1)
    rows = rows.reindex(columns=[*evidence.layers], fill_value=0).reindex(evidence.rows["key"])
    predicted, label = (rows.to_numpy(float) / 10**DIGITS).round(DIGITS), evidence.row_labels[:, None]
    probabilities = np.where((label >= 0) & ~np.isnan(predicted), label == np.arange(len(evidence.layers)), predicted)
    return replace(model, row_reliability=probabilities, row_out_of_fold=predicted if model.row_model else None)


def packed_rows(fit: Fit) -> bytes | str | None:
    """The out-of-fold probabilities of the parallel rows, by their keys, as `read_model` reads them."""
    if (probabilities := fit.row_out_of_fold) is None:
        return None
    rows = pd.DataFrame((probabilities * 10**DIGITS).round().astype(np.uint16)).rename(columns=str)
    return pack(rows.assign(key=fit.evidence.rows["key"]))


def _fill_below_floor(evidence: Evidence, q: Floats) -> None:
    """Fill in, in place, the small reliabilities that a sparse result omits, so that each edge reaches its `least`."""
    for block in blocks(*q.shape):
        blank = (q[block] == 0) & (evidence.settled[block] == UNKNOWN)
        lacking = (evidence.least[block] - q[block].sum(1, dtype=float)) / np.maximum(blank.sum(1), 1)
        q[block] += blank * np.maximum(lacking, 1e-9)[:, None]


def read_degrees(connection: Connection, network: StoredNetwork, evidence: Evidence) -> dict[str, Floats]:
    """(nodes, layers) arrays as `Fit.degree_columns` names them, NaN where nothing is stored."""
    names = ["estimated_degree", "degree_sd", *(_BY_DIRECTION if evidence.directed else [])]
    columns = {name: (f"coalesce(r.{name}, NaN)", float) for name in names}
    body = "MATCH (a)-[r:IN_LAYER]->(l:MuxLayer) WHERE l.name IN $layers"
    cell = {"node": ("a.id", "str"), "layer": ("l.name", "str")}
    found = read_table(connection, network.name, body, {**cell, **columns}, layers=[*evidence.layers])
    node = positions(pd.Index(evidence.nodes), found["node"])
    layer = positions(pd.Index(evidence.layers), found["layer"])
    arrays = {name: np.full((len(evidence.nodes), len(evidence.layers)), np.nan) for name in names}
    for name, array in arrays.items():
        array[node[node >= 0], layer[node >= 0]] = found[name][node >= 0]
    return arrays


def _stored_degrees(connection: Connection, network: StoredNetwork, evidence: Evidence) -> tuple[Floats, Floats]:
    """(sides, layers) the degrees, and their variance."""
    stored = read_degrees(connection, network, evidence)
    sides = ("out_degree", "in_degree") if evidence.directed else ("estimated_degree",)
    return np.nan_to_num(np.vstack([stored[name] for name in sides])), side_variance(stored)


def read_options(connection: Connection, network: StoredNetwork, evidence: Evidence, **given: Any) -> FitOptions:
    """The `given` options over the remembered ones, without the nodes and layers that `evidence` lacks."""
    stored = json.loads(network.fit_options)
    if stored.get("known_degrees") and "known_degrees" not in given:
        key = {"network": network.name, "name": "known_degrees"}
        if not (found := read_properties(connection, "MuxRunTable", key, "parquet")):
            raise StateError(f"{network.name!r} has lost its known degrees. Run: mux reset {network.name} degrees")
        known = unpack(found["parquet"])
        stored["known_degrees"] = known[known["node"].isin(evidence.nodes) & known["layer"].isin(evidence.layers)]
    coverage = {layer: share for layer, share in stored.get("coverage", {}).items() if layer in evidence.layers}
    return FitOptions(**stored | {"coverage": coverage or None} | given)


def write_options(writer: Writer, options: FitOptions, given: Flags) -> Row:
    """Remember those of the `options` that were `given`, and return the run's properties that record them all."""
    network = writer.network
    network.fit_options = with_options(network, given)
    if "known_degrees" in given:
        key, packed = {"network": network.name, "name": "known_degrees"}, pack(given["known_degrees"], as_text=True)
        writer.add([set_properties("MuxRunTable", key, {"parquet": packed})])
    tables = [] if options.known_degrees is None else ["known_degrees"]
    plain = _as_json({name: value for name, value in vars(options).items() if name not in tables})
    return {"options": plain, "option_tables": tables, "prior_strength": options.prior_strength}


def with_options(network: StoredNetwork, given: Flags) -> str:
    """The `fit_options` of `network` once these are `given`. One that has its default is left out."""
    options = json.loads(_as_json(json.loads(network.fit_options) | given))
    return _as_json({name: value for name, value in options.items() if value != getattr(FitOptions, name)})


def _as_json(options: Flags) -> str:
    """The `options` as JSON, with true in place of a table, and with numpy's numbers as Python's."""
    return json.dumps(options, default=lambda value: isinstance(value, pd.DataFrame) or value.tolist(), sort_keys=True)
