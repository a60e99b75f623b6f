"""Decide which row of a table is its header, and which columns hold the source, the target, the layer and so on.

Where `--columns` and the titles leave that open, a question is raised. Each of its answers keeps the roles that the
user has `given`.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import NoReturn

import pandas as pd

from mux_graphdb.errors import InputError, ask
from mux_graphdb.formats.files import File
from mux_graphdb.formats.sheet import HEAD_ROWS, HeaderTest, Sheet
from mux_graphdb.formats.titles import (
    ALIASES,
    ENDS,
    PAIRS,
    ROLES,
    as_ends,
    find_column,
    has_usual_ends,
    is_column_name,
    is_of_egos,
    likely_ends,
    matching_columns,
    paired_titles,
    plain,
    triple_roles,
)
from mux_graphdb.formats.values import MISSING, NUMBER, lowered, text
from mux_graphdb.messages import Description
from mux_graphdb.request import Flags

_DIRECTIONS = ("directed", "undirected", "mutual", "mixed")
_SKIP = ("", "_", "-", "skip")
# In Cytoscape, TinkerPop and Neptune these hold the layer. Elsewhere they may hold anything.
_KINDS = ("interaction", "shared interaction", "shared_interaction", "labele", "~label")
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
_HEADER_SAMPLE = 100_000  # rows
_STARTS_AS_NUMBER = r"[+-]?\.?[0-9]"
_WHOLE = r"[0-9]+"


class Columns:
    """The parsed value of `--columns`. Roles that it does not give are guessed from the columns' titles."""

    def __init__(self, spec: str | None) -> None:
        words = [word.strip() for word in spec.split(",")] if spec else []
        self.by_name: dict[str, str] = {}
        self.by_position: dict[str, int] = {}
        self.width = len(words)
        self._given = words if any("=" in word for word in words) else []
        self._targets: list[str] = []  # each name or pattern that is given for the target
        self._target_positions = [at for at, word in enumerate(words) if plain(word) == "target"]
        if not any("=" in word for word in words):
            words = ["_" if at in self._target_positions[1:] else word for at, word in enumerate(words)]
        if any("=" in word for word in words):
            for word in words:
                role, _, name = (part.strip() for part in (word if "=" in word else f"{word}={word}").partition("="))
                role, name = (name, role) if role.lower() not in ROLES else (role, name)
                if role.lower() not in ROLES:
                    raise InputError(f"--columns has {word!r}; write role=column, with a role of {', '.join(ROLES)}.")
                self._targets += [name] if role.lower() == "target" else []
                self.by_name[role.lower()] = self._targets[0] if role.lower() == "target" else name
        elif words and {"source", "target"} <= (named := self._by_alias(words, "--columns")).keys():
            if unknown := [word for at, word in enumerate(words) if at not in named.values() and word not in _SKIP]:
                raise InputError(f"--columns has {unknown[0]!r}; use {', '.join(ROLES)}, or _ for a column to skip.")
            self.by_position = named
        elif words:
            if len(words) not in (2, 3):
                raise InputError(
                    "--columns must name the source and the target: by name as in --columns source=Caller,target=Callee"
                    ", or by position as in --columns time,source,target."
                )
            self.by_name = dict(zip(ROLES, words, strict=False))
            self._given = [f"{role}={name}" for role, name in self.by_name.items()]

    def is_header(self, row: list[str]) -> bool:
        if wanted := [name for name in self.by_name.values() if plain(name)]:
            return all(matching_columns(name, row) for name in wanted)
        return has_usual_ends(row)

    def header_test(self, stated: bool | None) -> HeaderTest:
        """The test for a header. If `stated` is `--no-header` nothing passes it, so a comment stays a comment."""
        return (lambda row: False) if stated is False else self.is_header

    def targets(self, sheet: Sheet, roles: dict[str, int]) -> list[int]:
        """The positions of all columns that hold a target, given the `roles` that were decided for `sheet`."""
        if self.by_position:
            return sorted({roles["target"], *self._target_positions})
        found = {roles["target"]}
        for name in self._targets:
            if not (matching := matching_columns(name, sheet.titles)):
                raise _no_column(sheet, name)
            found.update(matching if len(self._targets) > 1 or "*" in name else ())
        return sorted(found - {at for role, at in roles.items() if role != "target"})

    def with_header(self, sheet: Sheet, stated: bool | None, notes: list[str]) -> Sheet:
        """`sheet` with its header or, if it has none, without its comments. `stated` is `--header` or `--no-header`."""
        if sheet.header is not None or sheet.cells.empty:
            return sheet
        headed = sheet if stated is False else sheet.with_header(self.is_header, notes)
        if headed.header is not None and (self.by_name or not _is_a_row(sheet, headed, self.by_position, stated)):
            return headed
        sheet = sheet.rows(~sheet.comments())
        if stated is None and self.by_position and len(sheet.cells) and self.width <= sheet.cells.shape[1]:
            stated = _starts_with_header(sheet, self.by_position)
        if stated and len(sheet.cells):
            notes.append(f"{sheet.name}: its first row was taken for a header; --no-header overrules that.")
            return sheet.with_header(lambda row: True, notes)
        return sheet

    def roles(
        self, sheet: Sheet, notes: list[str], attributes: Collection[str] = (), layers: Collection[str] = ()
    ) -> dict[str, int]:
        """Decide the columns from their names and their contents.

        Args:
            sheet: with its header, if it has one.
            notes: gets what was assumed.
            attributes: names of columns for which no role is guessed, though a weight stays the weight.
            layers: names of columns that each hold a layer. Beside them, no other column is guessed to hold one.

        Returns:
            The position of each role's column.
        """
        if self.by_position:
            if self.width > sheet.cells.shape[1]:
                raise InputError(f"--columns names {self.width} columns, but {sheet.name} has {sheet.cells.shape[1]}.")
            if sheet.header is None:
                notes.append(Description(f"{sheet.name} was taken to have no header: its first row is data."))
            elif not sheet.header[0] and 0 in self.by_position.values() and self.width < len(sheet.header):
                raise InputError(
                    f"{sheet.name}: the first column has no name, so it may only number the rows. Skip it with "
                    "--columns _,... or, if it is meant, end --columns with a _ for each further column."
                )
            return self.by_position
        if sheet.header is None and not self.by_name and (guessed := _without_header(sheet)):
            notes.append(
                Description(
                    f"{sheet.name} has no header and was read as {', '.join(guessed)}; --columns overrules that."
                )
            )
            return {role: at for at, role in enumerate(guessed)}

        header = sheet.titles
        names = list(map(plain, header))
        chosen = self._named(sheet)
        taken = {*chosen.values(), *(find_column(name, header) for name in attributes if plain(name) != "weight")}
        wide = {find_column(name, header) for name in layers} - {None}
        taken |= wide
        free = ["" if at in taken else name for at, name in enumerate(header)]
        if "type" in names and is_direction(kind := sheet.cells[names.index("type")]):
            free[names.index("type")] = ""
        if not self.by_name.keys() & {"source", "target"}:
            stated = {role: at for role, at in triple_roles(header).items() if role not in self.by_name}
            chosen = (stated or _find_ends(sheet, free, self._given)) | chosen
        roles = self._by_alias(free, sheet.name, {*self.by_name, *chosen, *(["layer"] if wide else [])}) | chosen
        if "layer" in roles and "layer" not in chosen and names[roles["layer"]] == "type":
            answers = {
                "it holds layers": _adding(self._given, f"layer={header[roles['layer']]}"),
                "it does not": _adding(self._given, "layer=_"),
            }
            cause = "the Type {} is a direction, but other rows hold something else there."
            sheet.ask(kind.isin(["Directed", "Undirected"]), cause, answers, kind)
        if missing := [name for role, name in self.by_name.items() if role not in chosen and name not in _SKIP]:
            raise _no_column(sheet, missing[0])
        if not {"source", "target"} <= roles.keys():
            _ask_ends(sheet, self._given, "no columns are plainly the source and the target")
        if "layer" not in roles and "layer" not in self.by_name and not wide:
            roles |= _layer_by_content(sheet, free, set(roles.values()))
        return roles

    def _named(self, sheet: Sheet) -> dict[str, int]:
        """The positions of the columns that are given by name. Of two with one name, the first is the source."""
        chosen: dict[str, int] = {}
        for role, name in sorted(self.by_name.items(), key=lambda item: ROLES.index(item[0])):
            matching = [] if name in _SKIP else matching_columns(name, sheet.titles)
            if role == "target" and matching == [chosen.get("source")]:
                raise InputError(f"{sheet.name} has one column {name!r}, which cannot be both ends. Change --columns.")
            if matching := [at for at in matching if role != "target" or at != chosen.get("source")]:
                chosen[role] = matching[0]
        return chosen

    def _by_alias(self, header: list[str], where: str, settled: Collection[str] = ()) -> dict[str, int]:
        names = list(map(plain, header))
        whole = [pair for pair in PAIRS if set(pair) <= set(names)]
        roles: dict[str, int] = {}
        for role in (role for role in ROLES if role not in settled):
            if role in ("source", "target"):
                aliases = [pair[ROLES.index(role)] for pair in whole[:1] or PAIRS]
            else:
                aliases = ALIASES.get(role, "").split()
            aliases = [role] if role in names else aliases
            if found := [at for at, name in enumerate(names) if name in aliases]:
                roles[role] = _only_column(role, found, header, where, self._given)
        return roles


