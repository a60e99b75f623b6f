"""Which columns are the ends, where no flag says so. Each answer to a question keeps the roles that are `given`."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import NoReturn

import pandas as pd

from mux_graphdb.errors import InputError, ask
from mux_graphdb.formats.files import File
from mux_graphdb.formats.sheet import HEAD_ROWS, Sheet
from mux_graphdb.formats.titles import (
    ENDS,
    PAIRS,
    ROLES,
    as_ends,
    is_column_name,
    is_of_egos,
    likely_ends,
    plain,
    twins,
)
from mux_graphdb.formats.values import MISSING, text
from mux_graphdb.request import Flags

_TIME = (
    r"[0-9]{4}[-/][0-9]{2}[-/][0-9]{2}|[0-9]{1,2}[./-][0-9]{1,2}[./-][0-9]{4}|[0-9]{1,2}/[0-9]{1,2}/[0-9]{2}$"
    r"|(?:.* )?[0-9]{1,2}:[0-5][0-9](?::[0-9]{2})?(?:$|[ .+Z])"
)
_YEAR_OR_UNIX = r"(?:1[5-9]|20)[0-9]{2}(?:-[0-9]{2})?$|1[0-9]{9}(?:[0-9]{3})?$"
_SAMPLE = 1000  # rows
_ADJACENCY = {"it is an adjacency list": {"format": "adjlist"}}
_ORDERS = {  # the usual ones of tables without a header, by their width
    3: ["source,target,weight", "source,target,layer", "source,target,time", "source,layer,target", "source,target,_"],
    4: ["source,target,weight,time", "layer,source,target,weight", "source,target,_,_"],
}


def adding(given: list[str], roles: str) -> Flags:
    """The answer that names further `roles`."""
    return {"columns": ",".join([*given, roles])}


def find_ends(sheet: Sheet, header: list[str], given: list[str]) -> dict[str, int]:
    """The source and the target, if a pair of names fits. A lone `source` beside them says where a row is from."""
    names = list(map(plain, header))
    pairs = [pair for pair in dict.fromkeys(PAIRS) if set(pair) <= set(names)]
    if not pairs:
        return dict(zip(ROLES, _twin_ends(sheet, header), strict=False))
    if pairs[0][0].endswith("1") and f"{pairs[0][0][:-1]}3" in names:
        ask_ends(sheet, given, f"more than two columns are like {pairs[0][0]!r}")
    if pairs[0] != ("source", "target"):
        head = sheet.cells.head(_SAMPLE)
        cells = {pair: pd.concat([text(head[names.index(end)]) for end in pair], ignore_index=True) for pair in pairs}
        if not (timeless := [pair for pair in pairs if not _mostly(cells[pair], _TIME)]):
            ask_ends(sheet, given, f"{' and '.join(pairs[0])} hold times, and so hardly nodes", sum(pairs, ()))
        # Years and numbers can name nodes, and so give way only to another pair.
        pairs = [pair for pair in timeless if not _is_span(pair, cells[pair])] or timeless
        if rivals := [rival for rival in pairs[1:] if not _same_nodes(pairs[0], rival, cells)]:
            answers = [as_ends(*(header[names.index(end)] for end in pair)) for pair in (pairs[0], rivals[0])]
            _ask(sheet, given, "two pairs of columns could be the ends.", answers[0] | answers[1])
    ends = zip(ROLES, pairs[0], strict=False)
    return {
        role: only_column(role, [at for at, own in enumerate(names) if own == name], header, sheet.name, given)
        for role, name in ends
    }


def ask_ends(sheet: Sheet, given: list[str], cause: str, unfit: Collection[str] = ()) -> NoReturn:
    """With the answers that the first row, and the shape of the rest, make likely."""
    top, answers = _top(sheet), dict[str, Flags]()
    widths = set() if sheet.widths is None else set(sheet.widths[:_SAMPLE])
    answers |= _ADJACENCY if len(widths) > 2 else {}
    inner = sheet.cells.iloc[1:_SAMPLE, 1 : len(top)]
    if not sheet.typed and min(inner.shape) > 1 and inner.isin(["0", "1", ""]).all(axis=None):
        answers["it is a matrix"] = {"format": "matrix"}
    answers |= likely_ends(top, unfit)
    if sheet.header is None and not any(map(is_column_name, top)):
        orders = _ORDERS.get(len(top), ["source,target"] if len(top) > 1 else [])
        answers |= {f"it has no header, and the order {order}": {"columns": order} for order in orders}
    answers |= _ADJACENCY if len(widths) > 1 else {}
    advice = "Name them with --columns, by their titles or by position with _ for a column to skip."
    advice += " A table of nodes goes with --nodes." if plain(top[0] if top else "") in ("id", "name") else ""
    if not answers:
        raise InputError(f"{sheet.name}: {cause}; its first row is {_shown(top)}. {advice}")
    _ask(sheet, given, f"{cause}. {advice}", answers)


def _ask(sheet: Sheet, given: list[str], cause: str, answers: dict[str, Flags]) -> NoReturn:
    for flags in answers.values():
        flags |= adding(given, flags["columns"]) if "=" in flags.get("columns", "") else {}
    titles = [_shown(sheet.header)] if sheet.header else []
    ask(f"{sheet.name}: {cause}", answers, [*titles, *sheet.lines(sheet.cells.index)])


def only_column(role: str, found: list[int], header: list[str], where: str, given: list[str]) -> int:
    """The position of the column that is `found` for a `role`."""
    if len(found) > 1 and where == "--columns":
        raise InputError(f"--columns names the {role} twice.")
    if len(found) > 1:
        answers = {f"it is {header[at]!r}": adding(given, f"{role}={header[at]}") for at in found[:5]}
        ask(f"{where}: several columns could be the {role}.", answers, [", ".join(filter(None, header[:40]))])
    return found[0]


def _top(sheet: Sheet) -> list[str]:
    """The header, or else the first row below any title."""
    below_titles = (row for row in sheet.cells.head(HEAD_ROWS).to_numpy().tolist() if any(map(str, row[1:])))
    return [str(name) for name in sheet.header or next(below_titles, sheet.cells.iloc[0].tolist())]


def _shown(titles: list[str]) -> str:
    return ", ".join(map(repr, titles[:12]))[:300]


def no_column(sheet: Sheet, name: str) -> InputError:
    return InputError(f"{sheet.name} has no column {name!r}; its first row is {_shown(_top(sheet))}. Change --columns.")


def _twin_ends(sheet: Sheet, header: list[str]) -> list[int]:
    """Two alters are the ends of a tie if an ego has several rows. Otherwise they may be two people whom it named."""
    ends = twins(header)
    if ends and plain(header[ends[0]]) in ("alter1", "alter1id"):
        return ends if any(is_of_egos(name) and not sheet.cells[at].is_unique for at, name in enumerate(header)) else []
    return ends


def _mostly(cells: pd.Series, pattern: str) -> bool:
    filled = cells[~cells.str.lower().isin(MISSING)]
    return len(filled) > 0 and bool(filled.str.match(pattern).mean() > 0.5)


def _is_span(pair: tuple[str, ...], cells: pd.Series) -> bool:
    if pair == ("start", "end"):
        return _mostly(cells, r"[0-9.,]+$")
    return pair == ("from", "to") and _mostly(cells, _YEAR_OR_UNIX)


def _same_nodes(pair: tuple[str, ...], rival: tuple[str, ...], cells: dict[tuple[str, ...], pd.Series]) -> bool:
    """Whether two pairs of columns spell the same ends, as from_id and from_name do."""
    for source, target in (stems.split("/") for stems in ENDS.split()):
        if all(one.startswith(source) and other.startswith(target) for one, other in (pair, rival)):
            return True
    both = pd.DataFrame({"pair": cells[pair], "rival": cells[rival]}).drop_duplicates()
    return len(both) < len(cells[pair]) and both["pair"].is_unique and both["rival"].is_unique


def without_header(sheet: Sheet) -> list[str] | None:
    """The two customs of contact lists, where the numbers leave no doubt, and plain pairs of numbers."""
    head = sheet.cells.head(_SAMPLE)
    if head.shape[1] < 2 or not all(head[at].str.fullmatch(r"[0-9]{1,18}").all() for at in head.columns[:3]):
        return None
    if head.shape[1] == 2:
        return ["source", "target"]
    if re.search("^tij_|_tij", File(sheet.name, bytes).base):  # SocioPatterns names its files after their columns.
        return ["time", "source", "target"]
    first, second, third = (head[at].astype("int64") for at in range(3))
    if second.max() < 10**8 and third.max() < 10**8:
        ticks = first.is_monotonic_increasing and (first % 20 == 0).all() and first.nunique() > 3
        return ["time", "source", "target"] if ticks or first.min() > 10**8 else None  # SocioPatterns
    unix = max(first.max(), second.max()) < 10**8 < third.min()
    return ["source", "target", "time"] if unix else None  # SNAP
