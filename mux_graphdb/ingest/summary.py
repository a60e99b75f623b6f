"""What an import held, assumed and changed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mux_graphdb.errors import warn
from mux_graphdb.ingest.batch import KINDS_LEFT_OUT, Batch
from mux_graphdb.ingest.conflicts import listing, pair_names, places
from mux_graphdb.ingest.difference import Change
from mux_graphdb.model.pieces import pieces
from mux_graphdb.model.rows import row_hashes
from mux_graphdb.model.tables import ATTRIBUTE, CELL, NODE_PROPERTIES, PAIR, Contents, attribute_columns
from mux_graphdb.notes import listed

_EVENT = ["layer", "present", "time"]
_WORDS = {"links": "truth_links", "observed": "observations"}


@dataclass(frozen=True)
class ImportSummary:
    """What an import read, assumed and changed.

    Attributes:
        network: its name.
        rows: the distinct rows of the input.
        nodes: how many the input names.
        edges: how many it declares or implies.
        layers: those of the network afterwards.
        added: counts by kind, such as "edges" and "observations".
        updated: likewise.
        removed: likewise.
        corrected: the user's observations that changed between present and absent.
        left_out: counts of what was not imported, by the reason.
        notes: how the input was understood.
        status: of the network afterwards.
        preview: of a dry run, the first rows as they were understood.
        rejected: the rows that `rejects` set aside, each with its file, line and cause.
    """

    network: str
    rows: int
    nodes: int
    edges: int
    layers: list[str]
    added: dict[str, int]
    updated: dict[str, int]
    removed: dict[str, int]
    corrected: int
    left_out: dict[str, int]
    notes: list[str]
    status: str = ""
    preview: pd.DataFrame | None = None
    rejected: pd.DataFrame | None = None

    def __repr__(self) -> str:
        sizes = f"{self.nodes:,} nodes, {self.edges:,} edges, {len(self.layers)} layers"
        return f"<ImportSummary of {self.network!r}: read {sizes}>"

    def to_dict(self) -> dict[str, Any]:
        """What `mux import --json` prints.

        Returns:
            The attributes, by name, with the number of the `rejected` rows.
        """
        found = {name: value for name, value in vars(self).items() if value is not None} | {"changed": self.changed}
        return found if self.rejected is None else found | {"rejected": len(self.rejected)}

    @property
    def changed(self) -> bool:
        """Whether anything was added, updated or removed."""
        return bool(self.added or self.updated or self.removed)


def summarise(name: str, batch: Batch, new: Contents, changes: dict[str, Change]) -> ImportSummary:
    def counts(part: str) -> dict[str, int]:
        found = {_WORDS.get(kind, kind): len(getattr(change, part)) for kind, change in changes.items()}
        surveys = getattr(changes["surveyed"], part)
        respondents = surveys["node"][surveys["respondent"]]
        found |= {"surveyed": len(surveys) - len(respondents), "respondents": respondents.nunique()}
        return {kind: count for kind, count in found.items() if count}

    observed, rows = changes["observed"], batch.rows
    flipped = observed.updated["present"].to_numpy() != observed.former["present"].to_numpy()
    pairs = rows[rows["present"]][PAIR].drop_duplicates()
    if not new.rules.rule.link_implies_edge:
        pairs = pairs.merge(new.edges[PAIR])
    twin_layers = _lookalikes(new.layers["name"]) + _kinds_beside_windows(batch, new)
    for note in twin_layers:  # A mistyped layer changes the whole fit.
        warn(note)
    return ImportSummary(
        network=name,
        rows=len(rows),
        nodes=len(batch.nodes),
        edges=len(pairs),
        layers=new.layer_names,
        added=counts("added"),
        updated=counts("updated"),
        removed=counts("removed"),
        corrected=int((flipped & ~observed.former["drawn"].to_numpy()).sum()),
        left_out=dict(batch.left_out),
        rejected=batch.rejected if batch.intent.rejects else None,
        notes=[
            *batch.notes,
            *_removed_edges(batch, changes["edges"].removed),
            *_assumptions(batch, new),
            *_attributes(batch, new),
            *_lookalikes(batch.nodes["id"]),
            *twin_layers,
            *_lookalike_categories(batch.nodes),
            *_point_zero(new.nodes["id"]),
            *_point_zero(new.layers["name"]),
        ],
    )


def _removed_edges(batch: Batch, edges: pd.DataFrame) -> list[str]:
    """They are named, with a warning if the import was not asked to remove anything."""
    if edges.empty:
        return []
    intent, names = batch.intent, listing(pair_names(edges), 20)
    if intent.mode != "add" or intent.keep is not None or intent.keep_last is not None:
        return [f"The edges that go:\n{listing(pair_names(edges), 5)}"]
    note = (
        f"{len(edges):,} edge(s) go, since their last link is now absent:\n{names}\nIf one is an edge all the same, "
        "import a row for it with the right layer, or with none."
    )
    warn(note)
    return [note]


def with_pieces(summary: ImportSummary, edges: pd.DataFrame, walkable: bool) -> ImportSummary:
    """`summary`, with a note if the network's `edges` do not hang together. `walkable` says that nodes are stops."""
    ends, names = pd.concat([edges["source"], edges["target"]]).factorize()
    sizes = np.bincount(pieces(ends.reshape(2, -1).T, max(len(names), 1)))
    if len(sizes) < 2:
        return summary
    note = f"The network falls into {len(sizes):,} pieces; the largest has {max(sizes):,} of {len(names):,} nodes."
    if walkable:
        note += " To join stops between which one can walk, import the feed with --interchange 300 --replace."
    return replace(summary, notes=[*summary.notes, note])


