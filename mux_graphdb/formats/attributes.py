"""The columns that `--edge-attributes` names: finding them, and reading them as numbers or text.

source,target,layer,duration,channel
ann,bob,,12.5,call
ann,eve,work,NA,mail
"""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from mux_graphdb import limits
from mux_graphdb.errors import InputError
from mux_graphdb.formats import values
from mux_graphdb.formats.nodes import stored_names
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.formats.titles import find_column, plain
from mux_graphdb.model.tables import ATTRIBUTE, EDGE_PREFIXES, EDGE_PROPERTIES, LinkTable
from mux_graphdb.request import Request

NO_ATTRIBUTES = ("source", "target", "layer", "present")  # The last two would show a fit the labels that it predicts.
_GROUPED = r"[+-]?(?:[0-9]*,[0-9]+|[0-9]{1,3}(?:[., '][0-9]{3})+(?:[.,][0-9]+)?)"
_NUMERIC = rf"(?:{values.NUMBER}|{_GROUPED}|[+-]?(?i:inf|infinity))"
_CODE = r"0[0-9]+"


def check_names(names: Sequence[str]) -> tuple[str, ...]:
    """The distinct names of `--edge-attributes`, once they are seen to be usable."""
    if isinstance(names, str):
        raise InputError("edge_attributes is one text; give a list of names.")
    found = tuple(dict.fromkeys(map(str, names)))
    if len(found) > limits.ATTRIBUTES:
        raise InputError(f"--edge-attributes names {len(found):,} columns, and the limit is {limits.ATTRIBUTES:,}.")
    for name in found:
        if plain(name) in NO_ATTRIBUTES:
            raise InputError(f"--edge-attributes names {name!r}, which says what a row is about. Leave it out.")
    return found


def check_found(links: LinkTable, names: Sequence[str], flag: str = "--edge-attributes") -> None:
    """Each of the `names` that `flag` gives must be a column of some source of `links`. The others leave it blank."""
    for name in names:
        if find_column(name, links.columns) is None:
            listed = ", ".join(map(repr, links.columns[:40]))[:600]
            raise InputError(
                f"{flag} names {name!r}, and the input has no such column. "
                + (f"Its columns are {listed}." if listed else "It has no columns that could be attributes of edges.")
            )


def attribute_positions(header: list[str], options: Request, where: str) -> dict[str, int]:
    """The position of each wanted attribute that this header has."""
    found = {}
    for name in options.edge_attributes:
        if (at := find_column(name, header)) is not None:
            if header.count(header[at]) > 1:
                raise InputError(f"{where} has two columns named {header[at]!r}. Rename one.")
            found[name] = at
    return found


def add_attributes(links: LinkTable, given: dict[str, pd.Series], options: Request) -> None:
    """Put columns, which have a value per row, into the link table. The names of our own properties are avoided."""

    def is_ours(name: str) -> bool:
        return name in EDGE_PROPERTIES or name.startswith(EDGE_PREFIXES)

    stored = stored_names(options.edge_attributes, is_ours, "edge", links.notes)
    links.rows = links.rows.assign(**{ATTRIBUTE + stored[name]: column.array for name, column in given.items()})


def read_attribute(sheet: Sheet, column: pd.Series, name: str, options: Request) -> pd.Series:
    """Floats where the column holds only numbers, and otherwise text. What is missing is NaN in both."""
    what = "attribute " + name.replace("{}", "{ }")  # `Sheet.refuse` puts the value in place of the braces.
    if column.dtype.kind == "m":
        column = column.dt.total_seconds()
    is_category = column.dtype == "category" or find_column(name, list(options.categories)) is not None
    if column.dtype == object and not is_category and pd.api.types.infer_dtype(column) == "floating":
        column = pd.to_numeric(column)  # A query's numbers need not go by way of text.
    if column.dtype.kind in "iuf" and not is_category:
        return values.numbers(sheet, column, what)
    if (column := values.lists_as_json(column)).dtype == object:
        sheet.refuse(~column.map(pd.api.types.is_scalar), f"the {what} {{}} is no number, text, date or list.", column)
    words = values.names(sheet, column, what, options.guard, required=False, most=limits.TEXT_BYTES)
    folded = words.str.strip().str.lower()
    missing = folded.isin(values.MISSING)
    filled = folded[~missing]
    if not is_category and not filled.str.fullmatch(_CODE).any():
        numeric = filled.str.fullmatch(_NUMERIC)
        if numeric.all():
            return values.numbers(sheet, words, what, options.decimal)
        values.check_stray_text(sheet, words[~missing], numeric, name)
    return words.mask(missing & (folded != "none"))  # Among categories, "none" is one of them.
