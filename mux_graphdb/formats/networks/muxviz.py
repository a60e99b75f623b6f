"""Read and write the edge lists of muxViz and of the CoMuNe collection, with blanks between fields.

    layer source target [weight]                 NAME_multiplex.edges
    source layer target layer [weight]           the extended list; its links between layers are left out
    edges-file;layer name;layout-file            a configuration, whose files hold `source target [weight]`

NAME_layers.txt and NAME_nodes.txt (or NAME_layout.txt) beside a list give names to its numbers. The numbers themselves
are not kept: they often count nodes layer by layer, and would give the truth away. Nodes without an edge are left out
of a list. A layout without `nodeID` counts from 1. A configuration's files are looked for in its own folder. Four
fields that fit several orders raise a question, unless the file's name has `multiplex` or `extended`.

The files record no direction, and are written with the reliability as the weight and no attribute but positions.
"""

from __future__ import annotations

import io
import re
from dataclasses import dataclass, replace

import pandas as pd

from mux_graphdb.errors import InputError, ask
from mux_graphdb.formats import values
from mux_graphdb.formats.builders import distinct_names
from mux_graphdb.formats.column_roles import Columns
from mux_graphdb.formats.delimited import numbered_lines, read_delimited, write_csv
from mux_graphdb.formats.files import File
from mux_graphdb.formats.links import link_table, read_links
from mux_graphdb.formats.node_tables import attributes
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.formats.titles import first_column, plain
from mux_graphdb.messages import Description, Message
from mux_graphdb.network.attribute_types import position_columns
from mux_graphdb.network.node_identity import join
from mux_graphdb.network.tables import PAIR, LinkTable
from mux_graphdb.request import TableOptions

SIDE_FILES = ("_layers.txt", "_nodes.txt", "_layout.txt")
_POSITIONS = {"nodelat": "lat", "nodelong": "lon", "nodex": "x", "nodey": "y"}
# The orders of fields. A list may lack the last of them.
_ONE_LAYER = ("source", "target", "weight")
_MULTIPLEX = ("layer", "source", "target", "weight")
_EXTENDED = ("source", "layer", "target", "other layer", "weight")
_QUOTED = r'"(?:[^"]|"")*"'


@dataclass(frozen=True, eq=False)
class _Names:
    """The names of the numbered nodes or layers, from a layout or a list of layers."""

    file: str
    table: pd.DataFrame  # by number, the name as `id`, and attributes


def read_muxviz(file: File, options: TableOptions) -> LinkTable:
    """The link table of `file`, which is a configuration or an edge list."""
    if is_configuration(file):
        return _read_configuration(file, options)
    notes: list[str] = []
    layers, nodes = (_read_names(side, options, notes) if side else None for side in _beside(file))
    links = _read_list(file, options, notes, layers, nodes, configured=False)
    if nodes:
        links.nodes = nodes.table.assign(listed=False).reset_index(drop=True)
    return links


def is_configuration(file: File) -> bool:
    """Whether the first line of `file` names an edge list, a layer and a layout."""
    first = file.head.partition("\n")[0][:2000]
    if re.match(r"[^;,]+\.(edges|txt|csv|tsv|dat);.*;[^;]*\.\w+\s*$", first):
        return True
    if "config" in file.base and re.match(r"[^;,]+\.\w+;", first):
        return True
    # With any other ending the line could be a link between two names, so the file must be there.
    return 0 < first.count(";") < 3 and "," not in first and file.neighbour(first.partition(";")[0]) is not None


def side_files(file: File) -> list[File]:
    """The files that are read along with `file`."""
    if is_configuration(file):
        paths = re.split(r"[;\r\n]", file.data.decode("utf-8-sig", "replace"))
        found = [file.neighbour(path.strip(' "')) for path in set(paths) if path.strip()]
    else:
        found = list(_beside(file))
    return [side for side in found if side]


def _beside(file: File) -> tuple[File | None, File | None]:
    """The files that name the layers and the nodes of an edge list."""
    stem = re.sub(r"(_multiplex|_extended)?\.[^.]*$", "", file.base)
    layers, nodes, layout = (file.neighbour(stem + ending) for ending in SIDE_FILES)
    return layers, nodes or layout


def _read_configuration(file: File, options: TableOptions) -> LinkTable:
    sheet = read_delimited(file.text(options.encoding), file.name, lambda row: False, ";", 1)
    notes: list[str] = []
    layouts: dict[str, _Names] = {}

    def find(line: int, path: str) -> File:
        # The paths are those of the machine that wrote them, so only the last part counts.
        if found := file.neighbour(path):
            return found
        raise InputError(f"{file.name}, line {line}: {path!r} is not in the folder of the configuration. Put it there.")

    parts: list[LinkTable] = []
    for line, edges, label, layout in sheet.cells.reindex(columns=range(3), fill_value="").itertuples(name=None):
        if layout and layout not in layouts:
            layouts[layout] = _read_names(find(line, layout), options, notes)
        listing = file.neighbour(label)
        # A layer may be named like its own edge list.
        layers = _read_names(listing, options, notes) if listing and listing.name != find(line, edges).name else None
        links = _read_list(find(line, edges), options, [], layers, layouts.get(layout), configured=True)
        if not layers:
            name = values.names(sheet, pd.Series([label or f"{len(parts) + 1}"], [line]), "layer").iloc[0]
            links = replace(links, rows=links.rows.assign(layer=name), layers=[name])
        parts.append(links)
    parts += [LinkTable(nodes=layout.table.assign(listed=True)) for layout in layouts.values()]
    return join([*parts, LinkTable(notes=notes)])


