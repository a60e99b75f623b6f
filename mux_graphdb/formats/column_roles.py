"""Decide which row of a table is its header, and which columns hold the source, the target, the layer and so on.

`--columns` decides first, and then the titles. Beside `from,to`, a column `source` is left out. If `start,end` or
`from,to` hold times, another pair are the ends. Of two columns with one name, the first is the source. What is left
open raises a question, whose answers keep the roles that `--columns` has given.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import NoReturn

import pandas as pd

from mux_graphdb.errors import InputError, ask
from mux_graphdb.formats import titles
from mux_graphdb.formats.files import File
from mux_graphdb.formats.sheet import HEAD_ROWS, HeaderTest, Sheet
from mux_graphdb.formats.titles import ROLES, find_column, is_column_name, matching_columns, plain
from mux_graphdb.formats.values import MISSING, NUMBER, lowered, text
from mux_graphdb.messages import Description, Message
from mux_graphdb.network.tables import PAIR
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
_CHANGE = Message("Change {--columns}.")
_SAMPLE = 1000  # rows
_ADJACENCY = {"it is an adjacency list": {"format": "adjlist"}}
_ORDERS = {  # the usual ones of tables without a header, by their width
    3: ["source,target,weight", "source,target,layer", "source,target,time", "source,layer,target", "source,target,_"],
    4: ["source,target,weight,time", "layer,source,target,weight", "source,target,_,_"],
}
_HEADER_SAMPLE = 100_000  # rows


class Columns:
    """The parsed value of `--columns`. Roles that it does not give are guessed from the columns' titles."""

    def __init__(self, spec: str | None) -> None:
        self.words = [word.strip() for word in spec.split(",")] if spec else []
        has_pairs = any("=" in word for word in self.words)
        self.by_position = {} if has_pairs else _parse_positions(self.words)
        if self.words and not has_pairs and not self.by_position:  # The words are the titles of the ends.
            if len(self.words) not in (2, 3):
                raise InputError(
                    Message(
                        "{--columns} must name the source and the target: by name as in "
                        "{--columns source=Caller,target=Callee}, or by position as in {--columns time,source,target}."
                    )
                )
            self.words = [f"{role}={name}" for role, name in zip(ROLES, self.words, strict=False)]
        pairs = [] if self.by_position else list(map(_parse_pair, self.words))
        self._targets = [name for role, name in pairs if role == "target"]  # Each may be a pattern.
        self.by_name = dict(pairs) | ({"target": self._targets[0]} if self._targets else {})

    @property
    def names_ends(self) -> bool:
        """Whether the user has said where the ends are."""
        return bool(self.by_position) or "source" in self.by_name

    def is_header(self, row: list[str]) -> bool:
        if wanted := [name for name in self.by_name.values() if plain(name)]:
            return all(matching_columns(name, row) for name in wanted)
        return titles.has_usual_ends(row)

    def header_test(self, stated: bool | None) -> HeaderTest:
        """The test for a header. If `stated` is `--no-header` nothing passes it, so a comment stays a comment."""
        return (lambda row: False) if stated is False else self.is_header

    def with_header(self, sheet: Sheet, stated: bool | None, notes: list[str]) -> Sheet:
        """`sheet` with its header or, if it has none, without its comments. `stated` is `--header` or `--no-header`."""
        if sheet.header is not None or sheet.cells.empty:
            return sheet
        headed = sheet.with_header(self.header_test(stated), notes)
        if headed.header is not None and (self.by_name or not _is_a_link(sheet, headed, self.by_position, stated)):
            return headed
        sheet = sheet.rows(~sheet.comments())
        if stated is None and self.by_position and len(sheet.cells) and len(self.words) <= sheet.cells.shape[1]:
            stated = _starts_with_header(sheet, self.by_position)
        if stated and len(sheet.cells):
            notes.append(sheet.name + Message(": its first row was taken for a header; {--no-header} overrules that."))
            return sheet.with_header(lambda row: True, notes)
        return sheet

    def targets(self, sheet: Sheet, roles: dict[str, int]) -> list[int]:
        """The positions of all columns that hold a target, given the `roles` that were decided for `sheet`."""
        if self.by_position:
            return sorted({roles["target"], *(at for at, word in enumerate(self.words) if plain(word) == "target")})
        found = {roles["target"]}
        for name in self._targets:
            if not (matching := matching_columns(name, sheet.titles)):
                raise _no_column(sheet, name)
            found.update(matching if len(self._targets) > 1 or "*" in name else ())
        return sorted(found - {at for role, at in roles.items() if role != "target"})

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
            self._check_positions(sheet, notes)
            return self.by_position
        if sheet.header is None and not self.by_name and (order := _order_without_header(sheet)):
            reading = f"{sheet.name} has no header and was read as {', '.join(order)}"
            notes.append(Description("{reading}; {--columns} overrules that.", reading=reading))
            return {role: at for at, role in enumerate(order)}

        header, roles = sheet.titles, self._named(sheet)
        of_layers = {find_column(name, header) for name in layers} - {None}
        taken = {*roles.values(), *of_layers, direction_column(sheet)}
        taken |= {find_column(name, header) for name in attributes if plain(name) != "weight"}
        free = ["" if at in taken else name for at, name in enumerate(header)]
        if self.by_name.keys().isdisjoint(PAIR):
            triple = {role: at for role, at in titles.triple_roles(header).items() if role not in self.by_name}
            roles = (triple or self._find_ends(sheet, free)) | roles
        decided = {*self.by_name, *roles, *(["layer"] if of_layers else [])}
        candidates = titles.columns_by_role(free)
        guessed = {role: self._only(sheet, free, role, candidates[role]) for role in candidates if role not in decided}
        if "layer" in guessed and plain(title := header[guessed["layer"]]) == "type":
            kinds = sheet.cells[guessed["layer"]]
            cause = "the Type {} is a direction, but other rows hold something else there."
            answers = {"it holds layers": self._answer(f"layer={title}"), "it does not": self._answer("layer=_")}
            sheet.ask(kinds.isin(["Directed", "Undirected"]), cause, answers, kinds)
        if missing := [name for role, name in self.by_name.items() if role not in roles and name not in _SKIP]:
            raise _no_column(sheet, missing[0])
        roles = guessed | roles
        if not roles.keys() >= set(PAIR):
            self._ask_ends(sheet, "no columns are plainly the source and the target")
        if "layer" not in {*roles, *decided}:
            roles |= _layer_by_content(sheet, free, set(roles.values()))
        return roles

    def _check_positions(self, sheet: Sheet, notes: list[str]) -> None:
        count, width = len(self.words), sheet.cells.shape[1]
        if count > width:
            raise InputError(Message("{--columns}") + f" names {count} columns, but {sheet.name} has {width}.")
        if sheet.header is None:
            notes.append(Description("{name} was taken to have no header: its first row is data.", name=sheet.name))
        elif not sheet.header[0] and 0 in self.by_position.values() and count < len(sheet.header):
            cause = f"{sheet.name}: the first column has no name, so it may only number the rows. Skip it with "
            advice = Message("{--columns _,...} or, if it is meant, end {--columns} with a _ for each further column.")
            raise InputError(cause + advice)

    def _named(self, sheet: Sheet) -> dict[str, int]:
        """The positions of the columns that are given by name."""
        found: dict[str, int] = {}
        for role in ROLES:
            name = self.by_name.get(role, "")
            matching = [] if name in _SKIP else matching_columns(name, sheet.titles)
            if role == "target" and matching == [found.get("source")]:
                raise InputError(f"{sheet.name} has one column {name!r}, which cannot be both ends. " + _CHANGE)
            if matching := [at for at in matching if role != "target" or at != found.get("source")]:
                found[role] = matching[0]
        return found

    def _find_ends(self, sheet: Sheet, header: list[str]) -> dict[str, int]:
        """The positions of the source and the target, if a usual pair of titles fits. Several raise a question."""
        names, pairs = list(map(plain, header)), titles.usual_pairs(header)
        if not pairs:
            return dict(zip(PAIR, _numbered_ends(sheet, header), strict=False))
        if pairs[0][0].endswith("1") and f"{pairs[0][0][:-1]}3" in names:
            self._ask_ends(sheet, f"more than two columns are like {pairs[0][0]!r}")
        if pairs[0] != ("source", "target"):
            head = sheet.cells.head(_SAMPLE)
            cells = {pair: pd.concat([text(head[names.index(end)]) for end in pair]) for pair in pairs}
            if not (timeless := [pair for pair in pairs if not _mostly(cells[pair], _TIME)]):
                self._ask_ends(sheet, f"{' and '.join(pairs[0])} hold times, and so hardly nodes", sum(pairs, ()))
            # Years and numbers can name nodes, and so give way only to another pair.
            pairs = [pair for pair in timeless if not _is_period(pair, cells[pair])] or timeless
            if rivals := [rival for rival in pairs[1:] if not _same_nodes(pairs[0], rival, cells)]:
                spelled = ([header[names.index(end)] for end in pair] for pair in (pairs[0], rivals[0]))
                one, other = (titles.as_ends(*pair) for pair in spelled)
                self._ask(sheet, "two pairs of columns could be the ends.", one | other)
        places = ([at for at, name in enumerate(names) if name == end] for end in pairs[0])
        return {role: self._only(sheet, header, role, found) for role, found in zip(PAIR, places, strict=True)}

    def _only(self, sheet: Sheet, header: list[str], role: str, found: list[int]) -> int:
        """The position of the one column that is `found` for a `role`. Several raise a question."""
        if len(found) > 1:
            answers = {f"it is {header[at]!r}": self._answer(f"{role}={header[at]}") for at in found[:5]}
            ask(f"{sheet.name}: several columns could be the {role}.", answers, [", ".join(filter(None, header[:40]))])
        return found[0]

    def _ask_ends(self, sheet: Sheet, cause: str, unfit: Collection[str] = ()) -> NoReturn:
        """Ask which columns are the ends, with the answers that the first row and the table's shape make likely."""
        top, widths = _top_row(sheet), set() if sheet.widths is None else set(sheet.widths[:_SAMPLE])
        answers: dict[str, Flags] = dict(_ADJACENCY if len(widths) > 2 else {})
        inner = sheet.cells.iloc[1:_SAMPLE, 1 : len(top)]
        if not sheet.typed and min(inner.shape) > 1 and inner.isin(["0", "1", ""]).all(axis=None):
            answers["it is a matrix"] = {"format": "matrix"}
        answers |= titles.likely_ends(top, unfit)
        if sheet.header is None and not any(map(is_column_name, top)):
            orders = _ORDERS.get(len(top), ["source,target"] if len(top) > 1 else [])
            answers |= {f"it has no header, and the order {order}": {"columns": order} for order in orders}
        answers |= _ADJACENCY if len(widths) > 1 else {}
        advice = Message("Name them with {--columns}, by their titles or by position with _ for a column to skip.")
        if top and plain(top[0]) in ("id", "name"):
            advice += Message(" A table of nodes goes with {--nodes}.")
        if not answers:
            raise InputError(f"{sheet.name}: {cause}; its first row is {_shown(top)}. " + advice)
        self._ask(sheet, f"{cause}. " + advice, answers)

    def _ask(self, sheet: Sheet, cause: str, answers: dict[str, Flags]) -> NoReturn:
        for flags in answers.values():
            flags |= self._answer(flags["columns"]) if "=" in flags.get("columns", "") else {}
        header = [_shown(sheet.header)] if sheet.header else []
        ask(f"{sheet.name}: " + cause, answers, [*header, *sheet.lines(sheet.cells.index)])

    def _answer(self, roles: str) -> Flags:
        """The answer that adds these `roles` to those that are given."""
        return {"columns": ",".join([*self.words, roles])}


