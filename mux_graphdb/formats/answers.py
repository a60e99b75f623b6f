"""Reading the sheets that we wrote and people filled in, with what a spreadsheet did to their names undone."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from urllib.parse import unquote

import pandas as pd

from mux_graphdb.formats import values
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.formats.titles import find_column
from mux_graphdb.model.sheets import MARK, PREFIX
from mux_graphdb.model.tables import CELL

_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_DATE_OR_FLAG = re.compile(rf"(?i)[\d\s./:,%$+()T-]+|\d*[ -]?({_MONTH})[a-z]*[ -]?\d*|true|false")
_SHOWN_DIGITS = 1e-2  # A narrow column shows a long number as 1.23E+11, and is saved so.


def mark_position(header: list[str] | None) -> int | None:
    """That of the column which makes a table with this `header` one of our sheets."""
    return find_column(MARK, header or [])


def as_written(sheet: Sheet, roles: dict[str, int], at: int) -> Sheet:
    """`sheet`, whose marks are in the column `at`, with its names as we wrote them and a ? for each blank answer."""
    cells, marks = sheet.cells.copy(), values.text(sheet.cells[at])
    ours = marks.str.startswith(PREFIX) & (marks.str.count("/") == len(CELL))
    for place, role in enumerate(CELL, 1):
        if role in roles:
            shown = values.text(cells[roles[role]])
            written = marks[ours].map(lambda mark, place=place: unquote(mark.split("/")[place]))
            differs = written[written != shown[ours]]
            altered = [line for line, name in differs.items() if _is_altered(name, shown[line])]
            cells[roles[role]] = shown.mask(shown.index.isin(altered), written).astype("str")
    if "present" in roles:
        said = values.text(cells[roles["present"]])
        cells[roles["present"]] = said.mask(ours & (said.str.strip() == ""), "?")
    return replace(sheet, cells=cells)


def are_answers(sheet: Sheet, at: int) -> pd.Series:
    """By line. A row that a person adds to a file has no mark, and nor has data that a program joins to a sheet."""
    return (values.text(sheet.cells[at]) != "") | (not sheet.typed)


def _is_altered(written: str, shown: str) -> bool:
    """Whether a spreadsheet makes `shown` of the name that was `written`. Any other change is the person's own."""
    try:
        wanted, found = float(written), float(shown.replace(",", "."))
    except ValueError:
        if not written.isascii():  # It was saved in a code page that lacks its letters, or opened in another.
            return not re.fullmatch(r"[^?\x80-\U0010ffff]*", shown) and _skeleton(written) == _skeleton(shown)
        return bool(_DATE_OR_FLAG.fullmatch(written)) and _shape(written) != _shape(shown)
    return math.isclose(wanted, found, rel_tol=_SHOWN_DIGITS if "e" in shown.lower() else 1e-14)


def _shape(name: str) -> str:
    return re.sub(r"\d+", "0", name)


def _skeleton(name: str) -> str:
    return re.sub(r"[?\x80-\U0010ffff]+", "?", name)
