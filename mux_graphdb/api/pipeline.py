"""The steps of an import, which a sync and a fit in memory share.

`complete` adds the network's settings to a request, `read` turns its inputs into one link table, and `plan` works out
what that changes. Only `store_links` writes.
"""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import pandas as pd

from mux_graphdb import limits
from mux_graphdb.errors import InputError, MuxError, Question, QuestionError, StateError, warn
from mux_graphdb.formats import values
from mux_graphdb.formats.ambiguity import NEAR_CODES, check_direction, check_whole_layer
from mux_graphdb.formats.export import add_rejects, check_output, output_format
from mux_graphdb.formats.files import File, rereadable
from mux_graphdb.formats.links import check_found, check_names, read_query
from mux_graphdb.formats.node_tables import read_allowed, read_nodes, read_surveyed
from mux_graphdb.formats.reading import NO_HEADER, read_row_sheet, read_side_table, read_sources
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.ingest.batch import prepare
from mux_graphdb.ingest.consistency import rules_after
from mux_graphdb.ingest.conversion import all_rows, keys_of
from mux_graphdb.ingest.edge_rows import can_have_rows
from mux_graphdb.ingest.import_plan import Plan, check_edges, plan_import
from mux_graphdb.ingest.import_summary import ImportSummary, preview, with_components
from mux_graphdb.ingest.interchanges import with_interchanges
from mux_graphdb.ingest.provenance import Ledger, RowOrder
from mux_graphdb.ingest.windows import length
from mux_graphdb.messages import Message, as_options, option
from mux_graphdb.network.attribute_types import geographic_columns
from mux_graphdb.network.names import node_names_in, normalised, respelled, without_point_zero
from mux_graphdb.network.node_identity import join, settle_scopes
from mux_graphdb.network.row_identity import ROW_MARK
from mux_graphdb.network.tables import LABELS, PAIR, Constraints, Contents, LinkTable, Rules, without_numbers
from mux_graphdb.paths import files_in
from mux_graphdb.request import OF_READING, Flags, Request, TableOptions
from mux_graphdb.store import annotating, imports, networks
from mux_graphdb.store.access import open_network, open_writer
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.imports import keep_referenced_nodes, pull_touched, write_import
from mux_graphdb.store.networks import (
    StoredNetwork,
    find_network,
    has_odd_names,
    imported_files,
    layer_names,
    node_names,
    pairs_if_small,
    stored_ids,
)
from mux_graphdb.store.queries import read_rows
from mux_graphdb.store.side_tables import read_ledger, read_row_order
from mux_graphdb.store.transactions import retry_if_out_of_memory

_MOST_SCOPES = 1000  # that a network remembers
_SMALL = 20_000  # edges; past it, an import that adds to a network does not read all of it to count its components
_SETTINGS = ("known", "keep", "keep_last", "max_removed", "changed_rows")  # Each may be all that an import gives.
T = TypeVar("T")


class Stored(NamedTuple):
    """The network that an import goes into. A first import and a fit in memory have None in its place."""

    connection: Connection
    network: StoredNetwork


def import_links(connection: Connection, name: str, request: Request) -> ImportSummary:
    """Check the request and carry it out. See `Database.import_links`."""
    check_name(name)
    exists = request.mode == "remove" or find_network(connection, name)
    network = open_network(connection, name) if exists else None
    if request.rejects is not None and output_format(request.rejects):
        check_output(request.rejects, [*files_in(request.inputs), *imported_files(connection, name)])
    if request.mode == "replace" and not request.sources and request.cypher is None:
        raise InputError(
            Message("{--replace} needs the links of the new snapshot; without them it would empty the network.")
        )
    sets = network and any(getattr(request, setting) is not None for setting in _SETTINGS)
    if not (request.inputs or sets or len(request.layers) or len(request.symmetric) or request.exclusive):
        raise InputError(Message("There is nothing to import. Name a file, - for standard input, or {--cypher}."))
    readings = json.loads(network.readings) if network else {}
    remembered = {flag: value for kind in _headerless_keys(request) for flag, value in readings.get(kind, {}).items()}
    request = replace(request, sources=list(map(rereadable, request.sources)))
    return answered(request, partial(_import, connection, name, network), remembered)


