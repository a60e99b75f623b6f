"""Managing stored networks: resetting settings, dropping a network, and copying a part of one."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from mux_graphdb.api.pipeline import check_name
from mux_graphdb.api.querying import query
from mux_graphdb.api.session import Session
from mux_graphdb.errors import InputError, check_layer, check_range
from mux_graphdb.formats.node_tables import read_node_list
from mux_graphdb.formats.reading import Source, read_side_table
from mux_graphdb.formats.values import moment
from mux_graphdb.inference.fitting import FitOptions
from mux_graphdb.ingest.batch import Batch
from mux_graphdb.ingest.conversion import all_rows, keys_of, with_implied_edges
from mux_graphdb.ingest.difference import difference
from mux_graphdb.ingest.import_plan import Plan
from mux_graphdb.ingest.import_summary import ImportSummary, summarise
from mux_graphdb.ingest.keys import among
from mux_graphdb.ingest.provenance import Ledger
from mux_graphdb.ingest.subnetworks import keep_layers, within
from mux_graphdb.messages import Message
from mux_graphdb.network.names import find_nodes, names_of
from mux_graphdb.network.tables import PAIR_TABLES, Contents, table
from mux_graphdb.request import OF_A_TABLE, Request
from mux_graphdb.store import annotating
from mux_graphdb.store.access import consistent_read, open_writer
from mux_graphdb.store.annotating import remove_annotations
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.deleting import drop_network
from mux_graphdb.store.imports import keep_referenced_nodes, pull_overwritten, recover, write_import
from mux_graphdb.store.networks import SETTINGS, find_node, node_names
from mux_graphdb.store.pull import neighbours, pull, pull_around
from mux_graphdb.store.side_tables import read_row_answers, read_row_order
from mux_graphdb.store.transactions import retry_if_out_of_memory


def reset(db: Session, name: str, *settings: str) -> None:
    """Put settings back to their defaults. The result is stale if it depends on one.

    Args:
        name: the network's.
        *settings: names that `show` lists, such as "keep", "missing" or "complete_labels".

    Raises:
        InputError: if there is no such setting.
    """
    _reset(db.connection, name, settings)


def unannotate(db: Session, name: str, prefix: str | None = None) -> int:
    """Take the properties that `sync` set on your relationships off again. Later syncs set none.

    Args:
        name: the network's.
        prefix: one to look under, beside those that the network remembers.

    Returns:
        How many relationships had them.
    """
    return _reset(db.connection, name, ["annotate"], prefix)


@retry_if_out_of_memory
def _reset(connection: Connection, name: str, settings: Sequence[str], prefix: str | None = None) -> int:
    """Reset the `settings`, and return how many annotations that took off, also under `prefix`."""
    names = {setting.lstrip("-").replace("-", "_") for setting in settings}
    names = {"known_degrees" if setting == "degrees" else setting for setting in names}
    known = [*SETTINGS, *vars(FitOptions()), "readings", *OF_A_TABLE]
    if not names or names - set(known):
        raise InputError(f"Name settings that `mux show` lists. There are: {', '.join(known).replace('_', '-')}.")
    with open_writer(connection, name) as writer:
        network = writer.network
        taken = (
            annotating.remove_annotations(writer, prefix and annotating.checked_prefix(prefix))
            if "annotate" in names
            else 0
        )
        former = json.loads(network.fit_options), network.sparse
        network.forget(names)
        network.revision += network.up_to_date and former != (json.loads(network.fit_options), network.sparse)
        writer.finish()
        return taken


@retry_if_out_of_memory
def drop(db: Session, name: str, force: bool = False) -> None:
    """Delete a network and its results, and take its annotations off your relationships.

    Args:
        name: the network's.
        force: also delete your own relationships to its nodes.

    Raises:
        StateError: if there are such relationships, without `force`.
    """
    with open_writer(db.connection, name) as writer:
        drop_network(writer, force)


@retry_if_out_of_memory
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
        around: or keep those within `hops` of this one.
        hops: steps on the aggregate, in either direction.
        cypher: or keep those that this query returns.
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
        row_order, answers = read_row_order(db.connection, name), read_row_answers(db.connection, name)
    part = with_implied_edges(part, network.has_truth)
    part = replace(part, **{kind: getattr(part, kind).assign(synced=False) for kind in ("edges", "links", "observed")})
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
        row_order = row_order.only(all_rows(part, keys_of(part))) if len(row_order.order) else row_order
        ledger = Ledger(answers=answers[among(answers, part.edges)] if len(answers) else answers)
        plan = keep_referenced_nodes(db.connection, Plan(batch, part, changes, summary, ledger, row_order=row_order))
        if writer.network.annotate:
            remove_annotations(writer)
        writer.network.forget()
        writer.network.queries, writer.network.named_layers = [], list(part.layers["name"])
        writer.network.sparse = part.rules.known
        write_import(writer, plan, [f"mux subset {name} {new}"])
        return replace(plan.summary, status=writer.network.status)


def _around(connection: Connection, name: str, node: str, hops: int) -> set[str]:
    """The ids within so many `hops` of `node`, by breadth-first search."""
    node = find_node(connection, name, str(node))
    found, frontier = {node}, {node}
    while frontier and (hops := hops - 1) >= 0:
        frontier = neighbours(connection, name, sorted(frontier)) - found
        found |= frontier
    return found


def _by_label(connection: Connection, name: str, texts: set[str]) -> set[str]:
    """Replace the labels among `texts` by ids. What names no node stays, and is later counted as left out."""
    nodes = node_names(connection, name)
    others = sorted(texts - set(nodes["id"]))
    return (texts - set(others)) | set(find_nodes(nodes, others, lenient=True))


def _chosen(db: Session, nodes: Source | list[str] | None, cypher: str | None) -> set[str]:
    """The names in the list, table or file `nodes`, or else the ids that the query `cypher` returns."""
    if isinstance(nodes, list | tuple | set):
        return set(map(str, nodes))
    if nodes is not None:
        return set(read_side_table(nodes, Request(), read_node_list))
    rows = query(db, cypher or "")
    column = "id" if "id" in rows.columns else next(iter(rows.columns), "")
    found = (row[column].get("id") if isinstance(row[column], dict) else row[column] for row in rows)
    return {str(node) for node in found if node is not None}
