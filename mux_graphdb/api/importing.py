"""Importing: read all, check all, and only then write the difference."""

from __future__ import annotations

import json
import os
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from mux_graphdb import limits, progress
from mux_graphdb.api import pipeline
from mux_graphdb.api.questions import answered
from mux_graphdb.errors import InputError, MuxError, StateError, warn
from mux_graphdb.formats.export import add_rejects, check_output, output_format
from mux_graphdb.formats.files import File, rereadable
from mux_graphdb.formats.reading import NO_HEADER
from mux_graphdb.ingest.plan import Plan
from mux_graphdb.ingest.summary import ImportSummary, preview, with_pieces
from mux_graphdb.model.tables import PAIR, LinkTable
from mux_graphdb.paths import expand, files_in
from mux_graphdb.request import OF_READING, Request
from mux_graphdb.store import annotating, imports, networks
from mux_graphdb.store.access import open_network, open_writer
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.imports import write_import
from mux_graphdb.store.networks import StoredNetwork, find_network, imported_files, pairs_if_small
from mux_graphdb.store.transactions import patient

_SCOPES = 1000  # that a network remembers
_SMALL = 20_000  # edges; past it, an import that adds to a network does not read all of it to count its pieces
_INPUTS = ("nodes", "surveyed", "respondents", "allowed", "cypher", "nodes_cypher")  # beside the sources
_SETTING = ("known", "keep", "keep_last", "max_removed", "changed_rows")  # Each may be all that an import gives.


def import_links(connection: Connection, name: str, request: Request) -> ImportSummary:
    """See `Database.import_links`."""
    check_name(name)
    exists = request.mode == "remove" or find_network(connection, name)
    network = open_network(connection, name) if exists else None
    if request.rejects is not None and output_format(request.rejects):
        check_output(request.rejects, [*files_in(_inputs(request)), *imported_files(connection, name)])
    if request.mode == "replace" and not request.sources and request.cypher is None:
        raise InputError("--replace needs the links of the new snapshot; without them it would empty the network.")
    sets = network and any(getattr(request, setting) is not None for setting in _SETTING)
    if not (_inputs(request) or sets or len(request.layers) or len(request.symmetric) or request.exclusive):
        raise InputError("There is nothing to import. Name a file, - for standard input, or --cypher.")
    readings = json.loads(network.readings) if network else {}
    remembered = {flag: value for kind in _kinds(request) for flag, value in readings.get(kind, {}).items()}
    request = replace(request, sources=list(map(rereadable, request.sources)))
    return answered(request, partial(_import, connection, name, network), remembered)


def _import(connection: Connection, name: str, network: StoredNetwork | None, request: Request) -> ImportSummary:
    request, links = pipeline.read(request, connection, network)
    if not network and len(request.sources) > 1 and links.rows.empty and not links.scopes and not +links.left_out:
        raise InputError(f"The files have no rows, and there is no network {name!r} yet.")
    if not request.dry_run:
        return store_links(connection, name, request, links)
    plan = _plan(connection, name, request, links, network)
    if plan.refusal:
        warn(plan.refusal)
    return replace(plan.summary, preview=preview(plan.batch))


def import_each(
    import_one: Callable[..., ImportSummary], pattern: str, files: Sequence[str | os.PathLike[str]], **arguments: Any
) -> dict[str, ImportSummary | MuxError]:
    """See `Database.import_each`. `import_one` is `Database.import_links`."""
    if not files or "-" in files or arguments.get("cypher"):
        raise InputError("A network per file needs files, and takes neither --cypher nor standard input.")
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
                found[name] = import_one(name, file, **arguments)
            except MuxError as error:
                found[name] = error
            advance(1)
    return found


