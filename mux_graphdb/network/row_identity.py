"""Hashes that identify rows, and the marks that name a row or a cell in a sheet that people fill in.

Rows are parallel if a pair of nodes can have many, each in one layer, as payments, calls or tickets are.
"""

from __future__ import annotations

from urllib.parse import quote

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mux_graphdb.network.arrays import Bools, Hashes, Ints, mix, name_hashes
from mux_graphdb.network.tables import CELL, PAIR, attribute_columns

_ACCIDENTAL = 0.01  # Up to this share of the pairs may repeat a row by accident.
_FEWEST_REPEATS = 10
DIGITS = 4  # the decimals to which a row's reliabilities are stored
MARK = "mux_sheet"
PREFIX = "mux/"
ROW_MARK, ROW_PREFIX = "mux_row", "row/"  # of a sheet with a line per row


def are_parallel(pair: Ints, labelled: Bools) -> bool:
    """Whether the rows are parallel, given each one's `pair` and whether it is `labelled`.

    A plain link table differs in that each pair has one unlabelled row, which declares the edge, and then its labels.
    """
    code = np.unique(pair, return_inverse=True)[1]
    known, unknown = np.bincount(code, labelled), np.bincount(code, ~labelled)
    if not known.any() or not unknown.any():
        return False
    if (unknown > 1).sum() > _ACCIDENTAL * (unknown > 0).sum():
        return True
    mixed = ((known > 0) & (unknown > 0)).sum() > _ACCIDENTAL * (known > 0).sum()
    return bool(mixed and ((known > 0) & (unknown == 0)).sum() > 5 * _ACCIDENTAL * (known > 0).sum())


def repeat_pairs(pair: Ints) -> bool:
    """Whether rows repeat their `pair` more often than a list of edges would by accident."""
    counts = np.unique(pair, return_counts=True)[1]
    return bool((counts > 1).sum() >= max(_ACCIDENTAL * len(counts), _FEWEST_REPEATS))


def are_single(declared: Ints, labelled: Ints) -> bool:
    """Whether each pair has exactly one row, given the pairs of the unlabelled (`declared`) and the `labelled` rows.

    In a plain link table, by contrast, a labelled pair has an unlabelled row too, or several labels.
    """
    mixed = np.isin(labelled, declared) | pd.Index(labelled).duplicated()
    return bool(len(declared) and len(labelled) and mixed.mean() <= _ACCIDENTAL)


def row_hashes(rows: pd.DataFrame, columns: list[str] | None = None) -> Hashes:
    """(rows,) a hash of each row's ends and these `columns`, or by default of its ends and values without its label."""
    found = np.zeros(len(rows), np.uint64)
    for name in [*PAIR, *(["time", "weight", *attribute_columns(rows)] if columns is None else columns)]:
        codes, values = (rows[name].fillna(1.0) if name == "weight" else rows[name]).factorize()
        hashes = (
            name_hashes(values.to_numpy(object)) if values.dtype == "str" else values.to_numpy(float).view(np.uint64)
        )
        found += np.append(mix(mix(hashes) ^ name_hashes((name,))), np.uint64(0))[codes]
    return found


def identities(rows: pd.DataFrame) -> Hashes:
    """(rows,) a hash of each row's id or, if it has none, of its ends and values."""
    named, found = (rows["id"] != "").to_numpy(), np.zeros(len(rows), np.uint64)
    found[named], found[~named] = name_hashes(rows["id"][named].to_numpy(object)), row_hashes(rows[~named])
    return found


def row_marks(rows: pd.DataFrame) -> Hashes:
    """(rows,) a unique hash of each row. Equal rows are numbered in the order of their labels, blank ones first."""
    order = np.argsort(rows["layer"].factorize(sort=True)[0], kind="stable")
    marks = identities(rows)
    marks[order] = mix(mix(marks[order]) + copies(marks[order]))
    return marks


def copies(hashes: Hashes) -> Hashes:
    """(rows,) how many rows before each have the same hash."""
    return np.asarray(pd.Series(hashes).groupby(hashes, sort=False).cumcount(), np.uint64)


def counterparts(stored: pd.DataFrame, new: pd.DataFrame, columns: list[str]) -> Ints:
    """Match `new` rows one to one with `stored` ones that have their ends and `columns`. -1 stands for no match."""
    if stored.empty or new.empty:
        return np.full(len(new), -1)
    return pair_off(row_hashes(stored, columns), row_hashes(new, columns))


def pair_off(ours: Hashes, theirs: Hashes) -> Ints:
    """Match equal hashes one to one: for each of `theirs`, the position of its match in `ours`, or -1."""
    return np.asarray(pd.Index(mix(ours) + copies(ours)).get_indexer(mix(theirs) + copies(theirs)))


def first_of(ours: ArrayLike, theirs: ArrayLike) -> Ints:
    """For each of `theirs`, the position of the first equal one of `ours`, or -1."""
    index = pd.Index(ours)
    first = np.flatnonzero(~index.duplicated())
    return np.asarray(np.append(first, -1)[index[first].get_indexer(theirs)])


def labelled_hashes(rows: pd.DataFrame) -> Hashes:
    """(rows,) as `row_hashes`, with the label."""
    return row_hashes(rows, ["layer", "time", "weight", *attribute_columns(rows)])


def as_sheet(cells: pd.DataFrame) -> pd.DataFrame:
    """`cells` as a sheet to fill in, with ? as `present`. A mark repeats the names in a form that spreadsheets keep."""
    marks = [PREFIX + "/".join(quote(name, safe="") for name in names) for names in cells[CELL].to_numpy()]
    return cells.assign(present="?", **{MARK: pd.array(marks, "str")})


def as_row_sheet(rows: pd.DataFrame, marks: Hashes) -> pd.DataFrame:
    """`rows` as a sheet to fill in, with ? as `layer`. Only the `marks` identify the rows when it comes back."""
    return rows.assign(layer="?", **{ROW_MARK: pd.array(spelled_marks(marks), "str")})


def spelled_marks(marks: Hashes | pd.Series) -> list[str]:
    return [f"{ROW_PREFIX}{mark:016x}" for mark in marks]
