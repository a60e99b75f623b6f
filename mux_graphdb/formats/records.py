"""Tables that programs write: Parquet, and JSON with an object per line or in one list."""

from __future__ import annotations

import io
import json
import re
from typing import Any

import pandas as pd

from mux_graphdb.decoding import HALF_CHARACTER
from mux_graphdb.errors import InputError
from mux_graphdb.formats.files import File, check_unpacked
from mux_graphdb.formats.sheet import HeaderTest, Sheet

AS_LINKS = 'Save the links as in [{"source": "a", "target": "b"}]. From NetworkX, save node_link_data.'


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


def json_sheet(file: File, encoding: str | None, is_header: HeaderTest, notes: list[str]) -> Sheet:
    text = file.text(encoding, notes)
    decoder = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)  # a name like 1.10 stays as written
    listed = text.lstrip().startswith("[")
    whole = listed or re.match(r"\s*\{\s*\n", text)  # A brace alone on its line opens one indented object.
    rows = {}
    for number, line in enumerate([text] if whole else text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), 1):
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
            raise InputError(
                f"{file.name}, {unit} {number}: each link is an object, with plain values for its names. {AS_LINKS}"
            )
    records = list(rows.values())
    top = records[0] if records else {}
    if len(records) == 1 and _is_adjacency(top):
        raise InputError(f"{file.name} has no list of links. {AS_LINKS}")
    if dict in map(type, top.values()) and not is_header([key for key in top if not isinstance(top[key], dict)]):
        records = list(map(_flat, records))
    sheet = Sheet.of_records(records, file.name, unit)
    sheet.cells.index = pd.Index(rows)
    return sheet


def _is_adjacency(record: dict[str, Any]) -> bool:
    """Whether each key has a list, or an object keyed by the other keys, as a node has its neighbours."""
    return bool(record) and all(
        isinstance(own, list) or (isinstance(own, dict) and own.keys() <= record.keys()) for own in record.values()
    )


def _flat(record: dict[str, Any], depth: int = 3) -> dict[str, Any]:
    """Its plain values, with keys like `a.properties.name` for those of inner objects, as Neo4j Browser has them."""
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict) and depth:
            flat |= {f"{key}.{inner}": own for inner, own in _flat(value, depth - 1).items()}
        elif not isinstance(value, list):
            flat[key] = value
    return flat
