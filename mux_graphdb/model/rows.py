"""Parallel rows: payments, calls or tickets, of which a pair can have many, and each of which is in one layer."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mux_graphdb.model.arrays import Bools, Ints
from mux_graphdb.model.hashing import Hashes, mix, name_hashes
from mux_graphdb.model.tables import PAIR, attribute_columns

_STRAY = 0.01  # Up to this share of the pairs may repeat a row by accident.
DIGITS = 4  # of a row's reliabilities


def are_parallel(pair: Ints, labelled: Bools) -> bool:
    """Whether rows of these pairs stand each for itself.

    In a plain link table they do not: there one row declares an edge, and the others of its pair are its labels.
    """
    code = np.unique(pair, return_inverse=True)[1]
    known, unknown = np.bincount(code, labelled), np.bincount(code, ~labelled)
    if not known.any() or not unknown.any():
        return False
    if (unknown > 1).sum() > _STRAY * (unknown > 0).sum():
        return True
    mixed = ((known > 0) & (unknown > 0)).sum() > _STRAY * (known > 0).sum()
    return bool(mixed and ((known > 0) & (unknown == 0)).sum() > 5 * _STRAY * (known > 0).sum())


def row_hashes(rows: pd.DataFrame, columns: list[str] | None = None) -> Hashes:
    """(rows,) what tells a row from the others, but for its label: its ends and these `columns`, or all its values."""
    found = np.zeros(len(rows), np.uint64)
    for name in [*PAIR, *(["time", "weight", *attribute_columns(rows)] if columns is None else columns)]:
        codes, values = (rows[name].fillna(1.0) if name == "weight" else rows[name]).factorize()
        hashes = (
            name_hashes(values.to_numpy(object)) if values.dtype == "str" else values.to_numpy(float).view(np.uint64)
        )
        found += np.append(mix(mix(hashes) ^ name_hashes((name,))), np.uint64(0))[codes]
    return found


def copies(hashes: Hashes) -> Hashes:
    """(rows,) how many rows before each have the same hash."""
    return np.asarray(pd.Series(hashes).groupby(hashes, sort=False).cumcount(), np.uint64)


def counterparts(stored: pd.DataFrame, new: pd.DataFrame, columns: list[str]) -> Ints:
    """For each `new` row, the position of a `stored` one with its ends and `columns`, or -1. None is taken twice."""
    if stored.empty or new.empty:
        return np.full(len(new), -1)
    ours, theirs = (mix(hashes) + copies(hashes) for hashes in (row_hashes(stored, columns), row_hashes(new, columns)))
    return np.asarray(pd.Index(ours).get_indexer(theirs))


def labelled_hashes(rows: pd.DataFrame) -> Hashes:
    """(rows,) as `row_hashes`, with the label."""
    return row_hashes(rows, ["layer", "time", "weight", *attribute_columns(rows)])
