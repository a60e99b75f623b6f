"""Read the tables beside the links: attributes of nodes, surveys, respondents, degrees, and allowed types.

id,label,lat,lon          node,layer
940,Bank,51.51,-0.09      940,tube
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection

import numpy as np
import pandas as pd

from mux_graphdb import limits
from mux_graphdb.errors import InputError
from mux_graphdb.formats import values
from mux_graphdb.formats.scoping import lists_unlinked_egos, scope_nodes
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.formats.titles import PREDICATES, find_column, has_usual_ends, is_column_name, is_of_egos, plain
from mux_graphdb.network import Floats
from mux_graphdb.network.names import without_point_zero
from mux_graphdb.network.node_identity import are_numbers, unmarked
from mux_graphdb.network.tables import NODE_PROPERTIES, Constraints, LinkTable, table
from mux_graphdb.request import TableOptions

_IDS = ("id", "node", "nodeid", "actor", "name", "nodename")
_NUMERIC = r"[+-]?(?:0|[1-9][0-9]{0,14}|[0-9]*[.,][0-9]+|[0-9]+\.)(?:[eE][+-]?[0-9]{1,2})?"  # 007 is a code
_GROUPED = r"[+-]?[1-9][0-9]{0,2}(?:(?:,[0-9]{3})+\.[0-9]+|(?:\.[0-9]{3})+,[0-9]+)"  # 1,234.5 and 1.234,5
_NUMBER = f"(?:{_NUMERIC}|{_GROUPED})"
_CODE = r"0[0-9]+|[0-9]{16,}"
_TOTALS = ("total", "totals", "grandtotal", "sum", "summe", "gesamt")


def has_id(row: list[str]) -> bool:
    return any(plain(name) in _IDS for name in row)


def is_keyed(sheet: Sheet) -> bool:
    """Whether `sheet` has a header with a title like `id`."""
    return has_id(sheet.with_header(has_id, []).header or [])


def read_nodes(sheet: Sheet, options: TableOptions, notes: list[str], links: LinkTable | None = None) -> LinkTable:
    """A table of nodes and their attributes. The `links` that were read before help to tell its key and its scope."""
    links = links or LinkTable()
    sheet, at = _keyed(sheet, notes, links)
    header = sheet.titles
    if lists_unlinked_egos(header[at], links):
        return LinkTable(left_out=Counter({"rows about egos, who are no ends of links": len(sheet.cells)}))
    ids = values.names(sheet, sheet.cells[at], "id", options.guard)
    ids = without_point_zero(ids) if options.point_zero == "drop" else ids
    ids, scopes = scope_nodes(sheet, ids, at, options, links)
    given = {name: sheet.cells[place] for place, name in enumerate(header) if place != at and name}
    if len(given) < sum(map(bool, header)) - 1:
        raise InputError(f"{sheet.name} has two columns of the same name. Rename one.")
    nodes = pd.DataFrame({"id": ids, "listed": True, **attributes(sheet, given, options, notes)})
    _check_total(sheet, nodes)
    nodes = nodes.drop_duplicates()
    cause = "the node {} is listed before, with other attributes. If another column tells them apart, see --id-scope."
    sheet.refuse(nodes["id"].duplicated(), cause, unmarked(nodes["id"]))
    return LinkTable(nodes=nodes.reset_index(drop=True), notes=notes, scopes=scopes)


def read_surveyed(sheet: Sheet, options: TableOptions, notes: list[str], respondent: bool = False) -> LinkTable:
    """A table of nodes and the layers that they were surveyed in. A `respondent` needs no layer."""
    sheet = _with_ids(sheet, notes)
    header = list(map(plain, sheet.titles))
    if "layer" not in header and not respondent:
        raise InputError(f"{sheet.name} needs the columns node and layer; it has {', '.join(sheet.titles)}.")
    node = values.names(sheet, sheet.cells[_id_column(header)], "node", options.guard)
    column = sheet.cells[header.index("layer")] if "layer" in header else pd.Series("", node.index, "str")
    layer = values.names(sheet, column, "layer", options.guard, required=not respondent)
    if options.point_zero == "drop":
        node, layer = without_point_zero(node), without_point_zero(layer)
    place = f"{sheet.origin} " + node.index.astype("str")
    surveyed = table("survey_rows", node=node, layer=layer, respondent=respondent, place=place)
    return LinkTable(surveyed=surveyed, notes=notes)


def attributes(
    sheet: Sheet, given: dict[str, pd.Series], options: TableOptions, notes: list[str]
) -> dict[str, pd.Series]:
    """The `given` columns as numbers where they hold nothing else, or else as text, under their stored names."""
    if len(given) > limits.ATTRIBUTES:
        raise InputError(
            f"{sheet.name} has {len(given):,} attributes of nodes, and the limit is {limits.ATTRIBUTES:,}. Keep fewer."
        )
    stored = stored_names(given, lambda name: name in NODE_PROPERTIES, "node", notes)
    return {stored[name]: _typed(sheet, column, name, options) for name, column in given.items()}


def stored_names(given: Collection[str], is_ours: Callable[[str], bool], of: str, notes: list[str]) -> dict[str, str]:
    """The property that each attribute of a node or an edge is stored as."""
    found: dict[str, str] = {}
    for name in given:
        free = name.replace("\x00", "")[:200]
        while not free or is_ours(free) or free in found.values() or (free != name and free in given):
            free = f"attr_{free}"
        if free != name:
            notes.append(f"The {of} attribute {name!r} is stored as {free!r}.")
        found[name] = free
    return found


def _check_total(sheet: Sheet, nodes: pd.DataFrame) -> None:
    """Refuse a last row like `Total` that adds up the others."""
    if sheet.typed or len(nodes) < 3 or plain(nodes["id"].iloc[-1]) not in _TOTALS:
        return
    numbers = nodes.select_dtypes("number").astype(float)
    if np.isclose(numbers.iloc[:-1].sum(), numbers.iloc[-1]).any():
        raise InputError(f"{sheet.origin} {nodes.index[-1]}: this row adds up the others, and is no node. Take it out.")


def _typed(sheet: Sheet, column: pd.Series, name: str, options: TableOptions) -> pd.Series:
    is_category = find_column(name, list(options.categories)) is not None
    if not is_category:
        column = column if column.dtype.kind == "f" else column.convert_dtypes()
        if column.dtype.kind in "ifb":
            return column
    column = values.lists_as_json(column)
    words = values.names(sheet, column, name, options.guard, required=False, most=limits.TEXT_BYTES)
    filled = words[~words.str.lower().isin(values.MISSING)]
    if not (is_category or sheet.typed or plain(name) == "label" or filled.empty or filled.str.fullmatch(_CODE).any()):
        numeric = filled.str.fullmatch(_NUMBER)
        if numeric.all():
            numbers = values.numbers(sheet, words, f"{name!r} (a number, unless in --categories)", options.decimal)
            return numbers.astype("Int64") if filled.str.fullmatch(r"[+-]?[0-9]+").all() else numbers
        if plain(name) not in _IDS:
            values.check_stray_text(sheet, filled, numeric, name)
    return words.mask(words == "")


def _with_ids(sheet: Sheet, notes: list[str]) -> Sheet:
    if not is_keyed(sheet):
        raise _no_ids(sheet)
    sheet = sheet.with_header(has_id, notes)
    return sheet.checked(len(sheet.titles), notes)


def _keyed(sheet: Sheet, notes: list[str], links: LinkTable) -> tuple[Sheet, int]:
    """A table of nodes with its header, and the position of its ids: by their title, or by the ends of `links`."""
    if is_keyed(sheet):
        sheet = _with_ids(sheet, notes)
        return sheet, _titled_key(sheet, links, notes)
    sheet = sheet.with_header(lambda row: not row[0].startswith(("#", "%")) or any(row[1:]), notes)
    if not sheet.header or has_usual_ends(sheet.header):
        raise _no_ids(sheet)
    rows = sheet.checked(len(sheet.header), notes)
    at = _untitled_key(rows, links)
    notes.append(f"{sheet.name}: the nodes' ids are in the column {sheet.header[at]!r}.")
    return rows, at


def _titled_key(sheet: Sheet, links: LinkTable, notes: list[str]) -> int:
    """The position of the column that is named like `id`, unless another has far more of the ends of `links`."""
    header, ends = sheet.titles, unmarked(links.ends())
    usual = _id_column(header)
    if ends.empty or (share := ends.isin(values.text(sheet.cells[usual])).mean()) >= 0.5:
        return usual
    shares = _shares(sheet, ends, bool(links.scopes))
    if shares.max() >= (0.9 if share else 0.5):
        at = int(shares.argmax())
        notes.append(f"{sheet.name}: the ends of the links are in {header[at]!r}, which is the key.")
        return at
    if not share:
        notes.append(f"{sheet.name}: no {header[usual]!r} is an end of these links, so its nodes stand apart.")
    return usual


def _untitled_key(sheet: Sheet, links: LinkTable) -> int:
    """The position of the column that has most ends of `links`, and else of the first, if that can be the key."""
    header, ends = sheet.titles, unmarked(links.ends())
    has_alters = any(plain(name).startswith("alt") for name in header)
    if is_of_egos(header[0]) and sheet.cells[0].is_unique and not has_alters:
        return 0
    shares = _shares(sheet, ends, bool(links.scopes))
    at = int(shares.argmax()) if shares.max() >= 0.5 else 0
    is_title = not ends.isin([header[at]]).any() and not re.fullmatch(values.NUMBER, header[at])
    if not (is_title and (shares[at] or is_column_name(header[at]) or are_numbers(values.text(sheet.cells[at])))):
        raise _no_ids(sheet)
    return at


def _shares(sheet: Sheet, ends: pd.Series, scoped: bool) -> Floats:
    """(columns,) the share of the `ends` that each has, or 0 if it cannot be a key. `scoped` ids may repeat."""
    shares = np.zeros(len(sheet.titles))
    for at, title in enumerate(sheet.titles):
        column = values.text(sheet.cells[at])
        if len(ends) and (column.is_unique or (scoped and not is_of_egos(title))):
            shares[at] = ends.isin(column).mean()
    return shares


def _no_ids(sheet: Sheet) -> InputError:
    return InputError(f"{sheet.name} needs a header with a column id (or node) that holds the nodes' names.")


def _id_column(header: list[str]) -> int:
    names = list(map(plain, header))
    return next(names.index(name) for name in _IDS if name in names)


def read_degrees(sheet: Sheet, options: TableOptions, notes: list[str]) -> pd.DataFrame:
    """Known degrees: node, layer, and degree or out_degree and in_degree."""
    sheet = _with_ids(sheet, notes)
    found = read_surveyed(sheet, options, notes).surveyed[["node", "layer"]]
    header = list(map(plain, sheet.titles))
    for name in (name for name in ("degree", "out_degree", "in_degree") if plain(name) in header):
        degree = values.numbers(sheet, sheet.cells[header.index(plain(name))], name, options.decimal)
        sheet.refuse(degree < 0, "the degree {} is negative.", degree)
        found[name] = degree.to_numpy()
    return found


def read_allowed(sheet: Sheet, options: TableOptions, notes: list[str]) -> LinkTable:
    """A row per layer and pair of types that it can join. A blank or * is any type."""
    sheet = sheet.with_header(lambda row: "sourcetype" in map(plain, row), notes)
    header = list(map(plain, sheet.titles))
    header = ["layer" if name in PREDICATES and "layer" not in header else name for name in header]
    if not {"layer", "sourcetype", "targettype"} <= set(header):
        raise InputError(f"{sheet.name} needs a header with the columns layer, source_type and target_type.")
    sheet = sheet.checked(len(header), notes)
    layer = values.names(sheet, sheet.cells[header.index("layer")], "layer", options.guard)
    ends = (
        values.names(sheet, sheet.cells[header.index(name)], "type", options.guard, required=False).replace("*", "")
        for name in ("sourcetype", "targettype")
    )
    return LinkTable(constraints=Constraints(tuple(sorted(set(zip(layer, *ends, strict=True))))), notes=notes)


def read_node_list(sheet: Sheet, options: TableOptions, notes: list[str]) -> list[str]:
    """The id column of a table or, with no header, a name per line."""
    if is_keyed(sheet):
        return list(read_nodes(sheet, options, notes).nodes["id"])
    return list(values.names(sheet, sheet.cells[0], "node", options.guard))
