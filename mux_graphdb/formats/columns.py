"""Which column is which."""

from __future__ import annotations

from collections.abc import Collection
from typing import NoReturn

import pandas as pd

from mux_graphdb.errors import InputError, ask
from mux_graphdb.formats.headers import is_a_row, starts_with_header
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
    plain,
    triple,
    twins,
)
from mux_graphdb.formats.values import MISSING, NUMBER, text
from mux_graphdb.request import Flags

_TIME = (
    r"[0-9]{4}[-/][0-9]{2}[-/][0-9]{2}|[0-9]{1,2}[./-][0-9]{1,2}[./-][0-9]{4}|[0-9]{1,2}/[0-9]{1,2}/[0-9]{2}$"
    r"|(?:.* )?[0-9]{1,2}:[0-5][0-9](?::[0-9]{2})?(?:$|[ .+Z])"
)
_YEAR_OR_UNIX = r"(?:1[5-9]|20)[0-9]{2}(?:-[0-9]{2})?$|1[0-9]{9}(?:[0-9]{3})?$"
_DIRECTIONS = ("directed", "undirected", "mutual", "mixed")
_SAMPLE = 1000  # rows
_ORDERS = {  # the usual ones of tables without a header, by their width
    3: ["source,target,weight", "source,target,layer", "source,target,time", "source,layer,target", "source,target,_"],
    4: ["source,target,weight,time", "layer,source,target,weight", "source,target,_,_"],
}
_SKIP = ("", "_", "-", "skip")
# In Cytoscape, TinkerPop and Neptune these hold the layer. Elsewhere they may hold anything.
_KINDS = ("interaction", "shared interaction", "shared_interaction", "labele", "~label")


