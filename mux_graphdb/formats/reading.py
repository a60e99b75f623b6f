"""Read a source of any kind into the link table: a file, a folder, an archive, a DataFrame or a graph.

All folders of an archive are read. On disk, those in a folder are read only if it holds no data itself. Archives within
an archive are refused. A table is read with the flags that the network remembers for its header.

With `--layer-by file`, each file is a layer. The network remembers that for later files that have no column of layers.
With `--truth` and no `--window`, a file whose rows name no layer is one without the flag.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.formats import builders, records, values
from mux_graphdb.formats.column_roles import Columns
from mux_graphdb.formats.delimited import read_delimited
from mux_graphdb.formats.files import File, open_path, subfolders
from mux_graphdb.formats.layouts import split_apoc
from mux_graphdb.formats.links import UNANSWERED, header_key, read_links, with_header
from mux_graphdb.formats.networks import (
    edge_lists,
    excel,
    gml_nodelink,
    graphml_gexf,
    matrices,
    muxviz,
    neo4j_admin,
    pajek_ucinet,
)
from mux_graphdb.formats.node_tables import has_id, read_nodes
from mux_graphdb.formats.recognition import GROUPED, Folder, is_named_for_nodes, node_tables, recognise, sort_files
from mux_graphdb.formats.registry import UNREAD, format_name
from mux_graphdb.formats.scoping import check_files, has_groups, scope_file, scope_sides
from mux_graphdb.formats.sheet import HeaderTest, Sheet
from mux_graphdb.formats.titles import plain
from mux_graphdb.messages import Description, Message, as_options, joined
from mux_graphdb.network.node_identity import check_labels, join, named_by_label, settle_scopes, unmarked
from mux_graphdb.network.row_identity import ROW_MARK, ROW_PREFIX
from mux_graphdb.network.tables import LinkTable
from mux_graphdb.paths import expand
from mux_graphdb.request import Flags, TableOptions

_LARGEST = 20_000_000  # bytes. A larger file is no labelling sheet, and is not parsed twice.


class NetworkXGraph(Protocol):
    def is_multigraph(self) -> bool: ...


T = TypeVar("T")
Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | File | NetworkXGraph | Mapping[Any, NetworkXGraph]

# Each format of `formats.registry` is here or in `GROUPED`, or else is a plain table that `_read_table` reads.
_FILE_READERS: dict[str, Callable[[File, TableOptions], LinkTable]] = {
    "xlsx": excel.read_excel,
    "nodelink": gml_nodelink.read_nodelink,
    "matrix": matrices.read_matrix,
    "edges": muxviz.read_muxviz,
    "muxviz": muxviz.read_muxviz,
    "mpx": edge_lists.read_mpx,
    "graphml": graphml_gexf.read_graphml,
    "gexf": graphml_gexf.read_gexf,
    "gml": gml_nodelink.read_gml,
    "pajek": pajek_ucinet.read_pajek,
    "dl": pajek_ucinet.read_ucinet,
    "adjlist": edge_lists.read_adjlist,
    "sif": edge_lists.read_sif,
    "mtx": matrices.read_matrix_market,
    "konect": edge_lists.read_konect,
}
_CONTACT_LISTS = {"sociopatterns": "time,source,target", "snap": "source,target,time"}
NO_HEADER = "*"  # With a file's ending, this stands for the header of those that have none.
_STANDARD_INPUT = "standard input"
_AFTER_UUID = r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}[-_ ](.+)"


def read_source(source: Source, options: TableOptions) -> LinkTable:
    """Read a path (`-` is standard input), a DataFrame, a NetworkX graph, or a dict of such graphs by layer."""
    return settle_scopes(read_sources([source], options))


def read_sources(sources: Sequence[Source | LinkTable], options: TableOptions) -> LinkTable:
    """All `sources` as one link table, whose ids keep the marks of their scopes until `settle_scopes` is called."""
    if len(sources) == 1 and isinstance(sources[0], LinkTable):  # It has been read already.
        return sources[0]
    opened = [_open(source) if isinstance(source, str | os.PathLike) else source for source in sources]
    files = [file for file in opened if isinstance(file, File)]
    nodes = node_tables(files, options) if len(sources) > 1 else []
    given = [file if isinstance(file, File) else source for source, file in zip(sources, opened, strict=True)]
    parts = [_read_source(source, options) for source in given if not any(source is file for file in nodes)]
    links = _with_nodes(parts, nodes, options)
    if links.service.idxmax().nunique() > 1 and len(shared := links.service.dropna()):
        # Journeys across several timetables must run on one day too.
        return read_sources(sources, replace(options, date=shared.sum(axis=1).idxmax()))
    if links.graph and "SUID" in links.nodes and links.nodes["id"].str.isdecimal().all():
        note = Message(": Cytoscape's ids differ from file to file. For names, use {--id-scope label}.")
        links.notes.append(links.graph + note)
    return named_by_label(links) if options.id_scope == "label" else links


def _with_nodes(sources: list[LinkTable], files: list[File], options: TableOptions) -> LinkTable:
    """The links of all `sources`, with the tables of nodes in `files`."""
    if options.id_scope is None:
        check_files(sources)
    links = join(sources)
    parts = [links]
    for file in files:
        part = _node_table(file, links, options)
        parts.append(scope_file(part, file.name, links.scopes) if options.id_scope in ("file", "label") else part)
    if "none" not in (options.id_scope, links.stated("id_scope")):
        check_labels(dict(zip((file.name for file in files), parts[1:], strict=True)))
    return join(parts)


def _node_table(file: File, links: LinkTable, options: TableOptions) -> LinkTable:
    """Read `file` as a table of nodes, if its name says so or its ids are ends of `links`, and else as links."""
    read = partial(read_side_table, file, options, partial(read_nodes, links=links))
    if is_named_for_nodes(file):
        part = read()
        part.notes += [f"{file.name} was read as a table of nodes."] if file.stem.lower() != "nodes" else []
        return part
    with suppress(InputError):
        part = read()
        if unmarked(links.ends()).isin(unmarked(part.nodes["id"])).any():
            part.notes.append(f"{file.name} has ids and no ends, and was read as a table of nodes.")
            return part
    return _read(file, options)  # It is about something else, and is refused as a table of links.


def _read_source(source: Any, options: TableOptions) -> LinkTable:
    if isinstance(source, pd.DataFrame):
        sheet = Sheet.of(source, "the DataFrame")
        return _with_remembered_flags(sheet.name, options, lambda _: [sheet], partial(read_links, sheet))
    if isinstance(source, Mapping):
        return builders.read_graphs(source, options)
    if hasattr(source, "is_multigraph"):
        return builders.read_graph(source, options)
    if options.layer_by == "file" and options.needs_time:
        raise InputError(Message("{--layer-by file} and {--window} both say what a layer is. Leave one out."))
    opened = _open(source)
    name = opened.name if isinstance(opened, File) else str(source)
    links = _read(opened, options) if isinstance(opened, File) else _read_tree(opened, name, options)
    if links.rows.empty and options.may_be_empty and (links.columns or len(links.rejected)):
        links.notes.append(f"{name} has no rows.")
    elif links.scopes and len(links.nodes):  # neo4j-admin keeps nodes in files of their own.
        return links
    elif links.rows.empty and not links.left_out[UNANSWERED]:
        left_out = (f"left out: {count:,} " + what for what, count in (+links.left_out).items())
        raise InputError(joined("; ", [f"{name} has no rows", *left_out]) + ".")
    elif options.needs_time and links.rows["time"].isna().all():
        raise InputError(Message("{--window} needs times, and {name} has none.", name=name))
    return links


def read_side_table(
    source: Source,
    options: TableOptions,
    read: Callable[[Sheet, TableOptions, list[str]], T],
    name: str = "the DataFrame",
) -> T:
    """Open `source`, a table about nodes in any format, and pass it to `read`. Errors call a DataFrame by `name`."""
    if isinstance(source, pd.DataFrame):
        return read(Sheet.of(source, name), options, [])
    file, notes = _open(source), list[str]()
    if not isinstance(file, File):
        raise InputError(f"{source} is a folder. Name the table itself.")
    kind = recognise(file)
    kind = "jsonl" if kind == "nodelink" else kind
    if kind == "neo4j":
        return read(neo4j_admin.read_table(file, options, notes).sheet, options.exact(), notes)
    if kind == "xlsx":
        sheets = excel.read_sheets(file)
        return read(sheets[excel.choose_sheet(file, sheets, None, has_id)], options.exact(), notes)
    options = replace(options, separator=None if kind in ("parquet", "jsonl") else _list_separator(file, options))
    return read(_sheet(file, kind, options, has_id, notes), options, notes)


def read_own_table(path: str | os.PathLike[str] | File, titles: Sequence[str]) -> pd.DataFrame | None:
    """The table with these `titles` in a file that mux wrote, as text, or None. It may be saved in any format."""

    def is_header(row: list[str]) -> bool:
        return set(titles) <= set(map(str, row))

    with suppress(InputError):
        file = _open(path)
        assert isinstance(file, File)
        # Most files are told apart without being parsed.
        if not any("".join(titles[-1:]).encode() in part.data.replace(b"\0", b"") for part in file.members() or [file]):
            return None
        kind = recognise(file)
        for sheet in (sheet.with_header(is_header, []) for sheet in _sheets(file, kind, TableOptions(), is_header)):
            if is_header(header := sheet.titles):
                cells = sheet.cells.iloc[:, : len(header)].apply(values.text).set_axis(header, axis=1).astype("str")
                return cells.replace(f"^'({values.FORMULA})", r"\1", regex=True) if kind in ("csv", "tsv") else cells
    return None


def _list_separator(file: File, options: TableOptions) -> str | None:
    """A comma for a plain list of names, so that blanks in them do not separate columns, and else None."""
    head = file.text(options.encoding)[:2000].splitlines()
    has_marks = bool(head and re.search(r"[\t;|]", head[0]))
    rows = (re.split(r"[\s,;|]+", line.strip()) for line in head)
    return None if has_marks or any(len(row) > 1 and has_id(row) for row in rows) else ","


def _open(source: Any) -> File | list[File]:
    if not isinstance(source, File | str | os.PathLike):
        raise InputError(f"A {type(source).__name__} cannot be read. Give a path, a DataFrame or a NetworkX graph.")
    return source if isinstance(source, File) else open_path(source)


def _with_remembered_flags(
    name: str,
    options: TableOptions,
    sheets: Callable[[TableOptions], list[Sheet]],
    read: Callable[[TableOptions], LinkTable],
) -> LinkTable:
    """Call `read` with the flags that the network remembers for the header of one of the source's `sheets`."""
    recalled: Flags = {}
    for header, flags in options.readings.items():
        if header.startswith(NO_HEADER):
            continue
        with suppress(InputError):  # They are for other files, then.
            trial = options.with_remembered(flags)
            if any(header_key(with_header(sheet, trial, [])) == header for sheet in sheets(trial)):
                recalled = {flag: value for flag, value in flags.items() if flag not in options.table_flags()}
                break
    options = options.with_remembered(recalled)
    links = read(options)
    links.rows = links.rows.assign(truth=bool(options.truth), complete=bool(options.complete_labels))
    if links.header:
        links.readings[links.header] = options.table_flags()
    if spelled := as_options(recalled):
        links.notes.append(f"{name}: read with " + spelled + ", as was a file with this header before.")
    return links


