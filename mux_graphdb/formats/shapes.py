"""Tables that hold their links in another shape than a row with two ends.

name,interaction            respondent,friend1,friend2
ABX1 (pp) BRY2,pp           Ida,Jon,Kai
"""

from __future__ import annotations

import re
from dataclasses import replace
from urllib.parse import unquote

import pandas as pd

from mux_graphdb.formats import values
from mux_graphdb.formats.columns import Columns
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.formats.titles import has_usual_ends, plain

_NAMES = ("sharedname", "name")
_APOC = ("_id", "_labels", "_start", "_end", "_type")


def with_named_ends(sheet: Sheet, columns: Columns) -> Sheet:
    """Cytoscape's table of edges names each like `A (pp) B`. Such a `sheet` gets its columns from that."""
    if columns.by_position or "source" in columns.by_name or sheet.cells.empty:
        return sheet
    if has_usual_ends(sheet.with_header(has_usual_ends, []).header or []):
        return sheet
    rows = sheet.with_header(lambda row: any(plain(title) in _NAMES for title in row), [])
    header = rows.header or []
    names = list(map(plain, header))
    titles = [names.index(name) for name in _NAMES if name in names]
    if not titles or not values.text(rows.cells[titles[0]]).str.match(r"(?s).+ \(.*\) .").mean() > 0.5:
        return sheet
    rows = rows.checked(len(header), [])
    title = values.text(rows.cells[titles[0]])
    parts = title.str.extract(r"(?s)^(.+) \(([^()]*)\) (.+)$")
    kinds = [names.index(name) for name in ("sharedinteraction", "interaction") if name in names]
    kind = values.text(rows.cells[kinds[0]]) if kinds else parts[1]
    # A name may hold brackets too, and then only the row's own interaction tells where it ends.
    for interaction in kind[title.str.count(r" \(") > 1].dropna().unique():
        own = title[kind == interaction].str.extract(rf"(?s)^(.+?) \(({re.escape(interaction)})\) (.+)$")
        parts.loc[own.index] = own
    rows.refuse(parts[0].isna(), "Cytoscape names an edge like 'A (pp) B', and {} is not. Rename it.", title)
    cells = pd.concat([rows.cells.iloc[:, : len(header)], parts[[0, 2]], kind], axis=1, ignore_index=True)
    copies = [*titles, *kinds, *(at for at, name in enumerate(names) if name in ("suid", "selected"))]
    header = ["" if at in copies else name for at, name in enumerate(header)]
    return replace(rows, cells=cells, header=[*header, "source", "target", "interaction"], widths=None)


def partitions(path: str) -> dict[str, str]:
    """The values that the folders around a file give all its rows, as `layer=bus` does in a partitioned table."""
    folders = re.search(r"(?:(?:^|/)\w+=[^/]*)*(?=/[^/]*$)", path.replace("\\", "/"))
    pairs = re.findall(r"(\w+)=([^/]*)", folders[0] if folders else "")
    return {title: unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "") for title, value in pairs}


def with_partitions(sheet: Sheet) -> Sheet:
    """With a column for each of its `partitions`. A folder around a file of text may mean anything, unless a layer."""
    header, found = sheet.header or [], partitions(sheet.name)
    given = {
        title: value for title, value in found.items() if title not in header and (sheet.typed or title == "layer")
    }
    if not (given and header):
        return sheet
    sheet = sheet.checked(len(header), [])
    cells = pd.concat([sheet.cells.iloc[:, : len(header)], pd.DataFrame(given, sheet.cells.index)], axis=1)
    return replace(sheet, cells=cells.set_axis(range(cells.shape[1]), axis=1), header=[*header, *given], widths=None)


def without_nodes(sheet: Sheet, columns: Columns) -> tuple[Sheet, Sheet | None]:
    """Neo4j's APOC writes a whole graph as one table: the nodes' columns from `_id`, then the links' from `_start`.

    Returns:
        The table of links, and that of nodes if `sheet` holds one.
    """
    headed = sheet.with_header(columns.is_header, [])
    header = headed.header or []
    if header[:1] != ["_id"] or "_start" not in header or columns.by_position:
        return sheet, None
    headed, at = headed.checked(len(header), []), header.index("_start")
    is_node = (values.text(headed.cells[at]) == "").to_numpy()

    def part(rows: Sheet, places: slice) -> Sheet:
        titles = [title.removeprefix("_") if title in _APOC else title for title in header[places]]
        titles = [f"attr_{title}" if title in titles[:place] else title for place, title in enumerate(titles)]
        cells = rows.cells.iloc[:, places].set_axis(range(len(titles)), axis=1)
        return replace(rows, cells=cells, header=titles, widths=None)

    return part(headed.rows(~is_node), slice(at, len(header))), part(headed.rows(is_node), slice(at))


def one_target_per_row(
    sheet: Sheet, roles: dict[str, int], targets: list[int], has_layers: bool
) -> tuple[Sheet, dict[str, int]]:
    """Stack a table with a column for each person named, so that whatever is guessed holds for all of them.

    Args:
        sheet: the table, with a header.
        roles: the position of each role's column.
        targets: the positions of those columns, which hold text. A blank is nobody.
        has_layers: whether other columns give the layers.

    Returns:
        A table with a row for each name, in which lines repeat, and its roles. Unless it `has_layers`, and if the
        titles are of several series, like friend1, friend2, advice1 and advice2, each series is a layer.
    """
    header, named = sheet.header or [], sheet.cells[targets]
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
    return replace(sheet, cells=cells, header=titles, widths=None), roles