def _parse_pair(word: str) -> tuple[str, str]:
    """The role and the title in a `word` like `source=Caller`, `Caller=source` or `weight`."""
    first, _, second = map(str.strip, (word if "=" in word else f"{word}={word}").partition("="))
    for role, name in ((first, second), (second, first)):
        if role.lower() in ROLES:
            return role.lower(), name
    raise InputError(Message("{--columns}") + f" has {word!r}; write role=column, with a role of {', '.join(ROLES)}.")


def _parse_positions(words: list[str]) -> dict[str, int]:
    """The position of each role among `words` like `time,source,target`, or nothing if they lack an end."""
    further_targets = [at for at, word in enumerate(words) if plain(word) == "target"][1:]
    words = ["_" if at in further_targets else word for at, word in enumerate(words)]
    found = titles.columns_by_role(words)
    if twice := [role for role, places in found.items() if len(places) > 1]:
        raise InputError(Message("{--columns} names the {role} twice.", role=twice[0]))
    if not found.keys() >= set(PAIR):
        return {}
    if unknown := [word for at, word in enumerate(words) if [at] not in found.values() and word not in _SKIP]:
        advice = f"use {', '.join(ROLES)}, or _ for a column to skip."
        raise InputError(Message("{--columns} has {word!r}; ", word=unknown[0]) + advice)
    return {role: places[0] for role, places in found.items()}