def _import(connection: Connection, name: str, network: StoredNetwork | None, request: Request) -> ImportSummary:
    """Read and store once, or only plan in a dry run. Ambiguous input raises its first question."""
    stored = Stored(connection, network) if network else None
    request = complete(request, stored)
    links = read(request, connection, network)
    if not network and len(request.sources) > 1 and links.rows.empty and not links.scopes and not +links.left_out:
        raise InputError(f"The files have no rows, and there is no network {name!r} yet.")
    if not request.dry_run:
        return store_links(connection, name, request, links)
    plan = _plan_with_components(name, request, links, stored)
    if plan.refusal:
        warn(plan.refusal)
    return replace(plan.summary, preview=preview(plan.batch))


def answered(request: Request, work: Callable[[Request], T], remembered: Flags | None = None) -> T:
    """Run `work` on `request`, giving the `remembered` answer to any question that it raises.

    A check stops at its question. To find the further ones, the work is tried with the first answer, as a dry run.
    """
    met: list[Question] = []
    unanswered: list[Question] = []
    while True:
        try:
            with warnings.catch_warnings(action="ignore") if unanswered else nullcontext():
                done = work(request)
        except QuestionError as error:
            if (question := error.questions[0]) not in met:
                offered = list(question.answers.values())
                known = next((flags for flags in offered if _are_remembered(flags, remembered or {})), {})
                met, unanswered = [*met, question], unanswered if known else [*unanswered, question]
                request = replace(request, **(known or offered[0]), recalled={**request.recalled, **known})
                request = replace(request, dry_run=request.dry_run or not known)
                continue
            unanswered = unanswered or [question]
        except MuxError:
            if not unanswered:
                raise
        if unanswered:
            raise QuestionError(*unanswered)
        return done


def _are_remembered(flags: Mapping[str, object], remembered: Flags) -> bool:
    """Whether these `flags` are all `remembered`. `--header` never is, since it depends on each file's first row."""
    return "header" not in flags and all(remembered.get(flag) == value for flag, value in flags.items())


def complete(request: Request, stored: Stored | None = None) -> Request:
    """Check the names and spans in `request`, and add the network's settings wherever it gives none."""
    request = replace(
        request,
        edge_attributes=check_names(request.edge_attributes),
        layer_columns=_layer_names(request.layer_columns, "--layer-columns"),
        layers=_layer_names(request.layers, "--layers"),
        symmetric=sorted(set(_layer_names(request.symmetric, "--symmetric"))),
    )
    for flag, span in (("--keep", request.keep), ("--window", request.window)):
        length(span or "1d", flag)
    if stored is None:
        return request
    network, readings = stored.network, json.loads(stored.network.readings)
    if not (request.keep or request.keep_last):
        request = replace(request, keep=network.keep, keep_last=network.keep_last)
    if request.known and request.truth is None and any(flags.get("truth") for flags in readings.values()):
        request = replace(request, truth=False)  # What is said now overrules what is remembered.
    if request.sources and not (request.missing_ends or request.starts_anew):
        reached = stored_ids(stored.connection, network.name, NEAR_CODES)
        request = replace(request, last_number=max(map(int, reached), default=0))
    usual: Flags = {"usual_layer_by": network.layer_by or "mode", "usual_changed_rows": network.changed_rows}
    return replace(
        request,
        **usual,
        max_removed=network.max_removed if request.max_removed is None else request.max_removed,
        unlabelled=request.unlabelled or network.unlabelled,
        readings=readings,
        named_layers=network.named_layers,
        has_repeats=network.has_repeats,
    )


def _layer_names(layers: Sequence[str], flag: str) -> list[str]:
    """The `layers` that `flag` names, checked and normalised as the names in a file are."""
    if isinstance(layers, str):
        raise InputError(option(flag) + " is one text; give a list of names.")
    sheet = Sheet.of(pd.DataFrame({"layer": list(layers)}, dtype=object), option(flag), "name")
    return list(values.names(sheet, sheet.cells[0], "layer")) if len(layers) else []


