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

_TALLEST = 1000  # rows for each column; a longer sheet is a table


def read(file: File, options: Request) -> LinkTable:
    """The link table of `file`."""
    forced = (options.format or "").lower() == "matrix"
    sheets, shapes = workbook.read_sheets(file), {}
    for title, sheet in sheets.items() if forced or not options.columns else ():
        shape = find_shape(_rows(sheet)) if forced or len(sheet.cells) < _TALLEST * sheet.cells.shape[1] else None
        if shape and (shape.certain or (forced and title.lower() != "nodes")):
            shapes[title] = shape
    chosen = [title for title in shapes if not options.sheet or title.lower() == options.sheet.lower()]
    is_header = Columns(None).is_header
    tables = [title for title in sheets.keys() - shapes.keys() if sheets[title].with_header(is_header, []).header]
    if not chosen or (tables and not options.sheet):
        return workbook.read_workbook(file, sheets, options)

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


def _rows(sheet: Sheet) -> Rows:
    def rows() -> Iterator[tuple[int, list[str]]]:
        for number, *row in sheet.cells.itertuples(name=None):
            yield number, row

    return rows