def _read(file: File, options: TableOptions) -> LinkTable:
    if _kind(file, options) != "xlsx" and (members := file.members()) is not None:
        return _read_folder(members, file.name, options)

    def sheets(trial: TableOptions) -> list[Sheet]:
        kind = _kind(file, trial)
        has_header = kind in ("xlsx", "neo4j") or kind not in (*_FILE_READERS, *GROUPED)
        return _sheets(file, kind, trial, Columns(trial.columns).header_test(trial.header)) if has_header else []

    return _with_remembered_flags(file.name, options, sheets, partial(_read_file, file))


def _kind(file: File, options: TableOptions) -> str:
    kind = format_name(options.format) if options.format else recognise(file)
    if options.format and kind in ("jsonl", "graphml", "gexf", "matrix"):  # These names each stand for a family.
        found = recognise(file)
        family = {"jsonl": "nodelink", "graphml": "gexf", "gexf": "graphml", "matrix": "xlsx"}
        kind = found if found == family[kind] else kind
    return kind


def _read_file(file: File, options: TableOptions) -> LinkTable:
    kind = _kind(file, options)
    # With --columns a file of neo4j-admin is a plain table, unless its deletions would then be taken for links.
    has_actions = ":ACTION" in file.head.partition("\n")[0].upper()
    if kind == "neo4j" and Columns(options.columns).names_ends and not has_actions:
        links = _read_table(file, "csv", options)
    elif kind in GROUPED:
        _, read = GROUPED[kind]
        links = replace(read(file.name, [file] if kind == "neo4j" else file.beside(), options), header=None)
    elif kind in _FILE_READERS:
        links = _FILE_READERS[kind](file, options)
        links.header = links.header if kind == "xlsx" else None
    else:
        links = _read_table(file, kind, options)
    links = _with_stated_scope(links, file.name, options)
    has_layers = links.own_layers if kind == "xlsx" else kind == "muxviz" and links.layers
    return links if has_layers else _with_file_layer(links, file.name, options)