def _read_list(
    file: File, options: TableOptions, notes: list[str], layers: _Names | None, nodes: _Names | None, configured: bool
) -> LinkTable:
    """An edge list, with the names of its `layers` and `nodes`. It is `configured` if a configuration names it."""
    columns = Columns(options.columns)
    is_header = columns.header_test(options.header)
    sheet = read_delimited(file.text(options.encoding, notes), file.name, is_header, options.separator)
    sheet = sheet.with_header(columns.is_header, notes)
    if options.columns or sheet.header or sheet.cells.empty:
        links = read_links(sheet, options, notes)
    else:
        width = int((sheet.cells.head(100) != "").sum(axis=1).mode().iloc[-1])
        if not 2 <= width <= len(_EXTENDED) or (width > 3 and configured and not layers):
            cause = f"{file.name} has {width} fields in a line, which is no muxViz list."
            raise InputError(cause + Message(" Name them with {--columns}."))
        sheet = sheet.checked(width, notes)
        roles = _order(file, sheet, width, layers, configured)[:width]
        found = {role: sheet.cells[at] for at, role in enumerate(roles)}
        reading = f"{file.name} was read as: {' '.join(roles)}"
        notes.append(Description("{reading}. {--columns} overrules that.", reading=reading))
        links = link_table(sheet, found, options.exact(), notes)
        if "other layer" in found:
            links.drop_between_layers(found["layer"], found["other layer"])
    if layers:
        _look_up(links, ["layer"], layers)
        links.layers = list(layers.table["id"])
    if nodes:
        _look_up(links, PAIR, nodes)
    return links


def _order(file: File, sheet: Sheet, width: int, layers: _Names | None, configured: bool) -> tuple[str, ...]:
    """Decide the order of the fields in a list without a header. Four may raise a question."""
    if width == 3 and (layers or ("multiplex" in file.base and not configured)):
        return _MULTIPLEX
    if width != 4:
        return _ONE_LAYER if width < 4 else _EXTENDED
    cells, usual = sheet.cells, ",".join(_MULTIPLEX)
    if layers:
        known = cells.isin({*layers.table.index, *layers.table["id"]}).all()
        if not (known[0] and known[1] and known[3]):
            return _EXTENDED if known[1] and known[3] else _MULTIPLEX
    # A line of an extended list stays in one layer, or joins a node to itself in another.
    share = ((cells[1] == cells[3]) | (cells[0] == cells[2])).mean()
    if "extended" in file.base or (configured and share > 0.5):
        return _EXTENDED
    if configured or "multiplex" in file.base:
        return _MULTIPLEX
    if share > 0.9 and len(cells) > 2 and cells[3].nunique() > 1:
        cause = f"{file.name} could be `source layer target layer`. If it is, end its name in _extended.edges."
        ask(cause, {f"it is {usual}": {"columns": usual}})
    # Other collections end their lists in .edges too, and write `source target weight time`, often with commas.
    timed = cells[3].head(1000).str.match(r"[0-9]{9,}(?:\.[0-9]*)?$|[0-9]{4}-[0-9]{2}-[0-9]{2}").all()
    has_commas = "," in file.head.strip().rpartition("\n")[2]
    if not layers and (timed or has_commas or cells[0].nunique() > cells[2].nunique()):
        orders = [usual, "source,target,weight,time"]
        answers = {f"it is {order}": {"columns": order} for order in (orders[::-1] if timed else orders)}
        ask(f"{file.name} has no header, and its order of columns is unclear.", answers, sheet.lines(cells.index))
    return _MULTIPLEX


def _look_up(links: LinkTable, columns: list[str], side: _Names) -> None:
    """Put the names that `side` gives in place of the numbers in these `columns` of `links`."""
    named = {column: links.rows[column].map(side.table["id"]).astype("str") for column in columns}
    for column, names in named.items():
        if names.isna().any():
            if links.rows[columns].isin(set(side.table["id"])).all(axis=None):
                return  # The list holds the labels themselves.
            row = links.rows[names.isna()].iloc[0]
            raise InputError(f"{links.where(row)}: the {column} {row[column]!r} is not in {side.file}. Add it there.")
    links.rows = links.rows.assign(**named)