def _layer_by_content(sheet: Sheet, header: list[str], taken: set[int]) -> dict[str, int]:
    """The position of the layer, if a column like `interaction` holds a few distinct words and not free text."""
    names = ["" if at in taken else name.lower() for at, name in enumerate(header)]
    for at in (names.index(name) for name in _KINDS if name in names and (sheet.unit == "edge" or not sheet.typed)):
        kinds = text(sheet.cells[at]).drop_duplicates()
        kinds = kinds[~kinds.str.lower().isin(MISSING)]
        if 1 < len(kinds) <= max(20, len(sheet.cells) ** 0.5) and not kinds.str.fullmatch(NUMBER).all():
            return {"layer": at}
    return {}


def is_direction(column: pd.Series) -> bool:
    """Whether `column` is Gephi's Type, which says if an edge is directed. In other files a type is the layer."""
    words = lowered(column.head(_SAMPLE))
    if not len(column) or not words.isin(_DIRECTIONS + MISSING).all():
        return False
    words = lowered(column)
    stated = words.isin(["directed", "undirected", "mixed"]).any() or (words == "").all()
    return bool(stated and words.isin(_DIRECTIONS + MISSING).all())


def _adding(given: list[str], roles: str) -> Flags:
    """The answer that names further `roles`."""
    return {"columns": ",".join([*given, roles])}


