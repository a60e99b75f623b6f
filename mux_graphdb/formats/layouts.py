"""Reshape tables that do not have one link per row, and restore the names in sheets that a spreadsheet has altered.

    name,interaction      respondent,friend1,friend2      source,target,tram,bus
    ABX1 (pp) BRY2,pp     Ida,Jon,Kai                     Mill,Quay,1,0

The last form has a column per layer, which `--layer-columns` names. Each row declares its edge, which takes the row's
weight and attributes, unless it says no for every layer that the network has. A blank is unknown. With `--truth` it is
an absence in a column that only marks its links, and is otherwise refused.

A labelling sheet, as `mux suggest` writes it, has a column of marks that spell each row's source, target and layer.
"""

from __future__ import annotations

import math
import re
from contextlib import suppress
from dataclasses import replace
from urllib.parse import unquote

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.formats import values
from mux_graphdb.formats.column_roles import Columns
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.formats.titles import find_column, has_usual_ends, plain
from mux_graphdb.messages import Message
from mux_graphdb.network.row_identity import PREFIX
from mux_graphdb.network.tables import CELL, FALSE_WORDS, RULES, TRUE_WORDS, LinkTable, attribute_columns
from mux_graphdb.request import TableOptions

_NAMES = ("sharedname", "name")
_INTERACTIONS = ("sharedinteraction", "interaction")
_APOC = ("_id", "_labels", "_start", "_end", "_type")
_UNKNOWN = (*values.MISSING, "?")
_YES = (*TRUE_WORDS, "x", "\u2713", "\u2714")
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_DATE_OR_FLAG = re.compile(rf"(?i)[\d\s./:,%$+()T-]+|\d*[ -]?({_MONTH})[a-z]*[ -]?\d*|true|false")
_GARBLED = re.compile(r"[?\x80-\U0010ffff]+")
_SHOWN_DIGITS = 1e-2  # A narrow column shows a long number as 1.23E+11, and is saved so.


def with_cytoscape_ends(sheet: Sheet, columns: Columns) -> Sheet:
    """Add the columns of the ends to Cytoscape's table of edges, which names each edge like `A (pp) B`."""
    if columns.names_ends or sheet.cells.empty or sheet.has_header(has_usual_ends):
        return sheet
    rows = sheet.with_header(lambda row: any(plain(title) in _NAMES for title in row), [])
    name_at, kind_at = rows.find(*_NAMES), rows.find(*_INTERACTIONS)
    if name_at is None or not values.text(rows.cells[name_at]).str.match(r"(?s).+ \(.*\) .").mean() > 0.5:
        return sheet
    rows = rows.checked(len(rows.titles), [])
    name = values.text(rows.cells[name_at])
    parts = name.str.extract(r"(?s)^(.+) \(([^()]*)\) (.+)$")
    kind = parts[1] if kind_at is None else values.text(rows.cells[kind_at])
    # A name may hold brackets too, and then only the row's own interaction tells where it ends.
    for interaction in kind[name.str.count(r" \(") > 1].dropna().unique():
        own = name[kind == interaction].str.extract(rf"(?s)^(.+?) \(({re.escape(interaction)})\) (.+)$")
        parts.loc[own.index] = own
    rows.refuse(parts[0].isna(), "Cytoscape names an edge like 'A (pp) B', and {} is not. Rename it.", name)
    header = ["" if plain(title) in (*_NAMES, *_INTERACTIONS, "suid", "selected") else title for title in rows.titles]
    cells = pd.concat([rows.cells.iloc[:, : len(header)], parts[[0, 2]], kind], axis=1)
    return rows.with_table(cells, [*header, "source", "target", "interaction"])


def partitions(path: str) -> dict[str, str]:
    """The values that the folders around a file give all its rows, as `layer=bus` does in a partitioned table."""
    folders = re.search(r"(?:(?:^|/)\w+=[^/]*)*(?=/[^/]*$)", path.replace("\\", "/"))
    pairs = re.findall(r"(\w+)=([^/]*)", folders[0] if folders else "")
    return {title: unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "") for title, value in pairs}