def note_unmatched(old: Contents, batch: Batch) -> None:
    """Warn of the rows of a removal that are not stored."""
    rows = batch.rows
    cells = old.links.assign(present=True) if batch.intent.truth else old.observed
    stored = pd.concat([cells, old.edges[old.edges["declared"]].assign(layer="", present=True)], ignore_index=True)
    events = stored[[*CELL, "present", "event_times"]].explode("event_times").rename(columns={"event_times": "time"})
    known = pd.concat([events.dropna().astype({"time": "Int64"}), stored[[*CELL, "present"]]])
    found = np.isin(row_hashes(rows, _EVENT), row_hashes(known, _EVENT))
    if not found.all():
        first = places(rows[~found].sort_values(["origin", "line"]).head(1), batch.origins).item()
        some = (
            f"{(~found).sum():,} of the {len(rows):,} rows, such as {first},"
            if found.any()
            else f"All {len(rows):,} row(s)"
        )
        note = f"{some} match nothing that is stored. A row must have the ends, layer and time that it came with."
        warn(note)
        batch.notes.append(note)


def _kinds_beside_windows(batch: Batch, new: Contents) -> list[str]:
    named = new.layers["name"][new.layers["start"].isna()]
    if (
        not new.rules.window
        or batch.intent.mode in ("remove", "subset")
        or not (batch.left_out[KINDS_LEFT_OUT] or len(named))
    ):
        return []
    fault = (
        f"{listed(list(named))} stand beside the windows, as layers of their own"
        if len(named)
        else "the rows' own layers are lost"
    )
    return [
        f"With --window a layer is a span of time, so {fault}. For kinds and time together, import without --window: "
        "the layers are then the kinds, events keep their times, and --since, --until, --keep and `mux changes` "
        "go by those."
    ]


def preview(batch: Batch, count: int = 10) -> pd.DataFrame:
    rows = batch.rows.sort_values(["origin", "line"]).head(count).drop(columns=["origin", "synced"])
    time = pd.to_datetime(rows["time"], unit="us").dt.strftime("%Y-%m-%dT%H:%M:%SZ")
    return rows.assign(time=time).set_index("line").dropna(axis=1, how="all").reset_index()