def direction_column(sheet: Sheet) -> int | None:
    """The position of Gephi's Type, which says if an edge is directed. In other files a type is the layer."""
    at = sheet.find("type")
    if at is None or sheet.cells.empty or not lowered(sheet.cells[at].head(_SAMPLE)).isin(_DIRECTIONS + MISSING).all():
        return None
    words = lowered(sheet.cells[at])
    stated = words.isin(["directed", "undirected", "mixed"]).any() or (words == "").all()
    return at if stated and words.isin(_DIRECTIONS + MISSING).all() else None


def _layer_by_content(sheet: Sheet, header: list[str], taken: set[int]) -> dict[str, int]:
    """The position of the layer, if a column like `interaction` holds a few distinct words and not free text."""
    names = ["" if at in taken else name.lower() for at, name in enumerate(header)]
    for at in (names.index(name) for name in _KINDS if name in names and (sheet.unit == "edge" or not sheet.typed)):
        kinds = text(sheet.cells[at]).drop_duplicates()
        kinds = kinds[~kinds.str.lower().isin(MISSING)]
        if 1 < len(kinds) <= max(20, len(sheet.cells) ** 0.5) and not kinds.str.fullmatch(NUMBER).all():
            return {"layer": at}
    return {}


def _top_row(sheet: Sheet) -> list[str]:
    """The header, or else the first row below any title."""
    below_titles = (row for row in sheet.cells.head(HEAD_ROWS).to_numpy().tolist() if any(map(str, row[1:])))
    return [str(name) for name in sheet.header or next(below_titles, sheet.cells.iloc[0].tolist())]


