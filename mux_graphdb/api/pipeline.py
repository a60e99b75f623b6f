"""The one way in: read all that a request names, and work out what it changes. Nothing is written here."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from mux_graphdb.api.questions import check_direction, check_whole_layer
from mux_graphdb.api.row_sheets import read_row_sheet, with_known_layers
from mux_graphdb.errors import InputError
from mux_graphdb.formats import values
from mux_graphdb.formats.attributes import check_found, check_names
from mux_graphdb.formats.doubts import NEAR_CODES
from mux_graphdb.formats.links import read_query
from mux_graphdb.formats.nodes import read_allowed, read_nodes, read_respondents, read_surveyed
from mux_graphdb.formats.reading import read_side_table, read_sources
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.ingest.answers import answers_after
from mux_graphdb.ingest.arrays import all_rows, keys_of, marked_rows
from mux_graphdb.ingest.arrivals import Arrivals
from mux_graphdb.ingest.batch import prepare
from mux_graphdb.ingest.constraints import rules_after
from mux_graphdb.ingest.interchanges import with_interchanges
from mux_graphdb.ingest.ledger import Ledger
from mux_graphdb.ingest.plan import Plan, check_edges, plan_import
from mux_graphdb.ingest.rows import can_have_rows
from mux_graphdb.ingest.spelling import evened, node_names_in, respelled, without_point_zero
from mux_graphdb.ingest.windows import length
from mux_graphdb.messages import as_flags
from mux_graphdb.model.constraints import LABELS, Constraints
from mux_graphdb.model.joining import join
from mux_graphdb.model.positions import geographic_columns
from mux_graphdb.model.scopes import settle_scopes
from mux_graphdb.model.sheets import ROW_MARK
from mux_graphdb.model.tables import Contents, LinkTable, Rules
from mux_graphdb.request import Flags, Request
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.imports import pull_touched, sparing_held_nodes
from mux_graphdb.store.networks import StoredNetwork, has_odd_names, layer_names, node_names, stored_ids
from mux_graphdb.store.queries import read_rows
from mux_graphdb.store.side_tables import read_arrivals, read_ledger

Stored = tuple[Connection, StoredNetwork]  # A fit in memory has neither, and a first import no network.


def read(
    request: Request, connection: Connection | None = None, network: StoredNetwork | None = None
) -> tuple[Request, LinkTable]:
    """`request` with the settings of `network` where it gives none, and all its inputs as one link table."""
    request = replace(
        request,
        edge_attributes=check_names(request.edge_attributes),
        layer_columns=_layer_names(request.layer_columns, "--layer-columns"),
        layers=_layer_names(request.layers, "--layers"),
        symmetric=sorted(set(_layer_names(request.symmetric, "--symmetric"))),
    )
    for flag, span in (("--keep", request.keep), ("--window", request.window)):
        length(span or "1d", flag)
    request = _with_settings(request, network) if network else request
    if connection and network and request.sources and not (request.missing_ends or request.starts_anew):
        reached = stored_ids(connection, network.name, NEAR_CODES)
        request = replace(request, last_number=max(map(int, reached), default=0))
    rules = {name: getattr(request, name) for name in ("window", "timezone", "directed", "aggregation")}
    rules = {
        name: getattr(network.rules, name) if network and given is None else given for name, given in rules.items()
    }
    may_be_empty = request.mode != "replace" and (network is not None or len(request.sources) > 1)
    reading = replace(request, **rules, needs_time=bool(request.window), may_be_empty=may_be_empty)

    request, sources = _without_row_sheets(request, network)
    parts = [read_sources(sources, reading)] if sources else []
    if parts and ROW_MARK in parts[0].columns:
        raise InputError(f"A table with the column {ROW_MARK} is a sheet of rows. Give its own file to `mux import`.")
    queries = queries_after(request, network) if request.runs_queries else _given_queries(request)
    for query in queries:
        assert connection
        options = Request(**rules, layers=request.layers, named_layers=request.named_layers, rejects=request.rejects)
        parts.append(_read_query(connection, query, options.over(query["flags"]), request.runs_queries))
    links = join(parts)
    links = join([links, *_beside(links, reading)])
    for flag in ("edge_attributes", "layer_columns", "row_id"):
        names = getattr(request, flag) or []
        check_found(links, [names] if isinstance(names, str) else names, f"--{flag.replace('_', '-')}")
    if network is None or request.mode == "replace":  # A snapshot keeps the way of naming, for its answers' sake.
        links = settle_scopes(links, scoped=bool(network and network.scoped and links.scopes))
    else:
        links = settle_scopes(links, network.scoped and (bool(links.scopes) or not request.id_scope), network.scopes)
    links = _spelled_and_checked(links, reading, (connection, network) if connection and network else None)
    # The rows are judged together, so it is enough that one table allows for conflicts.
    allowed = [flags.get("conflicts") for flags in (*links.readings.values(), *(query["flags"] for query in queries))]
    return replace(request, conflicts=request.conflicts or max(filter(None, allowed), default=None)), links


def plan(
    name: str, request: Request, links: LinkTable, stored: Stored | None = None, old: Contents | None = None
) -> Plan:
    """What `links` make of the network `name`, which may be `stored`. `old` is all that it holds, if that is read."""
    kept = stored if request.mode != "overwrite" else None
    rules = rules_after(name, kept and kept[1].rules, request, links)
    if rules.interchange is not None:
        links = _with_interchanges(kept, request, links, rules)
    if kept and kept[1].rules.interchange != rules.interchange:  # The edges get other ends, and none is lost.
        request = replace(request, force=True)
    ledger = read_ledger(kept[0], name) if kept else Ledger()
    ledger = Ledger(lasting=ledger.lasting, answers=ledger.answers) if request.starts_anew else ledger
    batch, whole = prepare(links, rules, request, ledger), True
    if links.directed not in (None, rules.directed):
        batch.notes.append(
            f"The input says that it is {'' if links.directed else 'un'}directed, but the network is not."
        )
    if stored and old is None:
        resumes = request.force or request.starts_anew or (stored[1].pending_import or "").startswith(batch.digest)
        stored[1].require_inputs("observe", *(["import"] if resumes else []))
        old, whole = pull_touched(*stored, batch, rules)
    found = plan_import(name, old or Contents(rules), batch, ledger, whole)
    check_edges(name, links, found, anew=kept is None or request.starts_anew)
    found = replace(_with_row_answers(found), arrivals=_arrivals(found, links, kept))
    return sparing_held_nodes(stored[0], found) if stored else found


def _without_row_sheets(request: Request, network: StoredNetwork | None) -> tuple[Request, list[Any]]:
    """`request` with the answers of its sheets of rows, and its other sources."""
    read = [(source, read_row_sheet(source)) for source in request.sources]
    if not (sheets := [lines for _, lines in read if lines is not None]):
        return request, [*request.sources]
    if network is None or request.starts_anew:
        raise InputError(
            "A sheet of rows holds only answers. Import it into the network that it was made of, as it is."
        )
    request = replace(request, row_answers=pd.concat(sheets, ignore_index=True))
    return request, [source for source, lines in read if lines is None]


def _with_row_answers(plan: Plan) -> Plan:
    """With the answers that the network keeps, and those of the request's sheets of rows."""
    request, summary, former = plan.batch.request, plan.summary, plan.ledger.answers
    answers, lines = former, request.row_answers
    if lines is not None and len(lines):
        lines = lines if request.mode == "remove" else with_known_layers(lines, plan.new.layer_names)
        answers = answers_after(former, marked_rows(plan.new, keys_of(plan.new)), lines, request.mode == "remove")
        before, after = (
            dict(zip(part.get("mark", ()), part.get("answer", ()), strict=True)) for part in (former, answers)
        )
        counts = {
            "added": len(after.keys() - before.keys()),
            "updated": sum(before.get(mark, layer) != layer for mark, layer in after.items()),
            "removed": len(before.keys() - after.keys()),
        }
        changed = {part: getattr(summary, part) | {"answers_on_rows": count} for part, count in counts.items() if count}
        summary = replace(summary, rows=summary.rows + len(lines), **changed)
    new, ledger = replace(plan.new, row_answers=answers), replace(plan.ledger, answers=answers)
    return replace(plan, new=new, ledger=ledger, summary=summary)


