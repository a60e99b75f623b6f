"""Matrix Market. Nodes are named by their numbers; a matrix that is not square has `row 1` and `column 1`.

    %%MatrixMarket matrix coordinate real symmetric
    3 3 2
    2 1 0.5
    3 2 1

SciPy's reader allocates the declared size before it sees the data, so it is not used here.
"""

from __future__ import annotations

from mux_graphdb.formats.files import File
from mux_graphdb.formats.listing import Listing
from mux_graphdb.model.tables import LinkTable
from mux_graphdb.request import Request


def read(file: File, options: Request) -> LinkTable:
    """The link table of `file`."""
    found = Listing(file.name, options)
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
