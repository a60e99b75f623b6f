"""Which column is which."""

from __future__ import annotations

from collections.abc import Collection

import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.formats.ends import adding, ask_ends, find_ends, no_column, only_column, without_header
from mux_graphdb.formats.headers import is_a_row, starts_with_header
from mux_graphdb.formats.sheet import HeaderTest, Sheet
from mux_graphdb.formats.titles import (
    ALIASES,
    PAIRS,
    ROLES,
    find_column,
    has_usual_ends,
    matching_columns,
    plain,
    triple,
)
from mux_graphdb.formats.values import MISSING, NUMBER, text

_DIRECTIONS = ("directed", "undirected", "mutual", "mixed")
_SAMPLE = 1000  # rows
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
        """`is_header`, unless `stated` is `--no-header`: then a comment with a header's words stays a comment."""
        return (lambda row: False) if stated is False else self.is_header

    def targets(self, sheet: Sheet, roles: dict[str, int]) -> list[int]:
        """The positions of all columns that hold a target, given the `roles` that were decided for `sheet`."""
        if self.by_position:
            return sorted({roles["target"], *self._target_positions})
        found = {roles["target"]}
        for name in self._targets:
            if not (matching := matching_columns(name, sheet.header or [])):
                raise no_column(sheet, name)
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
        if sheet.header is None and not self.by_name and (guessed := without_header(sheet)):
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
            chosen = (stated or find_ends(sheet, free, self._given)) | chosen
        roles = self._by_alias(free, sheet.name, {*self.by_name, *chosen, *(["layer"] if wide else [])}) | chosen
        if "layer" in roles and "layer" not in chosen and names[roles["layer"]] == "type":
            answers = {
                "it holds layers": adding(self._given, f"layer={header[roles['layer']]}"),
                "it does not": adding(self._given, "layer=_"),
            }
            cause = "the Type {} is a direction, but other rows hold something else there."
            sheet.ask(kind.isin(["Directed", "Undirected"]), cause, answers, kind)
        if missing := [name for role, name in self.by_name.items() if role not in chosen and name not in _SKIP]:
            raise no_column(sheet, missing[0])
        if not {"source", "target"} <= roles.keys():
            ask_ends(sheet, self._given, "no columns are plainly the source and the target")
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
                roles[role] = only_column(role, found, header, where, self._given)
        return roles


def _kinds(sheet: Sheet, header: list[str], taken: set[int]) -> dict[str, int]:
    """The layer of a file, if it has a column like `interaction` that holds several words and not free text."""
    names = ["" if at in taken else name.lower() for at, name in enumerate(header)]
    for at in (names.index(name) for name in _KINDS if name in names and (sheet.unit == "edge" or not sheet.typed)):
        kinds = text(sheet.cells[at]).drop_duplicates()
        kinds = kinds[~kinds.str.lower().isin(MISSING)]
        if 1 < len(kinds) <= max(20, len(sheet.cells) ** 0.5) and not kinds.str.fullmatch(NUMBER).all():
            return {"layer": at}
    return {}


def is_direction(column: pd.Series) -> bool:
    """Whether `column` is Gephi's Type, which says if an edge is directed, where other files' says what kind it is."""
    words = text(column.head(_SAMPLE)).str.strip().str.lower()
    if not len(column) or not words.isin(_DIRECTIONS + MISSING).all():
        return False
    words = text(column).str.strip().str.lower()
    stated = words.isin(["directed", "undirected", "mixed"]).any() or (words == "").all()
    return bool(stated and words.isin(_DIRECTIONS + MISSING).all())
