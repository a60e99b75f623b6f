"""Excel workbooks: link tables or else adjacency matrices, and the sheets `nodes` and `layers` if there are such."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import pandas as pd

from mux_graphdb.formats import values, workbook
from mux_graphdb.formats.columns import Columns
from mux_graphdb.formats.files import File
from mux_graphdb.formats.links import read_links
from mux_graphdb.formats.listing import Listing
from mux_graphdb.formats.networks.matrix import find_shape, read_matrix
from mux_graphdb.formats.nodes import is_keyed, read_nodes
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.formats.titles import has_usual_ends
from mux_graphdb.model.joining import join
from mux_graphdb.model.tables import LinkTable
from mux_graphdb.request import Request

_TALLEST = 1000  # rows for each column; a longer sheet is a table


def read(file: File, options: Request) -> LinkTable:
    """The link table of `file`."""
    sheets = workbook.read_sheets(file)
    lists = [own for own in sheets if own.lower() == "layers" and sheets[own].cells.iat[0, 0].lower() == "layer"]
    named = [name for title in lists for name in sheets.pop(title).cells[0].iloc[1:] if name]
    options = replace(options.exact(), named_layers=[*options.named_layers, *named])
    read = _read_matrices(sheets, options) or _read_tables(file, sheets, options)
    links = join(list(read.values()))
    parts = [links, LinkTable(layers=named)]
    for title, sheet in sheets.items():
        if title in read:
            continue
        if title.lower() == "nodes" and (is_keyed(sheet) or sheet.cells[0].iloc[1:].isin(links.ends()).any()):
            parts.append(read_nodes(sheet, options, [], links))
        else:
            links.left_out[f"rows of the sheet {title!r}"] += len(sheet.cells)
    return join(parts)


def _read_matrices(sheets: dict[str, Sheet], options: Request) -> dict[str, LinkTable]:
    """By title, the links of each matrix, which is a layer if there are several. A link table goes before them."""
    forced, shapes = (options.format or "").lower() == "matrix", {}
    for title, sheet in sheets.items():
        if forced or (not options.columns and len(sheet.cells) < _TALLEST * sheet.cells.shape[1]):
            shape = find_shape(partial(_rows, sheet))
            if shape and (shape.certain or (forced and title.lower() != "nodes")):
                shapes[title] = shape
        if title not in shapes and not options.sheet and sheet.with_header(has_usual_ends, []).header:
            return {}
    return {
        title: read_matrix(Listing(sheets[title].name, options, "row"), shape, title if len(shapes) > 1 else "")
        for title, shape in shapes.items()
        if not options.sheet or title.lower() == options.sheet.lower()
    }


def _rows(sheet: Sheet) -> Iterator[tuple[int, list[str]]]:
    return ((number, row) for number, *row in sheet.cells.itertuples(name=None))


def _read_tables(file: File, sheets: dict[str, Sheet], options: Request) -> dict[str, LinkTable]:
    """By title, the links of the one sheet that has them, or of each if the sheets are layers."""
    is_header = Columns(options.columns).is_header
    titles = [title for title in workbook.headed(sheets, is_header) if title.lower() not in ("nodes", "layers")]
    by_sheet = not options.windowed and (options.truth or (options.layer_by or options.usual_layer_by) == "file")
    if options.sheet or not by_sheet or len(titles) < 2:
        title = workbook.choose_sheet(file, sheets, options.sheet, is_header, may_be_layers=not options.windowed)
        return {title: read_links(sheets[title], options, [f"{file.name}: the links are from the sheet {title!r}."])}
    read = {title: read_links(sheets[title], options) for title in titles}
    for title, links in read.items():
        if (links.rows["layer"] == "").all():  # Rows that name their own layers keep them.
            links.become_layer(values.names(sheets[title], pd.Series([title], [1]), "layer").iloc[0], file.name)
            links.notes.append(f"{sheets[title].name} is a layer.")
    return read
