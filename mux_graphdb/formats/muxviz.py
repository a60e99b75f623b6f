"""The edge lists of muxViz and of the CoMuNe collection, with blanks between fields.

    layer source target [weight]                 NAME_multiplex.edges
    source layer target layer weight             the extended list; its links between layers cannot be held
    edges-file;layer name;layout-file            a configuration, whose files hold `source target [weight]`

NAME_layers.txt and NAME_nodes.txt (or NAME_layout.txt) beside a list give names to its numbers. The numbers themselves
are not kept: they often count nodes layer by layer, and would give the truth away.
"""

from __future__ import annotations

import io
import re
from dataclasses import replace

import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.formats import values
from mux_graphdb.formats.columns import Columns, plain
from mux_graphdb.formats.delimited import check_lines, read_delimited
from mux_graphdb.formats.files import File
from mux_graphdb.formats.links import link_table, read_links
from mux_graphdb.formats.nodes import attributes
from mux_graphdb.formats.options import ReadOptions
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.formats.spreadsheet import write_csv
from mux_graphdb.model.positions import position_columns
from mux_graphdb.model.tables import LinkTable

SIDE_FILES = ("_layers.txt", "_nodes.txt", "_layout.txt")
_POSITIONS = {"nodelat": "lat", "nodelong": "lon", "nodex": "x", "nodey": "y"}
_ONE_LAYER = ("source", "target", "weight")
_LAYOUTS = {
    2: ("source", "target"),
    3: ("layer", "source", "target"),
    4: ("layer", "source", "target", "weight"),
    5: ("source", "layer", "target", "other layer", "weight"),
}


def read_either(file: File, options: ReadOptions) -> LinkTable:
    return read_configuration(file, options) if is_configuration(file) else read_edges(file, options)


def read_edges(file: File, options: ReadOptions) -> LinkTable:
    notes: list[str] = []
    stem = re.sub(r"(_multiplex|_extended)?\.[^.]*$", "", file.base)
    layers, nodes, layout = (file.neighbour(stem + ending) for ending in SIDE_FILES)
    layouts = _LAYOUTS if layers or "multiplex" in file.base else _LAYOUTS | {3: _ONE_LAYER}
    return _named(_read_list(file, options, notes, layouts), layers, nodes or layout, options)


def is_configuration(file: File) -> bool:
    first = file.data[:2000].lstrip().split(b"\n")[0]
    return re.match(rb"[^;,]+\.(edges|txt|csv|tsv|dat);.*;[^;]*\.\w+\s*$", first) is not None or (
        "config" in file.base and re.match(rb"[^;,]+\.\w+;", first) is not None
    )


def read_configuration(file: File, options: ReadOptions) -> LinkTable:
    sheet = read_delimited(file.text(options.encoding), file.name, lambda row: False, ";", 1)

    def find(line: int, path: str) -> File:
        # The paths are those of the machine that wrote them, so only the last part counts.
        if found := file.neighbour(File(path, bytes).base):
            return found
        raise InputError(f"{file.name}, line {line}: {path!r} is not in the folder of the configuration. Put it there.")

    parts: list[LinkTable] = []
    for line, (edges, label, layout, *_) in zip(
        sheet.cells.index, sheet.cells.reindex(columns=range(3), fill_value="").to_numpy().tolist(), strict=True
    ):
        nodes, layers = find(line, layout) if layout else None, file.neighbour(File(label, bytes).base)
        layouts = _LAYOUTS if layers else {2: _LAYOUTS[2], 3: _ONE_LAYER}
        links = _read_list(find(line, edges), options, [], layouts)
        if not layers:
            name = values.names(sheet, pd.Series([label or f"{len(parts) + 1}"], [line]), "layer").iloc[0]
            links = replace(links, rows=links.rows.assign(layer=name), layers=[name])
        parts.append(_named(links, layers, nodes, options, listed=True))
    return LinkTable.join(parts)


def _read_list(file: File, options: ReadOptions, notes: list[str], layouts: dict[int, tuple[str, ...]]) -> LinkTable:
    columns = Columns(options.columns)
    sheet = read_delimited(file.text(options.encoding, notes), file.name, columns.is_header, options.separator)
    sheet = sheet.with_header(columns.is_header, notes)
    if options.columns or sheet.header or sheet.cells.empty:
        return read_links(sheet, options, notes)
    width = int((sheet.cells.head(100) != "").sum(axis=1).mode().iloc[-1])
    if width not in layouts:
        raise InputError(
            f"{file.name} has {width} fields in a line, which is no muxViz list. Name them with --columns."
        )
    sheet = sheet.checked(width, notes)
    found = {role: sheet.cells[at] for at, role in enumerate(layouts[width])}
    notes.append(f"{file.name} was read as: {' '.join(layouts[width])}. --columns overrules that.")
    links = link_table(sheet, found, options.exact(), notes)
    if "other layer" in found:
        links.drop_between_layers(found["layer"], found["other layer"])
    return links


