"""Which column is which."""

from __future__ import annotations

import re
from collections.abc import Collection

import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.formats.sheet import Sheet

ROLES = ("source", "target", "layer", "present", "weight", "count", "time")
_ALIASES = {
    "layer": "layername layerlabel layerid mode relation relationship relationtype edgetype linktype type kind channel",
    "present": "ispresent exists",
    "weight": "weights edgeweight strength value w",
    "time": "timestamp datetime date ts t unixtime unixts when",
}
_ENDS = (
    "source/target from/to src/dst src/dest src/tgt src/trg source/destination source/dest origin/destination "
    "origin/dest sender/receiver sender/recipient caller/callee ego/alter u/v i/j start/end"
)
_ENDINGS = ("", "id", "node", "nodeid", "name", "station", "stop")
_NUMBERED = ("node", "id", "vertex", "actor", "person", "user", "gene", "protein", "station", "stop")
_PAIRS = [
    *(tuple(end + ending for end in pair.split("/")) for ending in _ENDINGS for pair in _ENDS.split()),
    *((word + first, word + second) for word in _NUMBERED for first, second in ("12", "ab", ("from", "to"))),
]
LAYER_ENDS = (("sourcelayer", "targetlayer"), ("layerfrom", "layerto"), ("fromlayer", "tolayer"), ("layer1", "layer2"))
_SKIP = ("", "_", "-", "skip")
_HOW = "by name as in --columns source=Caller,target=Callee, or by position as in --columns time,source,target"


def plain(name: str) -> str:
    """A column's name without case, blanks and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def find_column(name: str, header: list[str]) -> int | None:
    """The position of the column of this name or, failing that, of the first whose plain name is the same."""
    if name and name in header:
        return header.index(name)
    names = list(map(plain, header))
    return names.index(plain(name)) if plain(name) and plain(name) in names else None


class Columns:
    """The roles of a sheet's columns: as `--columns` says, and else by their names."""

    def __init__(self, spec: str | None) -> None:
        words = [word.strip() for word in spec.split(",")] if spec else []
        self.by_name: dict[str, str] = {}
        self.by_position: dict[str, int] = {}
        self.width = len(words)
        if any("=" in word for word in words):
            for word in words:
                role, _, name = (part.strip() for part in (word if "=" in word else f"{word}={word}").partition("="))
                role, name = (name, role) if role.lower() not in ROLES else (role, name)
                if role.lower() not in ROLES:
                    raise InputError(f"--columns has {word!r}; write role=column, with a role of {', '.join(ROLES)}.")
                self.by_name[role.lower()] = name
        elif words and {"source", "target"} <= (named := _by_alias(words, "--columns")).keys():
            if unknown := [word for at, word in enumerate(words) if at not in named.values() and word not in _SKIP]:
                raise InputError(f"--columns has {unknown[0]!r}; use {', '.join(ROLES)}, or _ for a column to skip.")
            self.by_position = named
        elif words:
            if len(words) not in (2, 3):
                raise InputError(f"--columns must name the source and the target: {_HOW}.")
            self.by_name = dict(zip(ROLES, words, strict=False))

    def is_header(self, row: list[str]) -> bool:
        names = set(map(plain, row))
        if wanted := {plain(name) for name in self.by_name.values()} - {""}:
            return wanted <= names
        return any(source in names and target in names for source, target in _PAIRS)

    def roles(self, sheet: Sheet, notes: list[str], attributes: Collection[str] = ()) -> dict[str, int]:
        """The position of each role's column. No role is guessed for `attributes`, but a weight stays the weight."""
        if self.by_position:
            if self.width > sheet.cells.shape[1]:
                raise InputError(f"--columns names {self.width} columns, but {sheet.name} has {sheet.cells.shape[1]}.")
            if sheet.header is None:
                notes.append(f"{sheet.name} was taken to have no header: its first row is data.")
            return self.by_position
        if sheet.header is None and not self.by_name and (guessed := _without_header(sheet.cells)):
            notes.append(f"{sheet.name} has no header and was read as {', '.join(guessed)}; --columns overrules that.")
            return {role: at for at, role in enumerate(guessed)}

        header = sheet.header or []
        names = list(map(plain, header))
        chosen = {
            role: header.index(name) if name in header else names.index(plain(name))
            for role, name in self.by_name.items()
            if name not in _SKIP and plain(name) in names
        }
        taken = {*chosen.values(), *(find_column(name, header) for name in attributes if plain(name) != "weight")}
        free = ["" if at in taken else name for at, name in enumerate(header)]
        if "type" in names and is_direction(sheet.cells[names.index("type")]):
            free[names.index("type")] = ""
        roles = _by_alias(free, sheet.name, settled=set(self.by_name)) | chosen
        missing = [name for role, name in self.by_name.items() if role not in chosen and name not in _SKIP]
        if missing or not {"source", "target"} <= roles.keys():
            top = ", ".join(map(repr, (sheet.header or sheet.cells.iloc[0].tolist())[:12]))
            lack = f"no column {missing[0]!r}" if missing else "no columns that are plainly the source and the target"
            raise InputError(f"{sheet.name} has {lack}; its first row is {top[:300]}. Name the columns: {_HOW}.")
        return roles


def is_direction(column: pd.Series) -> bool:
    """Gephi's Type column says whether an edge is directed, where other files' says what kind it is."""
    return bool(len(column)) and bool(column.astype("str").str.lower().isin(["directed", "undirected", "mixed"]).all())


def _by_alias(header: list[str], where: str, settled: set[str] | None = None) -> dict[str, int]:
    names = list(map(plain, header))
    whole = [pair for pair in _PAIRS if set(pair) <= set(names)]
    roles: dict[str, int] = {}
    for role in (role for role in ROLES if role not in (settled or ())):
        if role in ("source", "target"):
            side = ROLES.index(role)
            aliases = [pair[side] for pair in whole[:1] or _PAIRS]
        else:
            aliases = _ALIASES.get(role, "").split()
        found = [at for at, name in enumerate(names) if name == role] or [
            at for at, name in enumerate(names) if name in aliases
        ]
        if len(found) > 1:
            rivals = " or ".join(repr(header[at]) for at in found)
            raise InputError(f"{where}: the {role} could be the column {rivals}. Choose with --columns {role}=NAME.")
        if found:
            roles[role] = found[0]
    return roles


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
