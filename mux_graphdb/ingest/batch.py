"""Turn a link table into a `Batch`: validate its rows, drop duplicates, and resolve labels that disagree."""

from __future__ import annotations

import json
from collections import Counter
from dataclasses import dataclass, field
from hashlib import sha256

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.ingest.edge_rows import can_have_rows, typed_attributes
from mux_graphdb.ingest.keys import Keys, cell_names, listing, pair_names, places, sorted_names
from mux_graphdb.ingest.matching import distinct_rows
from mux_graphdb.ingest.provenance import KEPT_OUT, Ledger, files_table, node_keys, row_keys
from mux_graphdb.ingest.windows import assign_windows, named_windows
from mux_graphdb.messages import Description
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

_REJECTED = "bad rows, which were set aside"


@dataclass(eq=False)
class Batch:
    """The distinct rows of an import. A row marked `own` is an individual record, and does not only state a link."""

    request: MergeOptions
    rows: pd.DataFrame
    nodes: pd.DataFrame  # every node that the import names
    layers: pd.DataFrame
    surveyed: pd.DataFrame
    left_out: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    origins: list[str] = field(default_factory=list)  # `rows.origin` points here
    files: pd.DataFrame = field(default_factory=lambda: files_table([]))  # as the ledger will know them
    disputed: pd.DataFrame = field(default_factory=lambda: table("rows")[CELL])  # cells that conflicts leave unknown
    named_layers: list[str] = field(default_factory=list)  # those that were named apart from any row
    constraints: Constraints = field(default_factory=Constraints)  # those that this import declares
    rejected: pd.DataFrame = field(default_factory=pd.DataFrame)  # bad rows, each with its file, line and cause
    parallel: bool = False  # A pair has many rows, each in one layer, as payments are.
    stores_rows: bool = False  # The rows say more than edges and events can, and are stored too.
    row_answers: pd.DataFrame | None = None  # as in `LinkTable`
    digest: str = ""  # the same for the same content and mode: how a repeated import is recognised

    def __post_init__(self) -> None:
        if not self.digest:
            names = [self.nodes["id"], self.layers["name"], self.surveyed["node"] + self.surveyed["layer"]]
            sums = [self.files["digest"].to_numpy(), *map(node_keys, names), labelled_hashes(self.rows.query("synced"))]
            text = json.dumps([self.request.mode, *(int(hashes.sum()) for hashes in sums)])
            self.digest = sha256(text.encode()).hexdigest()[:16]


