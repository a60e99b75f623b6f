"""Tables that programs write: Parquet, and JSON with an object per line or in one list."""

from __future__ import annotations

import io
import json
import re

import pandas as pd

from mux_graphdb.decoding import HALF_CHARACTER
from mux_graphdb.errors import InputError
from mux_graphdb.formats.files import File, check_unpacked
from mux_graphdb.formats.sheet import Sheet


def parquet_sheet(file: File) -> Sheet:
    from pyarrow import parquet

    try:
        stored = parquet.read_metadata(io.BytesIO(file.data))
        size = sum(stored.row_group(at).total_byte_size for at in range(stored.num_row_groups))
        check_unpacked(max(size, stored.num_rows * stored.num_columns), len(file.data), file.name)
        frame = pd.read_parquet(io.BytesIO(file.data), dtype_backend="numpy_nullable")
    except (InputError, MemoryError):
        raise
    except Exception as error:  # pandas passes on whatever damaged metadata raises
        raise InputError(f"{file.name} is no sound Parquet file: {error}") from None
    return Sheet.of(frame.reset_index(drop=not any(frame.index.names)), file.name)


def json_sheet(file: File, encoding: str | None, notes: list[str]) -> Sheet:
    text = file.text(encoding, notes)
    decoder = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)  # a name like 1.10 stays as written
    listed = text.lstrip().startswith("[")
    rows = {}
    for number, line in enumerate([text] if listed else text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), 1):
        try:
            if line.strip():
                rows[number] = decoder.decode(line)
        except (json.JSONDecodeError, RecursionError) as error:
            where = f"{file.name}, line {number - 1 + getattr(error, 'lineno', 1)}"
            raise InputError(f"{where}: broken JSON. Write one object per line, or one list of objects.") from None
    rows, unit = (dict(enumerate(rows[1], 1)), "object") if listed else (rows, "line")
    escapes = re.search(r"\\u[dD]", text) is not None
    for number, row in rows.items():
        if escapes and HALF_CHARACTER.search(json.dumps(row, ensure_ascii=False)):
            raise InputError(f"{file.name}, {unit} {number}: a \\u escape gives only half of a character. Mend it.")
        if not isinstance(row, dict) or any(
            isinstance(row.get(key), list | dict) for key in ("source", "target", "layer")
        ):
            raise InputError(f"{file.name}, {unit} {number}: each link is an object, with plain values for its names.")
    sheet = Sheet.of_records(list(rows.values()), file.name, unit)
    sheet.cells.index = pd.Index(rows)
    return sheet
