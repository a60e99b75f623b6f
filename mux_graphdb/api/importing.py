"""Importing: read all, check all, and only then write the difference."""

from __future__ import annotations

import dataclasses
import os
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, cast

import pandas as pd

from mux_graphdb import limits, progress
from mux_graphdb.api.sources import StoredQuery, remembered_after
from mux_graphdb.choices import Aggregation, Conflicts, LayerBy
from mux_graphdb.errors import InputError, MuxError, check_choice, check_range, warn
from mux_graphdb.formats import values
from mux_graphdb.formats.attributes import check_found, check_names
from mux_graphdb.formats.export import output_format, write_table
from mux_graphdb.formats.files import File
from mux_graphdb.formats.nodes import read_allowed, read_nodes, read_respondents, read_surveyed
from mux_graphdb.formats.options import Reading, Unasked
from mux_graphdb.formats.reading import Source, read_side_table, read_sources
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.ingest import corrections
from mux_graphdb.ingest.batch import Intent, Mode, prepare
from mux_graphdb.ingest.constraints import with_constraints
from mux_graphdb.ingest.interchanges import with_interchanges
from mux_graphdb.ingest.plan import Plan, plan_import
from mux_graphdb.ingest.summary import ImportSummary, preview, with_pieces
from mux_graphdb.ingest.windows import canonical_window, microseconds, zone
from mux_graphdb.model.aggregation import OR, RULES
from mux_graphdb.model.constraints import Constraints
from mux_graphdb.model.joining import join
from mux_graphdb.model.positions import geographic_columns
from mux_graphdb.model.scopes import settle_scopes
from mux_graphdb.model.tables import CELL, PAIR, Contents, LinkTable, Rules, attribute_columns
from mux_graphdb.paths import expand
from mux_graphdb.store import importing, retiring
from mux_graphdb.store.access import open_network, open_writer
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.corrections import read_corrections, write_corrections
from mux_graphdb.store.networks import StoredNetwork, find_network, node_names, pairs_if_small

_SCOPES = 1000  # that a network remembers
_SMALL = 20_000  # edges; past it, an import that adds to a network does not read all of it to count its pieces


@dataclass(frozen=True)
class RequestedRules:
    """The rules that an import asks for. None leaves one as the network has it."""

    aggregation: Aggregation | None = None
    directed: bool | None = None
    aggregate_weights: bool | None = None
    window: str | None = None
    timezone: str | None = None
    interchange: float | None = None
    known: bool | None = None

    def __post_init__(self) -> None:
        if self.aggregation is not None:
            check_choice("--aggregation", self.aggregation, Aggregation)
        zone(self.timezone)
        object.__setattr__(self, "window", self.window and canonical_window(self.window))

    def rules(self, name: str, stored: Rules | None, links: LinkTable) -> Rules:
        """Those of the network `name` after the import of `links`, given the `stored` ones if it exists."""
        asked = {rule: value for rule, value in vars(self).items() if value is not None}
        if stored is None:
            weights = RULES[self.aggregation or "or"] is not OR
            return dataclasses.replace(Rules(directed=bool(links.directed), aggregate_weights=weights), **asked)
        fixed = ["aggregation", "directed", *(["window", "timezone"] if stored.window else [])]
        for rule in (rule for rule in fixed if rule in asked):
            if asked[rule] != (held := "UTC" if rule == "timezone" and not stored.timezone else getattr(stored, rule)):
                raise InputError(
                    f"{name!r} has {rule} = {held}, and this import asks for {asked[rule]}. "
                    f"Leave --{rule} out, or import under another name."
                )
        return dataclasses.replace(stored, **asked)


@dataclass(frozen=True)
class Inputs:
    """What an import reads. Each is the argument of `Database.import_links` of the same name."""

    sources: Sequence[Source] = ()
    layers: Sequence[str] = ()
    nodes: Source | None = None
    surveyed: Source | None = None
    cypher: str | None = None
    nodes_cypher: str | None = None
    respondents: Source | None = None
    allowed: Source | None = None
    symmetric: Sequence[str] = ()
    exclusive: bool = False

    def beside_links(self, links: LinkTable, options: Reading, named: bool = False) -> list[LinkTable]:
        """What is said of the nodes and layers of `links`. If `named`, errors call a DataFrame by its argument."""
        readers: dict[str, Callable[..., LinkTable]] = {"nodes": partial(read_nodes, links=links)}
        readers |= {"surveyed": read_surveyed, "respondents": read_respondents}
        parts = []
        for name, read in (readers | {"allowed": read_allowed}).items():
            source = getattr(self, name)
            if source is not None and not (named and isinstance(source, pd.DataFrame) and source.empty):
                parts.append(read_side_table(source, options, read, name if named else "the DataFrame"))
        symmetric = tuple(sorted(set(_check_layers(self.symmetric, "--symmetric"))))
        if symmetric or self.exclusive:
            parts.append(LinkTable(constraints=Constraints((), symmetric, bool(self.exclusive))))
        return parts

    def described(self) -> list[str]:
        """As the record of imports lists them."""
        given = (
            *self.sources,
            self.nodes,
            self.surveyed,
            self.respondents,
            self.allowed,
            self.cypher,
            self.nodes_cypher,
        )
        return [_describe(source) for source in given if source is not None] or ["flags alone"]


