"""Cluster the stops between which one can walk, and make one node of each cluster.

This is greedy complete-linkage clustering: every two stops of an interchange are near each other or have a transfer, so
the stops along an avenue do not chain into one. Consecutive stops of a trip are never joined, so no link is lost. Pairs
are taken by distance, but those that join components of the network go first. Otherwise two stops across a street could
keep out the station beside them.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from mux_graphdb.errors import InputError, check_range
from mux_graphdb.ingest.keys import positions, sorted_names
from mux_graphdb.messages import Description, Message
from mux_graphdb.network import Floats, Ints
from mux_graphdb.network.attribute_types import geographic_columns, in_space
from mux_graphdb.network.graph import components
from mux_graphdb.network.names import BETWEEN_STOPS, LABEL, STOP_IDS, STOP_NAMES
from mux_graphdb.network.node_identity import renamed
from mux_graphdb.network.tables import CELL, PAIR, TRANSFERS, LinkTable, attribute_columns, ordered_pairs

_MOST_METRES = 5000
_MOST_PAIRS = 5_000_000


def with_interchanges(links: LinkTable, metres: float | None, stored: pd.DataFrame, directed: bool) -> LinkTable:
    """`links` with one node for each interchange, named by the first id of its stops.

    `stored` has the `id` and `stop_ids` of the network's present interchanges. They stay as they are, as far as the
    stops' positions and links allow, and a row that names one of their stops means them. With no `metres`, no new
    ones are made.
    """
    stored = stored.reindex(columns=["id", STOP_IDS]).dropna().astype("str")
    former = stored.set_index("id")[STOP_IDS].str.split(BETWEEN_STOPS, regex=False).explode()
    former = pd.Series(former.index, former.to_numpy())  # each stop's interchange
    columns = geographic_columns(links.nodes)
    if metres is None:
        return _with_stops_renamed(links, former, directed)
    check_range("--interchange", metres, 0, _MOST_METRES)
    if columns is None:
        raise InputError(
            Message("{--interchange} needs each stop's lat and lon. Give them with {--nodes}, or import a feed.")
        )

    stops = sorted_names(links.rows["source"], links.rows["target"])
    given = links.nodes.set_index("id").reindex(stops)
    ends = np.column_stack([positions(stops, links.rows[end]) for end in PAIR])
    walks = np.column_stack([positions(stops, links.transfers[end]) for end in PAIR])
    before = former.reindex(stops)
    group = _clusters(in_space(given[list(columns)]), metres, ends, walks[(walks >= 0).all(1)], before.factorize()[0])

    # A node keeps its id for as long as one of its stops is served, even if the stop of that id is gone.
    members = pd.DataFrame({"stop": stops, "group": group, "before": before.array})
    candidates = members.dropna().assign(own=lambda rows: rows["stop"] == rows["before"])
    candidates = candidates[candidates["own"] | ~candidates["before"].isin(stops)].sort_values(
        ["own", "stop"], ascending=[False, True]
    )
    inherited = candidates.drop_duplicates("before").drop_duplicates("group").set_index("group")["before"]
    name = members["group"].map(inherited).astype("str").fillna(members.groupby("group")["stop"].transform("min"))
    merged = (members["group"].duplicated(keep=False) | (name != members["stop"])).to_numpy()

    service = np.bincount(ends.ravel(), np.repeat(links.rows["weight"].fillna(1).to_numpy(), 2), len(stops))
    nodes = _interchange_nodes(given.assign(interchange=name.array, service=service)[merged], columns)
    kept = links.nodes[~links.nodes["id"].isin([*stops[merged], *nodes["id"]])]
    links = _with_stops_renamed(replace(links, nodes=links.nodes.iloc[:0]), name.set_axis(stops)[merged], directed)
    links.nodes = pd.concat([kept, nodes], ignore_index=True)
    links.left_out = Counter({what: count for what, count in links.left_out.items() if what != TRANSFERS})
    near = f"within {metres:g} m of each other" + (" or have a transfer" if len(walks) else "")
    note = f"{merged.sum():,} stops became {len(nodes):,} interchanges, whose stops are {near}."
    links.notes.append(Description("{note}", note=note))
    return links


def _clusters(place: Floats, metres: float, ends: Ints, transfers: Ints, before: Ints) -> Ints:
    """(stops,) each stop's cluster. `before` is its former interchange, or -1, and `ends` are the links."""
    known = np.flatnonzero(np.isfinite(place).all(1))
    tree = scipy.spatial.KDTree(place[known])
    if len(known) and tree.count_neighbors(tree, metres) > 2 * _MOST_PAIRS:
        advice = Message("Give {--interchange} fewer metres.")
        raise InputError(f"Too many stops are within {metres:g} m of each other. " + advice)
    pairs = np.vstack([np.sort(transfers), known[tree.query_pairs(metres, output_type="ndarray")]])
    distance = np.nan_to_num(np.linalg.norm(place[pairs[:, 0]] - place[pairs[:, 1]], axis=1)).round(1)
    listed = np.arange(len(pairs)) < len(transfers)
    order = np.lexsort((pairs[:, 1], pairs[:, 0], distance, ~listed))
    pairs, listed = pairs[order], listed[order]
    allowed = set(map(tuple, pairs.tolist())) - set(map(tuple, np.sort(ends).tolist()))

    members = [[stop] for stop in range(len(place))]
    group, component = np.arange(len(place)), components(ends, len(place)).tolist()
    joined = scipy.cluster.hierarchy.DisjointSet(component)

    def join(first: int, second: int) -> None:
        ours, theirs = group[first], group[second]
        if ours != theirs and all((min(a, b), max(a, b)) in allowed for a in members[ours] for b in members[theirs]):
            group[members[theirs]] = ours
            members[ours] += members[theirs]
            joined.merge(component[first], component[second])

    together = (before[pairs[:, 0]] == before[pairs[:, 1]]) & (before[pairs[:, 0]] >= 0)
    for first, second in np.vstack([pairs[together], pairs[listed]]).tolist():
        join(first, second)
    for first, second in pairs.tolist():
        if not joined.connected(component[first], component[second]):
            join(first, second)
    for first, second in pairs.tolist():
        join(first, second)
    return group


