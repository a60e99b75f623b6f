"""Read Parquet, and JSON with an object per line or in one list, into a sheet.

The parts of a Parquet table in a folder are one table. Where the ends lie in inner objects, as Neo4j Browser exports
them, the columns get names like `a.properties.name`.
"""

from __future__ import annotations

import io
import json
import re
from typing import Any

import pandas as pd

from mux_graphdb import limits
from mux_graphdb.errors import InputError
from mux_graphdb.formats.files import HALF_CHARACTER, File, check_unpacked, refusing_damage
from mux_graphdb.formats.layouts import partitions, with_partitions
from mux_graphdb.formats.sheet import HeaderTest, Sheet
from mux_graphdb.formats.values import lists_as_json
from mux_graphdb.network.tables import CELL

AS_LINKS = 'Save the links as in [{"source": "a", "target": "b"}]. From NetworkX, save node_link_data.'


def parquet_sheet(file: File) -> Sheet:
    from pyarrow import parquet

    with refusing_damage(lambda error: f"{file.name} is no sound Parquet file: {error}"):
        stored = parquet.read_metadata(io.BytesIO(file.data))
        size = sum(stored.row_group(at).total_byte_size for at in range(stored.num_row_groups))
        check_unpacked(max(size, stored.num_rows * stored.num_columns), len(file.data), file.name)
        frame = pd.read_parquet(io.BytesIO(file.data), dtype_backend="numpy_nullable")
    return Sheet.of(frame.reset_index(drop=not any(frame.index.names)), file.name)


def as_one_table(files: list[File], name: str) -> list[File]:
    """`files`, of the folder `name`, with the parts of a Parquet table as one file. Equal rows are all kept."""
    tables = (file for file in files if file.suffix == ".parquet")
    parts = [file for file in tables if partitions(file.name) or file.base.startswith("part-")]
    if len(parts) < 2:
        return files
    sheets = [with_partitions(parquet_sheet(file)) for file in parts]
    if len({frozenset(sheet.titles) for sheet in sheets}) > 1:
        return files
    whole = pd.concat([sheet.cells.set_axis(sheet.titles, axis=1) for sheet in sheets], ignore_index=True)
    mixed = [title for title in whole if whole[title].dtype == object]
    whole = whole.assign(**{title: lists_as_json(whole[title]).astype("str") for title in mixed})
    return [File(name, whole.to_parquet), *(file for file in files if file not in parts)]


def load_json(text: str, name: str, line: int = 1, **parsers: Any) -> Any:
    """Parse `text`, which starts at this `line` of the file `name`."""
    try:
        found = json.loads(text, **parsers)
        halves = re.search(r"\\u[dD]", text) and HALF_CHARACTER.search(json.dumps(found, ensure_ascii=False))
    except json.JSONDecodeError as error:
        raise InputError(f"{name}, line {line - 1 + error.lineno}: broken JSON ({error.msg}). Mend it.") from None
    except RecursionError:
        raise InputError(f"{name}, line {line}: nested deeper than the limit of {limits.JSON_DEPTH} levels.") from None
    if halves:
        raise InputError(f"{name}, line {line}: a \\u escape gives only half of a character. Mend it.")
    return found


def json_sheet(file: File, encoding: str | None, is_header: HeaderTest, notes: list[str]) -> Sheet:
    text = file.text(encoding, notes)
    as_written = {"parse_int": str, "parse_float": str, "parse_constant": str}  # A name may be like 1.10.
    listed = text.lstrip().startswith("[")
    whole = listed or re.match(r"\s*\{\s*\n", text)  # A brace alone on its line opens one indented object.
    lines = enumerate([text] if whole else re.split(r"\r\n?|\n", text), 1)
    rows = {number: load_json(line, file.name, number, **as_written) for number, line in lines if line.strip()}
    rows, unit = (dict(enumerate(rows[1], 1)), "object") if listed else (rows, "line")
    for number, row in rows.items():
        if not isinstance(row, dict) or any(isinstance(row.get(key), list | dict) for key in CELL):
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
    """The scalars of `record`, with keys like `a.properties.name` for inner objects, as Neo4j Browser has them."""
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict) and depth:
            flat |= {f"{key}.{inner}": own for inner, own in _flat(value, depth - 1).items()}
        elif not isinstance(value, list):
            flat[key] = value
    return flat
