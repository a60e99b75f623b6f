"""Readers of four simple lists of links: adjacency lists, SIF, KONECT and Netzschleuder.

An adjacency list, as NetworkX writes it, has on each line a node and then its neighbours.

    a b c
    b c
    alone

In SIF, Cytoscape's simple interaction format, the type of interaction is the layer.

    a pp b c d
    alone

If the file has a tab, tabs part the fields and names may hold blanks.

In KONECT's out.NAME files, the two modes of a `bip` network count apart, and become `left 1` and `right 1`.

    % asym positive
    source target [weight [time]]

In a CSV archive of the Netzschleuder catalogue, nodes are named by their `name` or `label` if each has its own.

    edges.csv     # source, target, weight, layer
    nodes.csv     # index, name, _pos
    gprops.csv    # prop_name, value
"""

from __future__ import annotations

import re
from dataclasses import replace

from mux_graphdb.errors import InputError
from mux_graphdb.formats.builders import LinkBuilder, named_by_labels
from mux_graphdb.formats.delimited import read_delimited
from mux_graphdb.formats.files import File
from mux_graphdb.formats.links import link_table, read_links
from mux_graphdb.formats.node_tables import read_nodes
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.formats.titles import are_usual_ends
from mux_graphdb.model.tables import Description, LinkTable
from mux_graphdb.request import TableOptions

_KONECT_ROLES = ("source", "target", "weight", "time")


def read_adjlist(file: File, options: TableOptions) -> LinkTable:
    """Read an adjacency list. If it has tabs, semicolons or commas, those part the names, which may hold blanks."""
    found = LinkBuilder(file.name, options)
    lines = [(number, line) for number, line in found.lines(file) if not line.lstrip().startswith("#")]
    separator = next((mark for mark in "\t;," if any(mark in line for _, line in lines)), " ")
    for number, line in lines:
        if "{" in line:
            raise found.error(number, "a multiline adjacency list is not read. From NetworkX, use write_adjlist.")
        names = [name.strip(' "') for name in re.sub(r"^(\S+): ", rf"\1{separator}", line + " ").split(separator)]
        source, *targets = [name for name in names if name] or [""]
        found.nodes.append({"id": source})
        for target in targets:
            found.add(source, target, "", "", number)
    return found.table(directed=None)


def read_sif(file: File, options: TableOptions) -> LinkTable:
    found = LinkBuilder(file.name, options)
    separator = "\t" if b"\t" in file.data else None
    for number, line in found.lines(file):
        words = [word.strip() for word in line.rstrip().split(separator)]
        if number == 1 and len(words) == 3 and are_usual_ends(words[::2]) and min(map(len, words[::2])) > 1:
            found.notes.append(f"{file.name}: its first line is a header, and was skipped.")
            continue
        if len(words) == 1:
            found.nodes.append({"id": words[0]})
        elif len(words) == 2:
            raise found.error(number, "a line of SIF is a node alone, or a node, a type and further nodes.")
        for target in words[2:]:
            found.add(words[0], target, words[1], "", number)
    return found.table(directed=None)


def read_konect(file: File, options: TableOptions) -> LinkTable:
    notes: list[str] = []
    kind = file.head.partition("\n")[0].lstrip("%").split() if file.head.startswith("%") else []
    text = file.text(options.encoding, notes)
    separator = options.separator or ("," if re.search(r"(?m)^[0-9]+,[0-9]+(?:,|\s*$)", file.head) else " ")
    text = re.sub(r"(?m)^%[^\r\n]*", "", text) if separator != " " else text
    sheet = read_delimited(text, file.name, lambda row: False, separator)
    if options.columns or sheet.cells.empty:
        links = read_links(sheet, options, notes)
    elif not 2 <= sheet.cells.shape[1] <= len(_KONECT_ROLES):
        raise InputError(f"{file.name} has {sheet.cells.shape[1]} fields in a line. Name them with --columns.")
    else:
        found = {role: sheet.cells[at] for at, role in enumerate(_KONECT_ROLES[: sheet.cells.shape[1]])}
        notes.append(Description(f"{file.name} was read as KONECT: {' '.join(found)}. --columns overrules that."))
        links = link_table(sheet, found, options.exact(), notes)
    if "dynamic" in kind:
        removals = links.rows["weight"] < 0
        links.rows = links.rows[~removals]
        links.left_out["removals of edges"] += int(removals.sum())
    if "bip" in kind:
        links.rows = links.rows.assign(source="left " + links.rows["source"], target="right " + links.rows["target"])
        links.notes.append(f"{file.name} has two modes, whose nodes are named like `left 1` and `right 1`.")
    links.directed = "asym" in kind if kind else None
    return links


def netzschleuder_files(files: list[File]) -> list[File]:
    """Those of a folder's `files` that make up such an archive, if it is one."""
    own = {file.base: file for file in files if file.base in ("edges.csv", "nodes.csv", "gprops.csv")}
    if "edges.csv" in own and "nodes.csv" in own and re.match(r"#\s*index\b", own["nodes.csv"].head):
        return list(own.values())
    return []


def read_netzschleuder(name: str, files: list[File], options: TableOptions) -> LinkTable:
    """The link table of the archive `name`, which is made of `files`."""
    own = {file.base: file for file in netzschleuder_files(files)}
    if not own:
        raise InputError(f"{name} lacks Netzschleuder's edges.csv, or its nodes.csv that starts with `# index`.")
    notes = [f"{name} does not say whether it is directed. If its page in the catalogue does, use --directed."]
    links = read_links(_netzschleuder_sheet(own["edges.csv"], options, notes), options.exact(), notes)
    sheet = _netzschleuder_sheet(own["nodes.csv"], options, notes)
    # The column _pos is only the catalogue's own drawing.
    header = ["" if title == "_pos" else "attr_id" if title.lower() == "id" else title for title in sheet.titles]
    links.nodes = read_nodes(replace(sheet, header=["id", *header[1:]]), options.exact(), notes).nodes
    links.graph = name
    for end in ("source", "target"):
        if len(unknown := links.rows[~links.rows[end].isin(links.nodes["id"])]):
            row = unknown.iloc[0]
            raise InputError(f"{links.where(row)}: the {end} {row[end]!r} is no index in nodes.csv. Add it there.")
    return named_by_labels(links, name)


def _netzschleuder_sheet(file: File, options: TableOptions, notes: list[str]) -> Sheet:
    text = file.text(options.encoding, notes).lstrip("# ")
    return read_delimited(text, file.name, bool, ",").with_header(bool, notes)
