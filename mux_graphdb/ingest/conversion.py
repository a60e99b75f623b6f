"""Convert tables of names to the arrays of `Evidence` and `Multiplex`, and back.

Nodes and edges are sorted first, so the order of rows decides nothing.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.ingest.edge_rows import attribute_table, can_have_rows, rows_of, timing
from mux_graphdb.ingest.keys import Keys, positions, sorted_names
from mux_graphdb.ingest.matching import changed_cells, with_answers
from mux_graphdb.network import ABSENT, PRESENT, UNKNOWN, Bools, Evidence, Graph, Ints, Multiplex
from mux_graphdb.network.arrays import distinct, locate
from mux_graphdb.network.evidence import covered_cells
from mux_graphdb.network.graph import decode_pairs
from mux_graphdb.network.row_identity import are_parallel, are_single, labelled_hashes, row_marks
from mux_graphdb.network.tables import (
    PAIR,
    ROWS,
    SURVEY,
    Contents,
    attribute_columns,
    check_size,
    follow_each_other,
    reversed_pairs,
    table,
)


def keys_of(contents: Contents) -> Keys:
    """The keys of the sorted nodes and the ordered layers of `contents`."""
    return Keys(sorted_names(contents.nodes["id"]), contents.layer_names)


def to_evidence(contents: Contents) -> Evidence:
    """The aggregate and the observations. `contents.links`, the truth, is not looked at."""
    keys = keys_of(contents)
    rule, size = contents.rules.rule, len(keys.layers)
    edges, observed = keys.index(contents.edges).sort_index(), keys.index(contents.observed)
    pair, layer = np.divmod(observed.index.to_numpy(np.int64), keys.width)
    listed = edges.index.to_numpy(np.int64)
    if rule.unknown_off_aggregate:
        listed = distinct(np.concatenate([listed, pair]))
    check_size(len(listed), size)
    ends, at = decode_pairs(listed, len(keys.nodes)), locate(listed, pair)
    is_edge = locate(edges.index.to_numpy(np.int64), listed) >= 0
    edges = edges.reindex(listed)

    elsewhere = edges["elsewhere"].fillna(0).to_numpy()
    optional = elsewhere > 0
    least, most = rule.bounds(is_edge, size, edges["count"].to_numpy(float, na_value=np.nan))
    least[optional & rule.link_implies_edge] = 0
    constraints = contents.rules.constraints
    most = np.minimum(most, 1) if constraints.exclusive else most

    directed, answered = contents.rules.directed, contents.surveyed["respondent"]
    surveyed, respondents = (
        _survey_matrix(keys, contents.surveyed[~answered]),
        _survey_matrix(keys, contents.surveyed[answered]),
    )
    state = np.full((len(listed), size), UNKNOWN, np.int8)
    if surveyed is not None:
        state[covered_cells(ends, size, directed, surveyed, None)] = ABSENT
        state[is_edge & rule.unknown_off_aggregate] = UNKNOWN  # Under AND an edge is in all layers anyway.
    state[at[at >= 0], layer[at >= 0]] = observed["present"].to_numpy()[at >= 0]
    # If an answer denies an edge's only label, the absences that followed from that label become unknown again.
    overruled = np.isin(listed, pair[(observed["data"] == 1) & ~observed["present"]])
    if (reopened := overruled & (state == ABSENT).all(1) & (least > 0)).any():
        state[reopened] = UNKNOWN
        given = (at >= 0) & observed["answer"].to_numpy()
        state[at[given], layer[given]] = observed["present"].to_numpy()[given]
    rows, parallel, single = _evidence_rows(contents, keys)
    if len(rows) and rows["answered"].any():
        checked = observed.index[observed["answer"] & observed["present"]]
        for cells, said in zip(changed_cells(rows), (PRESENT, UNKNOWN), strict=True):
            answered_pair, answered_layer = np.divmod(np.setdiff1d(keys.cell(cells), checked), keys.width)
            state[locate(listed, answered_pair), answered_layer] = said
    if contents.rules.known:  # A labelled edge is in no other layer, unless it has an unlabelled parallel row.
        unlabelled = np.isin(listed, rows["pair"][rows["layer"] == ""] if parallel else [])
        state[(state == UNKNOWN) & ((state == PRESENT).any(1) & ~unlabelled)[:, None]] = ABSENT
    if respondents is not None:
        unnamed = covered_cells(ends, size, directed, None, respondents) & (state == UNKNOWN)
        # If a respondent's omissions would leave an edge with too few links, one was forgotten, so all stay unknown.
        possible = ((state != ABSENT) & ~unnamed).sum(1) >= least
        state[unnamed & possible[:, None]] = ABSENT

    # Where edges have weights, one that has none weighs what its observed links do. Observed links alone give no
    # weights, since the unobserved edges, which are the ones to predict, would have none.
    weight = None
    if edges["weight"].notna().any():
        weight = edges["weight"].fillna(observed["weight"].groupby(pair).sum(min_count=1).reindex(listed)).to_numpy()

    # Likewise, events are features only if edges have them. With a window their times are the layers themselves.
    described = attribute_table(edges)
    if not contents.rules.window and edges["event_times"].notna().any():
        events = pd.concat([edges["event_times"], observed["event_times"].set_axis(pair)])
        described = described.join(timing(events, contents.rules.timezone)).sort_index(axis=1)
    declared, windows = edges["declared"].eq(True).to_numpy(), bool(contents.layers["start"].notna().all())
    return Evidence(
        nodes=keys.nodes.to_numpy(object),
        layers=tuple(keys.layers),
        ends=ends,
        declared=declared if rule.link_implies_edge and declared.any() and not declared.all() else None,
        denied=_multiplex(keys, (pair * keys.width + layer)[at < 0], directed) if (at < 0).any() else None,
        directed=directed,
        state=state,
        least=least,
        most=most,
        aggregation=rule.name,
        surveyed=surveyed,
        respondents=respondents,
        weight=weight,
        elsewhere=elsewhere if optional.any() else None,
        constraints=constraints,
        rows=rows,
        parallel=parallel and not optional.any(),
        single=single and not optional.any(),
        timezone=contents.rules.timezone,
        attributes=contents.nodes.set_index("id")[contents.attributes].reindex(keys.nodes).reset_index(drop=True),
        edge_attributes=described.reset_index(drop=True) if len(described.columns) else pd.DataFrame(),
        # Names that differ only in their numbers may be times. If they are not, the model learns to ignore the order.
        ordered=windows or follow_each_other(keys.layers),
        windows=windows,
        known=contents.rules.known,
        link_weights=_link_weights(observed, edges, state) if contents.rules.known and size else None,
    )


def _link_weights(observed: pd.DataFrame, edges: pd.DataFrame, state: Ints) -> pd.Series | None:
    """The weight of each link of a known network. Where only an edge has a weight, its links share it equally."""
    own = observed["weight"][observed["present"]].dropna()
    whole = np.flatnonzero(edges["weight"].notna() & ~edges.index.isin(own.index // state.shape[1]))
    at, layer = np.nonzero(state[whole] != ABSENT)
    shares = edges["weight"].to_numpy()[whole] / np.maximum((state[whole] == PRESENT).sum(1), 1)
    found = pd.concat([own, pd.Series(shares[at], edges.index[whole[at]] * state.shape[1] + layer)])
    return found if (found != 1).any() else None


def all_rows(contents: Contents, keys: Keys) -> pd.DataFrame:
    """The rows of the data, as `rows_of` gives them. The events of a link that an answer denies have no layer."""
    observed = contents.observed[~contents.observed["drawn"]]
    denied = observed[~observed["present"] & observed["event_times"].notna()]
    return rows_of(contents.edges, pd.concat([observed[observed["present"]], denied.assign(layer="")]), keys)


def marked_rows(contents: Contents, keys: Keys) -> pd.DataFrame:
    """The rows of the data, each with the `mark` that identifies it in a sheet."""
    rows = all_rows(contents, keys).drop(columns=["synced", "declares"])
    rows = rows.drop(columns=[name for name in attribute_columns(rows) if rows[name].isna().all()])
    return rows.assign(mark=row_marks(rows))


def _evidence_rows(contents: Contents, keys: Keys) -> tuple[pd.DataFrame, bool, bool]:
    """`Evidence.rows`, whether they are parallel, and whether they are single."""
    edges, observed = contents.edges, contents.observed
    events = all(frame["event_times"].notna().any() for frame in (edges, observed))
    listed = events or edges[ROWS].notna().any() or len(contents.row_answers)
    if not can_have_rows(contents.rules) or not (listed or edges[attribute_columns(edges)].notna().any(axis=None)):
        return pd.DataFrame(), False, False
    single = contents.surveyed.empty and are_single(
        keys.pair(edges[edges["declared"]]), keys.pair(observed[observed["data"] == 1])
    )
    if not (listed or single):
        return pd.DataFrame(), False, False
    rows = with_answers(marked_rows(contents, keys), contents.row_answers, contents.layer_names)
    rows = rows.assign(pair=keys.pair(rows), key=labelled_hashes(rows))
    rows = rows.sort_values(["pair", "key", "mark"], ignore_index=True)
    own = rows[~rows.pop("whole")]
    # Test with and without the answers: they may add the first labels, or label the last unlabelled rows.
    parallel = any(are_parallel(own["pair"].to_numpy(), (own[name] != "").to_numpy()) for name in ("given", "layer"))
    return rows, parallel, single and not parallel


def _survey_matrix(keys: Keys, surveys: pd.DataFrame) -> Bools | None:
    """(nodes, layers) whether `surveys` has a row for each, or None if it is empty."""
    if surveys.empty:
        return None
    marked = np.zeros((len(keys.nodes), len(keys.layers)), bool)
    marked[positions(keys.nodes, surveys["node"]), positions(keys.layers, surveys["layer"])] = True
    return marked


def to_truth(contents: Contents) -> Multiplex:
    """The true links of `contents`, with their weights."""
    keys = keys_of(contents)
    cells = keys.cell(contents.links)
    weights = contents.links["weight"].set_axis(cells).dropna()
    truth = _multiplex(keys, cells, contents.rules.directed)
    return replace(truth, link_weights=weights if (weights != 1).any() else None)


def _multiplex(keys: Keys, cells: Ints, directed: bool) -> Multiplex:
    """The network whose links are these `cells`."""
    pair, layer = np.divmod(cells, keys.width)
    listed = distinct(pair)
    check_size(len(listed), len(keys.layers))
    member = np.zeros((len(listed), len(keys.layers)), bool)
    member[locate(listed, pair), layer] = True
    nodes, ends = keys.nodes.to_numpy(object), decode_pairs(listed, len(keys.nodes))
    return Multiplex(nodes=nodes, layers=tuple(keys.layers), ends=ends, directed=directed, member=member)


def truth_on(graph: Graph, links: pd.DataFrame) -> Multiplex:
    """The `links` (source, target, layer) that join nodes of `graph`, as a network with its nodes and layers."""
    keys = Keys.of(graph)
    if len(unknown := links["layer"][positions(keys.layers, links["layer"]) < 0]):
        name = unknown.iloc[0]
        raise InputError(f"truth has the layer {name!r}, and the result has only {', '.join(graph.layers[:20])}.")
    ends = np.column_stack([positions(keys.nodes, links[end]) for end in PAIR])
    ends, known = ends if graph.directed else np.sort(ends), (ends >= 0).all(1) & (ends[:, 0] != ends[:, 1])
    pair = ends[known] @ np.array([len(graph.nodes), 1])
    if not (locate(graph.keys, pair) >= 0).any():
        raise InputError("truth shares no edge with the result. Its nodes must have the same ids.")
    return _multiplex(keys, pair * keys.width + positions(keys.layers, links["layer"])[known], graph.directed)


def edge_positions(graph: Graph, source: pd.Series, target: pd.Series) -> Ints:
    """Where each pair of ids, a `source` and a `target`, is among the edges of `graph`, or -1."""
    nodes = pd.Index(graph.nodes, dtype="str")
    first, second = positions(nodes, source), positions(nodes, target)
    return np.where((first >= 0) & (second >= 0), graph.find(first, second), -1)


def with_drawn(contents: Contents, drawn: Evidence) -> Contents:
    """`contents` with the `drawn` observations in place of those drawn before. The user's own take precedence."""
    keys = keys_of(contents)
    own = contents.observed[~contents.observed["drawn"]]
    edge, layer = np.nonzero(drawn.seen)
    new = ~np.isin(drawn.keys[edge] * keys.width + layer, keys.cell(own))
    edge, layer = edge[new], layer[new]
    observed = table("observed", drawn.pairs(edge, layer), present=drawn.state[edge, layer] > 0, drawn=True)
    surveyed = [contents.surveyed[~contents.surveyed["drawn"]]]
    if drawn.surveyed is not None:
        node, layer = np.nonzero(drawn.surveyed)
        surveyed.append(table("surveyed", node=keys.nodes[node], layer=keys.layers[layer], drawn=True))
    return replace(
        contents,
        observed=pd.concat([own, observed], ignore_index=True),
        surveyed=pd.concat(surveyed, ignore_index=True).drop_duplicates(SURVEY),
    )


