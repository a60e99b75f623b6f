"""Excel workbooks: a sheet with a link table, or else adjacency matrices. Each of several matrices is a layer."""

from __future__ import annotations

from collections.abc import Iterator

from mux_graphdb.formats import workbook
from mux_graphdb.formats.columns import Columns
from mux_graphdb.formats.files import File
from mux_graphdb.formats.listing import Listing
from mux_graphdb.formats.networks.matrix import Rows, add_matrix, find_shape, matrix_links
from mux_graphdb.formats.nodes import has_id, read_nodes
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.model.joining import join
from mux_graphdb.model.tables import LinkTable
from mux_graphdb.request import Request


def read(file: File, options: Request) -> LinkTable:
    """The link table of `file`."""
    forced = (options.format or "").lower() == "matrix"
    if not forced and (options.columns or not _may_hold_matrix(file)):
        return workbook.read_workbook(file, options)
    sheets = workbook.read_sheets(file)
    shapes = {}
    for title, sheet in sheets.items():
        shape = find_shape(_rows(sheet))
        if shape and (shape.certain or (forced and title.lower() != "nodes")):
            shapes[title] = shape
    chosen = [title for title in shapes if not options.sheet or title.lower() == options.sheet.lower()]
    is_header = Columns(None).is_header
    tables = [title for title in sheets.keys() - shapes.keys() if sheets[title].with_header(is_header, []).header]
    if not chosen or (tables and not options.sheet):
        return workbook.read_workbook(file, options)

    parts, nodes = [], []
    for title in chosen:
        found = Listing(sheets[title].name, options, "row")
        found.layers = [title] if len(shapes) > 1 else []
        add_matrix(found, _rows(sheets[title]), shapes[title], title if found.layers else "")
        parts.append(matrix_links(found, shapes[title]))
    for title, sheet in sheets.items():
        if title.lower() == "nodes" and title not in chosen and sheet.with_header(has_id, []).header:
            nodes.append(read_nodes(sheet, options.exact(), []))
        elif title not in chosen:
            parts[0].left_out[f"rows of the sheet {title!r}"] += len(sheet.cells)
    return join(parts + nodes)


def _may_hold_matrix(file: File) -> bool:
    """Whether a sheet has about as many rows as columns. This spares a long table from being loaded twice."""
    for member in file.members() or ():
        if "worksheets/" in member.name and member.suffix == ".xml":
            columns = member.data.partition(b"row>")[0].count(b' r="')
            if 1 < member.data.count(b"row>") <= 2 * columns + 10:
                return True
    return False


def _rows(sheet: Sheet) -> Rows:
    def rows() -> Iterator[tuple[int, list[str]]]:
        for number, *row in sheet.cells.itertuples(name=None):
            yield number, row

    return rows