def _find_ends(sheet: Sheet, header: list[str], given: list[str]) -> dict[str, int]:
    """The positions of the source and the target, if a known pair of titles fits. If several do, the user is asked."""
    names = list(map(plain, header))
    pairs = [pair for pair in dict.fromkeys(PAIRS) if set(pair) <= set(names)]
    if not pairs:
        return dict(zip(ROLES, _numbered_ends(sheet, header), strict=False))
    if pairs[0][0].endswith("1") and f"{pairs[0][0][:-1]}3" in names:
        _ask_ends(sheet, given, f"more than two columns are like {pairs[0][0]!r}")
    if pairs[0] != ("source", "target"):
        head = sheet.cells.head(_SAMPLE)
        cells = {pair: pd.concat([text(head[names.index(end)]) for end in pair], ignore_index=True) for pair in pairs}
        if not (timeless := [pair for pair in pairs if not _mostly(cells[pair], _TIME)]):
            _ask_ends(sheet, given, f"{' and '.join(pairs[0])} hold times, and so hardly nodes", sum(pairs, ()))
        # Years and numbers can name nodes, and so give way only to another pair.
        pairs = [pair for pair in timeless if not _is_span(pair, cells[pair])] or timeless
        if rivals := [rival for rival in pairs[1:] if not _same_nodes(pairs[0], rival, cells)]:
            answers = [as_ends(*(header[names.index(end)] for end in pair)) for pair in (pairs[0], rivals[0])]
            _ask_columns(sheet, given, "two pairs of columns could be the ends.", answers[0] | answers[1])
    ends = zip(ROLES, pairs[0], strict=False)
    return {
        role: _only_column(role, [at for at, own in enumerate(names) if own == name], header, sheet.name, given)
        for role, name in ends
    }