def _assumptions(batch: Batch, new: Contents) -> list[str]:
    intent = batch.intent
    notes: list[str] = []
    if intent.mode == "remove":
        named = batch.rows[batch.rows["layer"] == ""][PAIR].drop_duplicates()
        if kept := len(named.merge(new.edges[PAIR])):
            notes.append(f"{kept:,} of the edges stay, since links or other events still imply them.")
        if not intent.truth and len(new.links):
            notes.append("Links of the truth are removed only with --truth.")
    if intent.mode in ("remove", "subset", "sync"):
        return notes
    if intent.truth:
        notes.append("The rows are the truth: the aggregate follows from them, and they are never shown to a fit.")
        notes.append("That is for trying the models. To use a network that is fully known, import it with --known.")
    elif batch.parallel:
        notes.append("The rows are parallel: each is in one layer, and its label says nothing of its pair's others.")
    elif new.rules.known:
        notes.append("Every link is on record: a labelled edge is in no other layer, now or later.")
    elif intent.complete_labels:
        notes.append("Labels are complete: a labelled edge is in none of the other layers.")
    elif batch.surveyed["respondent"].any():
        links = "outgoing links" if new.rules.directed else "links"
        notes.append(f"A respondent named all its {links}: any other is absent.")
    elif (batch.rows["layer"] != "").any():
        notes.append("A label says nothing of the edge's other layers. If it rules them out, add --complete-labels.")
        if (batch.rows["layer"] != "").all() and not new.edges["declared"].any():
            notes.append("If these are all the links that there are, as in a timetable or a full log, add --known.")
    if len(batch.rows):
        notes.append("Edges are directed." if new.rules.directed else "Edges are undirected (see --directed).")
    if len(new.layers) < 2 and not new.rules.known:
        notes.append("Reconstruction needs two layers at least. Name those that no row does with --layers.")
    return notes


def _attributes(batch: Batch, new: Contents) -> list[str]:
    """How each attribute of edges was read, since one stray word turns a column of numbers into categories."""
    rows, notes = batch.attributes, list[str]()
    if batch.intent.mode == "remove":
        return notes
    for column in attribute_columns(rows):
        values, edges = rows[column].dropna(), new.edges[column].dropna() if column in new.edges else pd.Series()
        note = f"The edge attribute {column.removeprefix(ATTRIBUTE)!r} "
        if values.empty:
            notes.append(note + "has no values here.")
            continue
        if values.dtype.kind == "f":
            note += f"holds numbers from {values.min():g} to {values.max():g}."
        else:
            names = values.drop_duplicates().sort_values()
            note += f"holds {len(names):,} categories, from {names.iloc[0][:40]!r} to {names.iloc[-1][:40]!r}."
        if pd.api.types.infer_dtype(edges) == "mixed":
            note += " Some edges have numbers and others text, so a fit takes all as categories."
        only_labels = not batch.intent.truth and rows[column][rows["layer"] == ""].isna().all()
        if only_labels and new.edges["declared"].any():
            note += " Only rows with a layer have it, and a declared edge takes its values from rows without one."
        notes.append(note)
    return notes


def _point_zero(names: pd.Series) -> list[str]:
    """A reader sees one file, so only here does it show that one file has 2 where another has 2.0."""
    floats = names[names.str.fullmatch(r"-?[0-9]+\.0")]
    twins = floats[floats.str.removesuffix(".0").isin(names)] if len(floats) else floats
    if twins.empty:
        return []
    note = (
        f"{len(twins):,} name(s) stand both with and without .0, like {twins.iloc[0]!r}, and stay apart. "
        "To make them one, import them anew with --point-zero drop."
    )
    warn(note)
    return [note]


def _lookalike_categories(nodes: pd.DataFrame) -> list[str]:
    notes = []
    for name in nodes.columns.difference([*NODE_PROPERTIES, "label"]):
        if nodes[name].dtype == "str":
            notes += _lookalikes(nodes[name].dropna().drop_duplicates(), f"values of {name!r}")
    return notes


def _lookalikes(names: pd.Series, what: str = "names") -> list[str]:
    """Names are kept exactly, so the user must hear of those that may be one name typed in two ways."""
    folded = (names if names.str.isascii().all() else names.str.normalize("NFKC")).str.lower().str.strip(" .")
    twins = names[folded.duplicated(keep=False)]
    if twins.empty:
        return []
    first, second = twins[folded[twins.index] == folded[twins.index[0]]].iloc[:2]
    return [
        f"{len(twins):,} {what} differ only in case, width or a full stop, like {first!r} and {second!r}. "
        f"They stay apart."
    ]
