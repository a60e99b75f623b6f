"""Merge a batch into a network's contents. Only the pairs that the batch names need be given.

A cell's observation has up to three sources. A person's `answer` overrides the `data` of files and queries, and that
overrides what was `drawn` from the truth. Within the data, a file overrides a query (`synced`). An edge is `declared`
by a row with no layer, or else implied by a link.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from mux_graphdb.ingest import matching
from mux_graphdb.ingest.batch import Batch
from mux_graphdb.ingest.conversion import typed_node_attribute
from mux_graphdb.ingest.edge_rows import ROW, as_rows, events_of, packed, rows_of, with_attributes, with_events
from mux_graphdb.ingest.keys import Keys, positions, sorted_names
from mux_graphdb.ingest.provenance import has_values
from mux_graphdb.network import Ints
from mux_graphdb.network.arrays import distinct
from mux_graphdb.network.row_identity import row_hashes
from mux_graphdb.network.tables import (
    CELL,
    COLUMNS,
    EVENTS,
    NODE_PROPERTIES,
    PAIR,
    PAIR_TABLES,
    ROWS,
    SURVEY,
    Contents,
    attribute_columns,
    check_size,
    has_attributes,
    table,
)

_NO_DATA = dict.fromkeys(EVENTS) | {"weight": np.nan, "synced": False}
_NONE = np.zeros(0, np.int64)
_OF_THE_PAIR = {"answer": False, "time": pd.NA}  # A correction with these values applies to all of its pair's data.


class Draft:
    """A mutable copy of a network's edges, true links and observations, each indexed by pair or by cell."""

    def __init__(self, base: Contents, keys: Keys) -> None:
        self.base, self.keys, self.rules = base, keys, base.rules
        self.layers = keys.layers.get_indexer(base.layers["name"])
        self.edges, self.links, self.observed = (keys.index(getattr(base, kind)) for kind in PAIR_TABLES)

    @property
    def listed(self) -> pd.Index:
        """The pairs whose edges store a list of their rows."""
        return self.edges.index[self.edges[ROWS].notna()]

    def put(self, kind: str, keys: pd.Index | Ints, **values: object) -> None:
        """Set these `values` for the `keys` in the table of this `kind`, adding blank rows where needed."""
        if not len(keys):
            return
        frame, keys = getattr(self, kind), pd.Index(keys).unique()
        if len(new := keys.difference(frame.index)):
            blank = table(kind, weight=np.full(len(new), np.nan))[[name for name in COLUMNS[kind] if name not in CELL]]
            frame = pd.concat([frame, blank.set_axis(new)])
        chosen = frame.index.isin(keys)
        setattr(self, kind, frame.assign(**{name: frame[name].mask(chosen, value) for name, value in values.items()}))

    def withdraw(self, kind: str, keys: pd.Index | Ints) -> None:
        """Remove what the data says of these pairs or cells. An answer stays."""
        frame = getattr(self, kind)
        keys = frame.index[frame.index.isin(keys)]
        if kind == "links":
            self.links = frame.drop(keys)
        elif kind == "edges":
            self.put(kind, keys, declared=False, count=pd.NA, **_NO_DATA)
        else:
            self.put(kind, keys[frame["data"][keys].notna()], data=np.nan, **_NO_DATA)

    def rows(self, pairs: pd.Index | Ints, truth: bool = False, whole: Ints = _NONE) -> pd.DataFrame:
        """The stored rows of these `pairs`: those of the `truth`, or else of the data.

        Among the pairs in `whole`, an edge that has attributes but no rows counts as one row.
        """
        cells = self.links if truth else self.observed[self.observed["data"] == 1]
        cells = self.keys.name(cells[(cells.index // self.keys.width).isin(pairs)], cells=True)
        edges = self.keys.name(self.edges[self.edges.index.isin(pairs) & (not truth)], cells=False)
        rows = rows_of(edges, cells, self.keys)
        described = has_attributes(rows) & np.isin(self.keys.pair(rows), whole)
        return rows[~rows.pop("whole") | described]

    def put_rows(
        self,
        before: pd.DataFrame,
        after: pd.DataFrame,
        truth: bool = False,
        listed: Ints = _NONE,
        drop_emptied: bool = True,
    ) -> None:
        """Store the rows `after` in place of those `before`, which are all that their pairs had.

        Args:
            before: as `rows` returned them.
            after: the changed rows, with any new ones.
            truth: they are rows of the true links.
            listed: further pairs that are to store a list of their rows.
            drop_emptied: withdraw a link, or an edge's declaration, that has no row left.
        """
        if before.empty and after.empty:
            return
        keys, cells = self.keys, "links" if truth else "observed"
        for kind in (cells,) if truth else (cells, "edges"):
            former, latter = (self._events_for(kind, rows) for rows in (before, after))
            ended = former.index.difference(latter.index)
            if drop_emptied:  # A link that the data now calls absent has no rows, but its absence stays on record.
                denied = self.observed.query("data == 0").index if kind == "observed" else _NONE
                self.withdraw(kind, ended.difference(denied))
            had_events = former.index[former["time"].notna()].union(ended)
            self.put(kind, had_events.intersection(getattr(self, kind).index), **dict.fromkeys(EVENTS), weight=np.nan)
            setattr(self, kind, with_events(getattr(self, kind), latter))
        if truth or not self.rules.rule.link_implies_edge:
            return
        pair, had = keys.pair(after), self.listed
        self.put("edges", had.intersection(keys.pair(before)), **{ROWS: None})
        after = after[np.isin(pair, np.concatenate([listed, had, self._pairs_needing_lists(after)]))]
        if len(after):
            self.put("edges", (lists := packed(after, keys)).index)
            self.edges[ROWS] = lists.reindex(self.edges.index).fillna(self.edges[ROWS]).astype(object)
            # Recompute the attributes from all rows. One that the edge lacks came only with labels, and stays blank.
            blank = self.edges[attribute_columns(self.edges)].isna()
            self.set_attributes(after.assign(layer=after["layer"].mask(after["declares"], "")).filter([*ROW, *blank]))
            self.edges[[*blank]] = self.edges[[*blank]].mask(blank)

    def set_attributes(self, rows: pd.DataFrame, truth: bool = False) -> None:
        """Set the attributes of edges from `rows`. A labelled row sets none on a declared edge: they would leak it."""
        if not attribute_columns(rows):
            return
        declared = np.isin(self.keys.pair(rows), self.edges.index[self.edges["declared"]]) & (not truth)
        self.edges = with_attributes(self.edges, rows[(rows["layer"] == "") | ~declared], self.keys)

    def settle(self) -> Contents:
        """The finished contents: answers override the data, and drawn observations and edges agree with the links."""
        observed = self.observed
        plain = ~observed["answer"] & ~observed["drawn"]
        observed = observed.assign(present=observed["present"].mask(plain, observed["data"] == 1))
        in_layers = np.isin(observed.index % self.keys.width, self.layers)
        self.observed = observed[(~plain | observed["data"].notna()) & in_layers]
        self._follow_truth()
        self._derive_edges()
        links, observed = self.keys.name(self.links, cells=True), self.keys.name(self.observed, cells=True)
        return replace(self.base, edges=self.keys.name(self.edges, cells=False), links=links, observed=observed)

    def _events_for(self, kind: str, rows: pd.DataFrame) -> pd.DataFrame:
        """The times and weights of those `rows` that belong to the table of this `kind`, indexed like it."""
        rows = rows[rows["declares"] if kind == "edges" else rows["layer"] != ""]
        return rows[["time", "weight"]].set_axis(self.keys.pair(rows) if kind == "edges" else self.keys.cell(rows))

    def _pairs_needing_lists(self, rows: pd.DataFrame) -> Ints:
        """The pairs that must store their rows, since events alone could not tell their labels or sources apart."""
        unlabelled, pair = (rows["layer"] == "").to_numpy(), self.keys.pair(rows)
        own = self.observed.index[self.observed["data"].notna() & ~self.observed["synced"]] // self.keys.width
        own = own.union(self.edges.index[self.edges["declared"] & ~self.edges["synced"]])
        needing = rows["synced"].to_numpy() & np.isin(pair, own)
        if unlabelled.any() and not unlabelled.all():
            moments = row_hashes(rows, ["time"])
            needing |= unlabelled & np.isin(moments, moments[~rows["declares"].to_numpy()])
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
            surveyed_cells = positions(keys.nodes, surveyed["node"]) * keys.width + positions(
                keys.layers, surveyed["layer"]
            )
            unseen = self.links.index.difference(self.observed.index)
            pair, layer = np.divmod(unseen.to_numpy(np.int64), keys.width)
            source, target = (
                np.isin(end * keys.width + layer, surveyed_cells) for end in np.divmod(pair, len(keys.nodes))
            )
            self.put("observed", unseen[source & target], present=True, drawn=True)

    def _derive_edges(self) -> None:
        """Keep the edges that a row declares or a link implies, also a link that an answer has overruled."""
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


@dataclass(frozen=True, eq=False)
class Merged:
    """The outcome of `merge`."""

    contents: Contents
    corrected: pd.DataFrame  # the source, target, time and `answer` of the rows that were corrected or removed
    unmatched: pd.DataFrame  # the rows of a removal that were not stored


def merge(old: Contents, batch: Batch) -> Merged:
    """`old` with the batch added to it, removed from it, or replacing its data, as the mode says."""
    request, removing = batch.request, batch.request.mode == "remove"
    base = Contents(old.rules) if request.mode == "overwrite" else _surviving(old, batch)
    layers, surveyed = base.layers, base.surveyed
    if removing:
        gone = pd.MultiIndex.from_frame(batch.surveyed[SURVEY])
        surveyed = surveyed[~pd.MultiIndex.from_frame(surveyed[SURVEY]).isin(gone)]
    else:
        layers = pd.concat([batch.layers, layers]).sort_values("start").drop_duplicates("name")
        surveyed = pd.concat([table("surveyed", batch.surveyed), surveyed]).drop_duplicates(SURVEY)
        surveyed = surveyed[surveyed["layer"].isin(layers["name"])]
    layers, nodes = layers.sort_values("name", ignore_index=True), _merge_nodes(base.nodes, batch)
    keys = Keys(sorted_names(nodes["id"], batch.nodes["id"]), sorted({*old.layers["name"], *batch.layers["name"]}))
    merger = _Merger(replace(base, nodes=nodes, layers=layers, surveyed=surveyed), keys, batch)
    if request.runs_queries:
        merger.remove_query_rows()

    rows = batch.rows
    # An answer that has values is also a row of the data. The ledger restores it whenever it is missing.
    data = rows[~rows["answer"] | rows["truth"] | has_values(rows) | (removing and request.lasting)]
    for truth, synced in ((True, True), (True, False), (False, True), (False, False)):
        if len(part := data[(data["truth"] == truth) & (data["synced"] == synced)]):
            merger.remove(part, truth) if removing else merger.add(part, truth, synced)
    if len(answers := rows[rows["answer"] & ~rows["truth"] & (rows["layer"] != "")]):
        merger.retract(answers) if removing else merger.answer(answers)
    new = merger.settle()
    if request.mode == "replace" or request.runs_queries:
        new = _without_unused(new, batch)
    corrected = pd.concat([rows.iloc[:0], *merger.corrected])[[*PAIR, "time", "answer"]].astype({"time": "Int64"})
    return Merged(new, corrected, pd.concat([rows.iloc[:0], *merger.unmatched]))


def _surviving(old: Contents, batch: Batch) -> Contents:
    """What is kept of `old` before the batch is added.

    A snapshot (`--replace`) keeps answers, drawn observations and, unless it has its own, the attributes of nodes.
    """
    described = batch.nodes.columns.difference(NODE_PROPERTIES)
    if batch.request.mode == "sync" and batch.nodes["listed"].any():  # There is a query of nodes.
        return replace(old, nodes=old.nodes.drop(columns=described, errors="ignore").assign(listed=False))
    if batch.request.mode != "replace":
        return old
    nodes = old.nodes[["id"]] if len(described) else old.nodes.drop(columns="key", errors="ignore")
    draft = Draft(old, Keys(sorted_names(old.nodes["id"]), list(old.layers["name"])))
    draft.withdraw("observed", draft.observed.index)
    observed = draft.keys.name(draft.observed.query("answer | drawn"), cells=True)
    kinds = old.layers[old.layers["start"].isna() & old.layers["name"].isin(observed["layer"][observed["answer"]])]
    surveyed = old.surveyed.query("drawn")
    return Contents(old.rules, nodes.assign(listed=False), kinds, observed=observed, surveyed=surveyed)


def _merge_nodes(old: pd.DataFrame, batch: Batch) -> pd.DataFrame:
    """The `old` nodes and the batch's. A blank attribute in the batch leaves the stored value as it is."""
    listed = batch.nodes["id"][batch.nodes["listed"]]
    if batch.request.mode == "remove":
        return old.assign(listed=old["listed"] & ~old["id"].isin(listed))
    ids = sorted_names(old["id"], batch.nodes["id"])
    former, given = old.set_index("id").reindex(ids), batch.nodes.set_index("id").reindex(ids)
    merged = former.assign(listed=former["listed"].eq(True) | given["listed"].eq(True))
    for name in given.columns.drop("listed"):
        column = given[name]
        merged[name] = column.astype(object).where(column.notna(), former[name]) if name in former else column
    return merged.rename_axis("id").reset_index()


def _without_unused(new: Contents, batch: Batch) -> Contents:
    """`new` without the nodes and layers that only the former snapshot, or the queries' former rows, had."""
    own = new.surveyed.query("~drawn")["node"]
    ends = [frame[end] for frame in (new.edges, new.links, new.observed.query("~drawn")) for end in PAIR]
    used = sorted_names(*ends, own, batch.nodes["id"]).get_indexer(new.nodes["id"]) >= 0
    nodes = new.nodes[used | new.nodes["listed"]]
    # The attributes get the types that a pull will give them, so that the digest is the same.
    nodes = nodes.assign(**{name: typed_node_attribute(nodes[name].astype(object)) for name in new.attributes})
    surveyed, observed = new.surveyed[new.surveyed["node"].isin(nodes["id"])], new.observed
    observed = observed[observed["source"].isin(nodes["id"]) & observed["target"].isin(nodes["id"])]
    layers = sorted_names(new.links["layer"], observed["layer"], surveyed["layer"], batch.layers["name"])
    named = [*layers, *batch.request.named_layers, *(row[0] for row in new.rules.constraints.allowed)]
    layers = new.layers[new.layers["name"].isin(named)]
    return replace(new, nodes=nodes, layers=layers, observed=observed, surveyed=surveyed)


class _Merger(Draft):
    """A draft to which the rows of a batch are applied."""

    def __init__(self, base: Contents, keys: Keys, batch: Batch) -> None:
        super().__init__(base, keys)
        self.batch = batch
        self.corrected: list[pd.DataFrame] = []
        self.unmatched: list[pd.DataFrame] = []

    def remove_query_rows(self) -> None:
        """Remove all that came from queries. The data from files stays, on the same pairs too."""
        edges, observed = self.edges, self.observed
        own = observed.index[observed["data"].notna() & ~observed["synced"]] // self.keys.width
        own = edges.index.isin(own) | (edges["declared"] & ~edges["synced"])
        shared = self.rows(edges.index[own & edges[ROWS].notna()])
        shared = shared[np.isin(self.keys.pair(shared), self.keys.pair(shared[shared["synced"]]))]
        for kind in ("edges", "links", "observed"):
            self.withdraw(kind, getattr(self, kind).query("synced").index)
        given = edges.columns.intersection(attribute_columns(self.batch.rows[self.batch.rows["synced"]]))
        self.put("edges", edges.index[~own], **{ROWS: None})
        self.put("edges", edges.index[~own | edges["synced"]], **dict.fromkeys(given, np.nan))
        self.put_rows(shared, shared[~shared["synced"]], drop_emptied=False)

    def add(self, rows: pd.DataFrame, truth: bool, synced: bool) -> None:
        """Add rows of the data. A file's rows overrule what is stored, and a query's only fill gaps."""
        keys, own = self.keys, self._records(rows, truth)
        listed = keys.pair(own if self.batch.stores_rows and not truth else own.iloc[:0])
        named = (own["id"] != "").any()  # The stored row with an id may be on any pair.
        before = self.rows(self.edges.index if named else keys.pair(rows), truth, listed)
        self._note_corrections(rows[~rows.index.isin(own.index) & (not synced)], truth)
        no = self._add_links(rows, truth, synced)

        # If a link is now called absent, its rows stay, but lose their label.
        denied = np.isin(keys.cell(before), no) & (before["layer"] != "")
        left = before.assign(layer=before["layer"].mask(denied, ""), declares=before["declares"] | denied)
        left = left[~(denied & (truth or bool(self.rules.window)))]
        self.put("edges", keys.pair(left[denied[left.index]]), declared=True)
        new = as_rows(own.drop(columns=attribute_columns(own) if truth else []))
        new = new.join(own[["origin", "line", "corrects", "apart"]].reset_index(drop=True))
        unlabelled = new["layer"] == ""
        folded = matching.merge_rows(new[unlabelled & ~new["apart"]], new[~unlabelled])[0]
        corrects = None if synced else partial(matching.corrections, self.batch.request, self.batch.origins)
        after, corrected = matching.merge_rows(left, pd.concat([folded, new[unlabelled & new["apart"]]]), corrects)
        self.corrected.append(corrected.assign(answer=False))
        if named:  # An import that was cut short may have moved a row, and left its event behind.
            before = pd.concat([before, events_of(keys.name(self.observed.query("data == 1"), cells=True))])
        self.put_rows(before, after, truth, listed)

    def _add_links(self, rows: pd.DataFrame, truth: bool, synced: bool) -> pd.Index:
        """Store what `rows` say of whole links and edges, and return the cells that they call absent."""
        keys, unlabelled, former = self.keys, rows["layer"] == "", self.observed[self.observed["data"].notna()]
        edges, cells = keys.index(rows[unlabelled].drop(columns="layer")), keys.index(rows[~unlabelled])
        yes, no, pairs = cells[cells["present"]], cells.index[~cells["present"]], keys.pair(rows)
        if truth:
            self.put("links", yes.index.difference(self.links.index) if synced else yes.index, synced=synced)
            self.withdraw("links", no)
        else:
            ours = former.index[~former["synced"] & synced]
            yes, no = yes[~yes.index.isin(ours)], no.union(self._other_layers(cells)).difference(ours)
            self.withdraw("observed", no)
            self.put("observed", yes.index, data=1.0, drawn=False, synced=synced)
            self.put("observed", no, data=0.0, drawn=False, synced=synced)
            ours = self.edges.index[self.edges["declared"] & ~self.edges["synced"] & synced]
            self.put("edges", edges.index.union(self._declaring(rows)).difference(ours), declared=True, synced=synced)
            self._keep_edges(overturned := no.intersection(former.index[former["data"] == 1]), cells.index)
            of_overturned = np.isin(pairs, overturned // keys.width)
            self.corrected.append(rows[of_overturned].assign(**_OF_THE_PAIR))
        for kind, given in (("edges", edges), ("links" if truth else "observed", yes)):
            setattr(self, kind, with_events(getattr(self, kind), given[given["time"].isna() & given["weight"].notna()]))
        self.put("edges", pairs[rows["present"]])
        self.set_attributes(rows[rows["present"]], truth)
        counts = rows["count"].set_axis(pairs).dropna().groupby(level=0).max().astype("Int64")
        self.edges["count"] = counts.reindex(self.edges.index).fillna(self.edges["count"])
        return no

    def remove(self, rows: pd.DataFrame, truth: bool) -> None:
        """Remove rows of the data. A row that is no individual record removes its whole link, or declaration."""
        keys, kind, request = self.keys, "links" if truth else "observed", self.batch.request
        listed = np.isin(keys.pair(rows), self.listed) & (not truth)
        valued = has_attributes(rows) | (rows["id"] != "")
        single = rows["present"] & (rows["time"].notna() | (listed & valued))
        before = self.rows(self.edges.index if (rows["id"] != "").any() else keys.pair(rows), truth)
        after, found = matching.remove_rows(before, as_rows(rows[single]), request.has_repeats or not request.lasting)
        self.unmatched.append(rows[single][~found])
        self.corrected.append(rows.assign(answer=False))

        rest = rows[~single]
        edges, cells = rest[rest["layer"] == ""], rest[rest["layer"] != ""]
        said = pd.Series(1.0, self.links.index) if truth else self.observed["data"]
        agrees = said.reindex(keys.cell(cells)).to_numpy() == cells["present"].to_numpy()
        declared = np.isin(keys.pair(edges), self.edges.index[self.edges["declared"]])
        self.unmatched += [edges[~declared], cells[~agrees & ~cells["answer"]]]
        gone = pd.Index(keys.cell(cells[agrees]))
        after = after.assign(
            layer=after["layer"].mask(np.isin(keys.cell(after), gone) & (after["layer"] != ""), ""),
            declares=after["declares"] & ~np.isin(keys.pair(after), keys.pair(edges)),
        )
        self.put_rows(before, after[after["declares"] | (after["layer"] != "")], truth)
        self.withdraw("edges", np.append(keys.pair(edges), self._declaring(cells)))
        self.withdraw(kind, gone)
        if not truth:
            others = self._other_layers(keys.index(rows[rows["layer"] != ""]))
            self.withdraw(kind, others.intersection(said.index[said == 0]))

    def answer(self, rows: pd.DataFrame) -> None:
        """Store answers, which override what the data says of their cells."""
        cells, former = self.keys.index(rows), self.observed.query("answer")["present"]
        self.corrected.append(rows[former.reindex(cells.index).eq(~cells["present"].to_numpy()).to_numpy()])
        no = cells.index[~cells["present"]].union(self._other_layers(cells))
        self.put("observed", cells.index[cells["present"]], present=True, answer=True, drawn=False)
        self.put("observed", no, present=False, answer=True, drawn=False)
        # An edge that exists only through an answer is dropped once answers have ruled out all its layers.
        overturned = no.intersection(former.index[former])
        denied = self.observed.query("answer & ~present").index // self.keys.width
        ruled_out = denied.value_counts().reindex(overturned // self.keys.width) == len(self.layers)
        self._keep_edges(overturned[~ruled_out.to_numpy()], cells.index)

    def retract(self, rows: pd.DataFrame) -> None:
        """Remove answers, so that what the data says of their cells holds again."""
        cells, given = self.keys.index(rows), self.observed.query("answer")["present"]
        agrees = given.reindex(cells.index).eq(cells["present"].to_numpy()).to_numpy()
        if not self.batch.request.lasting:
            self.unmatched.append(rows[~agrees & ~has_values(rows)])
        self.corrected.append(rows)
        others = self._other_layers(cells).intersection(given.index[~given])
        self.put("observed", cells.index[agrees].union(others), answer=False)

    def _declaring(self, rows: pd.DataFrame) -> Ints:
        """The pairs of those labels among the `rows` that declare their edge too."""
        return distinct(self.keys.pair(rows[rows["with_edge"]] if "with_edge" in rows else rows.iloc[:0]))

    def _records(self, rows: pd.DataFrame, truth: bool) -> pd.DataFrame:
        """The rows to be stored individually: events, and records on a pair that has or will have a list of rows."""
        listed = np.isin(self.keys.pair(rows), self.listed) | self.batch.stores_rows
        return rows[rows["own"] & (rows["time"].notna() | (listed & (not truth)))]

    def _note_corrections(self, rows: pd.DataFrame, truth: bool) -> None:
        """Record as corrections those `rows` about whole links or edges that change a stored value."""
        unlabelled, keys = (rows["layer"] == "").to_numpy(), self.keys
        cells = self.links.assign(data=1.0) if truth else self.observed
        if rows.empty or (self.edges.empty and cells.empty):
            return
        edge, cell = self.edges.reindex(keys.pair(rows)), cells.reindex(np.where(unlabelled, -1, keys.cell(rows)))
        weight = np.where(unlabelled, edge["weight"], cell["weight"])
        total = rows["weight"].groupby([keys.pair(rows), rows["layer"]]).transform("sum").where(rows["weight"].notna())
        changed = (cell["data"].to_numpy() == 1 - rows["present"].to_numpy()) | (abs(weight - total.to_numpy()) > 1e-9)
        for name in ["count", *edge.columns.intersection(attribute_columns(rows))]:
            both = edge[name].notna().to_numpy() & rows[name].notna().to_numpy()
            changed[both] |= edge[name][both].to_numpy(object) != rows[name][both].to_numpy(object)
        self.corrected.append(rows[changed].assign(**_OF_THE_PAIR))

    def _keep_edges(self, overturned: pd.Index, mentioned: pd.Index) -> None:
        """Declare the edges whose last link is among the `overturned` cells. Their layers are then unknown."""
        width, observed = self.keys.width, self.observed
        if overturned.empty or not self.rules.rule.link_implies_edge:
            return
        linked = observed.index[(observed["data"] == 1) | (observed["answer"] & observed["present"])]
        pairs = (overturned // width).difference(linked.union(self.links.index) // width)
        self.put("edges", pairs, declared=True)
        # Absences that only followed from a complete label would now leave the edge in no layer.
        absent = observed.index[(observed.index // width).isin(pairs)]
        full = (absent // width).value_counts().reindex(absent // width).to_numpy() == len(self.layers)
        self.withdraw("observed", absent[full].difference(mentioned).difference(overturned))

    def _other_layers(self, cells: pd.DataFrame) -> pd.Index:
        """The cells that complete labels among `cells` rule out: the other layers of their edges, unless named."""
        # With parallel rows no label is complete, since the pair's other rows may be in any layer.
        complete = cells.index[cells["present"] & cells["complete"] & (not self.batch.parallel)]
        pairs: Ints = distinct(complete.to_numpy(np.int64) // self.keys.width)
        check_size(len(pairs), len(self.layers))
        # A link with recorded events is not ruled out just because a later file omits it.
        happened = self.observed.index[self.observed["event_times"].notna()]
        # Nor does a file that is imported again rule out the links that were added since.
        again = cells.index[cells["corrects"].notna()] // self.keys.width
        since = self.observed.index[(self.observed["data"] == 1) & (self.observed.index // self.keys.width).isin(again)]
        mentioned = cells.index.append([pd.Index(self.keys.cell(self.batch.disputed)), happened, since])
        return pd.Index((pairs[:, None] * self.keys.width + self.layers).ravel()).difference(mentioned)
