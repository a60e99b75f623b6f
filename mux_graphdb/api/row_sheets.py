"""Sheets with a line per row, in which a person names each row's layer."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.formats import values
from mux_graphdb.formats.files import File
from mux_graphdb.formats.reading import read_own_table
from mux_graphdb.ingest.spelling import respelled
from mux_graphdb.model.sheets import ROW_MARK, ROW_PREFIX
from mux_graphdb.model.tables import LinkTable, table
from mux_graphdb.paths import expand

_LARGEST = 20_000_000  # bytes. A larger file is no sheet, and is not looked into twice.


def read_row_sheet(source: Any) -> pd.DataFrame | None:
    """The `mark`, `layer` and `place` of each line that is filled in, or None if `source` is no sheet of rows."""
    cells, name = None, source.name if isinstance(source, File) else "the DataFrame"
    if isinstance(source, pd.DataFrame) and {"layer", ROW_MARK} <= set(source.columns):
        cells = source[["layer", ROW_MARK]].apply(values.text)
    elif isinstance(source, File) or _is_small_file(source):
        cells = read_own_table(source, ("layer", ROW_MARK))
        name = name if isinstance(source, File) else os.fspath(source)
    if cells is None:
        return None
    layer, mark = (cells[title].astype("str").str.strip().reset_index(drop=True) for title in ("layer", ROW_MARK))
    lines = pd.DataFrame({"mark": mark, "layer": layer, "place": f"{name}, row " + (layer.index + 1).astype("str")})
    lines = lines[~lines["layer"].isin(["", "?"])]
    if len(damaged := lines[~lines["mark"].str.fullmatch(f"{ROW_PREFIX}[0-9a-f]{{16}}")]):
        raise InputError(
            f"{damaged['place'].iloc[0]}: {ROW_MARK} says which row is meant, and is not as it was written."
        )
    digits = bytes.fromhex("".join(lines["mark"].str.removeprefix(ROW_PREFIX)))
    return lines.assign(mark=np.frombuffer(digits, ">u8").astype(np.uint64))


def with_known_layers(lines: pd.DataFrame, layers: Sequence[str]) -> pd.DataFrame:
    """One of the `lines` of sheets for each row, with its layer spelled as one of the `layers`."""
    spelled = respelled(LinkTable(table("rows", layer=lines["layer"])), [], layers).rows["layer"]
    lines = lines.assign(layer=spelled.array).drop_duplicates(["mark", "layer"])
    if len(unknown := lines[~lines["layer"].isin(layers)]):
        raise InputError(
            f"{unknown['place'].iloc[0]}: there is no layer {unknown['layer'].iloc[0]!r}. "
            f"Write one of {', '.join(layers[:30])}, or add it with --layers."
        )
    if len(twice := lines[lines["mark"].duplicated()]):
        raise InputError(f"{twice['place'].iloc[0]}: this row has been given another layer above. Keep one of the two.")
    return lines.reset_index(drop=True)


def check_unanswered(path: str | os.PathLike[str]) -> None:
    """Refuse to replace a sheet of rows that has answers in it."""
    if (lines := read_row_sheet(path)) is not None and len(lines):
        raise InputError(f"{path} is a sheet with answers in it, and is not replaced. Name another, or delete it.")


def _is_small_file(source: Any) -> bool:
    if not isinstance(source, str | os.PathLike):
        return False
    return os.path.isfile(path := expand(source)) and path.stat().st_size <= _LARGEST  # noqa: PTH113 - any text may come
