"""The record of a network's imports. No fit sees it, so it changes no number.

The `Ledger` keeps one import from undoing another. When a file is imported again, the rows that a later import has
corrected or removed are left out. Lasting rows (`--lasting`) override any data with their ends, layer and time. A
`turn` is an import's sequence number. `RowOrder` has the order of the input's rows and the titles of its columns.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from mux_graphdb import limits
from mux_graphdb.ingest.edge_rows import typed_alike, typed_attributes
from mux_graphdb.ingest.matching import EVENT
from mux_graphdb.messages import Message
from mux_graphdb.network import Bools, Floats, Ints
from mux_graphdb.network.arrays import Hashes, mix, name_hashes
from mux_graphdb.network.row_identity import identities, pair_off, row_hashes
from mux_graphdb.network.tables import CELL, LinkTable, attribute_columns, has_attributes, table
from mux_graphdb.request import Flags

KEPT_OUT = Message("rows that a later import has corrected or removed ({--force} takes them)")
_CORRECTED = [("key", np.uint64), ("turn", float)]
_NODES = "the nodes"  # All that an import says of nodes counts as a file of this name.
# These say how a table's values get their stored form, whatever its format.
_OF_VALUES = ("columns", "edge_attributes", "row_id", "categories", "decimal", "time_format", "point_zero", "id_scope")


def files_table(rows: list[tuple[str, np.uint64, int, float]]) -> pd.DataFrame:
    """Each file's name, the digest and number of its rows, and the turn of the import that first brought it."""
    types = {"name": "str", "digest": np.uint64, "rows": int, "turn": float}
    return pd.DataFrame(np.array(rows, object).reshape(-1, len(types)), columns=[*types]).astype(types)


def lasting_table(rows: pd.DataFrame, retracted: bool | pd.Series) -> pd.DataFrame:
    """`rows` in the form of `Ledger.lasting`, each marked with whether it is `retracted`."""
    rows = typed_attributes(table("rows", rows))
    columns = [*CELL, "time", "present", "weight", "id", "truth", *attribute_columns(rows)]
    return rows[columns].reset_index(drop=True).assign(retracted=np.asarray(retracted, bool))


def row_keys(rows: pd.DataFrame, timed: bool = True) -> Hashes:
    """The key under which a correction of each row is remembered: its ends, its time, and whether it is an answer."""
    return row_hashes(rows, ["answer", "time"] if timed else ["answer"])


def has_values(rows: pd.DataFrame) -> Bools:
    """(rows,) whether each is more than a yes or no on a cell: it has values, or it declares an edge."""
    valued = rows[["time", "weight", *attribute_columns(rows)]].notna().any(axis=1)
    return np.asarray(rows["present"] & (valued | (rows["layer"] == "")))