class Columns:
    """The roles of a sheet's columns: as `--columns` says, and else by their names."""

    def __init__(self, spec: str | None) -> None:
        words = [word.strip() for word in spec.split(",")] if spec else []
        self.by_name: dict[str, str] = {}
        self.by_position: dict[str, int] = {}
        self.width = len(words)
        self._words = words if any("=" in word for word in words) else []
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
            self._words = [f"{role}={name}" for role, name in self.by_name.items()]

    def adding(self, roles: str) -> Flags:
        """The answer that gives further `roles` by name."""
        return {"columns": ",".join([*self._words, roles])}

    def is_header(self, row: list[str]) -> bool:
        if wanted := [name for name in self.by_name.values() if plain(name)]:
            return all(matching_columns(name, row) for name in wanted)
        return has_usual_ends(row)

    def header_test(self, stated: bool | None) -> HeaderTest:
        """`is_header`, unless `stated` is `--no-header`: then a comment with a header's words stays a comment."""
        return (lambda row: False) if stated is False else self.is_header

    def targets(self, sheet: Sheet, roles: dict[str, int]) -> list[int]:
        """The positions of all columns that hold a target, given the `roles` that were decided for `sheet`."""
        if self.by_position:
            return sorted({roles["target"], *self._target_positions})
        found = {roles["target"]}
        for name in self._targets:
            if not (matching := matching_columns(name, sheet.header or [])):
                raise _no_column(sheet, name)
            found.update(matching if len(self._targets) > 1 or "*" in name else ())
        return sorted(found - {at for role, at in roles.items() if role != "target"})

    def with_header(self, sheet: Sheet, stated: bool | None, notes: list[str]) -> Sheet:
        """`sheet` with its header or, if it has none, without its comments. `stated` is `--header` or `--no-header`."""
        if sheet.header is not None or sheet.cells.empty:
            return sheet
        headed = sheet if stated is False else sheet.with_header(self.is_header, notes)
        if headed.header is not None and (self.by_name or not is_a_row(sheet, headed, self.by_position, stated)):
            return headed
        sheet = sheet.rows(~sheet.comments())
        if stated is None and self.by_position and len(sheet.cells) and self.width <= sheet.cells.shape[1]:
            stated = starts_with_header(sheet, self.by_position)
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
                notes.append(f"{sheet.name} was taken to have no header: its first row is data.")
            elif not sheet.header[0] and 0 in self.by_position.values() and self.width < len(sheet.header):
                raise InputError(
                    f"{sheet.name}: the first column has no name, so it may only number the rows. Skip it with "
                    "--columns _,... or, if it is meant, end --columns with a _ for each further column."
                )
            return self.by_position
        if sheet.header is None and not self.by_name and (guessed := _without_header(sheet.cells)):
            notes.append(f"{sheet.name} has no header and was read as {', '.join(guessed)}; --columns overrules that.")
            return {role: at for at, role in enumerate(guessed)}

        header = sheet.header or []
        names = list(map(plain, header))
        chosen = self._named(sheet)
        taken = {*chosen.values(), *(find_column(name, header) for name in attributes if plain(name) != "weight")}
        wide = {find_column(name, header) for name in layers} - {None}
        taken |= wide
        free = ["" if at in taken else name for at, name in enumerate(header)]
        if "type" in names and is_direction(kind := sheet.cells[names.index("type")]):
            free[names.index("type")] = ""
        if not self.by_name.keys() & {"source", "target"}:
            stated = {role: at for role, at in triple(header).items() if role not in self.by_name}
            chosen = (stated or self._ends(sheet, free)) | chosen
        roles = self._by_alias(free, sheet.name, {*self.by_name, *chosen, *(["layer"] if wide else [])}) | chosen
        if "layer" in roles and "layer" not in chosen and names[roles["layer"]] == "type":
            answers = {
                "it holds layers": self.adding(f"layer={header[roles['layer']]}"),
                "it does not": self.adding("layer=_"),
            }
            cause = "the Type {} is a direction, but other rows hold something else there."
            sheet.ask(kind.isin(["Directed", "Undirected"]), cause, answers, kind)
        if missing := [name for role, name in self.by_name.items() if role not in chosen and name not in _SKIP]:
            raise _no_column(sheet, missing[0])
        if not {"source", "target"} <= roles.keys():
            self._ask_ends(sheet, "no columns are plainly the source and the target")
        if "layer" not in roles and "layer" not in self.by_name and not wide:
            roles |= _kinds(sheet, free, set(roles.values()))
        return roles

    def _named(self, sheet: Sheet) -> dict[str, int]:
        """The columns that are asked for by name. Of two with one name, the first is the source."""
        chosen: dict[str, int] = {}
        for role, name in sorted(self.by_name.items(), key=lambda item: ROLES.index(item[0])):
            matching = [] if name in _SKIP else matching_columns(name, sheet.header or [])
            if role == "target" and matching == [chosen.get("source")]:
                raise InputError(f"{sheet.name} has one column {name!r}, which cannot be both ends. Change --columns.")
            if matching := [at for at in matching if role != "target" or at != chosen.get("source")]:
                chosen[role] = matching[0]
        return chosen

    def _ends(self, sheet: Sheet, header: list[str]) -> dict[str, int]:
        """The source and the target, if a pair of names fits. A lone `source` beside them says where a row is from."""
        names = list(map(plain, header))
        pairs = [pair for pair in dict.fromkeys(PAIRS) if set(pair) <= set(names)]
        if not pairs:
            return dict(zip(ROLES, _twin_ends(sheet, header), strict=False))
        if pairs[0][0].endswith("1") and f"{pairs[0][0][:-1]}3" in names:
            self._ask_ends(sheet, f"more than two columns are like {pairs[0][0]!r}")
        if pairs[0] != ("source", "target"):
            head = sheet.cells.head(_SAMPLE)
            cells = {
                pair: pd.concat([text(head[names.index(end)]) for end in pair], ignore_index=True) for pair in pairs
            }
            if not (timeless := [pair for pair in pairs if not _mostly(cells[pair], _TIME)]):
                self._ask_ends(sheet, f"{' and '.join(pairs[0])} hold times, and so hardly nodes", sum(pairs, ()))
            # Years and numbers can name nodes, and so give way only to another pair.
            pairs = [pair for pair in timeless if not _is_span(pair, cells[pair])] or timeless
            if rivals := [rival for rival in pairs[1:] if not _same_nodes(pairs[0], rival, cells)]:
                answers = [as_ends(*(header[names.index(end)] for end in pair)) for pair in (pairs[0], rivals[0])]
                self._ask(sheet, "two pairs of columns could be the ends.", answers[0] | answers[1])
        ends = zip(ROLES, pairs[0], strict=False)
        return {
            role: self._only(role, [at for at, own in enumerate(names) if own == name], header, sheet.name)
            for role, name in ends
        }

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
                roles[role] = self._only(role, found, header, where)
        return roles

    def _only(self, role: str, found: list[int], header: list[str], where: str) -> int:
        """The position of the column that is `found` for a `role`."""
        if len(found) > 1 and where == "--columns":
            raise InputError(f"--columns names the {role} twice.")
        if len(found) > 1:
            answers = {f"it is {header[at]!r}": self.adding(f"{role}={header[at]}") for at in found[:5]}
            ask(f"{where}: several columns could be the {role}.", answers, [", ".join(filter(None, header[:40]))])
        return found[0]

    def _ask_ends(self, sheet: Sheet, cause: str, unfit: Collection[str] = ()) -> NoReturn:
        """With the answers that the first row, and the shape of the rest, make likely."""
        top, answers = _top(sheet), {}
        if sheet.widths is not None and len(set(sheet.widths[:_SAMPLE])) > 2:
            answers["it is an adjacency list"] = {"format": "adjlist"}
        if (
            not sheet.typed
            and min(len(top), len(sheet.cells)) > 2
            and sheet.cells.iloc[1:_SAMPLE, 1 : len(top)].isin(["0", "1", ""]).all(axis=None)
        ):
            answers["it is a matrix"] = {"format": "matrix"}
        answers |= likely_ends(top, unfit)
        if sheet.header is None and not any(map(is_column_name, top)):
            orders = _ORDERS.get(len(top), ["source,target"] if len(top) > 1 else [])
            answers |= {f"it has no header, and the order {order}": {"columns": order} for order in orders}
        advice = "Name them with --columns, by their titles or by position with _ for a column to skip."
        advice += " A table of nodes goes with --nodes." if plain(top[0] if top else "") in ("id", "name") else ""
        if not answers:
            raise InputError(f"{sheet.name}: {cause}; its first row is {_shown(top)}. {advice}")
        self._ask(sheet, f"{cause}. {advice}", answers)

    def _ask(self, sheet: Sheet, cause: str, answers: dict[str, Flags]) -> NoReturn:
        for flags in answers.values():
            flags |= self.adding(flags["columns"]) if "=" in flags.get("columns", "") else {}
        titles = [_shown(sheet.header)] if sheet.header else []
        ask(f"{sheet.name}: {cause}", answers, [*titles, *sheet.lines(sheet.cells.index)])