def read(request: Request, connection: Connection | None = None, network: StoredNetwork | None = None) -> LinkTable:
    """Read all inputs of a completed `request` into one link table, with names spelled as in the `network`."""
    given = (vars(network.rules) if network else {}) | request.rules
    rules: Flags = {name: given.get(name) for name in ("window", "timezone", "directed", "aggregation")}
    may_be_empty = request.mode != "replace" and (network is not None or len(request.sources) > 1)
    reading = replace(request, **rules, needs_time=bool(request.window), may_be_empty=may_be_empty)

    sheets = [read_row_sheet(source) for source in request.sources]
    sources = [source for source, lines in zip(request.sources, sheets, strict=True) if lines is None]
    has_sheets = len(sources) < len(sheets)
    if has_sheets and (network is None or request.starts_anew):
        raise InputError(
            "A sheet of rows holds only answers. Import it into the network that it was made of, as it is."
        )
    parts = [read_sources(sources, reading)] if sources else []
    if parts and ROW_MARK in parts[0].columns:
        raise InputError(f"A table with the column {ROW_MARK} is a sheet of rows. Give its own file to `mux import`.")
    options = TableOptions(**rules, layers=request.layers, named_layers=request.named_layers, rejects=request.rejects)
    for query in _queries_to_run(request, network):
        assert connection
        parts.append(_read_query(connection, query, options.with_remembered(query["flags"]), request.runs_queries))
    links = join(parts)
    links = join([links, *_side_tables(links, reading)])
    check_found(links, request.edge_attributes, "--edge-attributes")
    check_found(links, request.layer_columns, "--layer-columns")
    check_found(links, [request.row_id] if request.row_id else [], "--row-id")
    if network is None or request.mode == "replace":  # A snapshot names its nodes as before, so that answers still fit.
        links = settle_scopes(links, scoped=bool(network and network.scoped and links.scopes))
    else:
        links = settle_scopes(links, network.scoped and (bool(links.scopes) or not request.id_scope), network.scopes)
    links = _spelled_and_checked(links, reading, Stored(connection, network) if connection and network else None)
    return replace(links, row_answers=pd.concat(sheets, ignore_index=True)) if has_sheets else links


def _read_query(connection: Connection, query: Flags, options: TableOptions, synced: bool) -> LinkTable:
    """Run a query and read its result. Rows get the `element` id and `place` of any relationship that it returns."""
    frame, relationships = read_rows(connection, query.get("cypher") or query.get("nodes_cypher", ""))
    for name in frame.columns.intersection(["type", "labels", "source_type", "target_type"]):
        frame[name] = frame[name].map(
            lambda value: LABELS.join(sorted(map(str, value))) if isinstance(value, list) else value
        )
    if "nodes_cypher" in query:
        options = TableOptions(point_zero=options.point_zero, categories=options.categories)
        return read_nodes(Sheet.of(frame, "the query of nodes"), options, [])
    links = read_query(frame, options)
    rows = links.rows.join(relationships, on="line")
    if synced and not options.row_id:
        rows["id"] = rows["element"].fillna("").astype("str")
    links.rows = rows.assign(synced=synced, truth=bool(options.truth), complete=bool(options.complete_labels))
    return links


def _side_tables(links: LinkTable, request: Request) -> list[LinkTable]:
    """Read what `request` says of the nodes and layers of `links`."""
    readers: dict[str, Callable[..., LinkTable]] = {
        "nodes": partial(read_nodes, links=links),
        "surveyed": read_surveyed,
        "respondents": partial(read_surveyed, respondent=True),
        "allowed": read_allowed,
    }
    parts = []
    for name, reader in readers.items():
        source = getattr(request, name)
        if source is not None and not (isinstance(source, pd.DataFrame) and source.empty):
            parts.append(read_side_table(source, request, reader, name))
    if request.layers or request.symmetric or request.exclusive:
        constraints = Constraints((), tuple(request.symmetric), bool(request.exclusive))
        parts.append(LinkTable(layers=list(request.layers), constraints=constraints))
    return parts