def with_partitions(sheet: Sheet) -> Sheet:
    """`sheet` with a column for each of its `partitions`. For a text file, only a folder like `layer=bus` counts."""
    header, found = sheet.titles, partitions(sheet.name)
    given = {title: found[title] for title in found if title not in header and (sheet.typed or title == "layer")}
    if not (given and header):
        return sheet
    sheet = sheet.checked(len(header), [])
    cells = pd.concat([sheet.cells.iloc[:, : len(header)], pd.DataFrame(given, sheet.cells.index)], axis=1)
    return sheet.with_table(cells, [*header, *given])


def split_apoc(sheet: Sheet, columns: Columns) -> tuple[Sheet, Sheet | None]:
    """Split the one table in which Neo4j's APOC writes a graph: nodes from the column `_id`, links from `_start`.

    Returns:
        The table of links, and that of nodes if `sheet` holds one.
    """
    headed = sheet.with_header(columns.is_header, [])
    header = headed.titles
    if header[:1] != ["_id"] or "_start" not in header or columns.by_position:
        return sheet, None
    headed, at = headed.checked(len(header), []), header.index("_start")
    is_node = (values.text(headed.cells[at]) == "").to_numpy()

    def part(rows: Sheet, places: slice) -> Sheet:
        titles = [title.removeprefix("_") if title in _APOC else title for title in header[places]]
        titles = [f"attr_{title}" if title in titles[:place] else title for place, title in enumerate(titles)]
        return rows.with_table(rows.cells.iloc[:, places], titles)

    return part(headed.rows(~is_node), slice(at, len(header))), part(headed.rows(is_node), slice(at))


def one_target_per_row(
    sheet: Sheet, roles: dict[str, int], targets: list[int], has_layers: bool
) -> tuple[Sheet, dict[str, int]]:
    """Turn a table with several columns of targets, like friend1 and friend2, from wide into long form.

    Args:
        sheet: the table, with a header.
        roles: the position of each role's column.
        targets: the positions of those columns, which hold text. A blank is nobody.
        has_layers: whether other columns give the layers.

    Returns:
        A table with a row for each name, in which lines repeat, and its roles. Unless it `has_layers`, and if the
        titles are of several series, like friend1, friend2, advice1 and advice2, each series is a layer.
    """
    header, named = sheet.titles, sheet.cells[targets]
    stems = [re.sub(r"[\W_]*[0-9]+$", "", header[at]) for at in targets]
    rows, columns = (named != "").to_numpy().nonzero()
    kept = [at for at in range(len(header)) if at not in targets]
    titles = [header[at] for at in kept]
    cells = sheet.cells[kept].iloc[rows].set_axis(range(len(kept)), axis=1)
    roles = {role: len(kept) if role == "target" else kept.index(at) for role, at in roles.items()}

    cells[len(titles)] = pd.array(named.to_numpy()[rows, columns], "str")
    titles.append(stems[0] if len(set(stems)) == 1 and stems[0] not in ("", *titles) else "named")
    are_series = len(set(stems)) > 1 and set(stems).isdisjoint(header[at] for at in targets)
    if are_series and not has_layers:
        cells[len(titles)] = pd.array(stems, "str").take(columns)
        roles["layer"] = len(titles)
        titles.append("series")
    return sheet.with_table(cells, titles), roles


def layer_positions(header: list[str], options: TableOptions, where: str) -> dict[str, int]:
    """The position of each of `options.layer_columns` that `header`, of the source `where`, has."""
    found: dict[str, int] = {}
    for name in options.layer_columns:
        if (at := find_column(name, header)) is not None:
            if header.count(header[at]) > 1 or at in found.values():
                column = f"{where}: the column {header[at]!r}"
                raise InputError(column + Message(" stands twice, there or in {--layer-columns}."))
            found[name] = at
    return found


