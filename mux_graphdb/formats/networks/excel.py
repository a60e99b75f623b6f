"""Read and write Excel workbooks: link tables or adjacency matrices, and any sheets `nodes` and `layers`.

Each of several matrices is a layer. Several sheets of links are layers as files are, or else a question. A value that
is merged downward is in each row. A formula that was never computed and a cell with an error are refused. A workbook is
loaded with its zeros, and its merged cells and the blanks before stray cells are limited, to bound the memory.
"""

from __future__ import annotations

import datetime
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from mux_graphdb.errors import InputError, ask
from mux_graphdb.formats import values
from mux_graphdb.formats.builders import LinkBuilder
from mux_graphdb.formats.column_roles import Columns
from mux_graphdb.formats.files import HALF_CHARACTER, File, refusing_damage, xml_elements
from mux_graphdb.formats.links import read_links
from mux_graphdb.formats.networks.matrices import find_shape, matrix_links
from mux_graphdb.formats.node_tables import has_id, read_nodes
from mux_graphdb.formats.sheet import HeaderTest, Sheet, is_too_wide
from mux_graphdb.formats.titles import has_usual_ends
from mux_graphdb.messages import Description, Message
from mux_graphdb.network.node_identity import join
from mux_graphdb.network.tables import LinkTable
from mux_graphdb.request import TableOptions

_TALLEST = 1000  # rows for each column; a longer sheet is a table
_ROWS = 1_048_575
_MERGED_CELLS = 10_000_000
_PADDING, _USUAL_PADDING = 100_000_000, 1000  # blanks before the last cell of a row: in all, and not counted in each
# Excel's own escapes carry what XML cannot, and blanks at either end.
_TO_ESCAPE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|^\s|\s\Z|_(?=x[0-9A-Fa-f]{4}_)")
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")


def read_excel(file: File, options: TableOptions) -> LinkTable:
    sheets = read_sheets(file)
    lists = [own for own in sheets if own.lower() == "layers" and sheets[own].cells.iat[0, 0].lower() == "layer"]
    named = [name for title in lists for name in sheets.pop(title).cells[0].iloc[1:] if name]
    options = replace(options.exact(), named_layers=[*options.named_layers, *named])
    read = _read_matrices(sheets, options) or _read_tables(file, sheets, options)
    links = join(list(read.values()))
    parts = [links, LinkTable(layers=named)]
    for title, sheet in sheets.items():
        if title in read:
            continue
        if title.lower() == "nodes" and (sheet.has_header(has_id) or sheet.cells[0].iloc[1:].isin(links.ends()).any()):
            parts.append(read_nodes(sheet, options, [], links))
        else:
            links.left_out[f"rows of the sheet {title!r}"] += len(sheet.cells)
    return join(parts)


def _read_matrices(sheets: dict[str, Sheet], options: TableOptions) -> dict[str, LinkTable]:
    """By title, the links of each matrix, which is a layer if there are several. Empty if a sheet is a link table."""
    forced, shapes = (options.format or "").lower() == "matrix", {}
    for title, sheet in sheets.items():
        if forced or (not options.columns and len(sheet.cells) < _TALLEST * sheet.cells.shape[1]):
            shape = find_shape(partial(_numbered_rows, sheet))
            if shape and (shape.certain or (forced and title.lower() != "nodes")):
                shapes[title] = shape
        if title not in shapes and not options.sheet and sheet.has_header(has_usual_ends):
            return {}
    return {
        title: matrix_links(LinkBuilder(sheets[title].name, options, "row"), shape, title if len(shapes) > 1 else "")
        for title, shape in shapes.items()
        if not options.sheet or title.lower() == options.sheet.lower()
    }


def _numbered_rows(sheet: Sheet) -> Iterator[tuple[int, list[str]]]:
    return ((number, row) for number, *row in sheet.cells.itertuples(name=None))


