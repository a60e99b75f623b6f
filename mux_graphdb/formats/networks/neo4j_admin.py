"""CSV files with the headers of `neo4j-admin database import`. A relationship's type is its layer.

    personId:ID(Person),name,:LABEL          :START_ID(Person),:END_ID(Person),:TYPE,weight:float
    p1,Ida,Person                            p1,p2,KNOWS,0.5

An ID group is the scope of its ids. Several columns of ids make one, as they do for neo4j-admin.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import pandas as pd

from mux_graphdb.errors import InputError, QuestionError, warn
from mux_graphdb.formats.columns import Columns
from mux_graphdb.formats.delimited import read_delimited
from mux_graphdb.formats.files import File
from mux_graphdb.formats.links import read_links
from mux_graphdb.formats.nodes import read_nodes
from mux_graphdb.formats.registry import FORMATS
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.formats.times import times
from mux_graphdb.model.joining import join
from mux_graphdb.model.scopes import UNNAMED, mark_ends, marked
from mux_graphdb.model.tables import PAIR, LinkTable, Scope
from mux_graphdb.request import Request

_FIELD = re.compile(r"(?s)(.*?)(?::([+-]?\w+)(?:\[\])?(?:\(([^)]*)\))?(?:\{(.*)\})?)?")
_ROLES = {"START_ID": "source", "END_ID": "target", "TYPE": "layer", "ID": "id", "LABEL": "labels", "+LABEL": "labels"}
_ROLES |= dict.fromkeys(("IGNORE", "ACTION", "-LABEL", "-PROPERTY"), "")
_ACTIONS = ("", "C", "CREATE", "U", "UPDATE", "D", "DELETE")
_WHOLE_TYPES = ("long", "int", "integer", "short", "byte", "actual")
_GROUPS = Scope("each ID group", "ends", "type", "declared")


@dataclass(frozen=True)
class _Field:
    """One title of a header, like `name:ID(Person){id-type:long}`."""

    title: str
    kind: str
    group: str
    settings: dict[str, str]

    @classmethod
    def of(cls, text: str) -> _Field:
        title, kind, group, settings = match.groups("") if (match := _FIELD.fullmatch(text)) else (text, "", "", "")
        pairs = (setting.partition(":") for setting in settings.split(","))
        return cls(title, kind.upper(), group, {key.strip().lower(): value.strip(" '") for key, _, value in pairs})


@dataclass(frozen=True, eq=False)
class _Table:
    sheet: Sheet  # under our names for its columns
    ids: dict[str, _Field]  # by role
    deleted: pd.Series  # by line


def own_files(files: list[File]) -> list[File]:
    """Those of a folder's `files` that have such a header."""
    tables = [file for file in files if file.suffix in (".csv", ".tsv", ".txt")]
    return [file for file in tables if re.match(str(FORMATS["neo4j"].mark), file.head)]


def read(name: str, files: list[File], options: Request) -> LinkTable:
    """The link table of `files` of nodes and of relationships, which together are called `name`."""
    notes: list[str] = []
    tables = [_read_table(file, options, notes) for file in files]
    fields = [field for table in tables for field in table.ids.values()]
    numbered = {field.group for field in fields if field.settings.get("id-type", "").lower() in _WHOLE_TYPES}
    # Files of changes may be imported twice: once for what they add, and once to remove what they delete.
    removing = options.mode == "remove" and any(table.deleted.any() for table in tables)
    gone = [pd.Series([], dtype="str")]
    parts = [LinkTable(notes=notes)]
    for table in tables:
        for role, field in table.ids.items():
            if field.group in numbered:  # 007 and 7 are then one id.
                at = (table.sheet.header or []).index(role)
                table.sheet.cells[at] = table.sheet.cells[at].str.replace(r"^\+?0*([0-9]+)$", r"\1", regex=True)
        parts.append(_read_rows(table, table.deleted if removing else ~table.deleted, options))
        if table.deleted.any() and not removing:
            parts[-1].left_out["rows whose :ACTION is DELETE"] += int(table.deleted.sum())
            warn(
                f"{table.sheet.name}: the :ACTION of {table.deleted.sum():,} row(s) is DELETE, and they were left out. "
                "To take them out of a stored network, import the file again with --remove."
            )
            gone += [_read_rows(table, table.deleted, options).nodes["id"]] if "id" in table.ids else []
    links, deleted = join(parts), pd.concat(gone)
    orphans = links.rows[PAIR].isin(set(deleted)).any(axis=1)
    links.left_out["relationships of deleted nodes"] += int(orphans.sum())
    links.rows, links.nodes = links.rows[~orphans], links.nodes[~links.nodes["id"].isin(deleted)]
    return links