def _kinds(sheet: Sheet, header: list[str], taken: set[int]) -> dict[str, int]:
    """The layer of a file, if it has a column like `interaction` that holds several words and not free text."""
    names = ["" if at in taken else name.lower() for at, name in enumerate(header)]
    for at in (names.index(name) for name in _KINDS if name in names and (sheet.unit == "edge" or not sheet.typed)):
        kinds = text(sheet.cells[at]).drop_duplicates()
        kinds = kinds[~kinds.str.lower().isin(MISSING)]
        if 1 < len(kinds) <= max(20, len(sheet.cells) ** 0.5) and not kinds.str.fullmatch(NUMBER).all():
            return {"layer": at}
    return {}


def _top(sheet: Sheet) -> list[str]:
    """The header, or else the first row below any title."""
    below_titles = (row for row in sheet.cells.head(HEAD_ROWS).to_numpy().tolist() if any(map(str, row[1:])))
    return [str(name) for name in sheet.header or next(below_titles, sheet.cells.iloc[0].tolist())]


def _shown(titles: list[str]) -> str:
    return ", ".join(map(repr, titles[:12]))[:300]


def _no_column(sheet: Sheet, name: str) -> InputError:
    return InputError(f"{sheet.name} has no column {name!r}; its first row is {_shown(_top(sheet))}. Change --columns.")


def is_direction(column: pd.Series) -> bool:
    """Whether `column` is Gephi's Type, which says if an edge is directed, where other files' says what kind it is."""
    words = text(column.head(_SAMPLE)).str.strip().str.lower()
    if not len(column) or not words.isin(_DIRECTIONS + MISSING).all():
        return False
    words = text(column).str.strip().str.lower()
    stated = words.isin(["directed", "undirected", "mixed"]).any() or (words == "").all()
    return bool(stated and words.isin(_DIRECTIONS + MISSING).all())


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


def _without_header(cells: pd.DataFrame) -> list[str] | None:
    """The two customs of contact lists, where the numbers leave no doubt, and plain pairs of numbers."""
    head = cells.head(1000)
    if head.shape[1] < 2 or not all(head[at].str.fullmatch(r"[0-9]{1,18}").all() for at in head.columns[:3]):
        return None
    if head.shape[1] == 2:
        return ["source", "target"]
    first, second, third = (head[at].astype("int64") for at in range(3))
    if second.max() < 10**8 and third.max() < 10**8:
        ticks = first.is_monotonic_increasing and (first % 20 == 0).all() and first.nunique() > 3
        return ["time", "source", "target"] if ticks or first.min() > 10**8 else None  # SocioPatterns
    unix = max(first.max(), second.max()) < 10**8 < third.min()
    return ["source", "target", "time"] if unix else None  # SNAP