def _interchange_nodes(stops: pd.DataFrame, columns: tuple[str, str]) -> pd.DataFrame:
    """A row per interchange: its stops' ids, names and centroid, and the attributes of its busiest stop."""
    stops = stops.rename_axis(STOP_IDS).reset_index()
    groups = stops.groupby("interchange")
    nodes = stops.sort_values("service", ascending=False, kind="stable").groupby("interchange").first()
    nodes[list(columns)] = groups[list(columns)].mean().round(7)
    nodes[STOP_IDS] = groups[STOP_IDS].agg(BETWEEN_STOPS.join)
    if LABEL in stops:
        named = stops.dropna(subset=LABEL).astype({LABEL: "str"}).drop_duplicates(["interchange", LABEL])
        nodes[STOP_NAMES] = named.groupby("interchange")[LABEL].agg(BETWEEN_STOPS.join)
    return nodes.drop(columns="service").assign(listed=nodes["listed"].eq(True)).rename_axis("id").reset_index()


def _with_stops_renamed(links: LinkTable, names: pd.Series, directed: bool) -> LinkTable:
    """`links` with the stops renamed by `names`. Where a feed's links become one, their trips are added up."""
    rows = links.rows.assign(**{end: renamed(links.rows[end], names) for end in PAIR})
    if links.feed:
        hops = rows if directed else ordered_pairs(rows)
        cell = [hops[name] for name in CELL]
        total = rows["weight"].groupby(cell).transform("sum").where(rows["weight"].notna())
        means = {
            name: rows[name].groupby(cell).transform("mean") for name in attribute_columns(rows.select_dtypes(float))
        }
        rows = rows.assign(weight=total, **means)[~hops.duplicated(CELL)]
    nodes = links.nodes.assign(id=renamed(links.nodes["id"], names)).drop_duplicates("id")
    surveyed = links.surveyed.assign(node=renamed(links.surveyed["node"], names))
    return replace(links, rows=rows, nodes=nodes, surveyed=surveyed, notes=list(links.notes))
