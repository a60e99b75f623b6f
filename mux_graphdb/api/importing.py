"""Importing: read all, check all, and only then write the difference."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mux_graphdb import limits
from mux_graphdb.api.networks import Networks
from mux_graphdb.errors import InputError, check_choice
from mux_graphdb.formats.nodes import has_id, read_nodes, read_surveyed
from mux_graphdb.formats.options import ReadOptions
from mux_graphdb.formats.reading import Source, read_side_table, read_source
from mux_graphdb.ingest.batch import Intent, prepare
from mux_graphdb.ingest.difference import difference
from mux_graphdb.ingest.merge import merge
from mux_graphdb.ingest.summary import ImportSummary, summarise
from mux_graphdb.ingest.windows import canonical_window, zone
from mux_graphdb.model import AGGREGATIONS
from mux_graphdb.model.tables import Contents, LinkTable, Rules
from mux_graphdb.store import importing
from mux_graphdb.store.networks import find_network
from mux_graphdb.store.writing import writing


@dataclass(frozen=True)
class Wishes:
    """The rules that an import asks for. None leaves one as the network has it."""

    aggregation: str | None = None
    directed: bool | None = None
    aggregate_weights: bool | None = None
    window: str | None = None
    timezone: str | None = None

    def rules(self, name: str, stored: Rules | None, links: LinkTable) -> Rules:
        asked = {rule: value for rule, value in vars(self).items() if value is not None}
        if stored is None:
            weights = self.aggregation not in (None, "or")
            return replace(Rules(directed=bool(links.directed), aggregate_weights=weights), **asked)
        fixed = ["aggregation", "directed", *(["window", "timezone"] if stored.window else [])]
        for rule in (rule for rule in fixed if rule in asked):
            if asked[rule] != (held := "UTC" if rule == "timezone" and not stored.timezone else getattr(stored, rule)):
                raise InputError(
                    f"{name!r} has {rule} = {held}, and this import asks for {asked[rule]}. "
                    "Leave the flag out, or import under another name."
                )
        return replace(stored, **asked)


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
        window: str | None = None,
        directed: bool | None = None,
        aggregation: str | None = None,
        aggregate_weights: bool | None = None,
        force: bool = False,
        options: ReadOptions | None = None,
    ) -> ImportSummary:
        """Add files or DataFrames to a network, which is made if it is new. The arguments are those of `mux import`."""
        check_name(name)
        options = options or ReadOptions()
        if aggregation is not None:
            check_choice("--aggregation", aggregation, AGGREGATIONS)
        zone(options.timezone)
        intent = Intent(truth, complete_labels)
        wishes = Wishes(aggregation, directed, aggregate_weights, window and canonical_window(window), options.timezone)
        stored = find_network(self.connection, name)
        options = replace(
            options, needs_time=bool(window), timezone=options.timezone or (stored.rules.timezone if stored else None)
        )

        parts = [read_source(source, options) for source in sources]
        if nodes is not None:
            parts.append(read_side_table(nodes, options, has_id, read_nodes))
        if surveyed is not None:
            parts.append(read_side_table(surveyed, options, has_id, read_surveyed))
        if layers:
            parts.append(LinkTable(layers=list(layers)))
        if not parts:
            raise InputError("There is nothing to import. Name a file, or - for standard input.")
        described = [describe(source) for source in (*sources, nodes, surveyed) if source is not None]
        return self._store(name, LinkTable.join(parts), intent, wishes, described, force)

    def _store(
        self, name: str, links: LinkTable, intent: Intent, wishes: Wishes, sources: list[str], force: bool = False
    ) -> ImportSummary:
        with writing(self.connection, name, create=True) as writer:
            network = writer.network
            rules = wishes.rules(name, network.rules if writer.exists else None, links)
            batch = prepare(links, rules, intent)
            resumes = force or intent.mode == "replace" or (network.pending_import or "").startswith(batch.digest)
            network.require_inputs("observe", *(["import"] if resumes else []))
            old = importing.pull_touched(writer, batch, rules) if writer.exists else Contents(rules)
            new = merge(old, batch)
            changes = difference(old, new)
            summary = summarise(name, batch, new, changes)
            importing.write_import(writer, batch, new, changes, summary, sources)
            return replace(summary, status=network.status)


def check_name(name: str) -> None:
    if not name.strip() or len(name) > limits.NETWORK_NAME_CHARACTERS or not name.isprintable():
        raise InputError(f"A network's name is 1 to {limits.NETWORK_NAME_CHARACTERS} printable characters.")


def describe(source: object) -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else f"a {type(source).__name__}"
