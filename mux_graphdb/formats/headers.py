"""Whether a row is a header or data, where its words alone do not tell."""

from __future__ import annotations

import re

import pandas as pd

from mux_graphdb.errors import InputError, warn
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.formats.titles import is_column_name
from mux_graphdb.formats.values import MISSING

_SAMPLE = 100_000  # rows
_STARTS_AS_NUMBER = r"[+-]?\.?[0-9]"
_WHOLE = r"[0-9]+"


def is_a_row(sheet: Sheet, headed: Sheet) -> bool:
    """Whether a row that has a header's words, like from and to, only continues the table above it.

    Args:
        sheet: all rows.
        headed: the rows below that row, with it as their header.
    """
    header = headed.header or []
    above = sheet.cells.iloc[: len(sheet.cells) - len(headed.cells) - 1, : len(header)]
    full = int(((above != "").all(axis=1) & ~above[0].str.match("[#%]")).sum())
    if full > 1 and sum(map(is_column_name, header)) <= len(header) / 2:
        return True
    if full > 1:
        warn(
            f"{sheet.origin} {sheet.cells.index[len(above)]} was taken for the header, and {full} full rows above it "
            "were skipped. If they are links, name the columns with --columns and --no-header."
        )
    return False


def check_header(sheet: Sheet, headed: Sheet, roles: dict[str, int]) -> None:
    """Refuse a row that has a header's words but may be a link, like u,v among other letters.

    Args:
        sheet: all rows.
        headed: the rows below that row, with it as their header.
        roles: the position of each role's column.
    """
    header, ends = headed.header or [], [roles["source"], roles["target"]]
    if max(ends) >= len(header):
        return
    at = len(sheet.cells) - len(headed.cells) - 1
    source, target = (headed.cells[end].head(_SAMPLE) for end in ends)
    names = [header[end] for end in ends]
    others = (source != names[0]) | (target != names[1])
    are_nodes = (others & (source.isin(names) | target.isin(names))).any()
    above = sheet.cells.iloc[:at]
    under_links = (
        at > 2 and (above.iloc[:, : len(header)] != "").all(axis=None) and not above[0].str.match("[#%]").any()
    )
    if are_nodes or under_links:
        raise _doubt(sheet, sheet.cells.index[at], header)


def starts_with_header(sheet: Sheet, roles: dict[str, int]) -> bool:
    """Judge the first row by its words, and by how it differs from the rows below it.

    Args:
        sheet: with no header so far.
        roles: the position of each role's column.

    Returns:
        Whether the first row is a header.

    Raises:
        InputError: if it could be either.
    """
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
        raise _doubt(sheet, cells.index[0], list(first))
    return False


def _doubt(sheet: Sheet, line: int, row: list[str]) -> InputError:
    return InputError(
        f"{sheet.origin} {line}: {', '.join(map(repr, row))[:200]} could be a header or a link. "
        "Say which with --header or --no-header."
    )
