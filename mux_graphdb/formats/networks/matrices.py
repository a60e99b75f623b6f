"""Readers of adjacency matrices, as delimited text and in the Matrix Market format.

A cell that is neither zero nor blank is a link from its row to its column.

    ,Ann,Bob
    Ann,0,2
    Bob,1,0

A zero is no observation, and entries like `NA` are counted and left out. Without labels, nodes are numbered from 1.
Text is recognised as a matrix if its rows have the labels of its columns, in any order, if it is square with a zero
diagonal, or if it has an empty corner and only 0 and 1. Rows are read one at a time, so memory is spent only on the
links.

Matrix Market may list coordinates or an array, but not complex numbers. Nodes are named by their numbers, or like
`row 1` and `column 1` if the matrix is not square.

    %%MatrixMarket matrix coordinate real symmetric
    3 3 2
    2 1 0.5
    3 2 1

SciPy's reader allocates the declared size before it sees the data, so it is not used here.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

from mux_graphdb.errors import InputError, ask
from mux_graphdb.formats.builders import UNKNOWN_CELLS, LinkBuilder, is_number
from mux_graphdb.formats.delimited import SEPARATORS, numbered_lines
from mux_graphdb.formats.files import File
from mux_graphdb.formats.scoping import scope_modes
from mux_graphdb.formats.titles import has_usual_ends, likely_ends, plain
from mux_graphdb.messages import Description, Message
from mux_graphdb.network.tables import LinkTable
from mux_graphdb.request import TableOptions

Rows = Callable[[], Iterator[tuple[int, list[str]]]]  # gives the rows anew on each call, with their numbers
_ZEROS = frozenset(("0", "0.0", "", "0.000000000000000000e+00"))
_MARKS = _ZEROS | {"1", "1.0"}


@dataclass(frozen=True)
class _Shape:
    """Where the labels of a matrix are, and how sure it is that the table is one."""

    cells: Rows
    rows: list[str]
    columns: list[str]
    header: bool  # the first row holds the columns' labels
    labelled: bool  # each row starts with its label
    certain: bool  # it cannot well be anything but an adjacency matrix
    ambiguous: bool = False  # it is laid out as a matrix, but may be a table of links


def read_matrix(file: File, options: TableOptions) -> LinkTable:
    """The link table of `file`, which `--format` says is a matrix."""
    found = LinkBuilder(file.name, options)
    if (shape := find_shape(partial(_split, file.text(options.encoding, found.notes), found))) is None:
        raise InputError(f"{file.name} has no rows of a matrix.")
    return matrix_links(found, shape, "")


def read_if_matrix(file: File, options: TableOptions) -> LinkTable | None:
    """The link table of `file` if it is plainly a matrix, and else None."""
    found = LinkBuilder(file.name, options)
    try:
        text = file.text(options.encoding, found.notes)
        shape = find_shape(partial(_split, text, found)) if _may_be_matrix(text, found) else None
    except InputError:
        return None  # The reader of tables has its own words for what is wrong.
    if shape is not None and shape.ambiguous:
        answers = {"it is a matrix of two modes": {"format": "matrix"}} | likely_ends(shape.columns)
        cause = f"{file.name} looks like a matrix, but its rows and its columns have different labels."
        top = [", ".join(row) for _, row in islice(shape.cells(), 3)]
        ask(cause + Message(" If it is a table of links, name its columns with {--columns}."), answers, top)
    return matrix_links(found, shape, "") if shape and shape.certain else None


def _may_be_matrix(text: str, found: LinkBuilder) -> bool:
    """A quick test. A table has many more rows than columns. So may a bipartite matrix, but its corner is empty."""
    top = [row for _, row in islice(_split(text, found), 2)]
    if len(top) < 2 or text.count("\n") <= 2 * len(re.findall(r"[,;|\t ]", " ".join(top[0]))) + 12:
        return True
    return (not top[0][0] or len(top[1]) == len(top[0]) + 1) and not has_usual_ends(top[0])


def find_shape(rows: Rows) -> _Shape | None:
    """Where the labels of `rows` are, or None if there is no row below the first."""
    top = [row for _, row in islice(rows(), 2)]
    if len(top) < 2:
        return None
    first, second = top
    firsts, zero_diagonal = [], [True, True]  # if the first row is data, and if it is a header
    binary = True
    for at, (_, row) in enumerate(rows()):
        firsts.append(row[0])
        binary = binary and (at == 0 or _MARKS.issuperset(row[1:]))
        zero_diagonal[0] &= at < len(row) and row[at] in _ZEROS
        zero_diagonal[1] &= at == 0 or (at <= len(row) and row[at - 1] in _ZEROS)
    labels, numeric = firsts[1:], all(map(_is_value, second[1:]))
    no_corner = len(second) == len(first) + 1
    columns = first if no_corner else first[1:]
    # R makes names of labels: 1 becomes X1 or V1, and a blank becomes a dot.
    if len(columns) == len(labels) and not set(columns) <= set(labels):
        pairs = zip(columns, labels, strict=True)
        if all(a.replace(".", "") in (_letters(b), f"X{_letters(b)}", f"V{b}") for a, b in pairs):
            columns = labels
    blank = no_corner or not first[0]
    same = set(labels) == set(columns) and len(columns) > 1
    if blank or (same and not is_number(first[0])) or not all(map(_is_value, labels)):
        part = blank and len(labels) > 2 and set(labels) <= set(columns)
        if same or not (blank and all(map(_is_value, first)) and len(first) == len(firsts) and zero_diagonal[0]):
            # Columns that are lettered A, B, C hold an I and a J, as a table of links may.
            lettered = len(columns) > 3 and all(len(label) == 1 for label in columns) and columns == sorted(columns)
            ambiguous = blank and numeric and (lettered or not has_usual_ends(columns))
            ambiguous = ambiguous and not first[0].startswith(("#", "%"))  # A comment is no row of labels.
            # Columns of only 0 and 1 are no ends of links, so the rows and the columns are two modes.
            bipartite = ambiguous and binary and len(set(labels)) == len(labels) > 4 and len(columns) > 1
            certain = same or part or bipartite
            return _Shape(rows, labels, columns, True, True, numeric and certain, ambiguous and not certain)
    if not all(map(_is_value, first)) or (len(first) == len(labels) and zero_diagonal[1]):
        square = len(first) == len(labels)
        certain = square and numeric and zero_diagonal[1] and len(first) > 2 and not is_number(first[0])
        certain = certain and (len(first) > 4 or not has_usual_ends(first))
        names = first if square else [f"row {at}" for at in range(1, len(labels) + 1)]
        return _Shape(rows, names, first, True, False, certain)
    square = len(first) == len(firsts)
    names = [f"{'' if square else 'row '}{at}" for at in range(1, len(firsts) + 1)]
    columns = [f"{'' if square else 'column '}{at}" for at in range(1, len(first) + 1)]
    return _Shape(rows, names, columns, False, False, square and numeric and zero_diagonal[0] and len(first) > 2)


def matrix_links(found: LinkBuilder, shape: _Shape, layer: str) -> LinkTable:
    """The link table of a matrix, in `layer`. Its rows and columns are two modes unless they are plainly one."""
    top = next(shape.cells())[0]
    for labels in (shape.rows, shape.columns):
        if len(set(labels)) < len(labels) or "" in labels:
            raise found.error(top, "each row and each column of a matrix needs a label of its own.")
    for source, (number, row) in zip(shape.rows, islice(shape.cells(), shape.header, None), strict=True):
        cells = row[shape.labelled :]
        # The lines of a lower triangle may end at the diagonal.
        short = len(cells) < len(shape.columns) and source not in shape.columns[max(len(cells) - 1, 0) : len(cells) + 1]
        if short or any(cells[len(shape.columns) :]):
            raise found.error(number, f"the row has {len(cells):,} values for {len(shape.columns):,} columns.")
        for target, value in zip(shape.columns, cells, strict=False):
            if value not in _ZEROS:
                found.add_cell(source, target, layer, value, number)
    found.nodes = [{"id": node} for node in dict.fromkeys([*shape.rows, *shape.columns])]
    found.layers = [layer]
    note = Description("{name} was read as an adjacency matrix, with links from rows to columns.", name=found.name)
    found.notes.append(note)
    links, rows, columns = found.matrix_table(), set(shape.rows), set(shape.columns)
    if found.options.id_scope == "ends" or not (rows == columns or (shape.certain and rows <= columns)):
        scope_modes(links, shape.rows, shape.columns, False, found.options)
    return links


def _letters(label: str) -> str:
    return re.sub(r"\W", "", label)


def _is_value(cell: str) -> bool:
    return is_number(cell.replace(",", ".")) or cell.lower() in UNKNOWN_CELLS or plain(cell) in ("true", "false", "x")


def _split(text: str, found: LinkBuilder) -> Iterator[tuple[int, list[str]]]:
    """The fields of each line of `text` that has any, with its number."""
    given = found.options.separator
    separator = SEPARATORS.get(given, given) if given else None
    for number, line in numbered_lines(text, found.name):
        if separator is None:
            bare = re.sub(r'"[^"]*"', "", line)
            separator = next((mark for mark in "\t;,|" if mark in bare), " ")
        line = line.strip() if separator == " " else line
        try:
            row = next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True))
        except (csv.Error, TypeError, ValueError):
            cause = Message("a quote is not closed, or {--separator} is no single character.")
            raise found.error(number, cause) from None
        if any(row):
            yield number, list(map(str.strip, row))


def read_matrix_market(file: File, options: TableOptions) -> LinkTable:
    found = LinkBuilder(file.name, options)
    lines = found.lines(file)
    number, line = next(lines, (1, ""))
    banner = line.lower().split()
    if len(banner) != 5 or banner[2] not in ("coordinate", "array") or banner[3] == "complex":
        raise found.error(number, "Matrix Market starts like `%%MatrixMarket matrix coordinate real general`.")
    dense, symmetric = banner[2] == "array", banner[4] != "general"
    data = ((number, line.split()) for number, line in lines if not line.lstrip().startswith("%"))
    number, words = next(data, (number, []))
    if len(words) != (2 if dense else 3):
        raise found.error(number, "the numbers of rows, of columns and, unless it is an array, of entries are missing.")
    rows, columns, *declared = (found.whole(word, number, "size") for word in words)
    below = int(banner[4] == "skew-symmetric")  # Such an array leaves out the diagonal.
    wanted = declared[0] if declared else (rows - below) * (rows - below + 1) // 2 if symmetric else rows * columns
    prefixes = ("", "") if rows == columns else ("row ", "column ")

    count, row, column = 0, below, 1
    for number, words in data:
        count += 1
        if len(words) not in ((1,) if dense else (2, 3)):
            raise found.error(number, f"an entry cannot have {len(words)} fields.")
        if dense:
            row += 1
            if row > rows:
                column += 1
                row = column + below if symmetric else 1
        else:
            row, column = found.whole(words[0], number, "row", rows), found.whole(words[1], number, "column", columns)
        source, target = f"{prefixes[0]}{row}", f"{prefixes[1]}{column}"
        if len(words) == 2:
            found.add(source, target, "", "", number)
        else:
            found.add_cell(source, target, "", words[-1], number)
    if count != wanted:
        raise found.error(number, f"the file has {count:,} entries, and declares {wanted:,}.")
    return found.table(directed=False) if symmetric or rows != columns else found.matrix_table()