@patient
def store_links(
    connection: Connection, name: str, request: Request, links: LinkTable, source: str | None = None
) -> ImportSummary:
    """Apply `links` to the network `name`. They came from the inputs of `request`, or else from this `source`."""
    with open_writer(connection, name, create=True) as writer:
        imports.recover(writer)
        plan = _plan(connection, name, request, links, writer.network if writer.exists else None)
        network = writer.network
        if plan.refusal:
            connection.commit([networks.outcome(network, plan.refusal)])
            raise StateError(plan.refusal)
        if request.rejects is not None:  # This comes first, so that no row is lost if the file cannot be written.
            add_rejects(plan.batch.rejected, request.rejects)
        if len(plan.batch.rejected):
            warn(f"{len(plan.batch.rejected):,} bad row(s) were set aside, and not imported into {name!r}.")
        if network.annotate and not pipeline.queries_after(request, network):  # No sync would keep them true.
            annotating.take_off(writer)
        _remember(network, request, links, plan)
        if request.mode == "replace" or request.runs_queries:
            writer.add([networks.outcome(network, None, synced=False)])
        sources = [source] if source else [_describe(given) for given in _inputs(request)] or ["flags alone"]
        write_import(writer, plan, sources, files_in(_inputs(request)))
        return replace(plan.summary, status=network.status)


def check_name(name: str) -> None:
    """Refuse a `name` that no network can have."""
    if not name.strip() or len(name) > limits.NETWORK_NAME_CHARACTERS or not name.isprintable():
        raise InputError(f"A network's name is 1 to {limits.NETWORK_NAME_CHARACTERS} printable characters.")


def _plan(connection: Connection, name: str, request: Request, links: LinkTable, network: StoredNetwork | None) -> Plan:
    """With a note if the network falls into pieces."""
    plan = pipeline.plan(name, request, links, (connection, network) if network else None)
    if network and network.queries and request.starts_anew and not request.cypher:
        plan.summary.notes.append("The network forgets its queries, since its data is now this snapshot alone.")
    edges, change = plan.new.edges[PAIR], plan.changes["edges"]
    if network and not request.starts_anew:  # The plan may hold only a part of the network.
        before = pairs_if_small(connection, name, _SMALL) if len(change.added) + len(change.removed) else None
        if before is None:
            return plan
        edges = pd.concat([pd.concat([before, change.removed[PAIR]]).drop_duplicates(keep=False), change.added[PAIR]])
    walkable = links.feed is not None and plan.new.rules.interchange is None
    return replace(plan, summary=with_pieces(plan.summary, edges, walkable))


def _remember(network: StoredNetwork, request: Request, links: LinkTable, plan: Plan) -> None:
    """Give `network` the settings that `request` brings."""
    anew, removing = request.starts_anew, request.mode == "remove"
    if request.mode == "overwrite":
        network.forget()
    network.keep, network.max_removed = request.keep, request.max_removed
    network.keep_last = request.keep_last and int(request.keep_last)
    network.layer_by, network.unlabelled = request.layer_by or network.layer_by, request.unlabelled
    if not (removing or request.lasting):  # Flags that serve a correction are not meant for the next file of data.
        network.changed_rows = request.changed_rows or network.changed_rows
        readings = json.loads(network.readings) | links.readings
        if not (links.readings or links.rows["answer"].any()):  # These only answer the questions of later files.
            flags = {flag: value for flag, value in request.table_flags().items() if flag in OF_READING}
            readings |= {kind: readings.get(kind, {}) | flags for kind in _kinds(request)}
        network.readings = json.dumps({header: flags for header, flags in readings.items() if flags})
    # A known network has no reliability but 0 and 1, and may have hundreds of lines or windows.
    network.sparse |= plan.new.rules.known and not network.rules.known and network.result_revision is None
    network.scoped = links.scoped or (network.scoped and not anew)
    network.scopes = sorted({*links.scopes, *(() if anew else network.scopes)})[:_SCOPES]
    network.queries = [json.dumps(query) for query in pipeline.queries_after(request, network)]
    named = set() if anew else set(network.named_layers)
    network.named_layers = sorted(named - set(links.layers) if removing else named | set(links.layers))


def _kinds(request: Request) -> list[str]:
    """What the flags of its files are remembered by if they have no header."""
    files = [File(os.fspath(own), bytes) if isinstance(own, str | os.PathLike) else own for own in request.sources]
    return [NO_HEADER + file.suffix for file in files if isinstance(file, File)]


def _inputs(request: Request) -> list[Any]:
    return [*request.sources, *(given for name in _INPUTS if (given := getattr(request, name)) is not None)]


def _describe(source: object) -> str:
    if isinstance(source, str | os.PathLike):
        return str(os.fspath(source)).encode(errors="backslashreplace").decode()  # a file's name need not be text
    return source.name if isinstance(source, File) else f"a {type(source).__name__}"
