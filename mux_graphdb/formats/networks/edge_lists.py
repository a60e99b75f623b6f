"""Readers of five lists of links: adjacency lists, SIF, KONECT, Netzschleuder and .mpx, which is also written.

An adjacency list, as NetworkX writes it, has on each line a node and then its neighbours.

    a b c
    b c
    alone

In SIF, Cytoscape's simple interaction format, the type of interaction is the layer.

    a pp b c d
    alone

If the file has a tab, tabs separate the fields and names may hold blanks. A first line like `source type target` is a
header.

In KONECT's out.NAME files, the two sides of a `bip` network are numbered separately, and become `left 1` and `right 1`.

    % asym positive
    source target [weight [time]]

In a CSV archive of the Netzschleuder catalogue, nodes are named by their `name` or `label` if each has its own.

    edges.csv     # source, target, weight, layer
    nodes.csv     # index, name, _pos
    gprops.csv    # prop_name, value

The multinet and uunet libraries use .mpx.

    #LAYERS
    lunch,UNDIRECTED
    #ACTORS
    U1,G1
    #EDGES
    U1,U3,lunch

Links between layers, attributes of vertices, and attributes of edges other than a weight are left out. uunet drops
blanks from names and reads no commas or letters outside ASCII, so the writer warns of such names.
"""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError, warn
from mux_graphdb.formats import values
from mux_graphdb.formats.builders import LinkBuilder, named_by_labels
from mux_graphdb.formats.delimited import read_delimited
from mux_graphdb.formats.files import File
from mux_graphdb.formats.links import link_table, read_links
from mux_graphdb.formats.node_tables import read_nodes
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.formats.titles import are_usual_ends
from mux_graphdb.messages import Description, Message
from mux_graphdb.network.node_identity import join
from mux_graphdb.network.tables import LinkTable, check_layer_count
from mux_graphdb.request import TableOptions

_KONECT_ROLES = ("source", "target", "weight", "time")
_SECTION = re.compile(
    r"(?im)^[ \t]*#[ \t]*(VERSION|TYPE|LAYERS|ACTORS|VERTICES|NODES|EDGES|(?:ACTOR|VERTEX|NODE|EDGE) ATTRIBUTES)[ \t]*$"
)


def read_adjlist(file: File, options: TableOptions) -> LinkTable:
    """Read an adjacency list. If it has tabs, semicolons or commas, those separate the names, which may hold blanks."""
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
        advice = Message("Name them with {--columns}.")
        raise InputError(f"{file.name} has {sheet.cells.shape[1]} fields in a line. " + advice)
    else:
        found = {role: sheet.cells[at] for at, role in enumerate(_KONECT_ROLES[: sheet.cells.shape[1]])}
        reading = f"{file.name} was read as KONECT: {' '.join(found)}"
        notes.append(Description("{reading}. {--columns} overrules that.", reading=reading))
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
    advice = Message("If its page in the catalogue does, use {--directed}.")
    notes: list[str] = [f"{name} does not say whether it is directed. " + advice]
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


def read_mpx(file: File, options: TableOptions) -> LinkTable:
    notes: list[str] = []
    text = re.sub(r"(?m)^[ \t]*--.*$", "", re.sub(r"\r\n?", "\n", file.text(options.encoding, notes)))
    # The type and the version may stand on the line of their title.
    one_line = r"(?im)^[ \t]*#[ \t]*(TYPE|VERSION)[ \t:=]+(multiplex|multilayer|[0-9.]+)[ \t]*$"
    stated = [value.lower() for _, value in re.findall(one_line, text)]
    text = re.sub(one_line, "", text)
    options, pieces, line = options.exact(), ["EDGES", *_SECTION.split(text)], 1
    sections: dict[str, Sheet] = {}
    for title, body in zip(pieces[::2], pieces[1::2], strict=True):
        if body.strip():
            if title.upper() in sections:
                raise InputError(f"{file.name}, line {line}: a second #{title} section. Join the two.")
            sections[title.upper()] = read_delimited(body, file.name, lambda row: False, ",", line)
        line += body.count("\n")

    def rows(title: str) -> list[list[str]]:
        found = sections[title].cells.to_numpy().tolist() if title in sections else []
        return [[field for field in row if field] for row in found]

    declared = [[field for field in row if field.upper() not in ("LOOPS", "NO LOOPS")] for row in rows("LAYERS")]
    declared = [row for row in declared if 0 < len(row) <= 2 or (row and row[0] == row[1])]
    directed = {row[0]: row[-1].upper() == "DIRECTED" for row in declared}
    links = LinkTable()
    if "EDGES" in sections:
        multilayer = "multilayer" in stated or any(row[0].lower() == "multilayer" for row in rows("TYPE"))
        links = _mpx_edges(sections["EDGES"], rows("EDGE ATTRIBUTES"), multilayer, options)
    links.notes[:0] = notes
    if any(directed.values()) and options.directed is not False:
        links.go_both_ways(~links.rows["layer"].map(directed).eq(True))
    links.directed, links.layers = any(directed.values()), list(directed)

    parts = [links]
    for cells in (sections[title].cells for title in ("VERTICES", "NODES") if title in sections):
        links.left_out["values of vertex attributes"] += _values_after(2, cells)
        parts.append(read_nodes(Sheet(file.name, cells[[0]], ["id"]), options, []))
    if "ACTORS" in sections:
        header = ["id", *("attr_id" if row[0] == "id" else row[0] for row in rows("ACTOR ATTRIBUTES"))]
        cells = sections["ACTORS"].cells
        links.left_out["values of undeclared actor attributes"] += _values_after(len(header), cells)
        cells = cells.reindex(columns=range(len(header)), fill_value="").astype("str")
        parts.append(read_nodes(Sheet(file.name, cells, header), options, []))
    return join(parts)


