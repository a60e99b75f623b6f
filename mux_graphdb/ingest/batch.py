"""One import's rows, checked and made canonical before anything is stored."""

from __future__ import annotations

import hashlib
from collections import Counter
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from mux_graphdb import limits
from mux_graphdb.choices import Conflicts
from mux_graphdb.errors import InputError, warn
from mux_graphdb.ingest.attributes import describing_rows
from mux_graphdb.ingest.conflicts import settle_conflicts
from mux_graphdb.ingest.corrections import corrected
from mux_graphdb.ingest.keys import Keys, sorted_names
from mux_graphdb.ingest.rows import can_have_rows, own_rows, worth_storing
from mux_graphdb.ingest.windows import assign_windows
from mux_graphdb.model.constraints import Constraints
from mux_graphdb.model.tables import (
    CELL,
    PAIR,
    SURVEY,
    LinkTable,
    Rules,
    attribute_columns,
    ordered_pairs,
    reversed_pairs,
    table,
)

Mode = Literal["add", "remove", "replace", "overwrite", "sync", "subset"]

_WHOLE, _FEWEST_EDGES = 0.9, 5
KINDS_LEFT_OUT = "layer names of timed rows, since --window decides the layer"
REJECTED = "bad rows, which were set aside"


@dataclass(frozen=True)
class Intent:
    """What an import's rows mean."""

    truth: bool = False
    complete_labels: bool = False
    mode: Mode = "add"
    keep_last: int | None = None
    conflicts: Conflicts = field(default="refuse", repr=False)  # the digest sees it in the rows
    keep: int | None = field(default=None, repr=False)  # microseconds
    lasting: bool = field(default=False, repr=False)  # its rows overrule those that come later
    rejects: bool = field(default=False, repr=False)  # a bad row is set aside

    @property
    def starts_anew(self) -> bool:
        """Whether the rows take the place of the stored ones."""
        return self.mode in ("replace", "overwrite")


@dataclass(eq=False)
class Batch:
    """Distinct rows in a fixed order, so that the order of a file decides nothing."""

    rows: pd.DataFrame
    nodes: pd.DataFrame  # every node that the import names
    layers: pd.DataFrame
    surveyed: pd.DataFrame
    intent: Intent
    left_out: Counter[str]
    notes: list[str]
    digest: str = ""  # the same for the same content and intent: how a repeated import is recognised
    attributes: pd.DataFrame = field(default_factory=pd.DataFrame)  # the rows that give attributes of edges
    origins: list[str] = field(default_factory=list)  # `rows.origin` points here
    disputed: pd.DataFrame = field(default_factory=lambda: table("rows")[CELL])  # cells that conflicts leave unknown
    named_layers: list[str] = field(default_factory=list)  # those that were named apart from any row
    constraints: Constraints = field(default_factory=Constraints)  # those that this import declares
    own_rows: pd.DataFrame = field(default_factory=lambda: table("rows"))  # with repeats, each of which may count
    rejected: pd.DataFrame = field(default_factory=pd.DataFrame)  # bad rows, each with its file, line and cause
    parallel: bool = False  # they stand each for itself, as payments do
    stores_rows: bool = False  # they say more than their edges and events will

    def __post_init__(self) -> None:
        if not self.digest:
            digest = hashlib.sha256(repr(self.intent).encode())
            rows = self.rows.drop(columns=["origin", "line", "synced", *attribute_columns(self.rows)])
            respondent = self.surveyed["respondent"]
            surveys = self.surveyed.loc[~respondent, ["node", "layer", "drawn"]]
            frames = [rows, self.nodes[["id"]], self.layers, surveys, self.surveyed.loc[respondent, ["node", "layer"]]]
            if len(self.attributes):
                frames.append(self.attributes)
            for frame in frames:
                digest.update(np.sort(pd.util.hash_pandas_object(frame, index=False).to_numpy()).tobytes())
            self.digest = digest.hexdigest()[:16]