def _arrivals(plan: Plan, links: LinkTable, stored: Stored | None) -> Arrivals | None:
    """How the network's rows have come, once those of `plan` have. None if it adds nothing to that."""
    request, rows = plan.batch.request, plan.batch.rows
    rows = rows[rows["own"] & ~rows["truth"] & (can_have_rows(plan.new.rules) and request.mode != "remove")]
    if rows.empty:
        return Arrivals() if request.starts_anew else None
    former = read_arrivals(stored[0], stored[1].name) if stored and not request.starts_anew else Arrivals()
    flags = [*(query["flags"] for query in queries_after(request, stored and stored[1])), request.table_flags()]
    arrivals = former.after(rows, links, flags, request.runs_queries)
    return arrivals.only(all_rows(plan.new, keys_of(plan.new))) if request.keep else arrivals


def queries_after(request: Request, network: StoredNetwork | None) -> list[Flags]:
    """Those that the network remembers after `request`. A query of nodes takes the place of the former one."""
    queries = [] if network is None or request.starts_anew else [json.loads(text) for text in network.queries]
    for new in _given_queries(request):
        same = [old for old in queries if old.get("cypher") == new.get("cypher")]
        queries = [old for old in queries if old not in same]
        queries += [] if request.mode == "remove" else [new | {"flags": (same or [new])[0]["flags"] | new["flags"]}]
    return queries