def _with_stated_scope(links: LinkTable, path: str, options: TableOptions) -> LinkTable:
    """Mark the ids of a whole file as `--id-scope` says, unless its reader has done so."""
    if options.id_scope is None:
        return links
    links.graph = None  # Its nodes are not to be matched by a guess.
    if links.feed and options.id_scope != "none":
        cause = Message(" is a timetable, whose stops are told apart by their places. Leave {--id-scope} out.")
        raise InputError(path + cause)
    if options.id_scope in ("file", "label"):
        return scope_file(links, path)
    applied = any(scope.basis == "stated" for scope in links.scopes.values())
    if options.id_scope != "none" and len(links.rows) and not applied:  # Its format has no columns.
        scope_sides(links, options.id_scope, path)
    return links


def _with_file_layer(links: LinkTable, path: str, options: TableOptions) -> LinkTable:
    """Put all rows into a layer named after their file, if `--layer-by file` asks or a truth names no layer."""
    named = links.rows["layer"] != ""
    lacks_layers = not (named.any() or options.windowed or path == _STANDARD_INPUT)
    by_file = (options.layer_by or options.usual_layer_by) == "file"
    if options.layer_by is None and not links.feed:  # What is only remembered does not apply to a sheet of labels.
        by_file &= lacks_layers and "layer" not in map(plain, links.columns)
    if by_file and path == _STANDARD_INPUT:
        raise InputError(Message("{--layer-by file} needs a file's name, and standard input has none. Name the file."))
    if not (by_file or (options.truth and lacks_layers and not links.layers)) or (links.rows.empty and links.scopes):
        return links
    layer = File(path, bytes).stem.encode(errors="backslashreplace").decode() or path
    if not links.feed:
        links.left_out[Message("layer names in rows, since {--layer-by file} decides the layer")] += int(named.sum())
    # With a file per interview and kind of tie, what follows the interview's UUID is a layer that all of them share.
    kind = re.search(_AFTER_UUID, layer) if has_groups(links) or links.rows.empty else None
    links.become_layer(kind[1] if kind else layer, path)
    links.own_layers = {} if kind else links.own_layers
    note = f"{kind[1]!r} is a layer of several interviews." if kind else f"{path} is the layer {layer!r}."
    links.notes.append(Description("{note}", note=note))
    return links