def import_intent(remove: bool, replace: bool, keep_last: int | None, keep: str | None, **more: Any) -> Intent:
    """What these arguments of `Database.import_links` ask for. `more` are other fields of the intent."""
    if remove and (replace or keep_last is not None or keep):
        raise InputError("--remove cannot be combined with --replace, --keep-last or --keep.")
    if keep and keep_last is not None:
        raise InputError("Choose one of --keep and --keep-last.")
    if replace and more.get("lasting"):
        raise InputError("--lasting is for corrections, and --replace for a whole snapshot. Import them in turn.")
    check_range("--keep-last", 1 if keep_last is None else keep_last, 1)
    mode: Mode = "remove" if remove else "replace" if replace else "add"
    return Intent(mode=mode, keep_last=keep_last, keep=microseconds(keep, "--keep") if keep else None, **more)


def import_links(
    connection: Connection,
    name: str,
    inputs: Inputs,
    intent: Intent,
    requested: RequestedRules,
    options: Reading,
    dry_run: bool,
    force: bool,
    rejects: str | os.PathLike[str] | None,
) -> ImportSummary:
    """See `Database.import_links`."""
    check_rejects(rejects, inputs.sources)
    check_name(name)
    check_choice("--conflicts", intent.conflicts, Conflicts)
    layer_columns = _check_layers(options.layer_columns, "--layer-columns")
    if layer_columns and requested.window:
        raise InputError("--layer-columns and --window both decide the layer. Give one of them.")
    stored = open_network(connection, name) if intent.mode == "remove" else find_network(connection, name)
    asked = None if isinstance(options.layer_by, Unasked) else options.layer_by
    options = dataclasses.replace(
        options,
        layer_by=asked or cast(LayerBy, Unasked((stored and stored.layer_by) or "mode")),
        rejects=intent.rejects,
        removing=intent.mode == "remove",
        may_be_empty=intent.mode != "replace" and (stored is not None or len(inputs.sources) > 1),
        truth=intent.truth,
        needs_time=bool(requested.window),
        timezone=options.timezone or (stored.rules.timezone if stored else None),
        directed=stored.rules.directed if stored else requested.directed,
        edge_attributes=check_names(options.edge_attributes),
        layer_columns=tuple(layer_columns),
        layers=(*_check_layers(inputs.layers), *(stored.named_layers if stored else ())),
        aggregation=requested.aggregation or (stored.rules.aggregation if stored else "or"),
    )
    links, queries = _read(connection, inputs, intent, options, stored is not None and requested.known is not None)
    if (
        stored is None
        and inputs.sources
        and links.rows.empty
        and options.may_be_empty
        and not links.scopes
        and not +links.left_out
    ):
        raise InputError(f"The files have no rows, and there is no network {name!r} yet.")
    if stored is None or intent.mode == "replace":  # A snapshot keeps the way of naming, for its corrections' sake.
        links = settle_scopes(links, scoped=bool(stored and stored.scoped and links.scopes))
    else:
        links = settle_scopes(links, stored.scoped and options.id_scope != "none", stored.scopes)
    if dry_run:
        plan = _plan(connection, name, stored, links, intent, requested, force)
        return dataclasses.replace(plan.summary, preview=preview(plan.batch))
    return store_links(connection, name, links, intent, requested, inputs.described(), force, queries, asked, rejects)


def check_rejects(path: str | os.PathLike[str] | None, sources: Sequence[Source]) -> None:
    """Refuse a `path` for the bad rows that is no table's, or that is one of the `sources`."""
    files = [expand(source).resolve() for source in sources if isinstance(source, str | os.PathLike)]
    if path is not None and output_format(path) and expand(path).resolve() in files:
        raise InputError("--rejects would overwrite a file that is being imported. Name another.")


