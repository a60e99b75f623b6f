"""The CSV archive of the Netzschleuder catalogue. Nodes are named by their `name` or `label` if each has its own.

edges.csv     # source, target, weight, layer
nodes.csv     # index, name, _pos
gprops.csv    # prop_name, value
"""

from __future__ import annotations

import re
from dataclasses import replace

from mux_graphdb.errors import InputError
from mux_graphdb.formats.delimited import read_delimited
from mux_graphdb.formats.files import File
from mux_graphdb.formats.graphs import named_by_labels
from mux_graphdb.formats.links import read_links
from mux_graphdb.formats.nodes import read_nodes
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.model.tables import LinkTable
from mux_graphdb.request import Request


def own_files(files: list[File]) -> list[File]:
    """Those of a folder's `files` that make up such an archive, if it is one."""
    own = {file.base: file for file in files if file.base in ("edges.csv", "nodes.csv", "gprops.csv")}
    if "edges.csv" in own and "nodes.csv" in own and re.match(r"#\s*index\b", own["nodes.csv"].head):
        return list(own.values())
    return []


def read(name: str, files: list[File], options: Request) -> LinkTable:
    """The link table of the archive `name`, which is made of `files`."""
    own = {file.base: file for file in own_files(files)}
    if not own:
        raise InputError(f"{name} lacks Netzschleuder's edges.csv, or its nodes.csv that starts with `# index`.")
    notes = [f"{name} does not say whether it is directed. If its page in the catalogue does, use --directed."]
    links = read_links(_sheet(own["edges.csv"], options, notes), options.exact(), notes)
    sheet = _sheet(own["nodes.csv"], options, notes)
    # The column _pos is only the catalogue's own drawing.
    header = ["" if title == "_pos" else "attr_id" if title.lower() == "id" else title for title in sheet.header or []]
    links.nodes = read_nodes(replace(sheet, header=["id", *header[1:]]), options.exact(), notes).nodes
    links.graph = name
    for end in ("source", "target"):
        if len(unknown := links.rows[~links.rows[end].isin(links.nodes["id"])]):
            row = unknown.iloc[0]
            raise InputError(f"{links.where(row)}: the {end} {row[end]!r} is no index in nodes.csv. Add it there.")
    return named_by_labels(links, name)


def _sheet(file: File, options: Request, notes: list[str]) -> Sheet:
    text = file.text(options.encoding, notes).lstrip("# ")
    return read_delimited(text, file.name, bool, ",").with_header(bool, notes)