def _read_table(file: File, kind: str, options: TableOptions) -> LinkTable:
    if kind in ("csv", "tsv") and not options.columns and (found := matrices.read_if_matrix(file, options)):
        return found
    options = replace(options, columns=options.columns or _CONTACT_LISTS.get(kind))
    notes: list[str] = []
    columns = Columns(options.columns)
    sheet, nodes = split_apoc(_sheet(file, kind, options, columns.header_test(options.header), notes), columns)
    links = read_links(sheet, options, notes)
    return links if nodes is None else join([links, read_nodes(nodes, options, [])])


def _sheets(file: File, kind: str, options: TableOptions, is_header: HeaderTest) -> list[Sheet]:
    return [*excel.read_sheets(file).values()] if kind == "xlsx" else [_sheet(file, kind, options, is_header, [])]


def _sheet(file: File, kind: str, options: TableOptions, is_header: HeaderTest, notes: list[str]) -> Sheet:
    if kind == "parquet":
        return records.parquet_sheet(file)
    if kind == "jsonl":
        return records.json_sheet(file, options.encoding, is_header, notes)
    asks = options.header is None and not options.columns
    return read_delimited(file.text(options.encoding, notes), file.name, is_header, options.separator, asks=asks)


def _read_tree(files: list[File], name: str, options: TableOptions) -> LinkTable:
    """Read a folder on disk. The folders in it are read only if it holds no data itself."""
    found = sort_files(files, options.format and format_name(options.format))
    if not found.groups and not found.links:
        return _read_folder(_files_below(name), name, options)
    links = _read_folder(files, name, options)
    if inner := subfolders(name):
        links.left_out[f"folders ({', '.join(folder.name for folder in inner[:5])})"] += len(inner)
    return links


