"""Which of a network's rows are meant by those of another table, which may give only some of their columns."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mux_graphdb.ingest.attributes import typed_attributes
from mux_graphdb.model import Ints
from mux_graphdb.model.arrays import Hashes, mix
from mux_graphdb.model.rows import first_of, pair_off, row_hashes
from mux_graphdb.model.tables import CELL, attribute_columns


def value_columns(rows: pd.DataFrame) -> list[str]:
    """Those in which some row says something. A weight of 1 is as good as none."""
    columns = [name for name in ("time", *attribute_columns(rows)) if rows[name].notna().any()]
    return [*columns, "weight"] if (rows["weight"].fillna(1) != 1).any() else columns


def by_id(stored: pd.DataFrame, ids: pd.Series) -> Ints:
    """For each of the `ids`, the position of the `stored` row that has it, or -1."""
    named = np.flatnonzero(stored["id"] != "")
    return np.append(named, -1)[first_of(stored["id"].array[named], ids.array)]


def shared_hashes(stored: pd.DataFrame, rows: pd.DataFrame) -> tuple[Hashes, Hashes, bool]:
    """For the rows of each table a hash of their ends and of the values that both give, and whether those are all."""
    wanted = value_columns(stored)
    given = [*attribute_columns(rows), *(name for name in ("time", "weight") if rows[name].notna().any())]
    columns = [name for name in wanted if name in given]
    both = typed_attributes(pd.concat([part[[*CELL, *columns]] for part in (stored, rows)], ignore_index=True))
    ours, theirs = np.split(row_hashes(both, columns), [len(stored)])
    return ours, theirs, columns == wanted


def find_rows(stored: pd.DataFrame, rows: pd.DataFrame) -> Ints:
    """For each of the `rows`, the position of the `stored` one with its id, or else with its ends and values, or -1.

    Of stored rows that are alike, it gets one with its label, and one that no other has if that can be. Where they
    differ only in values that it does not give, it gets none.
    """
    at = by_id(stored, rows["id"])
    if not len(rest := np.flatnonzero(at < 0)):
        return at
    rows = rows.iloc[rest]
    ours, theirs, whole = shared_hashes(stored, rows)
    labelled = [mix(hashes) + row_hashes(part, ["layer"]) for hashes, part in ((ours, stored), (theirs, rows))]
    found = pair_off(*labelled)
    free = np.delete(np.arange(len(stored)), found[found >= 0])
    # A label may come more often than it is stored, since labels without values are kept once.
    again = (found < 0) & (rows["layer"] != "").to_numpy()
    found[again] = first_of(labelled[0], labelled[1][again])
    found[found < 0] = np.append(free, -1)[pair_off(ours[free], theirs[found < 0])]
    found[found < 0] = first_of(ours, theirs[found < 0])
    if not whole:
        unclear = pd.Series(row_hashes(stored)).groupby(ours).transform("nunique").to_numpy() > 1
        found[unclear[found]] = -1
    at[rest] = found
    return at
