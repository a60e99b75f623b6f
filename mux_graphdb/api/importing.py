"""Making and feeding a stored network: from files, tables and queries, or from a part of another network."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from mux_graphdb.api import pipeline
from mux_graphdb.api.arguments import moment
from mux_graphdb.api.pipeline import check_name
from mux_graphdb.api.querying import query
from mux_graphdb.api.session import Session, other_arguments
from mux_graphdb.errors import InputError, MuxError, check_layer, check_range
from mux_graphdb.formats.node_tables import read_node_list
from mux_graphdb.formats.reading import Source, read_side_table
from mux_graphdb.ingest.batch import Batch
from mux_graphdb.ingest.conversion import all_rows, keys_of, with_implied_edges
from mux_graphdb.ingest.difference import difference
from mux_graphdb.ingest.import_plan import Plan
from mux_graphdb.ingest.import_summary import ImportSummary, summarise
from mux_graphdb.ingest.keys import among
from mux_graphdb.ingest.provenance import Ledger
from mux_graphdb.ingest.subnetworks import keep_layers, within
from mux_graphdb.limits import (
    Aggregation,
    ChangedRows,
    Conflicts,
)
from mux_graphdb.messages import Message
from mux_graphdb.network.names import find_nodes, names_of
from mux_graphdb.network.tables import PAIR_TABLES, Contents, table
from mux_graphdb.request import ReadOptions, Request
from mux_graphdb.store.access import consistent_read, open_writer
from mux_graphdb.store.annotating import take_off
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.imports import pull_overwritten, recover, sparing_held_nodes, write_import
from mux_graphdb.store.networks import find_node, node_names
from mux_graphdb.store.pull import neighbours, pull, pull_around
from mux_graphdb.store.side_tables import read_arrivals, read_row_answers
from mux_graphdb.store.transactions import patient


def import_links(
    db: Session,
    name: str,
    *sources: Source,
    truth: bool | None = None,
    complete_labels: bool | None = None,
    layers: Sequence[str] = (),
    surveyed: Source | None = None,
    respondents: Source | None = None,
    nodes: Source | None = None,
    allowed: Source | None = None,
    symmetric: Sequence[str] = (),
    exclusive: bool = False,
    edge_attributes: Sequence[str] = (),
    layer_columns: Sequence[str] = (),
    row_id: str | None = None,
    changed_rows: ChangedRows | None = None,
    conflicts: Conflicts | None = None,
    interchange: float | None = None,
    window: str | None = None,
    directed: bool | None = None,
    aggregation: Aggregation | None = None,
    aggregate_weights: bool | None = None,
    remove: bool = False,
    replace: bool = False,
    keep_last: int | None = None,
    keep: str | None = None,
    max_removed: float | None = None,
    known: bool | None = None,
    lasting: bool = False,
    rejects: str | os.PathLike[str] | None = None,
    cypher: str | None = None,
    nodes_cypher: str | None = None,
    dry_run: bool = False,
    force: bool = False,
    options: ReadOptions | None = None,
) -> ImportSummary:
    """Add links to a network, which is made if it is new.

    The network remembers its rules and settings and, for tables with the same header, how one is read and meant.

    Args:
        name: the network's.
        *sources: files, folders, DataFrames, NetworkX graphs, or dicts of graphs by layer.
        truth: the sources list every link of every layer. Nothing is observed until `observe` is called.
        complete_labels: an edge that is labelled here is in none of the other layers.
        layers: the names of layers that no row names.
        surveyed: a table of `node` and `layer`. Among a layer's surveyed nodes, an unlisted link is absent.
        respondents: a table of `node` and perhaps `layer`. These nodes named all their links (the outgoing ones,
            if directed), so any other is absent. With no layer, that holds in all layers that exist by then.
        nodes: a table of `id` and the nodes' attributes, such as their `type`.
        allowed: a table of `layer`, `source_type` and `target_type`. A layer that has rows there joins only nodes
            of such a `type`; a blank is any type. It and the next two are remembered, and `remove` withdraws them.
        symmetric: the layers of a directed network whose links go both ways.
        exclusive: every edge is in exactly one layer.
        edge_attributes: columns of numbers, categories, text, dates, lists or vectors, as evidence for a fit.
        layer_columns: a column per layer, which holds yes, no, a weight, or a blank for unknown.
        row_id: the column that tells rows apart. A later row with a stored one's id corrects that.
        changed_rows: "add" or "correct": what a row with a stored one's ends, layer and time and other values does.
        conflicts: what to do with labels that disagree: "refuse" them, as at first, "skip" them, or "vote".
        interchange: make one node of stops within so many metres, in later feeds too.
        window: make a layer of each span of time, such as "1h", "1w" or "3mo".
        directed: whether edges have a direction. By default the network or the source says so, or they have none.
        aggregation: how layers make edges. By default it is the network's rule, or "or" for a new one.
        aggregate_weights: with `truth`, each edge weighs the sum of its links.
        remove: retract these rows.
        replace: make the network's data equal this snapshot. Answers stay.
        keep_last: retire all but so many of the latest windows.
        keep: or all but this span of time, such as "30d", before the latest event or window.
        max_removed: the share of the edges, rows or labels that a snapshot or query may remove; at first 0.25.
        known: every link is on record, as in a timetable or a full log, so nothing is inferred.
        lasting: these rows, or with `remove` their retraction, are answers, which no later data overrules.
        rejects: a file in which to set bad rows aside, with their causes. The others are imported.
        cypher: a query that reads the link table out of your own graph. It is kept for `sync`.
        nodes_cypher: likewise for the table of nodes.
        dry_run: only show how the input is understood.
        force: pass `max_removed`, take a file again as if it were new, and go on after an import cut short.
        options: how to read the sources, where they leave a doubt.

    Returns:
        What was read, assumed and changed.

    Raises:
        InputError: if a source cannot be read or contradicts itself or the network. Nothing is stored then.
        QuestionError: if it can be read in several ways.
        StateError: if a snapshot or a query would remove more than `max_removed`.

    Examples:
        >>> import mux_graphdb, pandas as pd
        >>> table = pd.DataFrame({"source": ["a", "b"], "target": ["b", "c"], "layer": ["tube", None]})
        >>> with mux_graphdb.connect() as db:
        ...     db.import_links("town", table, layers=["bus"], dry_run=True)
        <ImportSummary of 'town': read 3 nodes, 2 edges, 2 layers>
    """
    arguments = other_arguments(locals(), "name", "remove", "replace", "options")
    if remove and replace:
        raise InputError(Message("{--remove} cannot be combined with {--replace}."))
    arguments["layer_columns"] = layer_columns or (options.layer_columns if options else ())
    request = Request.of(options, **arguments, mode="remove" if remove else "replace" if replace else "add")
    return pipeline.import_links(db.connection, name, request)


def import_each(
    db: Session, pattern: str, *files: str | os.PathLike[str], **arguments: Any
) -> dict[str, ImportSummary | MuxError]:
    """Import each file into a network of its own.

    Args:
        pattern: the networks' names, with `*` for a file's name without its ending. `town` stands for `town-*`.
        *files: files, folders or archives.
        **arguments: those of `import_links`, for all of them.

    Returns:
        By name, each network's summary or, if its import failed, the error.

    Raises:
        InputError: if two files would make one network.
    """
    return pipeline.import_each(partial(import_links, db), pattern, files, **arguments)


@patient
def subset(
    db: Session,
    name: str,
    new: str,
    *,
    nodes: Source | list[str] | None = None,
    around: str | None = None,
    hops: int = 1,
    cypher: str | None = None,
    layers: Sequence[str] = (),
    since: str | None = None,
    until: str | None = None,
    overwrite: bool = False,
) -> ImportSummary:
    """Copy a part of a network's inputs to a network of its own.

    Args:
        name: the whole network's.
        new: the part's.
        nodes: keep these nodes, given as a list, a table or a file.
        around: or those within `hops` of this one.
        hops: steps on the aggregate, in either direction.
        cypher: or those that this query returns.
        layers: keep only these layers.
        since: keep the events, or the windows that start, at or after this time.
        until: keep those before this one.
        overwrite: replace `new` if it exists.

    Returns:
        What was stored.

    Raises:
        InputError: if the part has no edges, nodes are chosen in two ways, or `new` exists.
    """
    check_name(new)
    check_range("--hops", hops, 0)
    ways = sum(way is not None for way in (nodes, around, cypher))
    if ways > 1 or not (ways or layers or since or until) or new == name:
        raise InputError(
            Message(
                "Give a new name, and choose the part: one of {--nodes}, {--around} and {--cypher}, or {--layers}, "
                "{--since}, {--until}."
            )
        )
    left_out: Counter[str] = Counter()
    with consistent_read(db.connection, name) as network:
        network.require_inputs()
        if ways:
            ids = _around(db.connection, name, around, hops) if around is not None else _chosen(db, nodes, cypher)
            ids = _by_label(db.connection, name, ids) if nodes is not None else ids
            part = pull_around(db.connection, network, pd.Series(sorted(ids), dtype="str"), None)
            part = replace(part, nodes=part.nodes.assign(listed=True))
            left_out[f"names that are no nodes of {name}"] += len(ids) - len(part.nodes)
        else:
            part = pull(db.connection, network, PAIR_TABLES, events=True)
        arrivals, answers = read_arrivals(db.connection, name), read_row_answers(db.connection, name)
    part = with_implied_edges(part, network.has_truth)
    unmarked = (frame.assign(synced=False) for frame in (part.edges, part.links, part.observed))
    part = replace(part, edges=next(unmarked), links=next(unmarked), observed=next(unmarked))
    for layer in names_of(layers):
        check_layer(layer, part.layer_names)
    part = within(part, moment("--since", since, part.rules.timezone), moment("--until", until, part.rules.timezone))
    part = keep_layers(part, names_of(layers) or part.layer_names)
    if part.edges.empty:
        raise InputError(f"That part of {name!r} has {len(part.nodes):,} nodes and no edges, so nothing was stored.")

    batch = Batch(Request(mode="subset"), table("rows"), part.nodes, part.layers, part.surveyed, +left_out)
    with open_writer(db.connection, new, create=True) as writer:
        if writer.exists and not (overwrite or (writer.network.pending_import or "").startswith(batch.digest)):
            raise InputError(
                Message("There is a network {new!r} already. Choose another name, or add {--overwrite}.", new=new)
            )
        writer.network.require_inputs("import", "observe")
        recover(writer)
        old = pull_overwritten(db.connection, writer.network, part.rules) if writer.exists else Contents()
        changes = difference(old, part)
        summary = replace(summarise(new, batch, part, changes), edges=len(part.edges))
        arrivals = arrivals.only(all_rows(part, keys_of(part))) if len(arrivals.order) else arrivals
        ledger = Ledger(answers=answers[among(answers, part.edges)] if len(answers) else answers)
        plan = sparing_held_nodes(db.connection, Plan(batch, part, changes, summary, ledger, arrivals=arrivals))
        if writer.network.annotate:
            take_off(writer)
        writer.network.forget()
        writer.network.queries, writer.network.named_layers = [], list(part.layers["name"])
        writer.network.sparse = part.rules.known
        write_import(writer, plan, [f"mux subset {name} {new}"])
        return replace(plan.summary, status=writer.network.status)


def _around(connection: Connection, name: str, node: str, hops: int) -> set[str]:
    node = find_node(connection, name, str(node))
    found, frontier = {node}, {node}
    while frontier and (hops := hops - 1) >= 0:
        frontier = neighbours(connection, name, sorted(frontier)) - found
        found |= frontier
    return found


def _by_label(connection: Connection, name: str, texts: set[str]) -> set[str]:
    """With ids in place of labels. What names no node stays as it is, and is counted as left out."""
    nodes = node_names(connection, name)
    others = sorted(texts - set(nodes["id"]))
    return (texts - set(others)) | set(find_nodes(nodes, others, lenient=True))


def _chosen(db: Session, nodes: Source | list[str] | None, cypher: str | None) -> set[str]:
    if isinstance(nodes, list | tuple | set):
        return set(map(str, nodes))
    if nodes is not None:
        return set(read_side_table(nodes, Request(), read_node_list))
    rows = query(db, cypher or "")
    column = "id" if "id" in rows.columns else next(iter(rows.columns), "")
    found = (row[column].get("id") if isinstance(row[column], dict) else row[column] for row in rows)
    return {str(node) for node in found if node is not None}
