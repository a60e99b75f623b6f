"""Importing: read all, check all, and only then write the difference."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from mux_graphdb import limits
from mux_graphdb.api.networks import Networks
from mux_graphdb.api.sources import Remembered, remembered_after
from mux_graphdb.errors import InputError, check_choice
from mux_graphdb.formats import values
from mux_graphdb.formats.attributes import check_found, check_names
from mux_graphdb.formats.nodes import read_nodes, read_surveyed
from mux_graphdb.formats.options import ReadOptions
from mux_graphdb.formats.reading import Source, read_side_table, read_source
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.ingest.batch import Intent, prepare
from mux_graphdb.ingest.conflicts import CONFLICTS
from mux_graphdb.ingest.interchanges import with_interchanges
from mux_graphdb.ingest.plan import Plan, plan_import
from mux_graphdb.ingest.summary import ImportSummary, preview, with_pieces
from mux_graphdb.ingest.windows import canonical_window, zone
from mux_graphdb.model import AGGREGATIONS
from mux_graphdb.model.positions import geographic_columns
from mux_graphdb.model.tables import PAIR, Contents, LinkTable, Rules
from mux_graphdb.store import importing, retiring
from mux_graphdb.store.networks import Network, find_network, node_names, pairs_if_small
from mux_graphdb.store.writing import open_network, writing

_SMALL = 20_000  # edges; past it, an import that adds to a network does not read all of it to count its pieces


@dataclass(frozen=True)
class Wishes:
    """The rules that an import asks for. None leaves one as the network has it."""

    aggregation: str | None = None
    directed: bool | None = None
    aggregate_weights: bool | None = None
    window: str | None = None
    timezone: str | None = None
    interchange: float | None = None

    def rules(self, name: str, stored: Rules | None, links: LinkTable) -> Rules:
        asked = {rule: value for rule, value in vars(self).items() if value is not None}
        if stored is None:
            weights = self.aggregation not in (None, "or")
            return dataclasses.replace(Rules(directed=bool(links.directed), aggregate_weights=weights), **asked)
        fixed = ["aggregation", "directed", *(["window", "timezone"] if stored.window else [])]
        for rule in (rule for rule in fixed if rule in asked):
            if asked[rule] != (held := "UTC" if rule == "timezone" and not stored.timezone else getattr(stored, rule)):
                raise InputError(
                    f"{name!r} has {rule} = {held}, and this import asks for {asked[rule]}. "
                    "Leave the flag out, or import under another name."
                )
        return dataclasses.replace(stored, **asked)


class Importing(Networks):
    def import_links(
        self,
        name: str,
        *sources: Source,
        truth: bool = False,
        complete_labels: bool = False,
        layers: Sequence[str] = (),
        surveyed: Source | None = None,
        nodes: Source | None = None,
        edge_attributes: Sequence[str] = (),
        layer_columns: Sequence[str] = (),
        conflicts: str = "refuse",
        interchange: float | None = None,
        window: str | None = None,
        directed: bool | None = None,
        aggregation: str | None = None,
        aggregate_weights: bool | None = None,
        remove: bool = False,
        replace: bool = False,
        keep_last: int | None = None,
        cypher: str | None = None,
        nodes_cypher: str | None = None,
        dry_run: bool = False,
        force: bool = False,
        options: ReadOptions | None = None,
    ) -> ImportSummary:
        """Add files, DataFrames or NetworkX graphs to a network, which is made if it is new.

        The arguments are the flags of `mux import`; those that say how to read a file are in `options`.
        `edge_attributes` names the columns of numbers or categories to store on the edges, as evidence for a fit.
        `layer_columns` names a column per layer, of yes, no, a weight, or blank for unknown.
        `conflicts` says what to do with labels that disagree: "refuse" them, "skip" them, or "vote".
        `interchange` makes one node of stops within so many metres, and holds for the network's later feeds too.
        `cypher` and `nodes_cypher` read the link table and the nodes out of your own graph, and are kept for `sync`.
        """
        check_name(name)
        options = options or ReadOptions()
        if aggregation is not None:
            check_choice("--aggregation", aggregation, AGGREGATIONS)
        check_choice("--conflicts", conflicts, CONFLICTS)
        layer_columns = check_layers(layer_columns or options.layer_columns, "layer_columns")
        if layer_columns and window:
            raise InputError("--layer-columns and --window both decide the layer. Give one of them.")
        if remove and (replace or keep_last is not None):
            raise InputError("--remove cannot be combined with --replace or --keep-last.")
        zone(options.timezone)
        mode = "remove" if remove else "replace" if replace else "add"
        intent = Intent(truth, complete_labels, mode, keep_last, conflicts)
        wishes = Wishes(
            aggregation, directed, aggregate_weights, window and canonical_window(window), options.timezone, interchange
        )
        stored = open_network(self.connection, name) if remove else find_network(self.connection, name)
        options = dataclasses.replace(
            options,
            truth=truth,
            needs_time=bool(window),
            timezone=options.timezone or (stored.rules.timezone if stored else None),
            directed=stored.rules.directed if stored else directed,
            edge_attributes=check_names(edge_attributes) or check_names(options.edge_attributes),
            layer_columns=tuple(layer_columns),
            layers=(*check_layers(layers), *(stored.named_layers if stored else ())),
            aggregation=aggregation or (stored.rules.aggregation if stored else "or"),
        )

        parts = [read_source(source, options) for source in sources]
        queries = []
        if cypher is not None:
            queries.append(Remembered(cypher, False, truth, complete_labels, keep_last, options, conflicts))
        parts += [query.read(self.connection)[0] for query in queries]
        if replace and not parts:
            raise InputError("--replace needs the links of the new snapshot; without them it would empty the network.")
        if nodes_cypher is not None:
            of_nodes = ReadOptions(point_zero=options.point_zero, categories=options.categories)
            queries.append(Remembered(nodes_cypher, of_nodes=True, options=of_nodes))
            parts.append(queries[-1].read(self.connection)[0])
        sides = ((nodes, read_nodes), (surveyed, read_surveyed))
        parts += [read_side_table(source, options, read) for source, read in sides if source is not None]
        if layers:
            parts.append(LinkTable(layers=check_layers(layers)))
        if not parts and keep_last is None:
            raise InputError("There is nothing to import. Name a file, - for standard input, or --cypher.")
        described = [
            describe(source) for source in (*sources, nodes, surveyed, cypher, nodes_cypher) if source is not None
        ]
        links = LinkTable.join(parts)
        check_found(links, options.edge_attributes)
        check_found(links, options.layer_columns, "--layer-columns")
        if dry_run:
            plan = self._plan(name, stored, links, intent, wishes, force)
            return dataclasses.replace(plan.summary, preview=preview(plan.batch))
        return self._store(name, links, intent, wishes, described or ["flags alone"], force, queries)

    def _store(
        self,
        name: str,
        links: LinkTable,
        intent: Intent,
        wishes: Wishes,
        sources: list[str],
        force: bool = False,
        queries: Sequence[Remembered] = (),
    ) -> ImportSummary:
        with writing(self.connection, name, create=True) as writer:
            retiring.recover(writer)
            plan = self._plan(name, writer.network if writer.exists else None, links, intent, wishes, force)
            network, mode = writer.network, intent.mode
            network.queries = remembered_after(network.queries, queries, mode)
            named = set() if mode in ("replace", "overwrite") else set(network.named_layers)
            network.named_layers = sorted(named - set(links.layers) if mode == "remove" else named | set(links.layers))
            importing.write_import(writer, plan, sources)
            return dataclasses.replace(plan.summary, status=writer.network.status)

    def _plan(
        self, name: str, stored: Network | None, links: LinkTable, intent: Intent, wishes: Wishes, force: bool
    ) -> Plan:
        rules = wishes.rules(name, stored.rules if stored and intent.mode != "overwrite" else None, links)
        if rules.interchange is not None:
            links = self._with_interchanges(stored, links, intent, wishes, rules)
        batch, old = prepare(links, rules, intent), Contents(rules)
        if links.directed not in (None, rules.directed):
            batch.notes.append(
                f"The input says that it is {'' if links.directed else 'un'}directed, but the network is not."
            )
        if stored:
            resumes = (
                force
                or intent.mode in ("replace", "overwrite")
                or (stored.pending_import or "").startswith(batch.digest)
            )
            stored.require_inputs("observe", *(["import"] if resumes else []))
            old = importing.pull_touched(self.connection, stored, batch, rules)
        plan = importing.sparing_held_nodes(self.connection, plan_import(name, old, batch))
        edges, change = plan.new.edges[PAIR], plan.changes["edges"]
        if stored and intent.mode not in ("replace", "overwrite"):  # The plan holds only a part of the network.
            before = pairs_if_small(self.connection, name, _SMALL) if len(change.added) + len(change.removed) else None
            if before is None:
                return plan
            edges = pd.concat([before, change.removed[PAIR]]).drop_duplicates(keep=False)
            edges = pd.concat([edges, change.added[PAIR]])
        walkable = links.feed is not None and rules.interchange is None
        return dataclasses.replace(plan, summary=with_pieces(plan.summary, edges, walkable))

    def _with_interchanges(
        self, stored: Network | None, links: LinkTable, intent: Intent, wishes: Wishes, rules: Rules
    ) -> LinkTable:
        """A feed or a whole snapshot is grouped anew. Other rows only have their stops taken for their interchanges."""
        former = stored.rules.interchange if stored and intent.mode != "overwrite" else None
        whole = stored is None or intent.mode in ("replace", "overwrite")
        if not whole and former != rules.interchange:
            raise InputError("--interchange would change the nodes of the network. Import all of it, with --replace.")
        names = node_names(self.connection, stored.name) if stored and former == rules.interchange else pd.DataFrame()
        anew = links.feed or (whole and (wishes.interchange is not None or geographic_columns(links.nodes)))
        return with_interchanges(links, rules.interchange if anew else None, names, rules.directed)


def check_layers(layers: Sequence[str], parameter: str = "layers") -> list[str]:
    if isinstance(layers, str):
        raise InputError(f"{parameter} is one text; give a list of names.")
    sheet = Sheet.of(pd.DataFrame({"layer": list(layers)}, dtype=object), "--" + parameter.replace("_", "-"), "name")
    return list(values.names(sheet, sheet.cells[0], "layer"))


def check_name(name: str) -> None:
    if not name.strip() or len(name) > limits.NETWORK_NAME_CHARACTERS or not name.isprintable():
        raise InputError(f"A network's name is 1 to {limits.NETWORK_NAME_CHARACTERS} printable characters.")


def describe(source: object) -> str:
    if isinstance(source, str | os.PathLike):
        return str(os.fspath(source)).encode(errors="backslashreplace").decode()  # a file's name need not be text
    return f"a {type(source).__name__}"