def prepare(links: LinkTable, rules: Rules, request: MergeOptions, ledger: Ledger | None = None) -> Batch:
    """Make the batch of `links`, without the rows that the `ledger` shows a later import to have corrected."""
    left_out, notes, ledger = Counter(links.left_out), list(links.notes), ledger or Ledger()
    rows, windows = _in_windows(_canonical(links.rows, rules, request, left_out, notes), links, rules, notes)
    rows, rejected = _checked_rows(rows, links, rules, request)
    left_out[_REJECTED] += len(rejected)

    first, files = ledger.first_turns(rows, links.origins)
    described, surveyed = links.nodes[links.nodes["listed"]], links.surveyed.drop_duplicates(SURVEY)
    of_nodes = ledger.first_turn_of_nodes(described, surveyed[SURVEY])
    given, rows = links.nodes, rows.assign(corrects=np.nan)
    if request.mode == "remove":  # Retracting a file of data leaves the answers in place.
        rows["answer"] |= ledger.are_lasting(rows) & np.isnan(first)
    else:
        if len(ledger.files) and not request.force:
            last = np.fmax(*(ledger.last_turns(row_keys(rows, timed)) for timed in (True, False)))
            rows = rows.assign(corrects=np.where(np.isnan(first), np.nan, last == first))[~(last > first)]
            turn = of_nodes["turn"].min()
            given = given[~(ledger.last_turns(node_keys(given["id"])) > turn)]
            surveyed = surveyed[~(ledger.last_turns(node_keys(surveyed["node"])) > turn)]
            left_out[KEPT_OUT] += len(first) - len(rows) + len(links.nodes) - len(given)
        rows, overruled = ledger.overruling(rows, request.has_repeats)
        if len(overruled):
            notes.append(f"Lasting rows overrule or keep out {len(overruled):,}:\n{listing(cell_names(overruled), 20)}")

    declared = {*links.layers, *(row[0] for row in links.constraints.allowed)}
    names = sorted({*declared, *rows["layer"].unique(), *surveyed["layer"].unique()} - {""})
    check_layer_count(len(names))
    layers = table("layers", name=names)
    layers = pd.concat([windows[windows["name"].isin(names)], layers]).drop_duplicates("name", ignore_index=True)
    ids = sorted_names(rows["source"], rows["target"], surveyed["node"], given["id"][given["listed"]])
    nodes = given.set_index("id").reindex(ids).rename_axis("id").reset_index()
    left_out["named nodes without an edge"] += int((ids.get_indexer(given["id"]) < 0).sum())

    keys = Keys(ids, ["", *names])
    rows, disputed = _settle_conflicts(rows, keys, links.origins, request.conflicts or "refuse", left_out, notes)
    rows, count = _with_one_count(rows, keys, links), len(rows)
    rows, parallel, stores_rows = _own_rows(rows.assign(with_edge=_with_their_edges(rows, keys, rules)), keys, rules)
    rows["with_edge"] &= not stores_rows
    left_out["repeated rows" if rules.directed else "repeated or reversed rows"] += count - len(rows)
    return Batch(
        request=request,
        rows=rows,
        nodes=nodes.assign(listed=nodes["listed"].eq(True)),
        layers=layers,
        surveyed=surveyed.reset_index(drop=True),
        left_out=+left_out,
        notes=notes,
        origins=links.origins,
        files=pd.concat([files, of_nodes]),
        disputed=disputed,
        named_layers=links.layers,
        constraints=links.constraints,
        rejected=rejected,
        parallel=parallel,
        stores_rows=stores_rows,
        row_answers=links.row_answers,
    )


def _canonical(
    rows: pd.DataFrame, rules: Rules, request: MergeOptions, left_out: Counter[str], notes: list[str]
) -> pd.DataFrame:
    """Drop self-loops, order the ends of undirected pairs, and mark each row as the request says it is meant."""
    loop = rows["source"] == rows["target"]
    left_out["self-loops"] += int(loop.sum())
    rows = typed_attributes(rows[~loop] if rules.directed else ordered_pairs(rows[~loop]))
    ours = ~rows["synced"]  # A query's rows mean what was said of that query.
    rows["truth"] |= ours & bool(request.truth)
    rows["complete"] |= ours & bool(request.complete_labels)
    rows["answer"] = (rows["answer"] & ~rows["truth"]) | request.lasting
    if (mutual := rows[rows["truth"] & rows["layer"].isin(rules.constraints.symmetric)]).size:
        rows = pd.concat([rows, reversed_pairs(mutual)], ignore_index=True)
    if not rules.rule.counts_links and rows["count"].notna().any():
        note = "The count column was not used: it is for --aggregation sum. If it is a weight, see --columns."
        notes.append(Description(note))
        rows = rows.assign(count=np.nan)
    if weightless := int(((rows["weight"] == 0) & rows["present"]).sum()):
        notes.append(f"{weightless:,} rows have a weight of 0, and count as links all the same.")
    return rows