def prepare(links: LinkTable, rules: Rules, intent: Intent, corrections: pd.DataFrame | None = None) -> Batch:
    """The batch of `links`, as the network's lasting `corrections` leave them."""
    rows, left_out, notes = links.rows, Counter(links.left_out), list(links.notes)
    loop = rows["source"] == rows["target"]
    left_out["self-loops"] += int(loop.sum())
    rows = rows[~loop].assign(backward=False)
    if not rules.directed:
        rows = ordered_pairs(rows.assign(backward=rows["source"] > rows["target"]))

    if intent.truth and (mutual := rows[rows["layer"].isin(rules.constraints.symmetric)]).size:
        rows = pd.concat([rows, reversed_pairs(mutual)], ignore_index=True)

    if not rules.rule.counts_links and rows["count"].notna().any():
        notes.append("The count column was not used: it is for --aggregation sum. If it is a weight, see --columns.")
        rows = rows.assign(count=np.nan)

    if weightless := int(((rows["weight"] == 0) & rows["present"]).sum()):
        notes.append(f"{weightless:,} rows have a weight of 0, and count as links all the same.")

    windows = table("layers")
    timed = rows["time"].notna()
    if rules.window and timed.any():
        left_out[KINDS_LEFT_OUT] += int((rows["layer"][timed] != "").sum())
        named, windows = assign_windows(rows["time"][timed], rules.window, rules.timezone)
        rows = rows.assign(layer=rows["layer"].mask(timed, named))
    elif timed.any() and (rows["layer"] == "").all():
        notes.append(
            "An edge's events are evidence here: how many, and when. --window 1d would make a layer of each day."
        )
    rows, rejected = _checked_rows(rows, links, rules, intent)
    left_out[REJECTED] += len(rejected)
    if corrections is not None and intent.mode != "remove" and not intent.lasting:
        rows = corrected(rows, corrections, left_out, notes)

    notes += (
        _whole_layers(rows)
        if not (intent.truth or rules.window or rules.known) and rules.rule.link_implies_edge
        else []
    )
    declared = {*links.layers, *(row[0] for row in links.constraints.allowed)}
    names = sorted({*declared, *rows["layer"].unique(), *links.surveyed["layer"].unique()} - {""})
    check_layer_count(len(names))
    layers = pd.concat([windows, table("layers", name=sorted(set(names) - set(windows["name"])))], ignore_index=True)
    ids = sorted_names(rows["source"], rows["target"], links.surveyed["node"], links.nodes["id"][links.nodes["listed"]])
    nodes = links.nodes.set_index("id").reindex(ids).rename_axis("id").reset_index()
    left_out["named nodes without an edge"] += int((ids.get_indexer(links.nodes["id"]) < 0).sum())

    keys = Keys(ids, ["", *names])
    rows, disputed = settle_conflicts(rows, keys, links.origins, intent.conflicts, left_out, notes)
    own, parallel = own_rows(rows if can_have_rows(rules) and not intent.truth else rows.iloc[:0], keys)
    rows, kept = rows.drop(columns="backward"), worth_storing(own, parallel)
    distinct = _distinct(rows, keys, links, [] if kept else notes)
    if not kept:
        left_out["repeated rows" if rules.directed else "repeated or reversed rows"] += len(rows) - len(distinct)
    surveyed = links.surveyed.drop_duplicates(SURVEY).reset_index(drop=True)
    nodes = nodes.assign(listed=nodes["listed"].eq(True))
    return Batch(
        distinct,
        nodes,
        layers,
        surveyed,
        intent,
        +left_out,
        notes,
        origins=links.origins,
        disputed=disputed,
        named_layers=links.layers,
        constraints=links.constraints,
        attributes=describing_rows(rows),
        rejected=rejected,
        own_rows=own,
        parallel=parallel,
        stores_rows=kept,
    )


