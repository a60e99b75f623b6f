"""The summary of an import: counts of what it changed, and notes on how its input was understood."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mux_graphdb.ingest.batch import Batch
from mux_graphdb.ingest.difference import Change
from mux_graphdb.ingest.keys import cell_names, listing, pair_names, places
from mux_graphdb.messages import Description, Message, Noted, listed
from mux_graphdb.network.attribute_types import attribute_type
from mux_graphdb.network.graph import components
from mux_graphdb.network.tables import ATTRIBUTE, CELL, NODE_PROPERTIES, PAIR, Contents, attribute_columns

_WORDS = {"links": "truth_links", "observed": "observations"}
_HELD = {"text": "text", "date": "dates or times", "list": "lists of words", "vector": "vectors of numbers"}
_HELD |= {"id": "ids, which no fit learns from"}


@dataclass(frozen=True)
class ImportSummary(Noted):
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
        notes_with_flags: how the input was understood, for the command line. `notes` has it for Python.
        status: of the network afterwards.
        preview: of a dry run, the first rows as they were understood.
        rejected: the rows that `rejects` set aside, each with its file, line and cause.
        is_repeat: the network has had similar input with the same flags, so most `notes` have been shown before.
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
    notes_with_flags: list[str]
    status: str = ""
    preview: pd.DataFrame | None = None
    rejected: pd.DataFrame | None = None
    is_repeat: bool = False

    def __repr__(self) -> str:
        sizes = f"{self.nodes:,} nodes, {self.edges:,} edges, {len(self.layers)} layers"
        return f"<ImportSummary of {self.network!r}: read {sizes}>"

    def to_dict(self) -> dict[str, Any]:
        """What `mux import --json` prints.

        Returns:
            The attributes but `is_repeat`, with `notes_with_flags` as "notes", and the number of the `rejected` rows.
        """
        found = {name: value for name, value in vars(self).items() if value is not None and name != "is_repeat"}
        found |= {"notes": found.pop("notes_with_flags"), "changed": self.changed}
        return found if self.rejected is None else found | {"rejected": len(self.rejected)}

    @property
    def changed(self) -> bool:
        """Whether anything was added, updated or removed."""
        return bool(self.added or self.updated or self.removed)


def summarise(name: str, batch: Batch, new: Contents, changes: dict[str, Change]) -> ImportSummary:
    """The summary of the `changes` by which `batch` gives the network `name` its `new` contents."""

    def counts(part: str) -> dict[str, int]:
        found = {_WORDS.get(kind, kind): len(getattr(change, part)) for kind, change in changes.items()}
        surveys = getattr(changes["surveyed"], part)
        respondents = surveys["node"][surveys["respondent"]]
        found |= {"surveyed": len(surveys) - len(respondents), "respondents": respondents.nunique()}
        return {kind: count for kind, count in found.items() if count}

    observed, rows = changes["observed"], batch.rows
    flipped = observed.updated["present"].to_numpy() != observed.former["present"].to_numpy()
    pairs = rows.loc[rows["present"], PAIR].drop_duplicates()
    if not new.rules.rule.link_implies_edge:
        pairs = pairs.merge(new.edges[PAIR])
    gone = pair_names(changes["edges"].removed).sort_values()
    _warn_of_kinds_beside_windows(batch, new)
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
        left_out=dict(+batch.left_out),
        rejected=batch.rejected if batch.request.rejects else None,
        notes_with_flags=[
            *batch.notes,
            *_disagreements(new.observed),
            *([f"The edges that go:\n{listing(gone, 5)}"] if len(gone) else []),
            *_assumptions(batch, new),
            *_attributes(batch, new),
            *_node_attributes(batch.nodes),
            *_similar_names(batch.nodes["id"]),
            *_similar_names(new.layers["name"]),
            *_similar_categories(batch.nodes),
        ],
    )


def _disagreements(observed: pd.DataFrame) -> list[str]:
    cells = observed[observed["answer"] & (observed["data"] == 1 - observed["present"])]
    lines = cell_names(cells) + np.where(cells["present"], ": the answer is yes", ": the answer is no")
    note = f"The data disagrees with {len(cells):,} answer(s), which hold:\n{listing(lines, 20)}"
    return [note] if len(cells) else []


def with_components(summary: ImportSummary, edges: pd.DataFrame, walkable: bool) -> ImportSummary:
    """`summary`, with a note if the network's `edges` are not connected. `walkable` says that nodes are stops."""
    ends, names = pd.concat([edges["source"], edges["target"]]).factorize()
    sizes = np.bincount(components(ends.reshape(2, -1).T, max(len(names), 1)))
    if len(sizes) < 2:
        return summary
    note = f"The network falls into {len(sizes):,} pieces; the largest has {max(sizes):,} of {len(names):,} nodes."
    if walkable:
        note += Message(
            " To join stops between which one can walk, import the feed with {--interchange 300} {--replace}."
        )
    note = note if summary.changed else Description("{note}", note=note)
    return replace(summary, notes_with_flags=[*summary.notes_with_flags, note])


