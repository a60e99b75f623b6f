"""The three tables of relationships while they are changed: the data, and the answers that are laid over it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from mux_graphdb.ingest.attributes import with_attributes
from mux_graphdb.ingest.keys import Keys, positions
from mux_graphdb.ingest.rows import ROW, packed, rows_of, with_events
from mux_graphdb.model import Ints
from mux_graphdb.model.rows import row_hashes
from mux_graphdb.model.tables import CELL, COLUMNS, EVENTS, PAIR_TABLES, ROWS, Contents, attribute_columns, table

_UNWEIGHED = dict.fromkeys(EVENTS) | {"weight": np.nan, "synced": False}
_NONE = np.zeros(0, np.int64)


class Draft:
    """Each table is indexed by the numbers of its pairs or cells."""

    def __init__(self, base: Contents, keys: Keys) -> None:
        self.base, self.keys, self.rules = base, keys, base.rules
        self.layers = keys.layers.get_indexer(base.layers["name"])
        self.edges, self.links, self.observed = (keys.index(getattr(base, kind)) for kind in PAIR_TABLES)

    def put(self, kind: str, keys: pd.Index | Ints, **values: object) -> None:
        """Give the table of this `kind` a row for each key, and these values in those rows."""
        if not len(keys):
            return
        frame, keys = getattr(self, kind), pd.Index(keys).unique()
        if len(new := keys.difference(frame.index)):
            blank = table(kind, weight=np.full(len(new), np.nan))[[name for name in COLUMNS[kind] if name not in CELL]]
            frame = pd.concat([frame, blank.set_axis(new)])
        chosen = frame.index.isin(keys)
        setattr(self, kind, frame.assign(**{name: frame[name].mask(chosen, value) for name, value in values.items()}))

    def withdraw(self, kind: str, keys: pd.Index | Ints) -> None:
        """Take away what the data says of these pairs or cells. An answer stays."""
        frame = getattr(self, kind)
        keys = frame.index[frame.index.isin(keys)]
        if kind == "links":
            self.links = frame.drop(keys)
        elif kind == "edges":
            self.put(kind, keys, declared=False, count=pd.NA, **_UNWEIGHED)
        else:
            self.put(kind, keys[frame["data"][keys].notna()], data=np.nan, **_UNWEIGHED)

    def rows(self, pairs: pd.Index | Ints, truth: bool = False, whole: Ints = _NONE) -> pd.DataFrame:
        """The stored rows of these pairs: those of the `truth`, or else of the data.

        Of the pairs that may be `whole`, an edge with attributes and no rows is one itself.
        """
        cells = self.links if truth else self.observed[self.observed["data"] == 1]
        cells = self.keys.name(cells[(cells.index // self.keys.width).isin(pairs)], cells=True)
        edges = self.keys.name(self.edges[self.edges.index.isin(pairs) & (not truth)], cells=False)
        rows = rows_of(edges, cells, self.keys)
        described = rows[attribute_columns(rows)].notna().any(axis=1) & np.isin(self.keys.pair(rows), whole)
        return rows[~rows.pop("whole") | described]

    def put_rows(
        self, before: pd.DataFrame, after: pd.DataFrame, truth: bool = False, listed: Ints = _NONE, ending: bool = True
    ) -> None:
        """Store the rows `after` in place of those `before`, which are all that their pairs had.

        Args:
            before: as `rows` gave them.
            after: what has become of them, with any new ones.
            truth: they are the truth's.
            listed: the pairs that are to list their rows, beside those that do or need to.
            ending: a link or a declaration goes with its last row.
        """
        if before.empty and after.empty:
            return
        keys, cells = self.keys, "links" if truth else "observed"
        for kind in (cells,) if truth else (cells, "edges"):
            former, latter = (self._of(kind, rows) for rows in (before, after))
            ended = former.index.difference(latter.index)
            if ending:  # The rows of a link that the data now denies have gone, and the denial stays.
                denied = self.observed.query("data == 0").index if kind == "observed" else _NONE
                self.withdraw(kind, ended.difference(denied))
            had_events = former.index[former["time"].notna()].union(ended)
            self.put(kind, had_events.intersection(getattr(self, kind).index), **dict.fromkeys(EVENTS), weight=np.nan)
            setattr(self, kind, with_events(getattr(self, kind), latter))
        if truth or not self.rules.rule.link_implies_edge:
            return
        pair, had = keys.pair(after), self.edges.index[self.edges[ROWS].notna()]
        self.put("edges", had.intersection(keys.pair(before)), **{ROWS: None})
        after = after[np.isin(pair, np.concatenate([listed, had, self._needing_lists(after)]))]
        if len(after):
            self.put("edges", (lists := packed(after, keys)).index)
            self.edges[ROWS] = lists.reindex(self.edges.index).fillna(self.edges[ROWS]).astype(object)
            # An attribute is that of all the rows. One that the edge lacks has only come with labels.
            blank = self.edges[attribute_columns(self.edges)].isna()
            self.describe(after.assign(layer=after["layer"].mask(after["declares"], "")).filter([*ROW, *blank]))
            self.edges[[*blank]] = self.edges[[*blank]].mask(blank)

    def describe(self, rows: pd.DataFrame, truth: bool = False) -> None:
        """Set the attributes of edges. A label sets none on a declared edge, or the values would show the labels."""
        if not attribute_columns(rows):
            return
        declared = np.isin(self.keys.pair(rows), self.edges.index[self.edges["declared"]]) & (not truth)
        self.edges = with_attributes(self.edges, rows[(rows["layer"] == "") | ~declared], self.keys)

    def settle(self) -> Contents:
        """Lay the answers over the data, and make the drawn observations and the edges agree with the links."""
        observed = self.observed
        plain = ~observed["answer"] & ~observed["drawn"]
        observed = observed.assign(present=observed["present"].mask(plain, observed["data"] == 1))
        self.observed = observed[
            (~plain | observed["data"].notna()) & np.isin(observed.index % self.keys.width, self.layers)
        ]
        self._follow_truth()
        self._derive_edges()
        links, observed = self.keys.name(self.links, cells=True), self.keys.name(self.observed, cells=True)
        return replace(self.base, edges=self.keys.name(self.edges, cells=False), links=links, observed=observed)

    def _of(self, kind: str, rows: pd.DataFrame) -> pd.DataFrame:
        """The times and weights of those `rows` that belong to the table of this `kind`, indexed like it."""
        rows = rows[rows["declares"] if kind == "edges" else rows["layer"] != ""]
        return rows[["time", "weight"]].set_axis(self.keys.pair(rows) if kind == "edges" else self.keys.cell(rows))

    def _needing_lists(self, rows: pd.DataFrame) -> Ints:
        """The pairs whose events would not tell a labelled row from an unlabelled one, or a query's from the user's."""
        bare, pair = (rows["layer"] == "").to_numpy(), self.keys.pair(rows)
        own = self.observed.index[self.observed["data"].notna() & ~self.observed["synced"]] // self.keys.width
        own = own.union(self.edges.index[self.edges["declared"] & ~self.edges["synced"]])
        needing = rows["synced"].to_numpy() & np.isin(pair, own)
        if bare.any() and not bare.all():
            moments = row_hashes(rows, ["time"])
            needing |= bare & np.isin(moments, moments[~rows["declares"].to_numpy()])
        return np.asarray(pair[needing])

    def _follow_truth(self) -> None:
        """Keep drawn observations equal to the truth that they were drawn from."""
        keys, drawn = self.keys, self.observed["drawn"]
        if drawn.any():
            true = self.observed.index.isin(self.links.index)
            self.observed = self.observed.assign(present=self.observed["present"].mask(drawn, true))
            if not self.rules.rule.unknown_off_aggregate:
                on_edge = (self.observed.index // keys.width).isin(self.links.index // keys.width)
                self.observed = self.observed[~drawn | on_edge]
        surveyed = self.base.surveyed[self.base.surveyed["drawn"]]
        if len(surveyed):
            studied = positions(keys.nodes, surveyed["node"]) * keys.width + positions(keys.layers, surveyed["layer"])
            unseen = self.links.index.difference(self.observed.index)
            pair, layer = np.divmod(unseen.to_numpy(np.int64), keys.width)
            source, target = (np.isin(end * keys.width + layer, studied) for end in np.divmod(pair, len(keys.nodes)))
            self.put("observed", unseen[source & target], present=True, drawn=True)

    def _derive_edges(self) -> None:
        """An edge exists while a row declares it or its links imply it, also a link that an answer has overruled."""
        width, rule = self.keys.width, self.rules.rule
        true = self.links["weight"].fillna(1.0).groupby(self.links.index // width).agg(["size", "sum"])
        said = (self.observed["present"] | (self.observed["data"] == 1)) & rule.link_implies_edge
        seen = self.observed.index[said].to_numpy(np.int64)
        mutual = seen[np.isin(seen % width, self.keys.layers.get_indexer(list(self.rules.constraints.symmetric)))]
        source, target = np.divmod(mutual // width, max(len(self.keys.nodes), 1))
        seen = np.append(seen // width, target * len(self.keys.nodes) + source)
        implied = true.index[true["size"] >= rule.links_for_edge(len(self.layers))].union(pd.Index(seen).unique())
        self.put("edges", implied)
        edges = self.edges[self.edges["declared"] | self.edges.index.isin(implied)]
        if rule.counts_links:
            edges["count"] = true["size"].reindex(edges.index).astype("Int64").fillna(edges["count"])
        if self.rules.aggregate_weights:
            edges["weight"] = true["sum"].reindex(edges.index).fillna(edges["weight"])
        self.edges = edges