def _spelled_and_checked(links: LinkTable, request: Request, stored: Stored | None) -> LinkTable:
    """Spell the names in `links` as the `stored` network does, and ask what only the whole input can show."""
    nodes, layers = [], []
    if stored:
        layers, names = layer_names(stored.connection, stored.network.name), node_names_in(links)
        if (without_point_zero(normalised(names)) != names).any() or has_odd_names(
            stored.connection, stored.network.name
        ):
            nodes = list(node_names(stored.connection, stored.network.name)["id"])
    # A sync runs unattended, and so must not ask.
    point_zero = request.point_zero or links.stated("point_zero") or ("keep" if request.mode == "sync" else None)
    links = respelled(links, nodes, layers, point_zero)
    if request.unlabelled:
        only_edges = links.rows["layer"].str.lower() == request.unlabelled.lower()
        links.rows = links.rows.assign(layer=links.rows["layer"].mask(only_edges, ""))
        links.layers = [layer for layer in links.layers if layer.lower() != request.unlabelled.lower()]
    known = stored.network.rules.known if stored and request.known is None else request.known
    inferred = not (known or request.truth or request.window or request.lasting or request.aggregation == "and")
    if inferred and (not stored or request.mode == "replace" or (request.cypher and request.mode == "add")):
        in_memory = any(isinstance(source, LinkTable) for source in request.sources)
        check_whole_layer(links, request.layers, layers, request.runs_queries, must_name_all=in_memory)
    if request.directed is None and links.directed is None:
        check_direction(links, request.cypher)
    if request.recalled:
        links.notes.append(Message("Read with {given}, as was answered before.", given=as_options(request.recalled)))
    return links


def _queries_after(request: Request, network: StoredNetwork | None) -> list[Flags]:
    """The queries that the network remembers after `request`. A query of nodes replaces the former one."""
    queries = [] if network is None or request.starts_anew else [json.loads(text) for text in network.queries]
    for new in _given_queries(request):
        same = [old for old in queries if old.get("cypher") == new.get("cypher")]
        queries = [old for old in queries if old not in same]
        queries += [] if request.mode == "remove" else [new | {"flags": (same or [new])[0]["flags"] | new["flags"]}]
    return queries


def _given_queries(request: Request) -> list[Flags]:
    texts = {"cypher": request.cypher, "nodes_cypher": request.nodes_cypher}
    return [{kind: text, "flags": request.table_flags()} for kind, text in texts.items() if text is not None]


def _queries_to_run(request: Request, network: StoredNetwork | None) -> list[Flags]:
    return _queries_after(request, network) if request.runs_queries else _given_queries(request)


def plan(
    name: str, request: Request, links: LinkTable, stored: Stored | None = None, old: Contents | None = None
) -> Plan:
    """Work out what `links` change in the network `name`. `old` is all that it holds, if the caller has read that."""
    # The rows are checked together, so it is enough that one table allows for conflicts.
    queries = _queries_to_run(request, stored.network if stored else None)
    allowed = [flags.get("conflicts") for flags in (*links.readings.values(), *(query["flags"] for query in queries))]
    request = replace(request, conflicts=request.conflicts or max(filter(None, allowed), default=None))
    kept = stored if request.mode != "overwrite" else None
    rules = rules_after(name, kept.network.rules if kept else None, request.rules, request, links)
    if rules.interchange is not None:
        links = _with_interchanges(kept, request, links, rules)
    if kept and kept.network.rules.interchange != rules.interchange:  # The edges get other ends, and none is lost.
        request = replace(request, force=True)
    ledger = read_ledger(kept.connection, name) if kept else Ledger()
    ledger = Ledger(lasting=ledger.lasting, answers=ledger.answers) if request.starts_anew else ledger
    batch, whole = prepare(links, rules, request, ledger), True
    if links.directed not in (None, rules.directed):
        batch.notes.append(
            f"The input says that it is {'' if links.directed else 'un'}directed, but the network is not."
        )
    if stored and old is None:
        interrupted = (stored.network.pending_import or "").startswith(batch.digest)
        resumes = request.force or request.starts_anew or interrupted
        stored.network.require_inputs("observe", *(["import"] if resumes else []))
        old, whole = pull_touched(*stored, batch, rules)
    found = plan_import(name, old or Contents(rules), batch, ledger, whole)
    check_edges(name, links, found, anew=kept is None or request.starts_anew)
    is_repeat = kept is not None and kept.network.rules == rules and _is_repeat(request, links, kept)
    summary = replace(found.summary, is_repeat=is_repeat)
    found = replace(found, summary=summary, row_order=_row_order(found, request, links, kept))
    return keep_referenced_nodes(stored.connection, found) if stored else found