def note_unmatched(rows: pd.DataFrame, batch: Batch) -> None:
    """Warn of the `rows` of a removal that are not stored."""
    if len(rows):
        first, total = places(rows.sort_values(["origin", "line"]).head(1), batch.origins).item(), len(batch.rows)
        some = f"{len(rows):,} of the {total:,} rows, such as {first},"
        batch.warn(
            f"{some if len(rows) < total else f'All {total:,} row(s)'} match nothing that is stored. A row must have "
            "the ends, layer, time and values that it came with, and only its sheet retracts an answer."
        )


def _warn_of_kinds_beside_windows(batch: Batch, new: Contents) -> None:
    named = batch.layers["name"][batch.layers["name"].isin(new.layers["name"][new.layers["start"].isna()])]
    if new.rules.window and batch.request.mode not in ("remove", "subset") and len(named):
        note = Message(
            "With {--window} a layer is a span of time, so {layers} stand beside the windows, as layers of their own. "
            "For kinds and time together, import without {--window}.",
            layers=listed(list(named)),
        )
        batch.warn(note)


def preview(batch: Batch) -> pd.DataFrame:
    """The first rows of `batch` as they were understood, without empty columns."""
    rows = batch.rows.sort_values(["origin", "line"]).head(10)
    rows = rows[["line", *CELL, "present", "weight", "count", "time", *attribute_columns(rows)]]
    time = pd.to_datetime(rows["time"], unit="us").dt.strftime("%Y-%m-%dT%H:%M:%SZ")
    return rows.assign(time=time).set_index("line").dropna(axis=1, how="all").reset_index()


def _assumptions(batch: Batch, new: Contents) -> list[str]:
    mode, truth = batch.request.mode, batch.request.truth or batch.rows["truth"].any()
    notes: list[str] = []
    if mode == "remove":
        named = batch.rows[batch.rows["layer"] == ""][PAIR].drop_duplicates()
        if kept := len(named.merge(new.edges[PAIR])):
            notes.append(f"{kept:,} of the edges stay, since links or other events still imply them.")
        if not truth and len(new.links):
            notes.append(Message("Links of the truth are removed only with {--truth}."))
    elif batch.request.keep or batch.request.keep_last:
        span = batch.request.keep or f"{batch.request.keep_last} window(s)"
        notes.append(Description("Only the latest {span} are kept.", span=span))
    if mode in ("remove", "subset", "sync"):
        return notes
    if answers := int(batch.rows["answer"].sum()):
        notes.append(f"{answers:,} row(s) are answers: no data overrules them, and they stay until you retract them.")
    notes += (Description("{note}", note=note) for note in _meaning(batch, new, bool(truth)))
    if len(new.layers) < 2 and not new.rules.known:
        notes.append(Message("Reconstruction needs two layers at least. Name those that no row does with {--layers}."))
    return notes


