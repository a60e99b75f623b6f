"""Recognise what a source is, and read it."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Protocol, TypeAlias, TypeVar

import pandas as pd

from mux_graphdb.errors import InputError, check_choice
from mux_graphdb.formats import graphs, gtfs, mpx, muxviz, records, workbook
from mux_graphdb.formats.columns import Columns
from mux_graphdb.formats.delimited import read_delimited
from mux_graphdb.formats.files import File, open_path
from mux_graphdb.formats.links import UNANSWERED, read_links
from mux_graphdb.formats.nodes import has_id, read_nodes
from mux_graphdb.formats.options import ReadOptions
from mux_graphdb.formats.sheet import HeaderTest, Sheet
from mux_graphdb.model.tables import LinkTable


class NetworkXGraph(Protocol):
    def is_multigraph(self) -> bool: ...


T = TypeVar("T")
Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | File | NetworkXGraph | Mapping[str, NetworkXGraph]

SUFFIXES = {
    **dict.fromkeys((".csv", ".txt", ".dat", ".edgelist"), "csv"),
    **dict.fromkeys((".tsv", ".tab"), "tsv"),
    **dict.fromkeys((".xlsx", ".xlsm", ".xls"), "xlsx"),
    **dict.fromkeys((".parquet", ".pq"), "parquet"),
    **dict.fromkeys((".jsonl", ".ndjson", ".json"), "jsonl"),
    **{f".{name}": name for name in ("edges", "mpx", "graphml", "gexf")},
}
FORMATS = (*dict.fromkeys(SUFFIXES.values()), "muxviz", "gtfs", "sociopatterns", "snap")
_SYNONYMS = {"excel": "xlsx", "json": "jsonl", "ndjson": "jsonl", "multinet": "mpx"}
_CONTACT_LISTS = {"sociopatterns": "time,source,target", "snap": "source,target,time"}
_READERS: dict[str, Callable[[File, ReadOptions], LinkTable]] = {
    "xlsx": workbook.read_workbook,
    "edges": muxviz.read_edges,
    "muxviz": muxviz.read_either,
    "mpx": mpx.read_mpx,
    "graphml": graphs.read_xml_graph,
    "gexf": graphs.read_xml_graph,
}


def read_source(source: Source, options: ReadOptions) -> LinkTable:
    """A path (`-` is standard input), a DataFrame, a NetworkX graph, or such graphs by the names of their layers."""
    if isinstance(source, pd.DataFrame):
        return read_links(Sheet.of(source, "the DataFrame"), options)
    if isinstance(source, Mapping):
        return LinkTable.join(
            [graphs.read_graph(graph, options, f"the graph {name!r}", str(name)) for name, graph in source.items()]
        )
    if hasattr(source, "is_multigraph"):
        return graphs.read_graph(source, options)
    opened = _open(source)
    name = opened.name if isinstance(opened, File) else str(source)
    links = _read(opened, name, options) if isinstance(opened, File) else _read_folder(opened, name, options)
    if links.rows.empty and not links.left_out[UNANSWERED]:
        raise InputError(
            f"{name} has no rows"
            + "".join(f"; left out: {count:,} {what}" for what, count in (+links.left_out).items())
            + "."
        )
    if options.needs_time and links.rows["time"].isna().all():
        raise InputError(f"--window needs times, and {name} has none.")
    return links


def read_side_table(source: Source, options: ReadOptions, read: Callable[[Sheet, ReadOptions, list[str]], T]) -> T:
    """A table about nodes, in any format of tables."""
    if isinstance(source, pd.DataFrame):
        return read(Sheet.of(source, "the DataFrame"), options, [])
    file, notes = _open(source), list[str]()
    if not isinstance(file, File):
        raise InputError(f"{source} is a folder. Name the table itself.")
    kind = recognise(file)
    if kind == "xlsx":
        sheets = workbook.read_sheets(file)
        return read(sheets[workbook.choose_sheet(file, sheets, None, has_id)], options.exact(), notes)
    options = replace(options, separator=None if kind in ("parquet", "jsonl") else _list_separator(file, options))
    return read(_sheet(file, kind, options, has_id, notes), options, notes)


def _list_separator(file: File, options: ReadOptions) -> str | None:
    """A plain list of names, which may hold blanks, must not be taken for columns."""
    head = file.text(options.encoding)[:2000].splitlines()
    return (
        None if any(len(words := re.split(r"[\s,;|]+", line.strip())) > 1 and has_id(words) for line in head) else ","
    )


def format_name(given: str) -> str:
    name = _SYNONYMS.get(given.lower(), given.lower())
    check_choice("--format", name, FORMATS)
    return name


def recognise(file: File) -> str:
    """By content where that leaves no doubt, and else by name."""
    if file.data.startswith(b"PAR1") and file.data.endswith(b"PAR1"):
        return "parquet"
    if file.members() is not None:
        return "xlsx" if workbook.is_workbook(file) else "archive"
    head = file.data[:4000].replace(b"\x00", b"").decode("utf-8", "ignore").lstrip("\ufeff \t\r\n").replace("\r", "\n")
    if head.startswith("<") and ("<graphml" in head or "<gexf" in head):
        return "graphml"
    if head.startswith(('{"', '[{"', "[\n")):
        return "jsonl"
    if (section := mpx.SECTION.match(head)) and section[1].isupper():
        return "mpx"
    if muxviz.is_configuration(file):
        return "muxviz"
    return SUFFIXES.get(file.suffix, "csv")


def _open(source: Any) -> File | list[File]:
    if not isinstance(source, File | str | os.PathLike):
        raise InputError(f"A {type(source).__name__} cannot be imported. Give a path, a DataFrame or a NetworkX graph.")
    return source if isinstance(source, File) else open_path(source)


def _read(file: File, name: str, options: ReadOptions) -> LinkTable:
    kind = format_name(options.format) if options.format else recognise(file)
    if kind != "xlsx" and (members := file.members()) is not None:
        return _read_folder(members, name, options)
    if kind == "gtfs":
        return gtfs.read_gtfs(name, file.beside(), options)
    if kind in _READERS:
        return _READERS[kind](file, options)
    if kind in _CONTACT_LISTS or (file.base.startswith("tij_") or "_tij" in file.base):
        options = replace(options, columns=options.columns or _CONTACT_LISTS.get(kind, _CONTACT_LISTS["sociopatterns"]))
    notes: list[str] = []
    return read_links(_sheet(file, kind, options, Columns(options.columns).is_header, notes), options, notes)


def _sheet(file: File, kind: str, options: ReadOptions, is_header: HeaderTest, notes: list[str]) -> Sheet:
    if kind == "parquet":
        return records.parquet_sheet(file)
    if kind == "jsonl":
        return records.json_sheet(file, options.encoding, notes)
    return read_delimited(file.text(options.encoding, notes), file.name, is_header, options.separator)


def _read_folder(files: list[File], name: str, options: ReadOptions) -> LinkTable:
    """A GTFS feed, a muxViz configuration with its files, or else every file that looks like data."""
    if gtfs.is_feed(files) or options.format == "gtfs":
        return gtfs.read_gtfs(name, files, options)
    about = ("readme", "licen", "citation")
    data = [file for file in files if file.suffix in SUFFIXES and not file.base.startswith(about)]
    data = data or (files if len(files) == 1 else [])
    if configurations := [file for file in data if muxviz.is_configuration(file)]:
        return LinkTable.join([muxviz.read_configuration(file, options) for file in configurations])
    nodes = [file for file in data if file.base.removesuffix(file.suffix) == "nodes"]
    listed = [file for file in data if file not in nodes and not file.base.endswith(muxviz.SIDE_FILES)]
    if not listed or any(recognise(file) == "archive" for file in listed):
        raise InputError(f"{name} holds no file of a known format. Unpack what is packed in it, or name the files.")
    parts = [_read(file, file.name, options) for file in listed]
    links = LinkTable.join(parts + [read_side_table(file, options, read_nodes) for file in nodes])
    if others := [file.base for file in files if file not in data]:
        links.left_out[f"other files ({', '.join(others[:5])})"] += len(others)
    return links