def _is_repeat(request: Request, links: LinkTable, stored: Stored) -> bool:
    """Whether the network has had such inputs before, with these flags. Files may differ in their names' numbers."""
    network, files = stored.network, files_in(request.inputs)
    readings, queries = json.loads(network.readings), list(map(json.loads, network.queries))
    if request.mode == "sync":
        return True
    if request.dry_run or not request.inputs or (request.keep, request.keep_last) != (network.keep, network.keep_last):
        return False
    # JSON has no tuples, so the flags are compared in the form in which they are stored.
    new_readings, new_queries = json.loads(json.dumps([links.readings, _given_queries(request)]))
    if any(flags != readings.get(header, {}) for header, flags in new_readings.items()):
        return False
    if any(query not in queries for query in new_queries):
        return False
    earlier = imported_files(stored.connection, network.name) if files else []
    return set(map(without_numbers, files)) <= set(map(without_numbers, earlier))


def _with_interchanges(stored: Stored | None, request: Request, links: LinkTable, rules: Rules) -> LinkTable:
    """Group the stops of a feed or a whole snapshot anew. In other rows, replace each stop by its interchange."""
    former, whole = stored and stored.network.rules.interchange, stored is None or request.starts_anew
    if not whole and former != rules.interchange:
        raise InputError(
            Message("{--interchange} would change the nodes of the network. Import all of it, with {--replace}.")
        )
    names = pd.DataFrame()
    if stored and former == rules.interchange:
        names = node_names(stored.connection, stored.network.name)
    anew = links.feed or (whole and (request.interchange is not None or geographic_columns(links.nodes)))
    return with_interchanges(links, rules.interchange if anew else None, names, rules.directed)


def _row_order(plan: Plan, request: Request, links: LinkTable, stored: Stored | None) -> RowOrder | None:
    """The order and column titles of the network's rows after `plan`, or None if they stay as they are."""
    rows = plan.batch.rows
    rows = rows[rows["own"] & ~rows["truth"] & (can_have_rows(plan.new.rules) and request.mode != "remove")]
    if rows.empty:
        return RowOrder() if request.starts_anew else None
    former = (
        read_row_order(stored.connection, stored.network.name) if stored and not request.starts_anew else RowOrder()
    )
    flags = [
        *(query["flags"] for query in _queries_after(request, stored.network if stored else None)),
        request.table_flags(),
    ]
    row_order = former.after(rows, links, flags, request.runs_queries)
    return row_order.only(all_rows(plan.new, keys_of(plan.new))) if request.keep else row_order


def _plan_with_components(name: str, request: Request, links: LinkTable, stored: Stored | None) -> Plan:
    """As `plan`, with a note if the network is not connected afterwards."""
    found = plan(name, request, links, stored)
    if stored and stored.network.queries and request.starts_anew and not request.cypher:
        note = "The network forgets its queries, since its data is now this snapshot alone."
        found.summary.notes_with_flags.append(note)
    edges, change = found.new.edges[PAIR], found.changes["edges"]
    if stored and not request.starts_anew:  # The plan may hold only a part of the network.
        before = pairs_if_small(stored.connection, name, _SMALL) if len(change.added) + len(change.removed) else None
        if before is None:
            return found
        edges = pd.concat([pd.concat([before, change.removed[PAIR]]).drop_duplicates(keep=False), change.added[PAIR]])
    walkable = links.feed is not None and found.new.rules.interchange is None
    return replace(found, summary=with_components(found.summary, edges, walkable))