def _meaning(batch: Batch, new: Contents, truth: bool) -> list[str]:
    """Notes on what the rows were taken to mean."""
    notes: list[str] = []
    if truth:
        notes.append("The rows are the truth: the aggregate follows from them, and they are never shown to a fit.")
        notes.append(
            Message("That is for trying the models. To use a network that is fully known, import it with {--known}.")
        )
    elif batch.parallel:
        notes.append("The rows are parallel: each is in one layer, and its label says nothing of its pair's others.")
    elif new.rules.known:
        notes.append("Every link is on record: a labelled edge is in no other layer, now or later.")
    elif batch.rows["complete"].any():
        notes.append("Labels are complete: a labelled edge is in none of the other layers.")
    elif batch.surveyed["respondent"].any():
        links = "outgoing links" if new.rules.directed else "links"
        notes.append(f"A respondent named all its {links}: any other is absent.")
    elif (batch.rows["layer"] != "").any():
        notes.append(
            Message("A label says nothing of the edge's other layers. If it rules them out, add {--complete-labels}.")
        )
        if (batch.rows["layer"] != "").all() and not new.edges["declared"].any():
            notes.append(
                Message("If these are all the links that there are, as in a timetable or a full log, add {--known}.")
            )
    if len(batch.rows):
        notes.append(
            "Edges are directed." if new.rules.directed else Message("Edges are undirected (see {--directed}).")
        )
    return notes


def _attributes(batch: Batch, new: Contents) -> list[str]:
    """Notes on how each attribute of edges was read, since one stray word turns numbers into categories."""
    if batch.request.mode == "remove" or not attribute_columns(batch.rows):
        return []
    rows, notes = batch.rows[batch.rows["present"]], list[str]()
    for column in attribute_columns(rows):
        values, edges = rows[column].dropna(), new.edges[column].dropna() if column in new.edges else pd.Series()
        name = column.removeprefix(ATTRIBUTE)
        if values.empty:
            notes.append(f"The edge attribute {name!r} has no values here.")
            continue
        note: str = Description(
            "The edge attribute {name!r} {holds}", name=name, holds=_contents_in_words(name, values)
        )
        # With a warning added, the note is no `Description` any more, and so is always shown.
        if pd.api.types.infer_dtype(edges) == "mixed":
            note += " Some edges have numbers and others text, so a fit takes all as categories."
        only_labels = not rows["truth"].any() and rows[column][rows["layer"] == ""].isna().all()
        if only_labels and new.edges["declared"].any():
            note += " Only rows with a layer have it, and a declared edge takes its values from rows without one."
        notes.append(note)
    return notes


def _contents_in_words(name: str, values: pd.Series) -> str:
    """The end of a sentence on what the attribute of this `name` holds."""
    kind = attribute_type(name, values)
    if kind == "number":
        return f"holds numbers from {values.min():g} to {values.max():g}."
    if kind == "category":
        names = values.astype("str").drop_duplicates().sort_values()
        return f"holds {len(names):,} categories, from {names.iloc[0][:40]!r} to {names.iloc[-1][:40]!r}."
    return f"holds {_HELD[kind]}, such as {str(values.iloc[0])[:40]!r}."


def _node_attributes(nodes: pd.DataFrame) -> list[str]:
    given = nodes.drop(columns=[*NODE_PROPERTIES], errors="ignore").dropna(axis=1, how="all")
    typed = [f"{name} ({attribute_type(str(name), column)})" for name, column in given.items()]
    return [Description("The attributes of nodes are {typed}.", typed=", ".join(typed))] if typed else []


def _similar_categories(nodes: pd.DataFrame) -> list[str]:
    notes = []
    for name in nodes.columns.difference([*NODE_PROPERTIES, "label"]):
        if nodes[name].dtype == "str":
            notes += _similar_names(nodes[name].dropna().drop_duplicates(), f"values of {name!r}")
    return notes


def _similar_names(names: pd.Series, what: str = "names") -> list[str]:
    """A note on `names` that may be one name typed in two ways, since they are kept apart."""
    folded = (names if names.str.isascii().all() else names.str.normalize("NFKC")).str.lower().str.strip(" .")
    twins = names[folded.duplicated(keep=False)]
    if twins.empty:
        return []
    first, second = twins[folded[twins.index] == folded[twins.index[0]]].iloc[:2]
    examples = f"like {first!r} and {second!r}"
    return [f"{len(twins):,} {what} differ only in case, width or a full stop, {examples}. They stay apart."]
