"""Read CSV files with the headers of `neo4j-admin database import`. A relationship's type is its layer.

    personId:ID(Person),name,:LABEL          :START_ID(Person),:END_ID(Person),:TYPE,weight:float
    p1,Ida,Person                            p1,p2,KNOWS,0.5

The header must be in the same file as the rows, and its `timezone`, `id-type` and `label` hold. An ID group is the
scope of its ids. Several columns of ids make one, as they do for neo4j-admin. An import either adds or removes, so a
row whose `:ACTION` is DELETE is refused unless it is a relationship under `--remove`. For a node it is always refused,
since its stored relationships would stay.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.formats.column_roles import Columns
from mux_graphdb.formats.delimited import read_delimited
from mux_graphdb.formats.files import File
from mux_graphdb.formats.links import read_links
from mux_graphdb.formats.node_tables import read_nodes
from mux_graphdb.formats.registry import FORMATS
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.formats.values import times, zone_named
from mux_graphdb.messages import Message
from mux_graphdb.network.node_identity import UNNAMED, join, mark_ends, marked
from mux_graphdb.network.tables import LinkTable, Scope
from mux_graphdb.request import TableOptions

_FIELD = re.compile(r"(?s)(.*?)(?::([+-]?\w+)(?:\[\])?(?:\(([^)]*)\))?(?:\{(.*)\})?)?")
_ROLES = {"START_ID": "source", "END_ID": "target", "TYPE": "layer", "ID": "id", "LABEL": "labels", "+LABEL": "labels"}
_ROLES |= dict.fromkeys(("IGNORE", "ACTION", "-LABEL", "-PROPERTY"), "")
_ACTIONS = ("", "C", "CREATE", "U", "UPDATE", "D", "DELETE")
_WHOLE_TYPES = ("long", "int", "integer", "short", "byte", "actual")
_GROUPS = Scope("each ID group", "ends", "type", "declared")
_DELETES_RELATIONSHIP = Message(
    "the :ACTION is DELETE, and one import cannot both add and remove. If such rows are stored, import this file with "
    "{--remove}, which takes only them. Then take them out of the file, and import the rest."
)
_DELETES_NODE = Message(
    "the :ACTION is DELETE, but no import deletes a node along with its relationships. Take the row out, and those "
    "relationships too. If they are stored, import them and the node with no :ACTION and with {--remove}."
)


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
    sheet: Sheet  # with the roles as the titles of their columns
    ids: dict[str, _Field]  # by role
    deleted: pd.Series  # by line


def neo4j_admin_files(files: list[File]) -> list[File]:
    """Those of a folder's `files` that have such a header."""
    tables = [file for file in files if file.suffix in (".csv", ".tsv", ".txt")]
    return [file for file in tables if re.match(str(FORMATS["neo4j"].signature), file.head)]


def read_neo4j_admin(name: str, files: list[File], options: TableOptions) -> LinkTable:
    """The link table of `files` of nodes and of relationships, which together are called `name`."""
    notes: list[str] = []
    tables = [read_table(file, options, notes) for file in files]
    fields = [field for table in tables for field in table.ids.values()]
    numbered = {field.group for field in fields if field.settings.get("id-type", "").lower() in _WHOLE_TYPES}
    removing = any(table.deleted.any() for table in tables)
    parts = [LinkTable(notes=notes)]
    for table in tables:
        sheet = table.sheet
        for role, field in table.ids.items():
            if field.group in numbered:  # 007 and 7 are then one id.
                at = sheet.titles.index(role)
                sheet.cells[at] = sheet.cells[at].str.replace(r"^\+?0*([0-9]+)$", r"\1", regex=True)
        if removing:
            parts[0].left_out["rows whose :ACTION is not DELETE"] += int((~table.deleted).sum())
            sheet = sheet.rows(table.deleted.to_numpy())
        parts.append(_read_rows(sheet, table.ids, options))
    return join(parts)