def _in_windows(
    rows: pd.DataFrame, links: LinkTable, rules: Rules, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`rows` with the window of its time as the layer of each that has one, and the table of those layers."""
    timed = rows["time"].notna()
    if not rules.window:
        if timed.any() and (rows["layer"] == "").all():
            note = "An edge's events are evidence here: how many, and when. --window 1d would make a layer of each day."
            notes.append(Description(note))
        return rows, table("layers")
    named, windows = assign_windows(rows["time"][timed], rules.window, rules.timezone)
    if len(kinds := rows[timed][(rows["layer"][timed] != "") & (rows["layer"][timed] != named)]):
        raise InputError(
            f"{links.where(kinds.iloc[0])}: the row is in the layer {kinds['layer'].iloc[0]!r}, and with --window its "
            "time would decide the layer. To keep the kinds, import without --window: events keep their times, and "
            "--since, --until, --keep and `mux changes` go by those. To have windows in their place, skip the kinds "
            "with --columns layer=_."
        )
    answered = named_windows(rows["layer"][rows["answer"]].unique(), rules.window, rules.timezone)
    return rows.assign(layer=rows["layer"].mask(timed, named)), pd.concat([windows, answered])


def _with_their_edges(rows: pd.DataFrame, keys: Keys, rules: Rules) -> Bools:
    """(rows,) the labels that declare their edge too, as those of a partly filled column of kinds do.

    Their table is told by its unlabelled rows, which repeat pairs. Rows with values need no such mark, being stored.
    """
    bare, valued = rows["layer"] == "", rows[["time", *attribute_columns(rows)]].notna().any(axis=1)
    labels = ~bare & ~valued & rows["present"] & ~rows["truth"] & ~rows["answer"] & can_have_rows(rules)
    mixed = np.intersect1d(rows["origin"][bare].unique(), rows["origin"][labels].unique())
    listing = [origin for origin in mixed if repeat_pairs(keys.pair(rows[bare & (rows["origin"] == origin)]))]
    return np.asarray(labels & rows["origin"].isin(listing))


def _own_rows(rows: pd.DataFrame, keys: Keys, rules: Rules) -> tuple[pd.DataFrame, bool, bool]:
    """The distinct rows, with `own` marking individual records; and the values of `Batch.parallel` and `stores_rows`.

    Outside a table of parallel rows, a label with no values speaks of its whole pair. So does a plain list of edges.
    """
    timed, bare = rows["time"].notna(), rows["layer"] == ""
    storable = rows["present"] & ~rows["truth"] & rules.rule.link_implies_edge
    individual = storable & can_have_rows(rules)
    described = storable & has_attributes(rows)
    # A relationship's element id tells rows apart within one import, but it does not outlast a restore.
    named = storable & (rows["id"] != "") & ~(rows["synced"] & (rows["id"] == rows.get("element", rows["id"])))
    valued = individual & (timed | described | named | rows["synced"])
    among_rows = individual & (valued & bare).groupby(rows["origin"]).transform("any")
    valued |= among_rows & bare
    # Two rows in opposite directions are as a rule one mutual tie, although a query's are two relationships.
    rows = rows.assign(own=valued | named | (timed & rows["present"]))
    if (of_query := rows["synced"] & (rows["id"] != "")).any():  # A pattern may match a relationship both ways.
        same = row_hashes(rows, ["layer", "id", "time", "weight", *attribute_columns(rows)])
        rows = rows[~(of_query & pd.Index(same).duplicated())]
    rows["id"] = rows["id"].where(named | (rows["own"] & (timed | described)), "")
    later = rows["origin"] < rows["origin"].groupby(rows["id"]).transform("max") if named.any() else False
    rows = rows[~(later & (rows["id"] != ""))]

    # A label that repeats the values of its edge's row is no sign of a second row.
    evidence, hashes = rows[valued[rows.index]], pd.Index(row_hashes(rows[valued[rows.index]]))
    evidence = evidence[evidence["synced"] | (evidence["layer"] == "") | ~hashes.isin(hashes[evidence["layer"] == ""])]
    evidence = distinct_rows(evidence, False) if evidence["origin"].nunique() > 1 else evidence
    parallel = are_parallel(
        2 * keys.pair(evidence) + evidence["backward"].to_numpy(), (evidence["layer"] != "").to_numpy()
    )
    if parallel:  # A labelled payment whose values are all blank is a payment all the same.
        rows = rows.assign(own=rows["own"] | (among_rows[rows.index] & ~rows["answer"]))
    rows = distinct_rows(rows, parallel)
    described = described[rows.index] & rows["own"]
    stores_rows = named.any() or (described & rows["time"].notna()).any() or rows[described].duplicated(CELL).any()
    stores_rows = stores_rows or (parallel and (described | rows["synced"]).any())
    rows["id"] = rows["id"].where(named, "")
    return rows.reset_index(drop=True), parallel, bool(stores_rows)


def _checked_rows(
    rows: pd.DataFrame, links: LinkTable, rules: Rules, request: MergeOptions
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Split `rows` into the good ones and those for `--rejects`. Without that flag, a bad row is an error."""
    bare = rows["layer"] == ""
    faults = [
        (bare & ~rows["present"], "present is false but no layer is named. To take an edge out, use --remove."),
        (
            bare & rows["truth"],
            "the row has no layer, and with --truth every row needs one. "
            "Name the column with --columns or a column per layer with --layer-columns, make layers from times with "
            "--window, or leave the truth out with --no-truth.",
        ),
        (
            bare & rows["count"].isna() & (rules.rule.counts_links and request.mode != "remove"),
            "under --aggregation sum an edge needs a count, its number of layers. Name the column with --columns.",
        ),
    ]
    rejected, bad = [links.rejected], np.zeros(len(rows), bool)
    for wrong, cause in faults:
        if wrong.any() and (wrong.all() or not request.rejects):
            raise InputError(f"{links.where(rows[wrong].iloc[0])}: {cause}")
        if len(found := rows[wrong & ~bad]):
            file = [links.origins[at].rpartition(", ")[0] for at in found["origin"]]
            rejected.append(found[["line", *CELL, "present"]].assign(file=file, cause=cause))
            bad |= wrong.to_numpy()
    return rows[~bad].reset_index(drop=True), pd.concat(rejected, ignore_index=True)


def _with_one_count(rows: pd.DataFrame, keys: Keys, links: LinkTable) -> pd.DataFrame:
    """`rows` with their pair's count in each. Two different counts for one pair are refused."""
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


def _settle_conflicts(
    rows: pd.DataFrame, keys: Keys, origins: list[str], rule: str, left_out: Counter[str], notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Apply `--conflicts` to the cells that the import calls both present and absent. Each row is one vote.

    Args:
        rows: of the link table, with their repeats, and with each undirected pair one way round.
        keys: numbers for their cells.
        origins: the sources that `rows.origin` points to.
        rule: one of `Conflicts`.
        left_out: counts what is skipped.
        notes: gets the cells that were in dispute.

    Returns:
        The rows that stand, and the cells that stay unknown.
    """
    present = rows["present"].to_numpy()
    if present.all():
        return rows, rows.iloc[:0][CELL]
    part = (4 * rows["answer"] + 2 * rows["truth"] + rows["synced"]).to_numpy()  # One part overrules another.
    _, cell = np.unique(8 * keys.cell(rows) + part, return_inverse=True)
    yes, votes = np.bincount(cell, present).astype(int)[cell], np.bincount(cell)[cell]  # (rows,) of the row's cell
    no = votes - yes
    disputed = (yes > 0) & (no > 0)
    if not disputed.any():
        return rows, rows.iloc[:0][CELL]
    listed = _described(rows.assign(cell=cell, yes=yes, no=no)[disputed], origins)
    if rule == "refuse":
        raise InputError(
            f"The labels of {len(listed):,} cell(s) disagree. Correct them, leave those cells unknown with "
            f"--conflicts skip, or take the majority with --conflicts vote.\n{listing(listed)}"
        )
    unknown = disputed if rule == "skip" else disputed & (yes == no)
    outvoted = disputed & ~unknown & (present != (yes > no))
    what = "cells whose labels disagree" if rule == "skip" else "cells whose vote is tied"
    left_out[what] += len(np.unique(cell[unknown]))
    left_out["outvoted labels"] += int(outvoted.sum())
    notes.append(f"The labels of {len(listed):,} cell(s) disagree:\n{listing(listed, 20)}")
    return rows[~unknown & ~outvoted], rows.loc[unknown, CELL].drop_duplicates()


def _described(rows: pd.DataFrame, origins: list[str]) -> pd.Series:
    """A line of text for each disputed cell, which names the first row of either side."""
    sides = rows.sort_values(["cell", "origin", "line"]).drop_duplicates(["cell", "present"])
    first, second = sides.iloc[::2].reset_index(drop=True), sides.iloc[1::2].reset_index(drop=True)
    cause = " is both present and absent in the layer '" + first["layer"] + "' (" + places(first, origins) + "); "
    votes = first["yes"].astype("str") + " yes, " + first["no"].astype("str") + " no"
    return places(second, origins) + ": " + pair_names(first) + cause + votes