def _mpx_edges(sheet: Sheet, declared: list[list[str]], multilayer: bool, options: TableOptions) -> LinkTable:
    """The links of the section #EDGES, with the weight if it is among the `declared` attributes."""
    roles = ("source", "layer", "target", "other") if multilayer else ("source", "target", "layer")
    width = max(sheet.cells.shape[1], len(roles) + len(declared))
    cells = sheet.cells.reindex(columns=range(width), fill_value="").astype("str")
    sheet.refuse(cells[len(roles) - 1] == "", f"an edge needs the fields {', '.join(roles)}.")
    found = {role: cells[at] for at, role in enumerate(roles)}
    weight = pd.Series("", cells.index, "str")
    check_layer_count(found["layer"].nunique())
    for layer in found["layer"].unique() if declared else ():
        # A layer's own attributes come before those that all layers have.
        names = [row[1].lower() for row in declared if len(row) == 3 and row[0] == layer]
        names += [row[0].lower() for row in declared if len(row) == 2]
        if "weight" in names:
            weight = weight.mask(found["layer"] == layer, cells[len(roles) + names.index("weight")])
    links = link_table(sheet, found | {"weight": weight}, options, [])
    links.left_out["values of edge attributes"] += _values_after(len(roles), cells) - int((weight != "").sum())
    if multilayer:
        links.drop_between_layers(found["layer"], found["other"])
    return links


def _values_after(fields: int, cells: pd.DataFrame) -> int:
    return int((cells.iloc[:, fields:] != "").to_numpy().sum())


def write_mpx(links: pd.DataFrame, nodes: pd.DataFrame, layers: list[str], directed: bool) -> bytes:
    def field(column: pd.Series) -> pd.Series:
        if column.dtype.kind in "iufb":
            return (column.astype("Int64") if column.dtype.kind == "b" else column).astype("str").fillna("NA")
        text = values.text(column)
        if (broken := text.str.contains(r"[\r\n]")).any():
            name = text[broken].iloc[0]
            raise InputError(f"The name {name!r} holds a line break, which .mpx cannot. Use another format.")
        return text.mask(text.str.contains(r'[,"]|^\s|\s$|^#|^--|^$'), '"' + text.str.replace('"', '""') + '"')

    def section(title: str, frame: pd.DataFrame) -> str:
        first, *others = (field(column) for _, column in frame.items())
        lines = first.str.cat(others, sep=",") if others else first
        return "\n".join([f"#{title}", *lines]) + "\n\n"

    def declaration(frame: pd.DataFrame) -> pd.DataFrame:
        numeric = [column.dtype.kind in "iufb" and column.notna().all() for _, column in frame.items()]
        return pd.DataFrame({"name": pd.array(frame.columns, "str"), "type": np.where(numeric, "NUMERIC", "STRING")})

    names = pd.concat([nodes["id"], pd.Series(layers, dtype="str")])
    if (odd := names.str.contains(r"[^!-~]|,")).any():
        warn(
            f"uunet drops blanks in names like {names[odd].iloc[0]!r}, "
            f"and reads no commas or letters outside ASCII. GraphML keeps them all."
        )
    links = links.dropna(axis=1, how="all") if len(links) else links
    sections = {
        "TYPE": pd.DataFrame(["multiplex"]),
        "LAYERS": pd.DataFrame({"name": layers, "kind": "DIRECTED" if directed else "UNDIRECTED"}),
        "ACTOR ATTRIBUTES": declaration(nodes.iloc[:, 1:]),
        "EDGE ATTRIBUTES": declaration(links.iloc[:, 3:]),
        "ACTORS": nodes,
        "EDGES": links,
    }
    return "".join(section(title, frame) for title, frame in sections.items() if len(frame)).encode()