def _read_tables(file: File, sheets: dict[str, Sheet], options: TableOptions) -> dict[str, LinkTable]:
    """By title, the links of the one sheet that has them, or of each if the sheets are layers."""
    is_header = Columns(options.columns).is_header
    titles = [title for title in _with_headers(sheets, is_header) if title.lower() not in ("nodes", "layers")]
    by_sheet = not options.windowed and (options.truth or (options.layer_by or options.usual_layer_by) == "file")
    if options.sheet or not by_sheet or len(titles) < 2:
        title = choose_sheet(file, sheets, options.sheet, is_header, may_be_layers=not options.windowed)
        return {title: read_links(sheets[title], options, [f"{file.name}: the links are from the sheet {title!r}."])}
    read = {title: read_links(sheets[title], options) for title in titles}
    for title, links in read.items():
        if (links.rows["layer"] == "").all():  # Rows that name their own layers keep them.
            links.become_layer(values.names(sheets[title], pd.Series([title], [1]), "layer").iloc[0], file.name)
            links.notes.append(Description("{name} is a layer.", name=sheets[title].name))
    return read


def is_workbook(file: File) -> bool:
    return any(member.name.endswith("xl/workbook.xml") for member in file.members() or ())


def _with_headers(sheets: dict[str, Sheet], is_header: HeaderTest) -> list[str]:
    """The titles of the sheets that have such a header or, if none has, of all."""
    return [title for title, sheet in sheets.items() if sheet.has_header(is_header)] or list(sheets)


def choose_sheet(
    file: File, sheets: dict[str, Sheet], wanted: str | None, is_header: HeaderTest, may_be_layers: bool = False
) -> str:
    """The title that is `wanted`, or that of the only sheet with such a header."""
    found = (
        [title for title in sheets if title.lower() == wanted.lower()] if wanted else _with_headers(sheets, is_header)
    )
    if len(found) > 1 and may_be_layers:
        answers = {f"only {title!r} counts": {"sheet": title} for title in found[:5]}
        ask(f"{file.name} has links on {len(found)} sheets.", {"each is a layer": {"layer_by": "file"}} | answers)
    if len(found) != 1:
        advice = Message("Name one with {--sheet}.")
        raise InputError(f"{file.name} has {', '.join(map(repr, sheets)) or 'no rows'}. " + advice)
    return found[0]


def read_sheets(file: File) -> dict[str, Sheet]:
    """The sheets that hold anything, by title."""
    import openpyxl

    if file.data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{file.name} has a password, or is an old .xls workbook. Save it as plain .xlsx or CSV.")
    members, sheets = {member.name.removeprefix(f"{file.name}/"): member for member in file.members() or ()}, {}
    damaged = f"{file.name} is no sound .xlsx workbook"
    with (
        refusing_damage(lambda error: f"{damaged} ({type(error).__name__}). Save it again, or as CSV."),
        warnings.catch_warnings(action="ignore"),  # They are about styles and extensions.
        redirect_stdout(io.StringIO()),  # A damaged style makes openpyxl print.
    ):
        for page in openpyxl.load_workbook(io.BytesIO(file.data), read_only=True, data_only=True).worksheets:
            name = f"{file.name}, sheet {page.title!r}"
            if rows := _rows(page, members[page._worksheet_path], name):
                sheets[page.title] = _sheet(rows, name)
    return sheets


def _sheet(rows: dict[int, dict[int, str]], name: str) -> Sheet:
    """A sheet of these `rows`, without the columns that hold nothing."""
    columns = sorted(set[int]().union(*rows.values()))
    if is_too_wide(len(columns), len(rows), sum(map(len, rows.values()))):
        raise InputError(f"{name} has values scattered over {len(columns):,} columns. Clear those outside the table.")
    cells = pd.DataFrame(list(rows.values()), list(rows), columns, object).to_numpy(na_value="")
    return Sheet.of_text(name, cells, list(rows), unit="row")