@dataclass(frozen=True, eq=False)
class Ledger:
    """The files that were imported, the rows that were corrected since, the lasting rows, and the answers on rows."""

    files: pd.DataFrame = field(default_factory=lambda: files_table([]))
    # The `key` of each row or node that was corrected or removed, and the `turn` of the last import that did so.
    corrected: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(np.zeros(0, _CORRECTED)))
    lasting: pd.DataFrame = field(default_factory=lambda: lasting_table(table("rows"), False))
    answers: pd.DataFrame = field(default_factory=pd.DataFrame)  # on individual rows, as `matching` describes them

    def first_imported(self, rows: pd.DataFrame, origins: list[str]) -> tuple[Floats, pd.DataFrame]:
        """For each row, the turn at which its file first had it, or NaN; and a `files_table` of these files.

        A file is recognised by the digest of its rows, in any order and with or without their attributes. One that has
        grown at either end is recognised by its name and its former rows. A sheet of answers is compared only with its
        latest version, since a person may well return to a former answer.
        """
        plain = mix(row_hashes(rows, [*EVENT, "weight", "present", "answer", "truth", "id"]))
        attributes = attribute_columns(rows)
        full = mix(plain + row_hashes(rows, attributes) - row_hashes(rows, []) if attributes else plain)
        turns, files, known = np.full(len(rows), np.nan), [], self.files
        for origin, at in rows.reset_index(drop=True).query("~synced").groupby("origin").groups.items():
            at = np.asarray(at)[np.argsort(rows["line"].to_numpy()[at], kind="stable")]
            name, digests = origins[origin], [full[at].sum(), mix(plain[at]).sum()]
            own = known[known["name"] == name].iloc[: 0 if name.startswith("the ") else None]
            same = own.tail(1) if rows["answer"].iloc[at[0]] else known
            turns[at] = same["turn"][same["digest"].isin(digests)].min()
            for order in (at, at[::-1]):
                grown = np.cumsum(full[order])[own["rows"].clip(upper=len(at)) - 1] == own["digest"].to_numpy()
                for count, turn in own.loc[grown & grown[-1:].any(), ["rows", "turn"]].itertuples(index=False):
                    turns[order[:count]] = np.fmin(turns[order[:count]], turn)
            files.append((name, digests[0], len(at), turns[at].max()))
        return turns, files_table(files)

    def last_corrected(self, keys: Hashes) -> Floats:
        """For each key, the turn at which it was last corrected, or NaN."""
        return np.asarray(self.corrected.set_index("key")["turn"].reindex(keys), float)

    def entry_for_nodes(self, *tables: pd.DataFrame) -> pd.DataFrame:
        """An entry for `files` that treats these `tables` about nodes as one file."""
        hashes = np.concatenate([pd.util.hash_pandas_object(part, index=False).to_numpy() for part in tables])
        turn = self.files["turn"][self.files["digest"] == hashes.sum()].min()
        return files_table([(_NODES, hashes.sum(), len(hashes), turn)] if len(hashes) else [])

    def after(self, files: pd.DataFrame, keys: Hashes, removed: bool) -> Ledger:
        """The ledger once these `files` are imported or `removed`, which changes the rows with these `keys`.

        A file that is retracted whole is forgotten, and so is what it had corrected.
        """
        turn = 1 + max(self.files["turn"].to_numpy().max(initial=0), self.corrected["turn"].to_numpy().max(initial=0))
        known, corrected = self.files, self.corrected
        if removed:
            undone = corrected["turn"].isin(files["turn"])
            keys, corrected = keys[~np.isin(keys, corrected["key"][undone])], corrected[~undone]
            known = known[~known["digest"].isin(files["digest"])]
        else:
            known = pd.concat([known, files.fillna({"turn": turn})]).drop_duplicates(["name", "digest"], keep="last")
        corrected = pd.concat([corrected, pd.DataFrame({"key": keys, "turn": turn})])
        corrected = corrected.drop_duplicates("key", keep="last")
        return replace(self, files=known.reset_index(drop=True), corrected=corrected.reset_index(drop=True))

    def apply_lasting(self, rows: pd.DataFrame, has_repeats: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Apply the lasting corrections and retractions to `rows`. Return the result, and the rows overruled."""
        if self.lasting.empty:
            return rows, rows.iloc[:0]
        gone, given = self.lasting[self.lasting["retracted"]], self.lasting[~self.lasting["retracted"]]
        links = gone[gone["time"].isna() & ~has_attributes(gone)]
        keys, data = _event_keys(rows), ~rows["answer"]
        out = _are_among(rows, gone) if has_repeats else np.isin(keys, _event_keys(gone))
        out = (out | np.isin(row_hashes(rows, ["layer"]), row_hashes(links, ["layer"]))) & data
        correct = given.set_axis(theirs := pd.Index(_event_keys(given)))[~theirs.duplicated(keep=False)]
        correct, rows, overruled = correct.reindex(keys).set_axis(rows.index), rows.copy(), out
        # If a file has several rows with one key, it is unclear which was corrected, so none is overruled.
        unambiguous = data & rows["present"] & ~rows[["origin"]].assign(key=keys).duplicated(keep=False)
        for name in ("weight", *rows.columns.intersection(attribute_columns(given))):
            if (differs := unambiguous & correct[name].notna() & (rows[name].astype(object) != correct[name])).any():
                rows[name] = rows[name].astype(object).mask(differs, correct[name]).infer_objects()
                overruled = overruled | differs
        return typed_attributes(rows[~out]), rows[overruled]

    def are_lasting(self, rows: pd.DataFrame) -> Bools:
        """(rows,) whether each equals a lasting row."""
        return _are_among(rows, self.lasting[~self.lasting["retracted"]])

    def with_answers(self, answers: pd.DataFrame, removed: bool, lasting: bool) -> Ledger:
        """The ledger once these `answers` are given or `removed`. A plain yes or no is kept only if `lasting`."""
        if answers.empty:
            return self
        former, valued = self.lasting, has_values(answers)
        named = np.isin(_event_keys(former), _event_keys(answers[valued]))
        named |= np.isin(_event_keys(former), _event_keys(answers)) & (~has_values(former) | former["retracted"])
        if removed:
            named = (_are_among(former, answers) | (named & lasting)) & (lasting | ~former["retracted"])
        else:  # Adding a row again also cancels a retraction of its whole link.
            of_link = np.isin(row_hashes(former, ["layer"]), row_hashes(answers, ["layer"]))
            named |= former["retracted"] & former["time"].isna() & of_link
        kept = answers if lasting else answers[valued & (not removed)]
        rows = pd.concat([former[~named], lasting_table(kept, removed)], ignore_index=True)
        return replace(self, lasting=typed_attributes(rows))


def node_keys(names: pd.Series) -> Hashes:
    """The key under which a correction of each node is remembered."""
    return name_hashes(names.to_numpy(object))


def _event_keys(rows: pd.DataFrame) -> Hashes:
    return row_hashes(rows, [*EVENT, "id"])


def _are_among(rows: pd.DataFrame, others: pd.DataFrame) -> Bools:
    """(rows,) whether each has the ends, layer, time and values of one of the `others`, as far as both give values."""
    rows, others = typed_alike(rows, others)
    values = [name for name in ("weight", *attribute_columns(rows)) if rows[name].notna().any()]
    found = np.zeros(len(rows), bool)
    for _, alike in others.groupby(others[values].notna().sum(axis=1)):
        columns = [*EVENT, "present", *(name for name in values if alike[name].notna().all())]
        found |= np.isin(row_hashes(rows, columns), row_hashes(alike, columns))
    return found


def _entries(rows: pd.DataFrame) -> pd.DataFrame:
    """Each row's hash and label and, if it came from a query, its relationship's element id."""
    found = pd.DataFrame({"key": identities(rows), "layer": rows["layer"].array})
    found["element"] = rows["element"].fillna("").array if "element" in rows else ""
    found["synced"] = rows["synced"].array if "synced" in rows else False
    return found.astype({"layer": "str", "element": "str"})


@dataclass(frozen=True, eq=False)
class RowOrder:
    """The order in which a network's rows were imported, and how their tables were titled and read."""

    order: pd.DataFrame = field(default_factory=lambda: _entries(table("rows")))  # one of `_entries` for each row
    titles: list[str] = field(default_factory=list)  # the column titles of the imported tables
    flags: Flags = field(default_factory=dict)  # those that the tables were read with
    scoped: bool = False  # the nodes' names were prefixed with their scopes

    def after(self, rows: pd.DataFrame, links: LinkTable, given: Iterable[Flags], queried: bool) -> RowOrder:
        """A copy that also has these `rows`, which were read from `links` with the `given` flags.

        A row that comes again keeps its place. If all queries were run, their rows are in the order that they now give.
        """
        order = self.order[~(self.order["synced"] & queried)]
        new = _entries(rows.sort_values(["origin", "line"], kind="stable"))
        order = pd.concat([order, new[_positions_in(order, new) < 0]], ignore_index=True).head(limits.ORDERED_ROWS)
        flags = dict(self.flags)
        for said in (*links.readings.values(), *given):
            attributes = [*flags.get("edge_attributes", ()), *said.get("edge_attributes", ())]
            flags |= {name: said[name] for name in _OF_VALUES if name in said}
            flags["edge_attributes"] = list(dict.fromkeys(attributes))
        return RowOrder(order, list(dict.fromkeys([*self.titles, *links.columns])), flags, links.scoped)

    def only(self, rows: pd.DataFrame) -> RowOrder:
        """A copy that has the entries of these `rows` alone."""
        at = self.places(rows)
        return replace(self, order=self.order.iloc[np.sort(at[at >= 0])].reset_index(drop=True))

    def places(self, rows: pd.DataFrame) -> Ints:
        """(rows,) the position of each in `order`, or -1."""
        return _positions_in(self.order, _entries(rows))


def _positions_in(order: pd.DataFrame, entries: pd.DataFrame) -> Ints:
    """Match `entries` one to one with `order`: by hash and label, and then by hash, as a label may be new."""
    if order.empty:
        return np.full(len(entries), -1)
    keys = [part["key"].to_numpy() for part in (order, entries)]
    ours, theirs = (
        mix(key) + name_hashes(part["layer"].to_numpy(object)) for key, part in zip(keys, (order, entries), strict=True)
    )
    at = pair_off(ours, theirs)
    free = np.delete(np.arange(len(order)), at[at >= 0])
    at[at < 0] = np.append(free, -1)[pair_off(keys[0][free], keys[1][at < 0])]
    return at
