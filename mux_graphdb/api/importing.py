"""The public functions that import files, tables and queries into a stored network.

`mux import` takes its flags and their help from `import_links` and `ReadOptions`. So that help is quick, this module
loads pandas and the driver only when it is called.
"""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from mux_graphdb import progress
from mux_graphdb.errors import InputError, MuxError
from mux_graphdb.limits import Aggregation, ChangedRows, Conflicts
from mux_graphdb.messages import Message
from mux_graphdb.paths import expand, files_in
from mux_graphdb.request import ReadOptions, Request, arguments_of

if TYPE_CHECKING:
    from mux_graphdb.api.session import Session
    from mux_graphdb.formats.reading import Source
    from mux_graphdb.ingest.import_summary import ImportSummary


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
        truth: the sources list every link of every layer. Nothing is observed until `observe` draws from them.
        complete_labels: an edge that is labelled here is in none of the other layers.
        layers: the names of layers that no row names.
        surveyed: a table of `node` and `layer`. Among a layer's surveyed nodes, an unlisted link is absent.
        respondents: a table of `node` and perhaps `layer`. These nodes named all their links (the outgoing ones,
            if directed), so any other is absent. With no layer, that holds in all layers that exist by then.
        nodes: a table of `id` and the nodes' attributes, such as their `type`.
        allowed: a table of `layer`, `source_type` and `target_type`. A layer that has rows there joins only nodes
            of such a `type`; a blank is any type. It is remembered, as `symmetric` and `exclusive` are, until `remove`
            withdraws it.
        symmetric: the layers of a directed network whose links go both ways.
        exclusive: every edge is in exactly one layer.
        edge_attributes: columns of numbers, categories, text, dates, lists or vectors, as evidence for a fit.
        layer_columns: a column per layer, which holds yes, no, a weight, or a blank for unknown.
        row_id: the column that tells rows apart. A later row with a stored one's id corrects that.
        changed_rows: for a row with a stored one's ends, layer and time but other values: "add" it, or "correct" that.
        conflicts: what to do with labels that disagree: "refuse" them, as at first, "skip" them, or "vote".
        interchange: make one node of stops within so many metres, in later feeds too.
        window: make a layer of each span of time, such as "1h", "1w" or "3mo".
        directed: whether edges have a direction. By default the network or the source says so, or they have none.
        aggregation: how layers make edges. By default it is the network's rule, or "or" for a new one.
        aggregate_weights: with `truth`, each edge weighs the sum of its links.
        remove: retract these rows.
        replace: make the network's data equal this snapshot. Answers stay.
        keep_last: retire all but so many of the latest windows.
        keep: retire all but this span of time, such as "30d", before the latest event or window.
        max_removed: the share of the edges, rows or labels that a snapshot or query may remove; at first 0.25.
        known: every link is on record, as in a timetable or a full log, so nothing is inferred.
        lasting: these rows, or with `remove` their retraction, are answers, which no later data overrules.
        rejects: a file in which to set bad rows aside, with their causes. The others are imported.
        cypher: a query that reads the link table out of your own graph. It is kept for `sync`.
        nodes_cypher: a query that reads the table of nodes. It is kept too.
        dry_run: show how the input is understood, and store nothing.
        force: pass `max_removed`, take a file again as if it were new, and go on after an import cut short.
        options: how to read the sources, where they are ambiguous.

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
    arguments = arguments_of(Request, locals())
    from mux_graphdb.api import pipeline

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
    from mux_graphdb.formats.export import check_output
    from mux_graphdb.formats.files import File

    if not files or "-" in files or arguments.get("cypher"):
        raise InputError(Message("A network per file needs files, and takes neither {--cypher} nor standard input."))
    if arguments.get("rejects") is not None:
        check_output(arguments["rejects"], files_in(files))
    pattern = pattern.replace("{}", "*")
    pattern = pattern if "*" in pattern else f"{pattern}-*"
    names = [pattern.replace("*", File(os.fspath(expand(file).resolve()), bytes).stem) for file in files]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"Two of the files would both make the network {twice[0]!r}. Rename one.")
    found: dict[str, ImportSummary | MuxError] = {}
    with progress.task("Importing", len(files)) as advance:
        for name, file in zip(names, files, strict=True):
            try:
                found[name] = import_links(db, name, file, **arguments)
            except MuxError as error:
                found[name] = error
            advance(1)
    return found
