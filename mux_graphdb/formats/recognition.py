"""Detect a file's format by its content or else its name, and sort the files of a folder by how they are read.

In a folder or archive every file of a known ending is read, and the summary names the others. A table with no ends is
one of nodes if it is named like `club-nodes.csv`, or if some title is like `id` and its key holds ends of the links.
"""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, field

from mux_graphdb.errors import InputError
from mux_graphdb.formats.column_roles import Columns
from mux_graphdb.formats.delimited import first_rows
from mux_graphdb.formats.files import File
from mux_graphdb.formats.networks import edge_lists, excel, gtfs, matrices, muxviz, neo4j_admin
from mux_graphdb.formats.registry import REGISTRY, SUFFIXES, UNREAD, unread
from mux_graphdb.formats.titles import is_column_name, plain
from mux_graphdb.request import TableOptions

# In these formats several files make one network. Each has a function that picks them out of a folder's, and a reader.
GROUPED = {
    "gtfs": (gtfs.gtfs_files, gtfs.read_gtfs),
    "netzschleuder": (edge_lists.netzschleuder_files, edge_lists.read_netzschleuder),
    "neo4j": (neo4j_admin.neo4j_admin_files, neo4j_admin.read_neo4j_admin),
}
_ABOUT = ("readme", "licen", "citation")
_OF_NODES = re.compile("nodes?|nodelist|vertex|vertices|actors|alters|egos?|attributes?")  # words in a file's name
_OF_LINKS = re.compile("edges?|edgelist|links?|pairs?|ties|to")
_NO_TITLE = tuple("0123456789#%")
_DESCRIBED = (".gml", ".net", ".paj", ".dl", ".mtx")  # These are published beside a description in NAME.txt.


def recognise(file: File) -> str:
    """The name of the format of `file`, or "archive". Raises `InputError` for one that is known and not read."""
    if file.data.startswith(b"PAR1") and file.data.endswith(b"PAR1"):
        return "parquet"
    head = file.head
    for title, suffixes, signature in UNREAD:
        # Many programs end the name of delimited text in .xls.
        named = file.suffix in suffixes.split() and (file.suffix != ".xls" or file.data.startswith(b"\xd0\xcf"))
        if named or (signature and re.match(signature, head) and "<graphml" not in head):
            raise unread(file.name, title)
    if file.members() is not None:
        return "xlsx" if excel.is_workbook(file) else "archive"
    for format in REGISTRY:
        if format.signature and re.match(format.signature, head):
            return format.name
    if muxviz.is_configuration(file):
        return "muxviz"
    if file.suffix == ".net" and "*" not in head:  # Plain edge lists have this ending too.
        return "csv"
    return SUFFIXES.get(file.suffix, "csv")


@dataclass
class Folder:
    """The files of a folder: groups that are read together, tables of links and of nodes, and those left out."""

    groups: list[tuple[str, list[File]]] = field(default_factory=list)  # each with the name of its format
    links: list[File] = field(default_factory=list)
    nodes: list[File] = field(default_factory=list)
    others: list[File] = field(default_factory=list)


def sort_files(files: list[File], format: str | None) -> Folder:
    """Sort the `files` of a folder or an archive. `format` is what `--format` says, if anything."""
    found = Folder()
    folders: dict[str, list[File]] = {}
    for file in files:
        folders.setdefault(file.folder, []).append(file)
    for inside in folders.values():
        for kind, (files_of, _) in GROUPED.items():
            if (format in (None, kind) or kind == "gtfs") and (own := files_of(inside)):
                found.groups.append((kind, own))
                break
    used = {file.name for _, own in found.groups for file in own}
    rest = [file for file in files if file.name not in used]
    if any(kind == "gtfs" for kind, _ in found.groups):
        found.others = rest
        return found

    data = [file for file in rest if _is_data(file)] or (rest if len(files) == 1 else [])
    if configurations := [file for file in data if muxviz.is_configuration(file)]:
        found.links = configurations
    else:
        found.nodes = [file for file in data if file.stem.lower() == "nodes"]
        found.links = [f for f in data if f.stem.lower() != "nodes" and not f.base.endswith(muxviz.SIDE_FILES)]
    used = {file.name for file in (*found.links, *found.nodes)}
    for file in found.links:
        if configurations or file.suffix == ".edges" or format in ("edges", "muxviz"):
            used |= {side.name for side in muxviz.side_files(file)}
    found.others = [file for file in rest if file.name not in used]
    return found


def is_named_for_nodes(file: File) -> bool:
    """Whether `file` has a name like `nodes.csv`, `club-nodes.csv` or `ClubNodeList.csv`."""
    words = {word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+", file.stem)}
    return any(map(_OF_NODES.fullmatch, words)) and not any(map(_OF_LINKS.fullmatch, words))


def node_tables(files: list[File], options: TableOptions) -> list[File]:
    """Those of `files` that have no ends and, by their name or a title like `id` or `name`, may be about nodes.

    If no other file would be left to hold the links, only the name counts.
    """
    found = [file for file in files if len(files) > 1 and not options.format and _holds_nodes(file, options)]
    found = found if len(found) < len(files) else list(filter(is_named_for_nodes, found))
    return found if len(found) < len(files) else []


def _holds_nodes(file: File, options: TableOptions) -> bool:
    if file.suffix not in (".csv", ".tsv", ".txt", ".tab") or recognise(file) not in ("csv", "tsv"):
        return False
    columns = Columns(options.columns)
    rows = first_rows(file.head, columns.is_header)
    if {"name", "interaction"} <= {plain(title).removeprefix("shared") for title in rows[0]}:
        return False  # Cytoscape's table of edges has its ends in their names.
    has_titles = any(map(is_column_name, rows[0]))
    # A list of links may have no header, if it holds numbers or `--columns` goes by position.
    if columns.by_position:
        fits = has_titles and is_named_for_nodes(file)
    else:
        fits = has_titles or (is_named_for_nodes(file) and not rows[0][0].startswith(_NO_TITLE))
    if not fits or any(map(columns.is_header, rows)):
        return False
    with suppress(InputError):
        return matrices.read_if_matrix(file, options) is None
    return True


def _is_data(file: File) -> bool:
    if file.base.startswith(_ABOUT):
        return False
    if file.suffix == ".txt" and any(file.neighbour(file.stem + suffix) for suffix in _DESCRIBED):
        return False
    return file.suffix in SUFFIXES or file.base.startswith("out.")  # KONECT's files are named out.NAME.