def _read(
    connection: Connection, inputs: Inputs, intent: Intent, options: Reading, sets_rule: bool
) -> tuple[LinkTable, list[StoredQuery]]:
    """All inputs as one link table, and the queries among them. An import that `sets_rule` needs none."""
    parts, queries = [read_sources(inputs.sources, options)] if inputs.sources else [], []
    if inputs.cypher is not None:
        meaning = (intent.truth, intent.complete_labels, intent.keep_last)
        queries.append(StoredQuery(inputs.cypher, False, *meaning, options, intent.conflicts, intent.keep))
    if intent.mode == "replace" and not parts and not queries:
        raise InputError("--replace needs the links of the new snapshot; without them it would empty the network.")
    if inputs.nodes_cypher is not None:
        of_nodes = Reading(point_zero=options.point_zero, categories=options.categories)
        queries.append(StoredQuery(inputs.nodes_cypher, of_nodes=True, options=of_nodes))
    parts += [query.read(connection)[0] for query in queries]
    parts = [join(parts)] if parts else []
    parts += inputs.beside_links(parts[0] if parts else LinkTable(), options)
    if inputs.layers:
        parts.append(LinkTable(layers=_check_layers(inputs.layers)))
    if not parts and not sets_rule and intent.keep_last is None and intent.keep is None:
        raise InputError("There is nothing to import. Name a file, - for standard input, or --cypher.")
    links = join(parts)
    check_found(links, options.edge_attributes)
    check_found(links, options.layer_columns, "--layer-columns")
    return links, queries


def import_each(
    import_one: Callable[..., ImportSummary], pattern: str, files: Sequence[str | os.PathLike[str]], **arguments: Any
) -> dict[str, ImportSummary | MuxError]:
    """See `Database.import_each`. `import_one` is `Database.import_links`."""
    rejects = arguments.pop("rejects", None)
    check_rejects(rejects, files)
    if not files or "-" in files or arguments.get("cypher"):
        raise InputError("A network per file needs files, and takes neither --cypher nor standard input.")
    pattern = pattern.replace("{}", "*")
    pattern = pattern if "*" in pattern else f"{pattern}-*"
    names = [pattern.replace("*", File(os.fspath(expand(file).resolve()), bytes).stem) for file in files]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"Two of the files would both make the network {twice[0]!r}. Rename one.")
    found: dict[str, ImportSummary | MuxError] = {}
    with TemporaryDirectory() as folder, progress.task("Importing", len(files)) as advance:
        own = None if rejects is None else Path(folder, "rejects.csv")
        for name, file in zip(names, files, strict=True):
            try:
                found[name] = import_one(name, file, rejects=own, **arguments)
            except MuxError as error:
                found[name] = error
            advance(1)
    if rejects is not None and not arguments.get("dry_run"):
        tables = [done.rejected for done in found.values() if isinstance(done, ImportSummary)]
        write_table(pd.concat([LinkTable().rejected, *tables]), rejects)
    return found


def store_links(
    connection: Connection,
    name: str,
    links: LinkTable,
    intent: Intent,
    requested: RequestedRules,
    sources: list[str],
    force: bool = False,
    queries: Sequence[StoredQuery] = (),
    layer_by: str | None = None,
    rejects: str | os.PathLike[str] | None = None,
) -> ImportSummary:
    """Apply `links`, which came from `sources`, to the network `name`. The other arguments are an import's."""
    with open_writer(connection, name, create=True) as writer:
        retiring.recover(writer)
        plan = _plan(connection, name, writer.network if writer.exists else None, links, intent, requested, force)
        network, mode, anew = writer.network, intent.mode, intent.starts_anew
        if rejects is not None:  # This comes first, so that no row is lost if the file cannot be written.
            write_table(plan.batch.rejected, rejects)
        if len(plan.batch.rejected):
            warn(f"{len(plan.batch.rejected):,} bad row(s) were set aside, and not imported into {name!r}.")
        former = read_corrections(connection, None if mode == "overwrite" else network)
        given = plan.batch.rows[[*CELL, "time", "present", "weight", *attribute_columns(plan.batch.rows)]]
        lasting = corrections.after(former, given, mode == "remove", intent.lasting)
        if intent.lasting or len(lasting) != network.corrections:
            writer.add([write_corrections(network, lasting)])
        network.layer_by = layer_by or (None if mode == "overwrite" else network.layer_by)
        # A known network has no reliability but 0 and 1, and may have hundreds of lines or windows.
        network.sparse |= plan.new.rules.known and not network.rules.known and network.result_revision is None
        network.scoped = links.scoped or (network.scoped and not anew)
        scopes = sorted({*links.scopes, *(() if anew else network.scopes)})
        network.scopes = [] if network.scoped else scopes[:_SCOPES]
        network.queries = remembered_after(network.queries, queries, intent)
        named = set() if anew else set(network.named_layers)
        network.named_layers = sorted(named - set(links.layers) if mode == "remove" else named | set(links.layers))
        importing.write_import(writer, plan, sources)
        return dataclasses.replace(plan.summary, status=writer.network.status)


