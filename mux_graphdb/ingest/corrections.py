"""Corrections that last: they overrule the rows of the same ends, layer and time, however often those come again."""

from __future__ import annotations

from collections import Counter

import numpy as np
import pandas as pd

from mux_graphdb.model.rows import row_hashes
from mux_graphdb.model.tables import CELL, attribute_columns, table

_EVENT = ["layer", "time"]


def none() -> pd.DataFrame:
    """An empty table of corrections. Each is a row of a link table, which is either set right or `retracted`."""
    return table("rows")[[*CELL, "time", "present", "weight"]].assign(retracted=False)


def corrected(rows: pd.DataFrame, corrections: pd.DataFrame, left_out: Counter[str], notes: list[str]) -> pd.DataFrame:
    """`rows` without those that were retracted, and with the values of the others as they were corrected."""
    if corrections.empty or rows.empty:
        return rows
    gone = corrections[corrections["retracted"]]
    retracted = np.isin(row_hashes(rows, _EVENT), row_hashes(gone, _EVENT))
    retracted |= np.isin(row_hashes(rows, ["layer"]), row_hashes(gone[gone["time"].isna()], ["layer"]))
    left_out["rows that a lasting retraction keeps out"] += int(retracted.sum())
    rows, given = rows[~retracted].reset_index(drop=True), corrections[~corrections["retracted"]]
    keys = row_hashes(rows, _EVENT)
    right = given.set_axis(row_hashes(given, _EVENT)).reindex(keys).reset_index(drop=True)
    # Parallel rows without a time cannot be told apart, so none of them gets another's values.
    told = rows["time"].notna() | ~pd.DataFrame({"key": keys, "origin": rows["origin"]}).duplicated(keep=False)
    overruled = pd.Series(False, rows.index)
    for name in ("present", "weight", *rows.columns.intersection(attribute_columns(given))):
        differs = (
            right[name].notna() & (rows[name].astype(object) != right[name]) & (told | (name in ("present", "weight")))
        )
        if differs.any():
            values = rows[name].astype(object).mask(differs, right[name])
            rows[name] = values.astype(rows[name].dtype) if name in ("present", "weight") else values.infer_objects()
            overruled |= differs
    if overruled.any():
        notes.append(f"{overruled.sum():,} row(s) were overruled by lasting corrections.")
    return rows


def after(corrections: pd.DataFrame, rows: pd.DataFrame, removed: bool, lasting: bool) -> pd.DataFrame:
    """The corrections once these `rows` are imported or `removed`. A plain removal forgets what they were set to."""
    if not (lasting or removed) or (corrections.empty and not lasting):
        return corrections
    named = np.isin(row_hashes(corrections, _EVENT), row_hashes(rows, _EVENT))
    if not lasting:
        return corrections[~named | corrections["retracted"]]
    if not removed:  # A row that is given anew lifts the retraction of its whole link too.
        named |= (
            corrections["retracted"]
            & corrections["time"].isna()
            & np.isin(row_hashes(corrections, ["layer"]), row_hashes(rows, ["layer"]))
        )
    return pd.concat([corrections[~named], rows.assign(retracted=removed)], ignore_index=True)