def _read_rows(sheet: Sheet, ids: dict[str, _Field], options: TableOptions) -> LinkTable:
    scope = replace(_GROUPS, basis="stated") if options.id_scope in ("ends", "type") else _GROUPS
    overruled = options.id_scope not in (None, "ends", "type")
    groups = {role: "" if overruled else field.group or UNNAMED for role, field in ids.items()}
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


def read_table(file: File, options: TableOptions, notes: list[str]) -> _Table:
    """The table in `file`, with what its header and its :ACTION say."""

    def is_header(row: list[str]) -> bool:
        return any(re.fullmatch(r"[^,;|\t]*:(START_)?ID(\(.*\))?(\{.*\})?", field) for field in row)

    first, end, rest = file.text(options.encoding, notes).partition("\n")
    if '"' not in first and (mark := re.search(r"[,;|\t]", re.sub(r"\{[^{}]*\}", "", first))):
        # Settings in braces are separated by commas too.
        first = re.sub(rf"(?<![^{mark[0]}])[^{mark[0]}{{]*\{{[^{{}}]*\}}", r'"\g<0>"', first)
    sheet = read_delimited(first + end + rest, file.name, is_header, options.separator).with_header(is_header, notes)
    fields = [_Field.of(title) for title in sheet.titles]
    roles = [_ROLES.get(field.kind) for field in fields]
    ids = {role: field for role, field in zip(roles, fields, strict=True) if role in ("id", "source", "target")}
    if sorted(ids) not in (["id"], ["source", "target"]):
        raise InputError(f"{file.name}, line 1: neo4j-admin's header has an :ID, or a :START_ID and an :END_ID.")
    if sheet.cells.empty:
        raise InputError(f"{file.name} is only a header. Put it at the top of the file that holds its rows.")
    sheet = sheet.checked(len(fields), notes)
    cells = sheet.cells.iloc[:, : len(fields)].copy()
    titles = [f"attr_{own.title}" if own.title and own.title.lower() in roles else own.title for own in fields]
    header = [title if role is None else role for role, title in zip(roles, titles, strict=True)]
    for role in (*ids, "labels"):
        _join_columns(sheet, cells, header, role, ";" if role == "labels" else "")
    if "id" in ids and "labels" not in header and (label := ids["id"].settings.get("label")):
        cells[len(header)], header = label, [*header, "labels"]
    sheet = replace(sheet, header=header, cells=cells, widths=None)

    if "id" not in ids and not sheet.cells.empty:
        at = Columns(options.columns).roles(sheet, [], options.edge_attributes).get("time")
        if at is not None and (zone := fields[at].settings.get("timezone")):
            cells[at] = _in_zone(sheet, cells[at], zone, options)
    return _Table(sheet, ids, _deleted(sheet, fields, options))


def _deleted(sheet: Sheet, fields: list[_Field], options: TableOptions) -> pd.Series:
    """By line, whether the :ACTION is DELETE. A row that this import could not carry out is refused."""
    kinds = [field.kind for field in fields]
    if "ACTION" not in kinds:
        return pd.Series(False, sheet.cells.index)
    actions = sheet.cells[kinds.index("ACTION")].str.upper()
    sheet.refuse(~actions.isin(_ACTIONS), "the :ACTION is {}; write CREATE, UPDATE or DELETE.", actions)
    deleted = actions.str.startswith("D")
    if "ID" in kinds:
        sheet.refuse(deleted, _DELETES_NODE)
    elif options.mode != "remove":
        sheet.refuse(deleted, _DELETES_RELATIONSHIP)
    return deleted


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


def _in_zone(sheet: Sheet, column: pd.Series, zone: str, options: TableOptions) -> pd.Series:
    """The times of a `column` whose header gives their `zone`, as times in UTC."""
    try:
        zone_named(zone)
    except InputError:
        raise InputError(f"{sheet.name}, line 1: the timezone {zone!r} is unknown. Write it like Asia/Tokyo.") from None
    return pd.to_datetime(times(sheet, column, options.time_format, zone, []), unit="us", utc=True)