def typed_node_attribute(values: pd.Series) -> pd.Series:
    """An attribute of nodes, cast to the type that all its `values` have, if there is one."""
    dtype = {"integer": "Int64", "floating": float, "mixed-integer-float": float, "boolean": "boolean", "string": "str"}
    return values.astype(dtype.get(pd.api.types.infer_dtype(values), object))


def with_implied_edges(contents: Contents, has_truth: bool) -> Contents:
    """Make the edges agree with observations that were edited in Cypher: add implied edges, drop unsupported ones.

    The true links are not read here, so a network that `has_truth` loses no edge.
    """
    if not contents.rules.rule.link_implies_edge:
        return contents
    keys, edges = Keys(pd.Index(contents.nodes["id"]), []), contents.edges
    links = contents.observed.query("(present | data == 1) & ~drawn")
    links = pd.concat([links, reversed_pairs(links[links["layer"].isin(contents.rules.constraints.symmetric)])])
    stored, implied = pd.Index(keys.pair(edges)), pd.Index(keys.pair(links))
    kept = has_truth | edges["declared"].to_numpy() | stored.isin(implied)
    new = ~implied.isin(stored) & ~implied.duplicated()
    if kept.all() and not new.any():
        return contents
    return replace(contents, edges=pd.concat([edges[kept], table("edges", links.loc[new, PAIR])], ignore_index=True))