def _read_rows(table: _Table, wanted: pd.Series, options: Request) -> LinkTable:
    sheet, stated = table.sheet.rows(wanted.to_numpy()), options.id_scope is not None
    scope = replace(_GROUPS, belief="stated") if options.id_scope in ("ends", "type") else _GROUPS
    groups = {role: "" if stated and scope == _GROUPS else field.group or UNNAMED for role, field in table.ids.items()}
    options = replace(options.exact(), id_scope="none")
    if "id" in groups:
        links = read_nodes(sheet, options, [])
        links.nodes["id"] = marked(links.nodes["id"], groups["id"])
        links.scopes[groups["id"] or UNNAMED] = scope
        return links
    links = read_links(sheet, options, [])
    links.arrows = True
    mark_ends(links, groups["source"], groups["target"], scope)
    return links


def read_sheet(file: File, options: Request, notes: list[str]) -> Sheet:
    """The table in `file` under our names for its columns, without the rows that it deletes."""
    table = _read_table(file, options, notes)
    return table.sheet.rows(~table.deleted.to_numpy())


def _read_table(file: File, options: Request, notes: list[str]) -> _Table:
    def is_header(row: list[str]) -> bool:
        return any(re.fullmatch(r"[^,;|\t]*:(START_)?ID(\(.*\))?(\{.*\})?", field) for field in row)

    first, end, rest = file.text(options.encoding, notes).partition("\n")
    if '"' not in first and (mark := re.search(r"[,;|\t]", re.sub(r"\{[^{}]*\}", "", first))):
        # Settings in braces are parted by commas too.
        first = re.sub(rf"(?<![^{mark[0]}])[^{mark[0]}{{]*\{{[^{{}}]*\}}", r'"\g<0>"', first)
    sheet = read_delimited(first + end + rest, file.name, is_header, options.separator).with_header(is_header, notes)
    fields = [_Field.of(title) for title in sheet.header or []]
    roles = [_ROLES.get(field.kind) for field in fields]
    ids = {role: field for role, field in zip(roles, fields, strict=True) if role in ("id", "source", "target")}
    if sorted(ids) not in (["id"], ["source", "target"]):
        raise InputError(f"{file.name}, line 1: neo4j-admin's header has an :ID, or a :START_ID and an :END_ID.")
    if sheet.cells.empty:
        raise InputError(f"{file.name} is only a header. Put it at the top of the file that holds its rows.")
    sheet = sheet.checked(len(fields), notes)
    cells = sheet.cells.iloc[:, : len(fields)].copy()
    titles = [
        f"attr_{field.title}" if field.title and field.title.lower() in roles else field.title for field in fields
    ]
    header = [title if role is None else role for role, title in zip(roles, titles, strict=True)]
    for role in (*ids, "labels"):
        _join_columns(sheet, cells, header, role, ";" if role == "labels" else "")
    if "id" in ids and "labels" not in header and (label := ids["id"].settings.get("label")):
        cells[len(header)], header = label, [*header, "labels"]
    sheet = replace(sheet, header=header, cells=cells, widths=None)

    actions = next(
        (cells[at].str.upper() for at, field in enumerate(fields) if field.kind == "ACTION"), cells[0].str[:0]
    )
    sheet.refuse(~actions.isin(_ACTIONS), "the :ACTION is {}; write CREATE, UPDATE or DELETE.", actions)
    if "id" not in ids and not sheet.cells.empty:
        at = Columns(options.columns).roles(sheet, [], options.edge_attributes).get("time")
        if at is not None and (zone := fields[at].settings.get("timezone")):
            cells[at] = _in_zone(sheet, cells[at], zone, options)
    return _Table(sheet, ids, actions.str.startswith("D"))


def _join_columns(sheet: Sheet, cells: pd.DataFrame, header: list[str], role: str, between: str) -> None:
    """Where several of the `cells`' columns have one `role`, put them all into the first."""
    first, *others = [at for at, name in enumerate(header) if name == role] or [0]
    if not others:
        return
    parts = cells[[first, *others]]
    cells[first] = cells[first].str.cat(cells[others], sep=between).str.strip(between)
    if not between:
        cause = "the id {} is made of other parts in an earlier row. Make the ids one column."
        sheet.refuse(cells[first].duplicated() & ~parts.duplicated(), cause, cells[first])
    for at in others:
        header[at] = ""


def _in_zone(sheet: Sheet, column: pd.Series, zone: str, options: Request) -> pd.Series:
    """The times of a `column` whose header gives their `zone`, as times in UTC."""
    try:
        instants = times(sheet, column, options.time_format, zone, [])
    except QuestionError:
        raise
    except InputError as error:
        raise InputError(error.with_flags.replace("--timezone is", f"{sheet.name}, line 1: the timezone is")) from None
    return pd.to_datetime(instants, unit="us", utc=True)
