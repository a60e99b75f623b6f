"""Labels that disagree: a cell that one import calls both present and absent."""

from __future__ import annotations

from collections import Counter

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.ingest.keys import Keys
from mux_graphdb.model import Bools
from mux_graphdb.model.tables import CELL, PAIR

_IN_ERROR, _IN_NOTE = 10_000, 20  # how many conflicts are listed


def settle_conflicts(
    rows: pd.DataFrame, keys: Keys, origins: list[str], rule: str, left_out: Counter[str], notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Apply `--conflicts`. Each row is one vote.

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
    notes.append(f"The labels of {len(listed):,} cell(s) disagree:\n{listing(listed, _IN_NOTE)}")
    return rows[~unknown & ~outvoted], rows.loc[unknown, CELL].drop_duplicates()


def among(rows: pd.DataFrame, pairs: pd.DataFrame) -> Bools:
    """(rows,) whether the row's ends are one of the pairs."""
    found = rows[PAIR].merge(pairs[PAIR].drop_duplicates(), how="left", indicator=True)
    return np.asarray(found["_merge"] == "both")


def places(rows: pd.DataFrame, origins: list[str]) -> pd.Series:
    """Where each of `rows` stands among the sources `origins`, as text like `a.csv, line 3`."""
    sources = pd.Series(np.array(origins, object)[rows["origin"]], rows.index, "str")
    return sources + " " + rows["line"].astype("str")


def pair_names(rows: pd.DataFrame) -> pd.Series:
    """The ends of each of `rows`, as text like `'a' - 'b'`."""
    return "'" + rows["source"] + "' - '" + rows["target"] + "'"


def cell_names(rows: pd.DataFrame) -> pd.Series:
    """Likewise, with the layer of each that has one."""
    return pair_names(rows) + (" in '" + rows["layer"] + "'").where(rows["layer"] != "", "")


def listing(lines: pd.Series, most: int = _IN_ERROR) -> str:
    """One text of the first `most` of `lines`, which counts the rest."""
    rest = f"\nand {len(lines) - most:,} more" if len(lines) > most else ""
    return "\n".join(lines.head(most)) + rest


def _described(rows: pd.DataFrame, origins: list[str]) -> pd.Series:
    """A line for each cell, which names the first row of either side."""
    sides = rows.sort_values(["cell", "origin", "line"]).drop_duplicates(["cell", "present"])
    first, second = sides.iloc[::2].reset_index(drop=True), sides.iloc[1::2].reset_index(drop=True)
    cause = " is both present and absent in the layer '" + first["layer"] + "' (" + places(first, origins) + "); "
    votes = first["yes"].astype("str") + " yes, " + first["no"].astype("str") + " no"
    return places(second, origins) + ": " + pair_names(first) + cause + votes