def _spelled_and_checked(links: LinkTable, request: Request, stored: Stored | None) -> LinkTable:
    """`links` with their names as the network, if it is `stored`, has them, once the whole leaves no question."""
    nodes, layers = [], []
    if stored:
        layers, names = layer_names(stored[0], stored[1].name), node_names_in(links)
        if (without_point_zero(evened(names)) != names).any() or has_odd_names(stored[0], stored[1].name):
            nodes = list(node_names(stored[0], stored[1].name)["id"])
    # Nobody is there to answer a sync.
    point_zero = request.point_zero or links.stated("point_zero") or ("keep" if request.mode == "sync" else None)
    links = respelled(links, nodes, layers, point_zero)
    if request.unlabelled:
        only_edges = links.rows["layer"].str.lower() == request.unlabelled.lower()
        links.rows = links.rows.assign(layer=links.rows["layer"].mask(only_edges, ""))
        links.layers = [layer for layer in links.layers if layer.lower() != request.unlabelled.lower()]
    known = stored[1].rules.known if stored and request.known is None else request.known
    inferred = not (known or request.truth or request.window or request.lasting or request.aggregation == "and")
    if inferred and (not stored or request.mode == "replace" or (request.cypher and request.mode == "add")):
        in_memory = any(isinstance(source, LinkTable) for source in request.sources)
        check_whole_layer(links, request, layers, must_name_all=in_memory)
    if request.directed is None and links.directed is None:
        check_direction(links, request.cypher)
    links.notes += [f"Read with {as_flags(request.recalled)}, as was answered before."] if request.recalled else []
    return links


def _given_queries(request: Request) -> list[Flags]:
    texts = {"cypher": request.cypher, "nodes_cypher": request.nodes_cypher}
    return [{kind: text, "flags": request.table_flags()} for kind, text in texts.items() if text is not None]


def _with_settings(request: Request, network: StoredNetwork) -> Request:
    settings: dict[str, Any] = {
        "usual_layer_by": network.layer_by or "mode",
        "usual_changed_rows": network.changed_rows,
    }
    if not (request.keep or request.keep_last):
        settings |= {"keep": network.keep, "keep_last": network.keep_last}
    readings = json.loads(network.readings)
    if request.known and request.truth is None and any(flags.get("truth") for flags in readings.values()):
        settings["truth"] = False  # What is said now overrules what is remembered.
    return replace(
        request,
        **settings,
        max_removed=network.max_removed if request.max_removed is None else request.max_removed,
        unlabelled=request.unlabelled or network.unlabelled,
        readings=readings,
        named_layers=network.named_layers,
        has_repeats=network.has_repeats,
    )


def _read_query(connection: Connection, query: Flags, options: Request, synced: bool) -> LinkTable:
    """Its rows have the `element` id and the `place` of their relationships, if it returns those."""
    frame, relationships = read_rows(connection, query.get("cypher") or query.get("nodes_cypher", ""))
    for name in frame.columns.intersection(["type", "labels", "source_type", "target_type"]):
        frame[name] = frame[name].map(
            lambda value: LABELS.join(sorted(map(str, value))) if isinstance(value, list) else value
        )
    if "nodes_cypher" in query:
        options = Request(point_zero=options.point_zero, categories=options.categories)
        return read_nodes(Sheet.of(frame, "the query of nodes"), options, [])
    links = read_query(frame, options)
    rows = links.rows.join(relationships, on="line")
    if synced and not options.row_id:
        rows["id"] = rows["element"].fillna("").astype("str")
    links.rows = rows.assign(synced=synced, truth=bool(options.truth), complete=bool(options.complete_labels))
    return links


def _beside(links: LinkTable, request: Request) -> list[LinkTable]:
    """What `request` says of the nodes and layers of `links`."""
    readers: dict[str, Callable[..., LinkTable]] = {
        "nodes": partial(read_nodes, links=links),
        "surveyed": read_surveyed,
    }
    parts = []
    for name, reader in (readers | {"respondents": read_respondents, "allowed": read_allowed}).items():
        source = getattr(request, name)
        if source is not None and not (isinstance(source, pd.DataFrame) and source.empty):
            parts.append(read_side_table(source, request, reader, name))
    if request.layers or request.symmetric or request.exclusive:
        constraints = Constraints((), tuple(request.symmetric), bool(request.exclusive))
        parts.append(LinkTable(layers=list(request.layers), constraints=constraints))
    return parts


def _with_interchanges(stored: Stored | None, request: Request, links: LinkTable, rules: Rules) -> LinkTable:
    """A feed or a whole snapshot is grouped anew. Other rows only have their stops taken for their interchanges."""
    former, whole = stored and stored[1].rules.interchange, stored is None or request.starts_anew
    if not whole and former != rules.interchange:
        raise InputError("--interchange would change the nodes of the network. Import all of it, with --replace.")
    names = node_names(stored[0], stored[1].name) if stored and former == rules.interchange else pd.DataFrame()
    anew = links.feed or (whole and (request.interchange is not None or geographic_columns(links.nodes)))
    return with_interchanges(links, rules.interchange if anew else None, names, rules.directed)


def _layer_names(layers: Sequence[str], flag: str) -> list[str]:
    if isinstance(layers, str):
        raise InputError(f"{flag} is one text; give a list of names.")
    sheet = Sheet.of(pd.DataFrame({"layer": list(layers)}, dtype=object), flag, "name")
    return list(values.names(sheet, sheet.cells[0], "layer")) if len(layers) else []
