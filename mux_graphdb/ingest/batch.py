"""Turn a link table into a `Batch`: validate its rows, drop duplicates, and resolve labels that disagree."""

from __future__ import annotations

import json
from collections import Counter
from dataclasses import dataclass, field, replace
from hashlib import sha256

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError, warn
from mux_graphdb.ingest.edge_rows import can_have_rows, typed_attributes
from mux_graphdb.ingest.keys import Keys, cell_names, listing, pair_names, places, sorted_names
from mux_graphdb.ingest.matching import distinct_rows
from mux_graphdb.ingest.provenance import KEPT_OUT, Ledger, files_table, node_keys, row_keys
from mux_graphdb.ingest.windows import assign_windows, named_windows
from mux_graphdb.messages import Description, Message
from mux_graphdb.network import Bools
from mux_graphdb.network.row_identity import are_parallel, labelled_hashes, repeat_pairs, row_hashes
from mux_graphdb.network.tables import (
    CELL,
    PAIR,
    SURVEY,
    Constraints,
    LinkTable,
    Rules,
    attribute_columns,
    check_layer_count,
    has_attributes,
    ordered_pairs,
    reversed_pairs,
    table,
)
from mux_graphdb.request import MergeOptions

_NO_LAYER_TO_DENY = Message("present is false but no layer is named. To take an edge out, use {--remove}.")
_NO_TRUE_LAYER = Message(
    "the row has no layer, and with {--truth} every row needs one. Name the column with {--columns} or a column per "
    "layer with {--layer-columns}, make layers from times with {--window}, or leave the truth out with {--no-truth}."
)
_NO_COUNT = Message(
    "under {--aggregation sum} an edge needs a count, its number of layers. Name the column with {--columns}."
)


@dataclass(eq=False)
class Batch:
    """The distinct rows of an import. A row marked `own` is an individual record, like a payment or an event."""

    request: MergeOptions
    rows: pd.DataFrame
    nodes: pd.DataFrame  # every node that the import names
    layers: pd.DataFrame
    surveyed: pd.DataFrame
    left_out: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    origins: list[str] = field(default_factory=list)  # `rows.origin` points here
    files: pd.DataFrame = field(default_factory=lambda: files_table([]))  # the entries for the ledger
    disputed: pd.DataFrame = field(default_factory=lambda: table("rows")[CELL])  # cells that conflicts leave unknown
    named_layers: list[str] = field(default_factory=list)  # those that were named explicitly
    constraints: Constraints = field(default_factory=Constraints)  # those that this import declares
    rejected: pd.DataFrame = field(default_factory=pd.DataFrame)  # bad rows, each with its file, line and cause
    parallel: bool = False  # A pair has many rows, each in one layer, as payments are.
    stores_rows: bool = False  # The rows hold more than edges and events can, so they are stored too.
    row_answers: pd.DataFrame | None = None  # as in `LinkTable`
    digest: str = field(init=False)  # of the initial content and the mode, to recognise a repeated import

    def __post_init__(self) -> None:
        names = [self.nodes["id"], self.layers["name"], self.surveyed["node"] + self.surveyed["layer"]]
        sums = [self.files["digest"].to_numpy(), *map(node_keys, names), labelled_hashes(self.rows.query("synced"))]
        text = json.dumps([self.request.mode, *(int(hashes.sum()) for hashes in sums)])
        self.digest = sha256(text.encode()).hexdigest()[:16]

    def warn(self, note: str) -> None:
        """Issue a warning, and keep it among the notes."""
        warn(note)
        self.notes.append(note)


def prepare(links: LinkTable, rules: Rules, request: MergeOptions, ledger: Ledger | None = None) -> Batch:
    """Make the batch of `links`, without the rows that the `ledger` shows a later import to have corrected."""
    links = replace(links, left_out=Counter(links.left_out), notes=list(links.notes))  # Each step changes this copy.
    _normalise(links, rules, request)
    windows = _assign_layers(links, rules)
    _reject_bad_rows(links, rules, request)
    files = _apply_ledger(links, ledger or Ledger(), request)

    rows, given, surveyed = links.rows, links.nodes, links.surveyed
    declared = {*links.layers, *(row[0] for row in links.constraints.allowed)}
    names = sorted({*declared, *rows["layer"].unique(), *surveyed["layer"].unique()} - {""})
    check_layer_count(len(names))
    layers = pd.concat([windows[windows["name"].isin(names)], table("layers", name=names)])
    ids = sorted_names(rows["source"], rows["target"], surveyed["node"], given["id"][given["listed"]])
    nodes = given.set_index("id").reindex(ids).rename_axis("id").reset_index()
    links.left_out["named nodes without an edge"] += int((ids.get_indexer(given["id"]) < 0).sum())

    keys = Keys(ids, ["", *names])
    disputed = _resolve_conflicts(links, keys, request.conflicts or "refuse")
    rows = _with_one_count(links, keys).assign(with_edge=_declare_their_edges(links.rows, keys, rules))
    rows, parallel, stores_rows = _distinct_records(rows, keys, rules)
    rows["with_edge"] &= not stores_rows
    links.left_out["repeated rows" if rules.directed else "repeated or reversed rows"] += len(links.rows) - len(rows)
    return Batch(
        request=request,
        rows=rows,
        nodes=nodes.assign(listed=nodes["listed"].eq(True)),
        layers=layers.drop_duplicates("name", ignore_index=True),
        surveyed=surveyed.reset_index(drop=True),
        left_out=+links.left_out,
        notes=links.notes,
        origins=links.origins,
        files=files,
        disputed=disputed,
        named_layers=links.layers,
        constraints=links.constraints,
        rejected=links.rejected,
        parallel=parallel,
        stores_rows=stores_rows,
        row_answers=links.row_answers,
    )