def _whole_layers(rows: pd.DataFrame) -> list[str]:
    """A layer with a link on nearly every edge, beside other layers, is as a rule the aggregate under a name."""
    links = rows[rows["present"]]
    counts = links["layer"].value_counts().drop("", errors="ignore")
    if len(counts) < 2 or counts.iloc[0] < _WHOLE * (links["layer"] == "").sum():
        return []
    edges = len(links[PAIR].drop_duplicates())
    for layer in counts.index[counts >= max(_WHOLE * edges, _FEWEST_EDGES)]:
        if len(links.loc[links["layer"] == layer, PAIR].drop_duplicates()) >= _WHOLE * edges:
            note = (
                f"The layer {layer!r} is the whole aggregate, or nearly: it would explain every edge, and the expected "
                "error would mean nothing. If its rows only say that there is an edge, leave their layer blank or null."
            )
            warn(note)
            return [note]
    return []


def check_layer_count(count: int) -> None:
    if count > limits.LAYERS:
        raise InputError(
            f"That makes {count:,} layers, and the limit is {limits.LAYERS:,}. Retire old windows with --keep-last or, "
            "if the wrong column was taken for the layer, name the right one with --columns."
        )


def check_size(edges: int, layers: int) -> None:
    if edges * layers > limits.CELLS:
        raise InputError(
            f"{edges:,} edges in {layers:,} layers are {edges * layers:,} cells, and the limit is {limits.CELLS:,}. "
            "Use fewer layers (a longer --window, or --keep-last), or a part of the network."
        )


def _checked_rows(
    rows: pd.DataFrame, links: LinkTable, rules: Rules, intent: Intent
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The good rows, and all that were set aside."""
    bare = rows["layer"] == ""
    faults = [
        (bare & ~rows["present"], "present is false but no layer is named. To take an edge out, use --remove."),
        (
            bare & intent.truth,
            "the row has no layer, and with --truth every row needs one. "
            "Name the column with --columns or a column per layer with --layer-columns, make layers from times with "
            "--window, or leave --truth out.",
        ),
        (
            bare & rows["count"].isna() & (rules.rule.counts_links and intent.mode != "remove"),
            "under --aggregation sum an edge needs a count, its number of layers. Name the column with --columns.",
        ),
    ]
    rejected, bad = [links.rejected], np.zeros(len(rows), bool)
    for wrong, cause in faults:
        if wrong.any() and (wrong.all() or not intent.rejects):
            raise InputError(f"{links.where(rows[wrong].iloc[0])}: {cause}")
        if len(found := rows[wrong & ~bad]):
            file = [links.origins[at].rpartition(", ")[0] for at in found["origin"]]
            rejected.append(found[["line", *CELL, "present"]].assign(file=file, cause=cause))
            bad |= wrong.to_numpy()
    return rows[~bad] if bad.any() else rows, pd.concat(rejected, ignore_index=True)


def _distinct(rows: pd.DataFrame, keys: Keys, links: LinkTable, notes: list[str]) -> pd.DataFrame:
    """One row per cell and time. Of repeats, the one with the largest weight stays."""
    cell = keys.cell(rows)
    time = rows["time"].to_numpy(np.int64, na_value=np.iinfo(np.int64).min)
    weight = rows["weight"].fillna(-np.inf).to_numpy()
    order = np.lexsort((weight, time, cell))
    rows, cell, time, weight = rows.iloc[order], cell[order], time[order], weight[order]

    counted = rows["count"].notna().to_numpy()
    pair, count = cell[counted] // keys.width, rows["count"].to_numpy()[counted]
    if len(found := np.flatnonzero((pair[1:] == pair[:-1]) & (count[1:] != count[:-1]))):
        first, second = (row for _, row in rows[counted].iloc[found[0] : found[0] + 2].sort_values("line").iterrows())
        raise InputError(
            f"{links.where(second)}: {first['source']!r} - {first['target']!r} has two different counts "
            f"({links.where(first)}). Keep one of the two."
        )
    if counted.any():
        rows = rows.assign(count=rows["count"].groupby(cell // keys.width).transform("max"))
    repeat = (cell[1:] == cell[:-1]) & (time[1:] == time[:-1])
    if unequal := int((repeat & (weight[1:] != weight[:-1]) & np.isfinite(weight[:-1])).sum()):
        notes.append(
            f"{unequal:,} repeated rows differ in weight; the largest weight was kept. To overrule it, see --lasting."
        )
    return rows[np.append(~repeat, True)[: len(rows)]].reset_index(drop=True)
