"""Write tables and networks to files, in the format that a name asks for.

What is written reads back the same, and a name that a format cannot hold is refused. No output replaces a file that its
network was imported from, or a labelling sheet with answers in it.
"""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import shutil
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.formats.delimited import write_csv
from mux_graphdb.formats.files import File
from mux_graphdb.formats.networks import edge_lists, graphml_gexf, muxviz
from mux_graphdb.formats.networks.excel import write_workbook
from mux_graphdb.formats.reading import read_own_table, read_row_sheet
from mux_graphdb.formats.registry import SUFFIXES, format_name
from mux_graphdb.messages import Message
from mux_graphdb.network.row_identity import MARK
from mux_graphdb.paths import expand

_PACKERS: dict[str, Callable[[bytes], bytes]] = {".gz": gzip.compress, ".bz2": bz2.compress, ".xz": lzma.compress}
_TABLES = ("csv", "tsv", "xlsx", "parquet", "jsonl")
_ANSWERED = "is a sheet with answers in it, and is not replaced. Name another, or delete it."
_REJECTS = ("file", "line", "cause")


@dataclass(frozen=True)
class Export:
    """A network as the writers take it."""

    links: pd.DataFrame  # source, target, as a rule layer, and values
    nodes: pd.DataFrame  # id and attributes
    layers: list[str]
    directed: bool
    inputs: Collection[str] = ()  # the files that the network was imported from


def output_format(path: str | os.PathLike[str], format: str | None = None) -> str:
    file = File(os.fspath(path), bytes)
    by_name = "muxviz" if file.base.endswith("config.txt") else SUFFIXES.get(file.suffix)
    found = format_name(format) if format else by_name
    if found not in (*_TABLES, "graphml", "gexf", "mpx", "edges", "muxviz") or file.name.endswith(".zst"):
        endings = ".csv, .tsv, .xlsx, .parquet, .jsonl, .graphml, .gexf, .mpx, .edges or _config.txt"
        advice = Message("End it in {endings}, or use {--format}.", endings=endings)
        raise InputError(f"{path} names no format that can be written. " + advice)
    return found


def table_format(path: str | os.PathLike[str], format: str | None = None) -> str:
    if (kind := output_format(path, format)) not in _TABLES:
        raise InputError(f"{path} must be a table: .csv, .tsv, .xlsx, .parquet or .jsonl.")
    return kind


def write_network(
    export: Export, path: str | os.PathLike[str], format: str | None = None, guard: bool = True
) -> list[Path]:
    """Write `export` in the format that `path` or `format` names, and return the files that were written."""
    kind, path, links = output_format(path, format), Path(path), export.links
    if kind in _TABLES:
        more = {"nodes": export.nodes, "layers": pd.DataFrame({"layer": export.layers})}
        return [write_table(links, path, kind, guard, more)]
    if not {"source", "target"} <= set(links) or (kind not in ("graphml", "gexf") and "layer" not in links):
        raise InputError(f"This table does not fit the format {kind}. Export it as CSV, Excel or Parquet.")
    if kind in ("graphml", "gexf"):
        write = graphml_gexf.write_gexf if kind == "gexf" else graphml_gexf.write_graphml
        return [save(path, write(links, export.nodes, export.directed))]
    if "present" in links:
        raise InputError(f"The format {kind} cannot hold absent links. Export observations as CSV, Excel or Parquet.")
    if kind == "mpx":
        return [save(path, edge_lists.write_mpx(links, export.nodes, export.layers, export.directed))]
    files = muxviz.write_muxviz(links, export.nodes, export.layers, path.name, configuration=kind == "muxviz")
    for name in files:
        check_output(path.with_name(name), export.inputs)
    return [save(path.with_name(name), text.encode()) for name, text in files.items()]


def write_table(
    frame: pd.DataFrame,
    path: str | os.PathLike[str],
    format: str | None = None,
    guard: bool = True,
    more: dict[str, pd.DataFrame] | None = None,
) -> Path:
    """Write `frame` in the format that `path` or `format` names. `more` are further sheets, for a workbook."""
    kind = table_format(path, format)
    if kind == "xlsx":
        return save(path, write_workbook({"links" if "source" in frame else "table": frame, **(more or {})}))
    if kind == "parquet":
        return save(path, frame.to_parquet(index=False))
    if kind == "jsonl":
        return save(path, frame.to_json(orient="records", lines=True, force_ascii=False, double_precision=15).encode())
    stream = io.StringIO()
    write_csv(frame, stream, guard, "\t" if kind == "tsv" else ",")
    return save(path, stream.getvalue().encode())


def add_rejects(rows: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write bad `rows` below those that the file has from earlier imports."""
    if expand(path).is_file() and expand(path).stat().st_size > 1:
        if (earlier := read_own_table(path, _REJECTS)) is None:
            cause = f"names {path}, which holds something else than rejected rows. Name another."
            raise InputError(Message("{--rejects} ") + cause)
        rows = pd.concat([earlier, rows.astype("str")]).fillna("").drop_duplicates().astype({"line": int})
    write_table(rows, path)


def check_output(path: str | os.PathLike[str], inputs: Collection[str] = ()) -> None:
    """Refuse a `path` that holds a person's work: one of the `inputs` of a network, or a sheet with answers in it."""
    file = expand(path)
    if not file.is_file():
        return
    if any(os.path.isfile(given) and file.samefile(given) for given in inputs):  # noqa: PTH113 - it may be any text
        raise InputError(f"{path} is a file that the network is imported from, and is not replaced. Name another.")
    sheet = read_own_table(path, ("source", "target", "present"))
    if sheet is None or sheet["present"].str.strip().isin(["?", ""]).all():
        return
    if MARK in sheet or (sheet["present"] == "?").any():
        raise InputError(f"{path} {_ANSWERED}")


def save(path: str | os.PathLike[str], data: bytes) -> Path:
    """Write a file atomically, compressed if its name says so. One that is replaced keeps its mode."""
    check_output(path := expand(path))
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent} to write {path.name} in.")
    data = _PACKERS.get(path.suffix.lower(), bytes)(data)
    if path.exists() and not path.is_file():  # A pipe or a device cannot be replaced.
        path.write_bytes(data)
        return path
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as stream:
            if path.exists():
                shutil.copymode(path, partial)
            stream.write(data)
        partial.replace(path.resolve())
    finally:
        partial.unlink(missing_ok=True)
    return path


def check_unanswered(path: str | os.PathLike[str]) -> None:
    """Refuse to replace a sheet of rows that has answers in it."""
    if (lines := read_row_sheet(path)) is not None and len(lines):
        raise InputError(f"{path} {_ANSWERED}")