def _normalise(links: LinkTable, rules: Rules, request: MergeOptions) -> None:
    """Drop self-loops, order the ends of undirected pairs, and flag the rows as truth, complete labels or answers."""
    loop = links.rows["source"] == links.rows["target"]
    links.left_out["self-loops"] += int(loop.sum())
    rows = typed_attributes(links.rows[~loop] if rules.directed else ordered_pairs(links.rows[~loop]))
    from_files = ~rows["synced"]  # A query's rows have that query's own flags.
    rows["truth"] |= from_files & bool(request.truth)
    rows["complete"] |= from_files & bool(request.complete_labels)
    rows["answer"] = (rows["answer"] & ~rows["truth"]) | request.lasting
    if (mutual := rows[rows["truth"] & rows["layer"].isin(rules.constraints.symmetric)]).size:
        rows = pd.concat([rows, reversed_pairs(mutual)], ignore_index=True)
    if not rules.rule.counts_links and rows["count"].notna().any():
        links.notes.append(
            Description(
                "The count column was not used: it is for {--aggregation sum}. If it is a weight, see {--columns}."
            )
        )
        rows = rows.assign(count=np.nan)
    if weightless := int(((rows["weight"] == 0) & rows["present"]).sum()):
        links.notes.append(f"{weightless:,} rows have a weight of 0, and count as links all the same.")
    links.rows = rows


def _assign_layers(links: LinkTable, rules: Rules) -> pd.DataFrame:
    """If the network has windows, put each row that has a time into its window. Return the table of those layers."""
    rows, timed = links.rows, links.rows["time"].notna()
    if not rules.window:
        if timed.any() and (rows["layer"] == "").all():
            advice = Message("{--window 1d} would make a layer of each day.")
            links.notes.append(
                Description("An edge's events are evidence here: how many, and when. {advice}", advice=advice)
            )
        return table("layers")
    named, windows = assign_windows(rows["time"][timed], rules.window, rules.timezone)
    if len(kinds := rows[timed][(rows["layer"][timed] != "") & (rows["layer"][timed] != named)]):
        cause = Message(
            "the row is in the layer {layer!r}, and with {--window} its time would decide the layer. To keep the "
            "kinds, import without {--window}: events keep their times, and {--since}, {--until}, {--keep} and "
            "`mux changes` go by those. To have windows in their place, skip the kinds with {--columns layer=_}.",
            layer=kinds["layer"].iloc[0],
        )
        raise InputError(f"{links.where(kinds.iloc[0])}: " + cause)
    links.rows = rows.assign(layer=rows["layer"].mask(timed, named))
    return pd.concat([windows, named_windows(rows["layer"][rows["answer"]].unique(), rules.window, rules.timezone)])


def _reject_bad_rows(links: LinkTable, rules: Rules, request: MergeOptions) -> None:
    """Move the rows that lack a layer or a count to `links.rejected`. Without `--rejects`, they are an error."""
    rows, unlabelled = links.rows, links.rows["layer"] == ""
    faults = {
        _NO_LAYER_TO_DENY: unlabelled & ~rows["present"],
        _NO_TRUE_LAYER: unlabelled & rows["truth"],
        _NO_COUNT: unlabelled & rows["count"].isna() & (rules.rule.counts_links and request.mode != "remove"),
    }
    rejected, bad = [links.rejected], np.zeros(len(rows), bool)
    for cause, wrong in faults.items():
        if wrong.any() and (wrong.all() or not request.rejects):
            raise InputError(f"{links.where(rows[wrong].iloc[0])}: " + cause)
        if len(found := rows[wrong & ~bad]):
            file = [links.origins[at].rpartition(", ")[0] for at in found["origin"]]
            rejected.append(found[["line", *CELL, "present"]].assign(file=file, cause=str(cause)))
            bad |= wrong.to_numpy()
    links.rows, links.rejected = rows[~bad].reset_index(drop=True), pd.concat(rejected, ignore_index=True)
    links.left_out["bad rows, which were set aside"] += len(links.rejected)


