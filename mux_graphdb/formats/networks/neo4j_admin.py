"""CSV files with the headers of `neo4j-admin database import`. A relationship's type is its layer.

    personId:ID(Person),name,:LABEL          :START_ID(Person),:END_ID(Person),:TYPE,weight:float
    p1,Ida,Person                            p1,p2,KNOWS,0.5

If an id is in more than one ID group, each node is named with its group, as in `Person:1`.
"""

from __future__ import annotations

import re
from dataclasses import replace

import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.formats.delimited import read_delimited
from mux_graphdb.formats.files import File
from mux_graphdb.formats.links import read_links
from mux_graphdb.formats.nodes import read_nodes
from mux_graphdb.formats.options import Reading
from mux_graphdb.formats.registry import FORMATS
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.model.joining import join, shared_id
from mux_graphdb.model.tables import LinkTable

_FIELD = re.compile(r"(?s)(.*?)(?::(\w+)(?:\[\])?(?:\(([^)]*)\))?(?:\{.*\})?)?")
_ROLES = {"START_ID": "source", "END_ID": "target", "TYPE": "layer", "ID": "id", "LABEL": "labels", "IGNORE": ""}


def own_files(files: list[File]) -> list[File]:
    """Those of a folder's `files` that have such a header."""
    tables = [file for file in files if file.suffix in (".csv", ".tsv", ".txt")]
    return [file for file in tables if re.match(str(FORMATS["neo4j"].mark), file.head)]


def read(name: str, files: list[File], options: Reading) -> LinkTable:
    """The link table of `files` of nodes and of relationships, which together are called `name`."""
    parts: list[tuple[LinkTable, dict[str, str]]] = []
    groups: dict[str, set[str]] = {}
    for file in files:
        notes: list[str] = []
        sheet, group_of = read_sheet(file, options, notes)
        if "id" in group_of:
            part = read_nodes(sheet, options.exact(), notes)
        else:
            part = read_links(sheet, options.exact(), notes)
            part.notes.append("Relationships are read as undirected, unless the network is or --directed is given.")
        for column, group in group_of.items():
            groups.setdefault(group, set()).update((part.nodes if column == "id" else part.rows)[column])
        parts.append((part, group_of))
    if (shared := shared_id(groups)) is not None:
        for part, group_of in parts:
            for column, group in group_of.items():
                frame: pd.DataFrame = part.nodes if column == "id" else part.rows
                frame[column] = (f"{group}:" if group else "") + frame[column]
            part.notes.append(f"{name}: the id {shared!r} is in several ID groups, so each node is named GROUP:ID.")
    links = join([part for part, _ in parts])
    links.id_groups = groups
    return links


def read_sheet(file: File, options: Reading, notes: list[str]) -> tuple[Sheet, dict[str, str]]:
    """The table in `file` under our names for its columns, and the ID group of each column of ids."""

    def is_header(row: list[str]) -> bool:
        return any(re.fullmatch(r"[^,;|\t]*:(START_)?ID(\(.*\))?(\{.*\})?", field) for field in row)

    sheet = read_delimited(file.text(options.encoding, notes), file.name, is_header, options.separator)
    sheet = sheet.with_header(is_header, notes)
    fields = [match.groups("") for title in sheet.header or [] if (match := _FIELD.fullmatch(title))]
    roles = [_ROLES.get(kind.upper()) for _, kind, _ in fields]
    ids = sorted(role for role in roles if role in ("id", "source", "target"))
    if ids not in (["id"], ["source", "target"]):
        raise InputError(f"{file.name}, line 1: neo4j-admin's header has one :ID, or one :START_ID and one :END_ID.")
    if sheet.cells.empty:
        raise InputError(f"{file.name} is only a header. Put it at the top of the file that holds its rows.")
    header, group_of = [], {}
    for role, (title, _, group) in zip(roles, fields, strict=True):
        header.append(role if role is not None else f"attr_{title}" if title and title.lower() in roles else title)
        if role in ("id", "source", "target"):
            group_of[role] = group
    return replace(sheet, header=header), group_of
