"""Read the tables beside the links: attributes of nodes, surveys, respondents, degrees, and allowed types.

    id,label,lat,lon          node,layer
    940,Bank,51.51,-0.09      940,tube

The key of a table of nodes has a title like `id`, or else is the column that holds the ends of the links. Numbers with
a few words among them are refused. An attribute whose name the schema uses is stored as `attr_NAME`.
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
from mux_graphdb.formats.titles import PREDICATES, find_column, has_usual_ends, is_column_name, is_ego_column, plain
from mux_graphdb.messages import Message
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
_NO_IDS = " needs a header with a column id (or node) that holds the nodes' names."
_TOTALS = ("total", "totals", "grandtotal", "sum", "summe", "gesamt")


def has_id(row: list[str]) -> bool:
    return any(plain(name) in _IDS for name in row)


def read_nodes(sheet: Sheet, options: TableOptions, notes: list[str], links: LinkTable | None = None) -> LinkTable:
    """A table of nodes and their attributes. The `links` that were read before help to tell its key and its scope."""
    links = links or LinkTable()
    sheet = _with_header(sheet, notes, needs_id=False)
    header, titled = sheet.titles, sheet.find(*_IDS)
    at = _untitled_key(sheet, links, notes) if titled is None else _titled_key(sheet, titled, links, notes)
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
    cause = "the node {} is listed before, with other attributes. If another column tells them apart, see "
    sheet.refuse(nodes["id"].duplicated(), cause + Message("{--id-scope}."), unmarked(nodes["id"]))
    return LinkTable(nodes=nodes.reset_index(drop=True), notes=notes, scopes=scopes)


def read_surveyed(sheet: Sheet, options: TableOptions, notes: list[str], respondent: bool = False) -> LinkTable:
    """A table of nodes and the layers that they were surveyed in. A `respondent` needs no layer."""
    sheet = _with_header(sheet, notes)
    if (at := sheet.find("layer")) is None and not respondent:
        raise InputError(f"{sheet.name} needs the columns node and layer; it has {', '.join(sheet.titles)}.")
    node = values.names(sheet, sheet.cells[sheet.find(*_IDS)], "node", options.guard)
    column = pd.Series("", node.index, "str") if at is None else sheet.cells[at]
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


def stored_names(
    given: Collection[str], is_reserved: Callable[[str], bool], of: str, notes: list[str]
) -> dict[str, str]:
    """The property that each attribute of a node or an edge is stored as."""
    found: dict[str, str] = {}
    for name in given:
        free = name.replace("\x00", "")[:200]
        while not free or is_reserved(free) or free in found.values() or (free != name and free in given):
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
    """One attribute of nodes, as numbers, truth values or text."""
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
            what = Message("{name!r} (a number, unless in {--categories})", name=name)
            numbers = values.numbers(sheet, words, what, options.decimal)
            return numbers.astype("Int64") if filled.str.fullmatch(r"[+-]?[0-9]+").all() else numbers
        if plain(name) not in _IDS:
            values.check_stray_text(sheet, filled, numeric, name)
    return words.mask(words == "")


def _with_header(sheet: Sheet, notes: list[str], needs_id: bool = True) -> Sheet:
    """`sheet` with the header that has a title like `id`. Unless it `needs_id`, the first row will do otherwise."""
    if sheet.has_header(has_id):
        sheet = sheet.with_header(has_id, notes)
    else:
        sheet = sheet.with_header(lambda row: not row[0].startswith(("#", "%")) or any(row[1:]), notes)
        if needs_id or not sheet.header or has_usual_ends(sheet.header):
            raise InputError(sheet.name + _NO_IDS)
    return sheet.checked(len(sheet.titles), notes)


def _titled_key(sheet: Sheet, usual: int, links: LinkTable, notes: list[str]) -> int:
    """The position of the key: the `usual` column, named like `id`, unless another has far more ends of `links`."""
    header, ends = sheet.titles, unmarked(links.ends())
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


def _untitled_key(sheet: Sheet, links: LinkTable, notes: list[str]) -> int:
    """The position of the column that has most ends of `links`, and else of the first, if that can be the key."""
    header, ends = sheet.titles, unmarked(links.ends())
    at, has_alters = 0, any(plain(name).startswith("alt") for name in header)
    if has_alters or not (is_ego_column(header[0]) and sheet.cells[0].is_unique):
        shares = _shares(sheet, ends, bool(links.scopes))
        at = int(shares.argmax()) if shares.max() >= 0.5 else 0
        is_title = not ends.isin([header[at]]).any() and not re.fullmatch(values.NUMBER, header[at])
        if not (is_title and (shares[at] or is_column_name(header[at]) or are_numbers(values.text(sheet.cells[at])))):
            raise InputError(sheet.name + _NO_IDS)
    notes.append(f"{sheet.name}: the nodes' ids are in the column {header[at]!r}.")
    return at


def _shares(sheet: Sheet, ends: pd.Series, scoped: bool) -> Floats:
    """(columns,) the share of the `ends` that each has, or 0 if it cannot be a key. `scoped` ids may repeat."""
    shares = np.zeros(len(sheet.titles))
    for at, title in enumerate(sheet.titles):
        column = values.text(sheet.cells[at])
        if len(ends) and (column.is_unique or (scoped and not is_ego_column(title))):
            shares[at] = ends.isin(column).mean()
    return shares


def read_degrees(sheet: Sheet, options: TableOptions, notes: list[str]) -> pd.DataFrame:
    """Known degrees: node, layer, and degree or out_degree and in_degree."""
    sheet = _with_header(sheet, notes)
    found = read_surveyed(sheet, options, notes).surveyed[["node", "layer"]]
    for name in ("degree", "out_degree", "in_degree"):
        if (at := sheet.find(plain(name))) is not None:
            degree = values.numbers(sheet, sheet.cells[at], name, options.decimal)
            sheet.refuse(degree < 0, "the degree {} is negative.", degree)
            found[name] = degree.to_numpy()
    return found


def read_allowed(sheet: Sheet, options: TableOptions, notes: list[str]) -> LinkTable:
    """A row per layer and pair of types that it can join. A blank or * is any type."""
    sheet = sheet.with_header(lambda row: "sourcetype" in map(plain, row), notes)
    at, types = sheet.find("layer", *PREDICATES), [sheet.find("sourcetype"), sheet.find("targettype")]
    if at is None or None in types:
        raise InputError(f"{sheet.name} needs a header with the columns layer, source_type and target_type.")
    sheet = sheet.checked(len(sheet.titles), notes)
    layer = values.names(sheet, sheet.cells[at], "layer", options.guard)
    ends = (values.names(sheet, sheet.cells[at], "type", options.guard, required=False) for at in types)
    rules = zip(layer, *(end.replace("*", "") for end in ends), strict=True)
    return LinkTable(constraints=Constraints(tuple(sorted(set(rules)))), notes=notes)


def read_node_list(sheet: Sheet, options: TableOptions, notes: list[str]) -> list[str]:
    """The id column of a table or, with no header, a name per line."""
    if sheet.has_header(has_id):
        return list(read_nodes(sheet, options, notes).nodes["id"])
    return list(values.names(sheet, sheet.cells[0], "node", options.guard))