def _read_names(file: File, options: TableOptions, notes: list[str]) -> _Names:
    sheet = _names_sheet(file, options, notes)
    header = sheet.titles
    id_at, label_at = _id_and_label(header)
    if label_at is None and id_at == 0 and len(header) > 1 and plain(header[1]) not in _POSITIONS:
        # A second column under another name holds labels if it is text that tells the nodes apart.
        second = sheet.cells[1]
        if not second.str.fullmatch(values.NUMBER).all() and second.nunique() >= 0.9 * len(second):
            label_at = 1
    counted = pd.Series(range(1, len(sheet.cells) + 1), sheet.cells.index).astype("str")
    numbers = counted if id_at is None else sheet.cells[id_at]
    sheet.refuse(numbers.duplicated(), "the number {} is listed twice.", numbers)
    names = values.names(sheet, numbers if label_at is None else sheet.cells[label_at], "label")
    names[:] = list(distinct_names(dict(zip(numbers, names, strict=True)), file.name, notes).values())
    others = [at for at in range(len(header)) if at not in (id_at, label_at)]
    given = {_POSITIONS.get(plain(header[at]), header[at]): sheet.cells[at] for at in others}
    unlabelled = f"{file.name} has no labels, so numbers are names."
    notes.append(unlabelled if label_at is None else f"Names are from {file.name}.")
    table = pd.DataFrame({"id": names, **attributes(sheet, given, options.exact(), notes)})
    return _Names(file.name, table.set_axis(numbers.array))


def _id_and_label(header: list[str]) -> tuple[int | None, int | None]:
    """The positions of these two columns, where the header has them."""
    id_at = first_column(header, "nodeid", "layerid", "id")
    if id_at is None and len(header) > 1 and plain(header[0]).endswith("id"):
        id_at = 0
    return id_at, first_column(header, "nodelabel", "layerlabel", "label", "nodename", "layername", "name")


def _names_sheet(file: File, options: TableOptions, notes: list[str]) -> Sheet:
    lines = pd.Series(dict(numbered_lines(file.text(options.encoding, notes), file.name)), dtype="str").str.strip()
    header = lines.iloc[0].replace('"', "").split() if len(lines) else []
    if header and not header[0].isdigit() and (_id_and_label(header) != (None, None) or plain(header[0]) in _POSITIONS):
        lines = lines.iloc[1:]
    else:
        header = ["label"] if len(header) == 1 else ["id", "label"]
    # The label takes what the other fields leave, since labels hold blanks without quotes. A stray quote is part of it.
    label_at = _id_and_label(header)[1]
    wide = min(1, len(header) - 1) if label_at is None else label_at
    pattern = r"\s+".join(f"({_QUOTED}|.+?)" if at == wide else rf"({_QUOTED}|\S+)" for at in range(len(header)))
    cells = lines.str.extract(f"^{pattern}$")
    cells = cells.apply(lambda own: own.mask(own.str.fullmatch(_QUOTED), own.str[1:-1].str.replace('""', '"')))
    sheet = Sheet(file.name, cells, header)
    sheet.refuse(sheet.cells[0].isna(), f"the line lacks one of the fields {' '.join(header)}.")
    return sheet


def write_muxviz(
    links: pd.DataFrame, nodes: pd.DataFrame, layers: list[str], name: str, configuration: bool
) -> dict[str, str]:
    """The text of each file by its name. A reconstructed link weighs its reliability."""

    def text(frame: pd.DataFrame, header: bool, separator: str = " ") -> str:
        stream = io.StringIO()
        write_csv(frame, stream, guard=False, separator=separator)
        return stream.getvalue() if header else stream.getvalue().partition("\n")[2]

    ids = pd.Index(nodes["id"])
    if odd := next((name for name in (*ids, *layers) if re.search(r"[\t\r\n]", name)), None):
        raise InputError(f"The name {odd!r} holds a tab or a line break, which muxViz cannot. Use another format.")
    numbered = pd.DataFrame({"layer": pd.Index(layers).get_indexer(links["layer"]) + 1})
    numbered = numbered.assign(**{end: ids.get_indexer(links[end]) + 1 for end in ("source", "target")})
    weights = links.get("reliability", links.get("weight", pd.Series(1.0, links.index)))
    numbered["weight"] = weights.fillna(1.0).to_numpy()
    layout = pd.DataFrame({"nodeID": range(1, len(ids) + 1), "nodeLabel": ids})
    if (columns := position_columns(nodes)) and nodes[list(columns)].notna().all(axis=None):
        titles = ("nodeX", "nodeY") if "x" in columns[0].lower() else ("nodeLong", "nodeLat")
        layout[list(titles)] = nodes[list(columns)].reset_index(drop=True)

    stem = re.sub(r"(?i)(_multiplex|_extended|_?config)?(\.[^.]*)?(\.gz|\.bz2|\.xz)?$", "", name, count=1) or "network"
    if not configuration:
        names = text(pd.DataFrame({"layerID": range(1, len(layers) + 1), "layerLabel": layers}), True)
        return {name: text(numbered, False), f"{stem}_layers.txt": names, f"{stem}_nodes.txt": text(layout, True)}
    files = {
        f"{stem}_layer{at}.edges": text(numbered[numbered["layer"] == at].drop(columns="layer"), False)
        for at in range(1, len(layers) + 1)
    }
    listing = pd.DataFrame({"edges": [*files], "label": layers, "layout": f"{stem}_layout.txt"})
    return {name: text(listing, False, ";"), f"{stem}_layout.txt": text(layout, True)} | files
