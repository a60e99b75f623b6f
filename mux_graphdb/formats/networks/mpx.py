"""Read and write the format of the multinet and uunet libraries.

    #LAYERS
    lunch,UNDIRECTED
    #ACTORS
    U1,G1
    #EDGES
    U1,U3,lunch

Links between layers, attributes of vertices, and attributes of edges other than a weight cannot be held.
"""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError, warn
from mux_graphdb.formats import values
from mux_graphdb.formats.delimited import read_delimited
from mux_graphdb.formats.files import File
from mux_graphdb.formats.links import link_table
from mux_graphdb.formats.node_tables import read_nodes
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.model.node_identity import join
from mux_graphdb.model.tables import LinkTable, check_layer_count
from mux_graphdb.request import TableOptions

_SECTION = re.compile(
    r"(?im)^[ \t]*#[ \t]*(VERSION|TYPE|LAYERS|ACTORS|VERTICES|NODES|EDGES|(?:ACTOR|VERTEX|NODE|EDGE) ATTRIBUTES)[ \t]*$"
)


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
    links = LinkTable(notes=notes)
    if "EDGES" in sections:
        multilayer = "multilayer" in stated or any(row[0].lower() == "multilayer" for row in rows("TYPE"))
        links = _edges(sections["EDGES"], rows("EDGE ATTRIBUTES"), multilayer, options, notes)
    if any(directed.values()) and options.directed is not False:
        links.go_both_ways(~links.rows["layer"].map(directed).eq(True))
    links.directed, links.layers = any(directed.values()), list(directed)

    parts = [links]
    for title in sections.keys() & {"VERTICES", "NODES"}:
        sheet = sections[title]
        links.left_out["values of vertex attributes"] += _values_after(2, sheet.cells)
        parts.append(read_nodes(Sheet(file.name, sheet.cells[[0]], ["id"]), options, notes))
    if "ACTORS" in sections:
        header = ["id", *("attr_id" if row[0] == "id" else row[0] for row in rows("ACTOR ATTRIBUTES"))]
        cells = sections["ACTORS"].cells
        links.left_out["values of undeclared actor attributes"] += _values_after(len(header), cells)
        cells = cells.reindex(columns=range(len(header)), fill_value="").astype("str")
        parts.append(read_nodes(Sheet(file.name, cells, header), options, notes))
    return join(parts)


def _edges(
    sheet: Sheet, declared: list[list[str]], multilayer: bool, options: TableOptions, notes: list[str]
) -> LinkTable:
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
    links = link_table(sheet, found | {"weight": weight}, options, notes)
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
            raise InputError(
                f"The name {text[broken].iloc[0]!r} holds a line break, which .mpx cannot. Use another format."
            )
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