def _apply_ledger(links: LinkTable, ledger: Ledger, request: MergeOptions) -> pd.DataFrame:
    """Leave out what was corrected since these files first came, apply lasting rows, and return the files' entries.

    The new column `corrects` says whether a row corrected a stored one when it first came. It is NaN for a new row.
    """
    first, files = ledger.first_imported(links.rows, links.origins)
    rows, nodes, surveyed = links.rows.assign(corrects=np.nan), links.nodes, links.surveyed.drop_duplicates(SURVEY)
    of_nodes = ledger.entry_for_nodes(nodes[nodes["listed"]], surveyed[SURVEY])
    if request.mode == "remove":  # Removing a file of data leaves the answers in place.
        rows["answer"] |= ledger.are_lasting(rows) & np.isnan(first)
    else:
        if len(ledger.files) and not request.force:
            last = np.fmax(*(ledger.last_corrected(row_keys(rows, timed)) for timed in (True, False)))
            rows = rows.assign(corrects=np.where(np.isnan(first), np.nan, last == first))[~(last > first)]
            turn = of_nodes["turn"].min()
            nodes = nodes[~(ledger.last_corrected(node_keys(nodes["id"])) > turn)]
            surveyed = surveyed[~(ledger.last_corrected(node_keys(surveyed["node"])) > turn)]
            links.left_out[KEPT_OUT] += len(links.rows) - len(rows) + len(links.nodes) - len(nodes)
        rows, overruled = ledger.apply_lasting(rows, request.has_repeats)
        if len(overruled):
            lines = listing(cell_names(overruled), 20)
            links.notes.append(f"Lasting rows overrule or keep out {len(overruled):,}:\n{lines}")
    links.rows, links.nodes, links.surveyed = rows, nodes, surveyed
    return pd.concat([files, of_nodes])


def _declare_their_edges(rows: pd.DataFrame, keys: Keys, rules: Rules) -> Bools:
    """(rows,) the labels that also declare their edge, as in a table whose column of layers is partly filled in.

    Such a table is recognised by its unlabelled rows, which repeat pairs. A row with values is stored itself, and so
    needs no such flag.
    """
    unlabelled, valued = rows["layer"] == "", rows[["time", *attribute_columns(rows)]].notna().any(axis=1)
    labels = ~unlabelled & ~valued & rows["present"] & ~rows["truth"] & ~rows["answer"] & can_have_rows(rules)
    mixed = np.intersect1d(rows["origin"][unlabelled].unique(), rows["origin"][labels].unique())
    sources = [origin for origin in mixed if repeat_pairs(keys.pair(rows[unlabelled & (rows["origin"] == origin)]))]
    return np.asarray(labels & rows["origin"].isin(sources))


def _distinct_records(rows: pd.DataFrame, keys: Keys, rules: Rules) -> tuple[pd.DataFrame, bool, bool]:
    """The distinct rows, with `own` marking individual records; and `Batch.parallel` and `Batch.stores_rows`.

    Unless the rows are parallel, one with no time, id or attribute describes its whole link or edge, and is no record.
    """
    timed, unlabelled = rows["time"].notna(), rows["layer"] == ""
    storable = rows["present"] & ~rows["truth"] & rules.rule.link_implies_edge
    individual = storable & can_have_rows(rules)
    described = storable & has_attributes(rows)
    # A relationship's element id tells rows apart within one import, but it does not outlast a restore.
    named = storable & (rows["id"] != "") & ~(rows["synced"] & (rows["id"] == rows.get("element", rows["id"])))
    valued = individual & (timed | described | named | rows["synced"])
    among_rows = individual & (valued & unlabelled).groupby(rows["origin"]).transform("any")
    valued |= among_rows & unlabelled
    rows = rows.assign(own=valued | named | (timed & rows["present"]))
    if (of_query := rows["synced"] & (rows["id"] != "")).any():  # A pattern may match a relationship both ways.
        same = row_hashes(rows, ["layer", "id", "time", "weight", *attribute_columns(rows)])
        rows = rows[~(of_query & pd.Index(same).duplicated())]
    rows["id"] = rows["id"].where(named | (rows["own"] & (timed | described)), "")
    later = rows["origin"] < rows["origin"].groupby(rows["id"]).transform("max") if named.any() else False
    rows = rows[~(later & (rows["id"] != ""))]

    # A label that repeats the values of its edge's unlabelled row is no evidence of parallel rows.
    evidence, hashes = rows[valued[rows.index]], pd.Index(row_hashes(rows[valued[rows.index]]))
    evidence = evidence[evidence["synced"] | (evidence["layer"] == "") | ~hashes.isin(hashes[evidence["layer"] == ""])]
    evidence = distinct_rows(evidence, False) if evidence["origin"].nunique() > 1 else evidence
    # Two rows in opposite directions are usually one mutual tie, so each direction is counted by itself.
    pair = 2 * keys.pair(evidence) + evidence["backward"].to_numpy()
    parallel = are_parallel(pair, (evidence["layer"] != "").to_numpy())
    if parallel:  # Among parallel rows, even one with no values is an individual record.
        rows = rows.assign(own=rows["own"] | (among_rows[rows.index] & ~rows["answer"]))
    rows = distinct_rows(rows, parallel)
    described = described[rows.index] & rows["own"]
    stores_rows = named.any() or (described & rows["time"].notna()).any() or rows[described].duplicated(CELL).any()
    stores_rows = stores_rows or (parallel and (described | rows["synced"]).any())
    rows["id"] = rows["id"].where(named, "")
    return rows.reset_index(drop=True), parallel, bool(stores_rows)