def _rows(page: Any, part: File, name: str) -> dict[int, dict[int, str]]:
    """The text of the cells that have some, by row and column. `part` is the XML of the `page`."""
    (unread, ranges), rows = _scan_xml(part, name), dict[int, dict[int, str]]()
    for cell in _cells(page, name):
        unread -= 1
        if cell.data_type == "e" or HALF_CHARACTER.search(text := _text(cell)):
            cause = f"the error {cell.value}" if cell.data_type == "e" else "half of a character"
            raise InputError(f"{name}, row {cell.row}: the cell {cell.coordinate} holds {cause}. Mend it.")
        if text:
            rows.setdefault(cell.row, {})[cell.column] = text
    if unread > 0:  # openpyxl skips them when it streams.
        raise InputError(f"{name} has {unread:,} cell(s) out of order. Save it again in a spreadsheet, or as CSV.")
    for merged in ranges:  # What lies under a merged cell is not shown. A value that is merged downward is in each row.
        top = rows.get(merged.min_row, {}).get(merged.min_col)
        for number, column in merged.cells:
            rows.get(number, {}).pop(column, None)
            if top and column == merged.min_col and number in rows:
                rows[number][column] = top
    return {number: row for number, row in rows.items() if row}


def _scan_xml(part: File, name: str) -> tuple[int, list[Any]]:
    """The number of cells that a sheet lists, and its merged ranges, which openpyxl does not give when it streams.

    A formula that was never computed is refused here, since openpyxl would take it for a blank.
    """
    from openpyxl.worksheet.cell_range import CellRange

    count, ranges = 0, []
    for element in xml_elements(part):
        count += element.tag == "c"
        lacking = (None,) if element.get("t") == "str" else (None, "")  # A formula of text may give an empty one.
        if element.tag == "c" and element.find("f") is not None and element.findtext("v") in lacking:
            raise InputError(f"{name}: the formula in {element.get('r')} was never computed. Save it in a spreadsheet.")
        if element.tag == "mergeCell":
            ranges.append(CellRange(element.get("ref")))
        if element.tag == "row":
            element.clear()
    if (merged := sum(own.size["rows"] * own.size["columns"] for own in ranges)) > _MERGED_CELLS:
        raise InputError(f"{name} has {merged:,} merged cells; the limit is {_MERGED_CELLS:,}. Save it as CSV.")
    return count, ranges


def _cells(page: Any, name: str) -> Iterator[Any]:
    """The cells that the file lists. openpyxl pads each row up to its last cell, so the padding is limited too."""
    from openpyxl.cell import ReadOnlyCell

    page.reset_dimensions()
    padding = 0
    for number, row in enumerate(page.iter_rows()):
        listed = [cell for cell in row if isinstance(cell, ReadOnlyCell)]
        padding += max(len(row) - len(listed) - _USUAL_PADDING, 0)
        if padding > _PADDING or number > _ROWS:
            raise InputError(f"{name} has cells scattered far outside its table. Clear them, with their formats.")
        yield from listed


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, str):
        units = _ESCAPE.sub(lambda match: chr(int(match[1], 16)), value.strip())
        return units.encode("utf-16", "surrogatepass").decode("utf-16", "surrogatepass")  # joins the halves of an emoji
    if type(value) in (int, float) and value % 1 == 0 and abs(value) < 1e15:
        return str(int(value)).zfill(len(cell.number_format) if set(cell.number_format) == {"0"} else 0)
    return "" if value is None else str(value)


def write_workbook(sheets: dict[str, pd.DataFrame]) -> bytes:
    """A workbook of these `sheets`. Text goes into text cells, which no spreadsheet runs as formulas."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    if (longest := max(map(len, sheets.values()))) > _ROWS:
        advice = Message("Use CSV or Parquet, or {--threshold}.")
        raise InputError(f"A sheet holds {_ROWS:,} rows, and this has {longest:,}. " + advice)
    book = openpyxl.Workbook(write_only=True)

    def cell(page: Any, value: Any) -> Any:
        if not isinstance(value, str):
            return None if pd.isna(value) else value
        made = WriteOnlyCell(page, _TO_ESCAPE.sub(lambda match: f"_x{ord(match[0]):04X}_", value))
        made.data_type, made.number_format = "s", "@"
        return made

    for title, frame in sheets.items():
        page = book.create_sheet(title)
        page.freeze_panes = "A2"
        for row in (list(frame.columns), *frame.astype(object).to_numpy().tolist()):
            page.append([cell(page, value) for value in row])
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()