def _files_below(folder: str | os.PathLike[str]) -> list[File]:
    files = open_path(folder)
    below = [file for inner in subfolders(folder) for file in _files_below(inner)]
    return [*files, *below] if isinstance(files, list) else below


def _read_folder(files: list[File], name: str, options: TableOptions) -> LinkTable:
    """Read each of the `files` that looks like data. The others are counted and named as left out."""
    format = options.format and format_name(options.format)
    found = sort_files(files, format)
    if format in GROUPED and not found.groups:  # The format's own reader says what is missing.
        found = Folder(groups=[(format, files)])
    packed = any(file.members() is not None and not excel.is_workbook(file) for file in found.links)
    if packed or not (found.groups or found.links):
        known = [f"{f.base} is {title}" for f in files for title, ends, _ in UNREAD if f.suffix in ends.split()]
        advice = f"{known[0]}, which mux does not read." if known else "Unpack what is packed in it, or name the files."
        raise InputError(f"{name} holds no file of a known format. {advice}")
    parts = []
    for kind, own in found.groups:
        title = name if len(found.groups) == 1 else own[0].folder
        _, read = GROUPED[kind]
        parts.append(_with_file_layer(_with_stated_scope(read(title, own, options), title, options), title, options))
    nodes, tables = node_tables(found.links, options), records.as_one_table(found.links, name)
    parts += [_read(file, options) for file in tables if file not in nodes]
    links = _with_nodes(parts, found.nodes + nodes, options)
    if others := [file.base for file in found.others]:
        links.left_out[f"other files ({', '.join(others[:5])})"] += len(others)
    return links


def read_row_sheet(source: Any) -> pd.DataFrame | None:
    """The `mark`, `layer` and `place` of each line that is filled in, or None if `source` is no sheet of rows."""
    cells, titles = None, ["layer", ROW_MARK]
    if isinstance(source, pd.DataFrame) and set(titles) <= set(source.columns):
        cells, name = source[titles].apply(values.text), "the DataFrame"
    elif isinstance(source, File):
        cells, name = read_own_table(source, titles), source.name
    elif isinstance(source, str | os.PathLike) and os.path.isfile(path := expand(source)):  # noqa: PTH113 - any text
        cells, name = read_own_table(source, titles) if path.stat().st_size <= _LARGEST else None, os.fspath(source)
    if cells is None:
        return None
    layer, mark = (cells[title].astype("str").str.strip().reset_index(drop=True) for title in titles)
    lines = pd.DataFrame({"mark": mark, "layer": layer, "place": f"{name}, row " + (layer.index + 1).astype("str")})
    lines = lines[~lines["layer"].isin(["", "?"])]
    if len(damaged := lines["place"][~lines["mark"].str.fullmatch(f"{ROW_PREFIX}[0-9a-f]{{16}}")]):
        raise InputError(f"{damaged.iloc[0]}: {ROW_MARK} says which row is meant, and is not as it was written.")
    digits = bytes.fromhex("".join(lines["mark"].str.removeprefix(ROW_PREFIX)))
    return lines.assign(mark=np.frombuffer(digits, ">u8").astype(np.uint64))


def read_input(source: Source, name: str, options: TableOptions) -> LinkTable:
    """Read `source` as `read_sources` does, but with `name` for a DataFrame in error messages."""
    if isinstance(source, pd.DataFrame):
        return read_links(Sheet.of(source, name), options)
    return read_sources([source], options)
