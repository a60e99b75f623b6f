"""Whether a row is a header or data, where its words alone do not tell."""

from __future__ import annotations

import re
from typing import NoReturn

import pandas as pd

from mux_graphdb.errors import ask
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.formats.titles import is_column_name
from mux_graphdb.formats.values import MISSING

_SAMPLE = 100_000  # rows
_STARTS_AS_NUMBER = r"[+-]?\.?[0-9]"
_WHOLE = r"[0-9]+"


def is_a_row(sheet: Sheet, headed: Sheet, roles: dict[str, int], stated: bool | None) -> bool:
    """Whether a row that has a header's words, like from and to or u and v, is a link all the same.

    Args:
        sheet: all rows.
        headed: the rows below that row, with it as their header.
        roles: the position of each role's column, if they are given so.
        stated: whether there is a header, if that is given.
    """
    header, at = headed.header or [], len(sheet.cells) - len(headed.cells) - 1
    above = sheet.cells.iloc[:at, : len(header)]
    under_links = ((above != "").all(axis=1) & ~above[0].str.match("[#%]")).sum() > 1
    if under_links and sum(map(is_column_name, header)) <= len(header) / 2:
        return True
    ends = [roles[end] for end in ("source", "target") if roles.get(end, len(header)) < len(header)]
    named = headed.cells[ends].head(_SAMPLE).isin([header[end] for end in ends])
    # A header may come again further down, but its words are no ends of other rows.
    if stated is None and (under_links or (named.any(axis=1) & ~named.all(axis=1)).any()):
        _ask(sheet, at, bool(roles))
    return False


def starts_with_header(sheet: Sheet, roles: dict[str, int]) -> bool:
    """Judge the first row of `sheet`, whose columns have these `roles`, by its words and by how it stands out."""
    cells = pd.DataFrame({role: sheet.cells[at].head(_SAMPLE) for role, at in roles.items()})
    first, rest = cells.iloc[0], cells.iloc[1:]
    if rest.empty or first.str.match(_STARTS_AS_NUMBER).any() or first.str.lower().isin(MISSING).any():
        return False
    nodes = pd.concat([cells["source"], cells["target"]], ignore_index=True)
    if first["source"] == first["target"]:  # Two columns may have one name.
        nodes.iloc[0] = ""
    alone = ~nodes.duplicated(keep=False).to_numpy().reshape(2, -1).any(axis=0)  # (rows,) shares no name with another
    if "layer" in cells:
        alone = alone & ~cells["layer"].duplicated(keep=False).to_numpy()
    if not alone[0]:
        return False

    known = sum(map(is_column_name, first))
    measures = [role for role in ("weight", "count", "time") if role in roles and not re.search("[0-9]", first[role])]
    if known >= 2 or any(rest[role].str.contains("[0-9]").any() for role in measures):
        return True
    numbered = any(rest[end].str.fullmatch(_WHOLE).all() for end in ("source", "target"))
    stem = first["source"][:-1]
    paired = len(stem) > 2 and stem == first["target"][:-1] and nodes.str.startswith(stem).sum() == 2
    stands_out = len(rest) >= (5 if "layer" in cells else 10) and alone[1:].mean() < 0.01
    if known or numbered or paired or stands_out:
        _ask(sheet, 0, True)
    return False


def _ask(sheet: Sheet, at: int, has_roles: bool) -> NoReturn:
    link = {"header": False} if has_roles else {"header": False, "columns": "source,target"}
    answers = {"it is the header": {"header": True}, "it is a link": link}
    lines = sheet.lines(sheet.cells.index[max(at - 1, 0) :])
    ask(f"{sheet.origin} {sheet.cells.index[at]}: this row could be a header or a link.", answers, lines)