@retry_if_out_of_memory
def store_links(
    connection: Connection, name: str, request: Request, links: LinkTable, source: str | None = None
) -> ImportSummary:
    """Apply `links` to the network `name`. They came from the inputs of `request`, or else from this `source`."""
    with open_writer(connection, name, create=True) as writer:
        imports.recover(writer)
        network = writer.network
        plan = _plan_with_components(name, request, links, Stored(connection, network) if writer.exists else None)
        if plan.refusal:
            connection.commit([networks.outcome(network, plan.refusal)])
            raise StateError(plan.refusal)
        if request.rejects is not None:  # This comes first, so that no row is lost if the file cannot be written.
            add_rejects(plan.batch.rejected, request.rejects)
        if len(plan.batch.rejected):
            warn(f"{len(plan.batch.rejected):,} bad row(s) were set aside, and not imported into {name!r}.")
        if network.annotate and not _queries_after(request, network):  # No sync would update the annotations.
            annotating.remove_annotations(writer)
        _remember(network, replace(request, conflicts=plan.batch.request.conflicts), links, plan)
        if request.mode == "replace" or request.runs_queries:
            writer.add([networks.outcome(network, None, synced=False)])
        sources = [source] if source else [_describe(given) for given in request.inputs] or ["flags alone"]
        write_import(writer, plan, sources, files_in(request.inputs))
        return replace(plan.summary, status=network.status)


def _remember(network: StoredNetwork, request: Request, links: LinkTable, plan: Plan) -> None:
    """Store on `network` the settings and flags of `request` that later imports will use."""
    anew, removing = request.starts_anew, request.mode == "remove"
    if request.mode == "overwrite":
        network.forget()
    network.keep, network.max_removed = request.keep, request.max_removed
    network.keep_last = request.keep_last and int(request.keep_last)
    network.layer_by, network.unlabelled = request.layer_by or network.layer_by, request.unlabelled
    if not (removing or request.lasting):  # Flags that serve a correction are not meant for the next file of data.
        network.changed_rows = request.changed_rows or network.changed_rows
        readings = json.loads(network.readings) | links.readings
        if not (links.readings or links.rows["answer"].any()):  # With no header, flags only answer later questions.
            flags = {flag: value for flag, value in request.table_flags().items() if flag in OF_READING}
            readings |= {kind: readings.get(kind, {}) | flags for kind in _headerless_keys(request)}
        network.readings = json.dumps({header: flags for header, flags in readings.items() if flags})
    # A known network has no reliability but 0 and 1, and may have hundreds of lines or windows.
    network.sparse |= plan.new.rules.known and not network.rules.known and network.result_revision is None
    network.scoped = links.scoped or (network.scoped and not anew)
    network.scopes = sorted({*links.scopes, *(() if anew else network.scopes)})[:_MOST_SCOPES]
    network.queries = [json.dumps(query) for query in _queries_after(request, network)]
    named = set() if anew else set(network.named_layers)
    network.named_layers = sorted(named - set(links.layers) if removing else named | set(links.layers))


def check_name(name: str) -> None:
    """Refuse a `name` that no network can have."""
    if not name.strip() or len(name) > limits.NETWORK_NAME_CHARACTERS or not name.isprintable():
        raise InputError(f"A network's name is 1 to {limits.NETWORK_NAME_CHARACTERS} printable characters.")


def _headerless_keys(request: Request) -> list[str]:
    """The keys, like `*.csv`, under which the flags of the request's files are remembered if they have no header."""
    files = [File(os.fspath(own), bytes) if isinstance(own, str | os.PathLike) else own for own in request.sources]
    return [NO_HEADER + file.suffix for file in files if isinstance(file, File)]


def _describe(source: object) -> str:
    if isinstance(source, str | os.PathLike):
        return str(os.fspath(source)).encode(errors="backslashreplace").decode()  # a file's name need not be text
    return source.name if isinstance(source, File) else f"a {type(source).__name__}"