def spread_layers(sheet: Sheet, links: LinkTable, positions: dict[str, int], options: TableOptions) -> None:
    """Give `links` a row for each answer in the columns of layers.

    Args:
        sheet: the table that `links` was read from.
        links: has a row with no layer for each row of the sheet.
        positions: of each layer's column.
        options: how to read numbers, and what the import means.
    """
    edges = links.rows
    parts, all_absent, linked = [], np.ones(len(edges), bool), np.zeros(len(edges), bool)
    for layer, at in positions.items():
        answer, weighted = _layer_cells(sheet, sheet.cells[at], layer, options)
        known, present = ~np.isnan(answer), answer != 0
        weight = np.where(present, answer, np.nan) if weighted else np.nan
        cells = edges.assign(layer=layer, present=present, weight=weight, time=edges["time"].where(present))
        parts.append(cells[known] if options.truth else cells[known].drop(columns=attribute_columns(cells)))
        all_absent &= ~present
        linked |= known & present
    if options.truth:
        declared, no_edge = np.zeros(len(edges), bool), ~linked
        links.left_out["weights of edges, which the truth does not have"] += int(edges["weight"].notna().sum())
    else:
        # A table of all pairs lists those with no link too. They are edges only if another layer could hold them.
        no_edge = all_absent & ({*options.layers, *options.named_layers} <= set(positions))
        rule = RULES[options.aggregation or "or"]
        lacks_count = rule.counts_links & edges["count"].isna().to_numpy() & linked
        declared = ~no_edge & ~lacks_count & rule.link_implies_edge
    if no_edge.any():
        links.notes.append(f"{sheet.name}: {no_edge.sum():,} row(s) have a link in no layer, and so make no edge.")
    links.rows = pd.concat([edges[declared], *parts], ignore_index=True)
    links.layers = list(positions)


def _layer_cells(sheet: Sheet, column: pd.Series, layer: str, options: TableOptions) -> tuple[np.ndarray, bool]:
    """(rows,) 0 for no, NaN for unknown, and else 1 or a weight; and whether the column holds weights."""
    words = values.lowered(column)
    unknown = words.isin(_UNKNOWN)
    yes, no = words.isin(_YES) & ~unknown, words.isin(FALSE_WORDS)
    other = ~(unknown | yes | no)
    cause = f"the column {layer!r} holds {{}}; write yes or no, a weight, or nothing if it is unknown."
    sheet.refuse(other & ~words.str.match(r"[+-]?[.,]?[0-9]"), cause, column)
    answer = values.numbers(sheet, words.where(other, ""), f"weight in {layer!r}", options.decimal)
    answer = answer.mask(yes, 1.0).mask(no, 0.0)
    if options.truth and (answer == 0).any():
        advice = Message("{--truth} needs every link. Fill it in, or leave {--truth} out.")
        sheet.refuse(unknown, f"the column {layer!r} is unknown here, and " + advice)
    return answer.to_numpy(float), bool((~answer.dropna().isin([0, 1])).any())


def with_restored_names(sheet: Sheet, roles: dict[str, int], at: int) -> Sheet:
    """A labelling sheet with the names that its marks, in the column `at`, spell, and a ? for each blank answer."""
    cells, marks = sheet.cells.copy(), values.text(sheet.cells[at])
    ours = marks.str.startswith(PREFIX) & (marks.str.count("/") == len(CELL))
    for place, role in enumerate(CELL, 1):
        if role in roles:
            shown = values.text(cells[roles[role]])
            written = marks[ours].map(lambda mark, place=place: unquote(mark.split("/")[place]))
            differs = written[written != shown[ours]]
            altered = [line for line, name in differs.items() if _is_altered(name, shown[line])]
            cells[roles[role]] = shown.mask(shown.index.isin(altered), written).astype("str")
    if "present" in roles:
        said = values.text(cells[roles["present"]])
        cells[roles["present"]] = said.mask(ours & (said.str.strip() == ""), "?")
    return replace(sheet, cells=cells)


def _is_altered(written: str, shown: str) -> bool:
    """Whether a spreadsheet could have turned the name that was `written` into `shown`. Other changes are edits."""
    with suppress(ValueError):
        tolerance = _SHOWN_DIGITS if "e" in shown.lower() else 1e-14
        return math.isclose(float(written), float(shown.replace(",", ".")), rel_tol=tolerance)
    if not written.isascii():  # It was saved in a code page that lacks its letters, or opened in another.
        return bool(_GARBLED.search(shown)) and _GARBLED.sub("?", written) == _GARBLED.sub("?", shown)
    return bool(_DATE_OR_FLAG.fullmatch(written)) and re.sub(r"\d+", "0", written) != re.sub(r"\d+", "0", shown)
