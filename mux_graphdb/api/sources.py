"""A query of the user's own graph as a source of rows, with all that is needed to read it the same way again."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields, replace

import pandas as pd

from mux_graphdb.choices import Conflicts
from mux_graphdb.formats.links import read_query
from mux_graphdb.formats.nodes import read_nodes
from mux_graphdb.formats.options import Reading
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.ingest.batch import Intent
from mux_graphdb.model.constraints import LABELS
from mux_graphdb.model.tables import LinkTable
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.own_graph import read_rows


@dataclass(frozen=True)
class StoredQuery:
    cypher: str
    of_nodes: bool = False  # it gives attributes of nodes, and no links
    truth: bool = False
    complete_labels: bool = False
    keep_last: int | None = None
    options: Reading = field(default_factory=Reading)
    conflicts: Conflicts = "refuse"
    keep: int | None = None

    @classmethod
    def of(cls, text: str) -> StoredQuery:
        """The reverse of `text`."""
        stored = json.loads(text)
        options = {part.name: stored["options"].get(part.name, part.default) for part in fields(Reading)}
        options = {name: tuple(value) if isinstance(value, list) else value for name, value in options.items()}
        return cls(**stored | {"options": Reading(**options)})

    @property
    def intent(self) -> Intent:
        """What the query's rows mean in a sync."""
        return Intent(self.truth, self.complete_labels, "sync", self.keep_last, self.conflicts, self.keep)

    def text(self) -> str:
        return json.dumps(asdict(replace(self, options=replace(self.options, rejects=False))))

    def read(self, connection: Connection) -> tuple[LinkTable, pd.DataFrame]:
        """The link table, and the relationships that its rows stand for."""
        frame, relationships = read_rows(connection, self.cypher)
        for name in frame.columns.intersection(["type", "labels", "source_type", "target_type"]):
            frame[name] = frame[name].map(_joined)
        if self.of_nodes:
            return read_nodes(Sheet.of(frame, "the query of nodes"), self.options, []), relationships.iloc[:0]
        links = read_query(frame, self.options)
        links.rows["synced"] = True
        return links, relationships


def _joined(value: object) -> object:
    """A node's labels as one type."""
    return LABELS.join(sorted(map(str, value))) if isinstance(value, list) else value


def remembered_after(stored: list[str], given: Sequence[StoredQuery], intent: Intent) -> list[str]:
    """The queries to remember after an import. A query of nodes takes the place of the former one."""
    queries = [] if intent.starts_anew else [StoredQuery.of(text) for text in stored]
    for new in given:
        queries = [old for old in queries if old.cypher != new.cypher and not (old.of_nodes and new.of_nodes)]
        queries += [] if intent.mode == "remove" else [new]
    return [query.text() for query in queries]