def _plan(
    connection: Connection,
    name: str,
    stored: StoredNetwork | None,
    links: LinkTable,
    intent: Intent,
    requested: RequestedRules,
    force: bool,
) -> Plan:
    rules = requested.rules(name, stored.rules if stored and intent.mode != "overwrite" else None, links)
    rules = with_constraints(rules, links.constraints, intent.mode)
    if rules.known and (intent.truth or rules.rule is not OR):
        raise InputError(
            "--known puts the links to use, and goes neither with --truth, which hides them from the fit, nor with "
            "another --aggregation than or."
        )
    if rules.interchange is not None:
        links = _with_interchanges(connection, stored, links, intent, requested, rules)
    lasting = read_corrections(connection, None if intent.mode == "overwrite" else stored)
    batch, old = prepare(links, rules, intent, lasting), Contents(rules)
    if links.directed not in (None, rules.directed):
        batch.notes.append(
            f"The input says that it is {'' if links.directed else 'un'}directed, but the network is not."
        )
    if stored:
        resumes = force or intent.starts_anew or (stored.pending_import or "").startswith(batch.digest)
        stored.require_inputs("observe", *(["import"] if resumes else []))
        old = importing.pull_touched(connection, stored, batch, rules)
    plan = importing.sparing_held_nodes(connection, plan_import(name, old, batch))
    _check_edges(name, links, plan, whole=stored is None or intent.starts_anew)
    edges, change = plan.new.edges[PAIR], plan.changes["edges"]
    if stored and not intent.starts_anew:  # The plan holds only a part of the network.
        before = pairs_if_small(connection, name, _SMALL) if len(change.added) + len(change.removed) else None
        if before is None:
            return plan
        edges = pd.concat([before, change.removed[PAIR]]).drop_duplicates(keep=False)
        edges = pd.concat([edges, change.added[PAIR]])
    walkable = links.feed is not None and rules.interchange is None
    return dataclasses.replace(plan, summary=with_pieces(plan.summary, edges, walkable))


def _check_edges(name: str, links: LinkTable, plan: Plan, whole: bool) -> None:
    """Rows that make no edge are refused or warned of. `whole` says that the network will have no others."""
    had_rows = len(links.rows) or +links.left_out
    if not had_rows or len(plan.new.edges) or plan.batch.intent.mode == "remove":
        return
    if len(links.rows) and (links.rows["source"] == links.rows["target"]).all():
        cause = (
            f"{links.where(links.rows.iloc[0])}: this row and all others join a node to itself, which makes no edge. "
            "Name the ends with --columns or, if they are two kinds of nodes, add --id-scope ends."
        )
        if whole:
            raise InputError(cause)
        warn(cause)
    elif whole:
        warn(f"No row makes an edge, so {name!r} has none. See what was left out, and how the columns were read.")


def _with_interchanges(
    connection: Connection,
    stored: StoredNetwork | None,
    links: LinkTable,
    intent: Intent,
    requested: RequestedRules,
    rules: Rules,
) -> LinkTable:
    """A feed or a whole snapshot is grouped anew. Other rows only have their stops taken for their interchanges."""
    former = stored.rules.interchange if stored and intent.mode != "overwrite" else None
    whole = stored is None or intent.starts_anew
    if not whole and former != rules.interchange:
        raise InputError("--interchange would change the nodes of the network. Import all of it, with --replace.")
    names = node_names(connection, stored.name) if stored and former == rules.interchange else pd.DataFrame()
    anew = links.feed or (whole and (requested.interchange is not None or geographic_columns(links.nodes)))
    return with_interchanges(links, rules.interchange if anew else None, names, rules.directed)


def _check_layers(layers: Sequence[str], flag: str = "--layers") -> list[str]:
    if isinstance(layers, str):
        raise InputError(f"{flag} is one text; give a list of names.")
    sheet = Sheet.of(pd.DataFrame({"layer": list(layers)}, dtype=object), flag, "name")
    return list(values.names(sheet, sheet.cells[0], "layer"))


def check_name(name: str) -> None:
    """Refuse a `name` that no network can have."""
    if not name.strip() or len(name) > limits.NETWORK_NAME_CHARACTERS or not name.isprintable():
        raise InputError(f"A network's name is 1 to {limits.NETWORK_NAME_CHARACTERS} printable characters.")


def _describe(source: object) -> str:
    if isinstance(source, str | os.PathLike):
        return str(os.fspath(source)).encode(errors="backslashreplace").decode()  # a file's name need not be text
    return f"a {type(source).__name__}"
