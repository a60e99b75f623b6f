"""What a network holds after an import. Only the pairs that the import names need be given."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from mux_graphdb.ingest import rows
from mux_graphdb.ingest.attributes import with_attributes
from mux_graphdb.ingest.batch import Batch, check_size
from mux_graphdb.ingest.events import retract, unweigh, weigh
from mux_graphdb.ingest.keys import Keys, positions, sorted_names
from mux_graphdb.model.arrays import distinct
from mux_graphdb.model.tables import CELL, COLUMNS, NODE_PROPERTIES, ROWS, SURVEY, Contents, attribute_columns, table


def merge(old: Contents, batch: Batch) -> Contents:
    """`old` with the batch added, removed, or in its place."""
    mode = batch.intent.mode
    base = Contents(old.rules) if mode == "overwrite" else _outlasting(old, batch) if mode == "replace" else old
    nodes = _merge_nodes(base.nodes, batch)
    layers = base.layers
    if mode != "remove":
        layers = pd.concat([batch.layers, layers]).sort_values("start").drop_duplicates("name")
    layers = layers.sort_values("name", ignore_index=True)
    ids = sorted_names(nodes["id"], batch.nodes["id"])
    keys = Keys(ids, sorted({*layers["name"], *old.layers["name"], *batch.layers["name"]}))

    draft = _Draft(base, keys, list(layers["name"]))
    bare = batch.rows["layer"] == ""
    edges, cells = keys.index(batch.rows[bare].drop(columns="layer")), keys.index(batch.rows[~bare])
    if mode == "remove":
        draft.remove(edges, cells, batch)
        gone = pd.MultiIndex.from_frame(batch.surveyed[SURVEY])
        surveyed = base.surveyed[~pd.MultiIndex.from_frame(base.surveyed[SURVEY]).isin(gone)]
    else:
        draft.add(edges, cells, batch)
        surveyed = pd.concat([table("surveyed", batch.surveyed), base.surveyed]).drop_duplicates(SURVEY)
        surveyed = surveyed[surveyed["layer"].isin(layers["name"])]
    draft.follow_truth(surveyed)
    draft.derive_edges()
    if mode != "remove":
        draft.count(keys.pair(batch.rows), batch.rows["count"])
        draft.describe(batch)
    draft.keep_rows(batch)
    new = replace(draft.named(), nodes=nodes, layers=layers, surveyed=surveyed)
    if mode == "replace":
        kept = nodes["id"].isin(batch.nodes["id"])
        new = replace(new, nodes=nodes[kept], surveyed=surveyed[surveyed["node"].isin(nodes["id"][kept])])
    return new


def rederive(contents: Contents) -> Contents:
    """`contents` with its edges and drawn observations made to agree with its links again."""
    names = list(contents.layers["name"])
    draft = _Draft(contents, Keys(sorted_names(contents.nodes["id"]), names), names)
    draft.follow_truth(contents.surveyed)
    draft.derive_edges()
    return draft.named()


def _outlasting(old: Contents, batch: Batch) -> Contents:
    """What outlasts a new snapshot: the drawn observations and, unless it describes the nodes, their attributes."""
    drawn = old.observed[old.observed["drawn"]]
    described = batch.nodes.columns.difference(NODE_PROPERTIES).size > 0
    nodes = (old.nodes[["id"]] if described else old.nodes.drop(columns="key", errors="ignore")).assign(listed=False)
    return Contents(old.rules, nodes, observed=drawn, surveyed=old.surveyed[old.surveyed["drawn"]])


def _merge_nodes(old: pd.DataFrame, batch: Batch) -> pd.DataFrame:
    listed = batch.nodes["id"][batch.nodes["listed"]]
    if batch.intent.mode == "remove":
        return old.assign(listed=old["listed"] & ~old["id"].isin(listed))
    ids = sorted_names(old["id"], batch.nodes["id"])
    former, given = old.set_index("id").reindex(ids), batch.nodes.set_index("id").reindex(ids)
    merged = former.assign(listed=former["listed"].eq(True) | given["listed"].eq(True))
    for name in given.columns.drop("listed"):
        column = given[name]
        merged[name] = column.astype(object).where(column.notna(), former[name]) if name in former else column
    return merged.rename_axis("id").reset_index()


class _Draft:
    """The three tables of relationships, indexed by number while they are changed."""

    def __init__(self, base: Contents, keys: Keys, layers: list[str]) -> None:
        self.base, self.keys, self.rules = base, keys, base.rules
        self.layers = keys.layers.get_indexer(layers)
        self.edges, self.links, self.observed = (keys.index(frame) for frame in (base.edges, base.links, base.observed))
        self.observed = self.observed[np.isin(self.observed.index % keys.width, self.layers)]

    def named(self) -> Contents:
        links, observed = self.keys.name(self.links, cells=True), self.keys.name(self.observed, cells=True)
        return replace(self.base, edges=self.keys.name(self.edges, cells=False), links=links, observed=observed)

    def add(self, edges: pd.DataFrame, cells: pd.DataFrame, batch: Batch) -> None:
        own_edges = self.edges.index[self.edges["declared"] & ~self.edges["synced"]]
        own_cells = self.observed.index[~self.observed["synced"] & ~self.observed["drawn"]]
        if batch.intent.mode != "sync":  # an import overrules what was there, and a sync only fills in
            own_edges, own_cells = own_edges[:0], own_cells[:0]
        self.edges = weigh(_put(self.edges, "edges", edges.index, declared=True, synced=False), edges)
        self.edges = _put(self.edges, "edges", edges.index[edges["synced"]].difference(own_edges), synced=True)
        present, absent = cells[cells["present"]], cells.index[~cells["present"]].unique()
        if batch.intent.truth:
            self.links = weigh(_put(self.links, "links", present.index, synced=False), present)
            self.links = _put(self.links, "links", present.index[present["synced"]], synced=True)
            self.links = self.links.drop(absent, errors="ignore")
            return
        if batch.intent.complete_labels and not batch.parallel:  # Another row of the pair may be in any layer.
            # A recorded event is a fact, which a later file's silence about it does not undo.
            happened = self.observed.index[self.observed["event_times"].notna()]
            absent = absent.union(self._other_layers(cells, batch).difference(happened))
        present, absent = present[~present.index.isin(own_cells)], absent.difference(own_cells)
        own = {"drawn": False, "synced": False}
        self.observed = weigh(_put(self.observed, "observed", present.index, present=True, **own), present)
        self.observed = unweigh(_put(self.observed, "observed", absent, present=False, **own), absent)
        if cells["synced"].any():
            written = present.index.append(absent)
            synced = (written // self.keys.width).isin(cells.index[cells["synced"]] // self.keys.width)
            synced &= ~written.isin(cells.index[~cells["synced"]])
            self.observed = _put(self.observed, "observed", written[synced], synced=True)

    def remove(self, edges: pd.DataFrame, cells: pd.DataFrame, batch: Batch) -> None:
        self.edges, gone = retract(self.edges, edges)
        self.edges = unweigh(_put(self.edges, "edges", gone, declared=False, synced=False), gone)
        self.edges.loc[gone, "count"] = pd.NA
        if batch.intent.truth:
            self.links, gone = retract(self.links, cells[cells["present"]])
            self.links = self.links.drop(gone)
            return
        agrees = self.observed["present"].reindex(cells.index).eq(cells["present"].to_numpy())
        self.observed, gone = retract(self.observed, cells[agrees.to_numpy()])
        if batch.intent.complete_labels:
            absent = self.observed.index[~self.observed["present"]]
            gone = gone.union(self._other_layers(cells, batch).intersection(absent))
        self.observed = self.observed.drop(gone)

    def follow_truth(self, surveyed: pd.DataFrame) -> None:
        """Keep drawn observations equal to the truth that they were drawn from."""
        keys, drawn = self.keys, self.observed["drawn"]
        if drawn.any():
            true = self.observed.index.isin(self.links.index)
            self.observed = self.observed.assign(present=self.observed["present"].mask(drawn, true))
            if not self.rules.rule.unknown_off_aggregate:
                on_edge = (self.observed.index // keys.width).isin(self.links.index // keys.width)
                self.observed = self.observed[~drawn | on_edge]
        surveyed = surveyed[surveyed["drawn"]]
        if len(surveyed):
            studied = positions(keys.nodes, surveyed["node"]) * keys.width + positions(keys.layers, surveyed["layer"])
            unseen = self.links.index.difference(self.observed.index)
            pair, layer = np.divmod(unseen.to_numpy(np.int64), keys.width)
            source, target = (np.isin(end * keys.width + layer, studied) for end in np.divmod(pair, len(keys.nodes)))
            self.observed = _put(self.observed, "observed", unseen[source & target], present=True, drawn=True)

    def derive_edges(self) -> None:
        """An edge exists while a row declares it or its links imply it."""
        width, rule = self.keys.width, self.rules.rule
        true = self.links["weight"].fillna(1.0).groupby(self.links.index // width).agg(["size", "sum"])
        seen = self.observed.index[self.observed["present"] & rule.link_implies_edge] // width
        mutual = self.observed.index[self.observed["present"]].to_numpy(np.int64)
        mutual = mutual[np.isin(mutual % width, self.keys.layers.get_indexer(list(self.rules.constraints.symmetric)))]
        source, target = np.divmod(mutual // width, max(len(self.keys.nodes), 1))
        seen = seen.append(pd.Index(target * len(self.keys.nodes) + source))
        implied = true.index[true["size"] >= rule.links_for_edge(len(self.layers))].union(seen.unique())
        edges = _put(self.edges, "edges", implied)
        edges = edges[edges["declared"] | edges.index.isin(implied)]
        if rule.counts_links:
            edges["count"] = true["size"].reindex(edges.index).astype("Int64").fillna(edges["count"])
        if self.rules.aggregate_weights:
            edges["weight"] = true["sum"].reindex(edges.index).fillna(edges["weight"])
        self.edges = edges

    def count(self, pairs: np.ndarray, counts: pd.Series) -> None:
        given = counts.set_axis(pairs).dropna().groupby(level=0).max().astype("Int64")
        self.edges["count"] = given.reindex(self.edges.index).fillna(self.edges["count"])

    def describe(self, batch: Batch) -> None:
        """Set the attributes of edges. A label sets none on a declared edge, or the values would show the labels."""
        if batch.attributes.empty:
            return
        given = batch.attributes
        given = given[given["layer"].isin(["", *batch.layers["name"]])]  # --keep-last may have retired some windows.
        if not batch.intent.truth:
            declared = np.isin(self.keys.pair(given), self.edges.index[self.edges["declared"]])
            given = given[(given["layer"] == "") | ~declared]
        self.edges = with_attributes(self.edges, given, self.keys)

    def keep_rows(self, batch: Batch) -> None:
        """Store the batch's rows on their edges, with those that were there, if they need it or the others did."""
        base, keys, removing = self.base, self.keys, batch.intent.mode == "remove"
        given = batch.rows[batch.rows["present"] & (not batch.intent.truth)] if removing else batch.own_rows
        edges = base.edges[np.isin(keys.pair(base.edges), keys.pair(given))]
        if removing or not batch.stores_rows:
            edges = edges[edges[ROWS].notna()]
            given = given[np.isin(keys.pair(given), keys.pair(edges))]
        if given.empty:
            return
        stored = rows.rows_of(replace(base, edges=edges), keys)
        stored = stored[~stored["whole"] | stored[attribute_columns(stored)].notna().any(axis=1)]
        lists = rows.packed(rows.without(stored, given) if removing else rows.united(stored, given), keys)
        named = self.edges.index.isin(keys.pair(given))
        self.edges[ROWS] = self.edges[ROWS].mask(named, lists.reindex(self.edges.index))

    def _other_layers(self, cells: pd.DataFrame, batch: Batch) -> pd.Index:
        """The cells, of the edges labelled in `cells`, that no row speaks of."""
        pairs = distinct(cells.index[cells["present"]].to_numpy(np.int64) // self.keys.width)
        check_size(len(pairs), len(self.layers))
        spoken_of = cells.index.append(pd.Index(self.keys.cell(batch.disputed)))
        return pd.Index((pairs[:, None] * self.keys.width + self.layers).ravel()).difference(spoken_of)


def _put(frame: pd.DataFrame, kind: str, keys: pd.Index, **values: bool) -> pd.DataFrame:
    """`frame` with a row for each key, and these values in those rows."""
    if not len(keys):
        return frame
    keys = keys.unique()
    if len(new := keys.difference(frame.index)):
        blank = table(kind, weight=np.full(len(new), np.nan))[[name for name in COLUMNS[kind] if name not in CELL]]
        frame = pd.concat([frame, blank.set_axis(new)])
    chosen = frame.index.isin(keys)
    return frame.assign(**{name: frame[name].mask(chosen, value) for name, value in values.items()})