def _shown(row: list[str]) -> str:
    return ", ".join(map(repr, row[:12]))[:300]


def _no_column(sheet: Sheet, name: str) -> InputError:
    return InputError(f"{sheet.name} has no column {name!r}; its first row is {_shown(_top_row(sheet))}. " + _CHANGE)


def _numbered_ends(sheet: Sheet, header: list[str]) -> list[int]:
    """The positions of ends with titles like Person1 and Person2. Two alters count only if an ego has several rows."""
    ends = titles.paired_titles(header)
    if ends and plain(header[ends[0]]) in ("alter1", "alter1id"):
        egos = (sheet.cells[at] for at, name in enumerate(header) if titles.is_ego_column(name))
        return [] if all(column.is_unique for column in egos) else ends
    return ends


def _mostly(cells: pd.Series, pattern: str) -> bool:
    filled = cells[~cells.str.lower().isin(MISSING)]
    return len(filled) > 0 and bool(filled.str.match(pattern).mean() > 0.5)


def _is_period(pair: tuple[str, ...], cells: pd.Series) -> bool:
    """Whether the `cells` under a `pair` of titles may be the start and the end of a period."""
    if pair == ("start", "end"):
        return _mostly(cells, r"[0-9.,]+$")
    return pair == ("from", "to") and _mostly(cells, _YEAR_OR_UNIX)


def _same_nodes(pair: tuple[str, ...], rival: tuple[str, ...], cells: dict[tuple[str, ...], pd.Series]) -> bool:
    """Whether two pairs of columns spell the same ends, as from_id and from_name do."""
    for source, target in (stems.split("/") for stems in titles.ENDS.split()):
        if all(one.startswith(source) and other.startswith(target) for one, other in (pair, rival)):
            return True
    both = pd.DataFrame({"pair": cells[pair].array, "rival": cells[rival].array}).drop_duplicates()
    return len(both) < len(cells[pair]) and both["pair"].is_unique and both["rival"].is_unique


def _order_without_header(sheet: Sheet) -> list[str] | None:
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


def _is_a_link(sheet: Sheet, headed: Sheet, roles: dict[str, int], stated: bool | None) -> bool:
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
    if rest.empty or first.str.match(r"[+-]?\.?[0-9]").any() or first.str.lower().isin(MISSING).any():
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
    numbered = any(rest[end].str.fullmatch("[0-9]+").all() for end in ("source", "target"))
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