def _named(
    links: LinkTable, layers: File | None, nodes: File | None, options: ReadOptions, listed: bool = False
) -> LinkTable:
    def rename(column: str, names: pd.Series, file: File) -> None:
        numbers = links.rows[column]
        at = names.index.get_indexer(numbers)
        if (at < 0).any():
            row = links.rows[at < 0].iloc[0]
            if row[column] in set(names):  # the list holds the labels themselves
                return
            raise InputError(f"{links.where(row)}: the {column} {row[column]!r} is not in {file.name}. Add it there.")
        links.rows = links.rows.assign(**{column: names.array.take(at)})

    if layers:
        names, _ = _read_names(layers, options, links.notes)
        rename("layer", names, layers)
        links.layers = list(names)
    if nodes:
        names, given = _read_names(nodes, options, links.notes)
        rename("source", names, nodes)
        rename("target", names, nodes)
        links.nodes = pd.DataFrame({"id": names.array, "listed": listed, **{k: v.array for k, v in given.items()}})
    return links


def _read_names(file: File, options: ReadOptions, notes: list[str]) -> tuple[pd.Series, dict[str, pd.Series]]:
    """Names by number, and the further columns."""
    text = file.text(options.encoding, notes)
    check_lines(text, file.name)
    lines = pd.Series(re.split(r"\r\n?|\n", text), dtype="str").str.strip()
    lines = lines.set_axis(lines.index + 1)[(lines != "").to_numpy()]
    header = lines.iloc[0].replace('"', "").split() if len(lines) else []
    if len(header) < 2 or not plain(header[0]).endswith("id"):
        header = ["id", "label"]
    else:
        lines = lines.iloc[1:]
    if '"' in text:
        sheet = read_delimited(text, file.name, lambda row: False, " ")
        sheet = sheet.rows(sheet.cells.index.isin(lines.index)).checked(len(header), notes)
    else:  # the second field takes what the others leave, since labels hold blanks without quotes
        sheet = Sheet(file.name, lines.str.extract(r"^(\S+)\s+(.+?)" + r"\s+(\S+)" * (len(header) - 2) + "$"))
        sheet.refuse(sheet.cells[0].isna(), f"the line lacks one of the fields {' '.join(header)}.")
    numbers = sheet.cells[0]
    sheet.refuse(numbers.duplicated(), "the number {} is listed twice.", numbers)
    labelled = plain(header[1]) not in _POSITIONS
    names = values.names(sheet, sheet.cells[1], "label") if labelled else numbers
    if (shared := names.duplicated(keep=False)).any():
        names = names.mask(shared, names + " (" + numbers + ")")
        notes.append(f"{file.name}: {shared.sum()} labels are not unique, and got their number added.")
    given = {_POSITIONS.get(plain(name), name): sheet.cells[at] for at, name in enumerate(header) if at > labelled}
    notes.append(f"Names are from {file.name}.")
    return names.set_axis(numbers.array), attributes(sheet, given, options.exact(), notes)


def write_muxviz(
    links: pd.DataFrame, nodes: pd.DataFrame, layers: list[str], name: str, configuration: bool
) -> dict[str, str]:
    """The text of each file by its name. A reconstructed link weighs its reliability."""

    def text(frame: pd.DataFrame, header: bool) -> str:
        stream = io.StringIO()
        write_csv(frame, stream, guard=False, separator=" ")
        return stream.getvalue() if header else stream.getvalue().partition("\n")[2]

    ids = pd.Index(nodes["id"])
    numbered = pd.DataFrame({"layer": pd.Index(layers).get_indexer(links["layer"]) + 1})
    numbered = numbered.assign(**{end: ids.get_indexer(links[end]) + 1 for end in ("source", "target")})
    numbered["weight"] = (
        links.get("reliability", links.get("weight", pd.Series(1.0, links.index))).fillna(1.0).to_numpy()
    )
    layout = pd.DataFrame({"nodeID": range(1, len(ids) + 1), "nodeLabel": ids})
    if (columns := position_columns(nodes)) and nodes[list(columns)].notna().all(axis=None):
        titles = ("nodeX", "nodeY") if "x" in columns[0].lower() else ("nodeLong", "nodeLat")
        layout = layout.assign(
            **{title: nodes[column].to_numpy() for title, column in zip(titles, columns, strict=True)}
        )

    stem = re.sub(r"(?i)(_multiplex|_extended|_?config)?(\.[^.]*)?(\.gz|\.bz2|\.xz)?$", "", name, count=1) or "network"
    if not configuration:
        names = pd.DataFrame({"layerID": range(1, len(layers) + 1), "layerLabel": layers})
        return {
            name: text(numbered, False),
            f"{stem}_layers.txt": text(names, True),
            f"{stem}_nodes.txt": text(layout, True),
        }
    files = {
        f"{stem}_layer{at}.edges": text(numbered[numbered["layer"] == at].drop(columns="layer"), False)
        for at in range(1, len(layers) + 1)
    }
    listing = io.StringIO()
    write_csv(pd.DataFrame({"edges": [*files], "label": layers, "layout": f"{stem}_layout.txt"}), listing, False, ";")
    return {name: listing.getvalue().partition("\n")[2], f"{stem}_layout.txt": text(layout, True)} | files