def _with_one_count(links: LinkTable, keys: Keys) -> pd.DataFrame:
    """The rows, each with its pair's count. Two different counts for one pair are refused."""
    rows = links.rows
    if rows["count"].isna().all():
        return rows
    count = rows["count"].groupby(keys.pair(rows)).transform("first")
    if len(others := rows[rows["count"].notna() & (rows["count"] != count)]):
        second = others.iloc[0]
        first = rows[(rows[PAIR] == second[PAIR]).all(axis=1) & rows["count"].notna()].iloc[0]
        raise InputError(
            f"{links.where(second)}: {first['source']!r} - {first['target']!r} has two different counts "
            f"({links.where(first)}). Keep one of the two."
        )
    return rows.assign(count=count)


def _resolve_conflicts(links: LinkTable, keys: Keys, rule: str) -> pd.DataFrame:
    """Apply the `rule` of `--conflicts` to cells that are both present and absent. Return those left unknown."""
    rows, present = links.rows, links.rows["present"].to_numpy()
    if present.all():
        return rows.iloc[:0][CELL]
    # Each row is one vote. Answers, truth, files and queries vote separately, since they have an order of precedence.
    kind = (4 * rows["answer"] + 2 * rows["truth"] + rows["synced"]).to_numpy()
    _, cell = np.unique(8 * keys.cell(rows) + kind, return_inverse=True)
    yes, no = (np.bincount(cell, votes).astype(int)[cell] for votes in (present, ~present))  # (rows,) of the row's cell
    disputed = (yes > 0) & (no > 0)
    if not disputed.any():
        return rows.iloc[:0][CELL]
    lines = _conflicts_in_words(rows.assign(cell=cell, yes=yes, no=no)[disputed], links.origins)
    if rule == "refuse":
        advice = Message(
            "Correct them, leave those cells unknown with {--conflicts skip}, or take the majority with "
            "{--conflicts vote}."
        )
        raise InputError(f"The labels of {len(lines):,} cell(s) disagree. " + advice + f"\n{listing(lines)}")
    unknown = disputed if rule == "skip" else disputed & (yes == no)
    outvoted = disputed & ~unknown & (present != (yes > no))
    what = "cells whose labels disagree" if rule == "skip" else "cells whose vote is tied"
    links.left_out[what] += len(np.unique(cell[unknown]))
    links.left_out["outvoted labels"] += int(outvoted.sum())
    links.notes.append(f"The labels of {len(lines):,} cell(s) disagree:\n{listing(lines, 20)}")
    links.rows = rows[~unknown & ~outvoted]
    return rows.loc[unknown, CELL].drop_duplicates()


def _conflicts_in_words(rows: pd.DataFrame, origins: list[str]) -> pd.Series:
    """A line of text for each disputed cell, which names the first row of either side."""
    sides = rows.sort_values(["cell", "origin", "line"]).drop_duplicates(["cell", "present"])
    first, second = sides.iloc[::2].reset_index(drop=True), sides.iloc[1::2].reset_index(drop=True)
    cause = " is both present and absent in the layer '" + first["layer"] + "' (" + places(first, origins) + "); "
    votes = first["yes"].astype("str") + " yes, " + first["no"].astype("str") + " no"
    return places(second, origins) + ": " + pair_names(first) + cause + votes
