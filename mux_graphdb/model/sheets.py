"""The sheets that people fill in. A column of marks shows that their rows are answers, whatever is done to the file."""

from __future__ import annotations

from urllib.parse import quote

import pandas as pd

from mux_graphdb.model.arrays import Hashes
from mux_graphdb.model.tables import CELL

MARK = "mux_sheet"
PREFIX = "mux/"
ROW_MARK, ROW_PREFIX = "mux_row", "row/"  # of a sheet with a line per row


def as_sheet(cells: pd.DataFrame) -> pd.DataFrame:
    """`cells` with a ? to replace in `present`. Each mark spells its names so that no spreadsheet alters them."""
    marks = [PREFIX + "/".join(quote(name, safe="") for name in names) for names in cells[CELL].to_numpy()]
    return cells.assign(present="?", **{MARK: pd.array(marks, "str")})


def as_row_sheet(rows: pd.DataFrame, marks: Hashes) -> pd.DataFrame:
    """`rows` with a ? to replace in `layer`. Their `marks` alone say which row is meant, whatever is altered."""
    return rows.assign(layer="?", **{ROW_MARK: pd.array(spelled_marks(marks), "str")})


def spelled_marks(marks: Hashes | pd.Series) -> list[str]:
    return [f"{ROW_PREFIX}{mark:016x}" for mark in marks]