def _ask_ends(sheet: Sheet, given: list[str], cause: str, unfit: Collection[str] = ()) -> NoReturn:
    """Ask which columns are the ends, offering the answers that the first row and the table's shape make likely."""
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
    _ask_columns(sheet, given, f"{cause}. {advice}", answers)


def _ask_columns(sheet: Sheet, given: list[str], cause: str, answers: dict[str, Flags]) -> NoReturn:
    for flags in answers.values():
        flags |= _adding(given, flags["columns"]) if "=" in flags.get("columns", "") else {}
    titles = [_shown(sheet.header)] if sheet.header else []
    ask(f"{sheet.name}: {cause}", answers, [*titles, *sheet.lines(sheet.cells.index)])


def _only_column(role: str, found: list[int], header: list[str], where: str, given: list[str]) -> int:
    """The position of the one column that is `found` for a `role`. If there are several, the user is asked."""
    if len(found) > 1 and where == "--columns":
        raise InputError(f"--columns names the {role} twice.")
    if len(found) > 1:
        answers = {f"it is {header[at]!r}": _adding(given, f"{role}={header[at]}") for at in found[:5]}
        ask(f"{where}: several columns could be the {role}.", answers, [", ".join(filter(None, header[:40]))])
    return found[0]


def _top(sheet: Sheet) -> list[str]:
    """The header, or else the first row below any title."""
    below_titles = (row for row in sheet.cells.head(HEAD_ROWS).to_numpy().tolist() if any(map(str, row[1:])))
    return [str(name) for name in sheet.header or next(below_titles, sheet.cells.iloc[0].tolist())]


def _shown(titles: list[str]) -> str:
    return ", ".join(map(repr, titles[:12]))[:300]


def _no_column(sheet: Sheet, name: str) -> InputError:
    return InputError(f"{sheet.name} has no column {name!r}; its first row is {_shown(_top(sheet))}. Change --columns.")


def _numbered_ends(sheet: Sheet, header: list[str]) -> list[int]:
    """The positions of ends with titles like Person1 and Person2. Two alters count only if an ego has several rows."""
    ends = paired_titles(header)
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


def _without_header(sheet: Sheet) -> list[str] | None:
    """The roles of columns of numbers with no header: a plain pair, or the order of SocioPatterns or of SNAP."""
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


def _is_a_row(sheet: Sheet, headed: Sheet, roles: dict[str, int], stated: bool | None) -> bool:
    """Whether a row with a header's words, like from and to or u and v, is a link all the same.

    Args:
        sheet: all rows.
        headed: the rows below that row, with it as their header.
        roles: the position of each role's column, if they are given so.
        stated: whether there is a header, if that is given.
    """
    header, at = headed.titles, len(sheet.cells) - len(headed.cells) - 1
    above = sheet.cells.iloc[:at, : len(header)]
    under_links = ((above != "").all(axis=1) & ~above[0].str.match("[#%]")).sum() > 1
    if under_links and sum(map(is_column_name, header)) <= len(header) / 2:
        return True
    ends = [roles[end] for end in ("source", "target") if roles.get(end, len(header)) < len(header)]
    named = headed.cells[ends].head(_HEADER_SAMPLE).isin([header[end] for end in ends])
    # A header may come again further down, but its words are no ends of other rows.
    if stated is None and (under_links or (named.any(axis=1) & ~named.all(axis=1)).any()):
        _ask_header(sheet, at, bool(roles))
    return False


def _starts_with_header(sheet: Sheet, roles: dict[str, int]) -> bool:
    """Whether the first row is a header, by its words and by how it differs from the rest. `roles` are given."""
    cells = pd.DataFrame({role: sheet.cells[at].head(_HEADER_SAMPLE) for role, at in roles.items()})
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
        _ask_header(sheet, 0, True)
    return False


def _ask_header(sheet: Sheet, at: int, has_roles: bool) -> NoReturn:
    link = {"header": False} if has_roles else {"header": False, "columns": "source,target"}
    answers = {"it is the header": {"header": True}, "it is a link": link}
    lines = sheet.lines(sheet.cells.index[max(at - 1, 0) :])
    ask(f"{sheet.origin} {sheet.cells.index[at]}: this row could be a header or a link.", answers, lines)
