"""Read a sheet of any origin into the link table, with the columns that `--edge-attributes` names.

source,target,layer,duration,channel
ann,bob,,12.5,call
ann,eve,work,NA,mail

An attribute is read as numbers if its column holds nothing else, and otherwise as text.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mux_graphdb import limits
from mux_graphdb.errors import InputError
from mux_graphdb.formats import ambiguity, values
from mux_graphdb.formats.column_roles import Columns, is_direction
from mux_graphdb.formats.layouts import (
    are_answers,
    as_written,
    layer_positions,
    mark_position,
    one_target_per_row,
    spread_layers,
    with_named_ends,
    with_partitions,
)
from mux_graphdb.formats.node_tables import stored_names
from mux_graphdb.formats.scoping import scope_ends
from mux_graphdb.formats.sheet import Sheet, causes_of, once_per_line
from mux_graphdb.formats.titles import LAYER_ENDS, find_column, plain, triple_roles
from mux_graphdb.formats.values import times
from mux_graphdb.messages import Description
from mux_graphdb.network.names import without_point_zero
from mux_graphdb.network.node_identity import join
from mux_graphdb.network.row_identity import MARK
from mux_graphdb.network.tables import ATTRIBUTE, EDGE_PREFIXES, EDGE_PROPERTIES, PAIR, LinkTable, table
from mux_graphdb.request import TableOptions

_FEW_ROWS = 10
UNANSWERED = "rows whose present is still ?"
_OF_RESULTS = ("reliability", "observed")  # the columns of our own exports
_OUR_COLUMNS = ("source_label", "target_label", MARK)  # which our own sheets have beside the cells
_NO_ATTRIBUTES = ("source", "target", "layer", "present")  # The last two would show a fit the labels that it predicts.
_GROUPED = r"[+-]?(?:[0-9]*,[0-9]+|[0-9]{1,3}(?:[., '][0-9]{3})+(?:[.,][0-9]+)?)"
_NUMERIC = rf"(?:{values.NUMBER}|{_GROUPED}|[+-]?(?i:inf|infinity))"
_CODE = r"0[0-9]+"


def read_links(sheet: Sheet, options: TableOptions, notes: list[str] | None = None) -> LinkTable:
    """Find the header and the columns of `sheet`, and read its rows. `notes` say how it was understood so far."""
    notes = notes if notes is not None else []
    sheet = with_header(sheet, options, notes)
    options = options.literal() if sheet.unit == "edge" or mark_position(sheet.header) is not None else options
    kept, causes = sheet, pd.Series([], dtype="str")
    while True:
        try:
            links = _read_rows(kept, options, list(notes))
            break
        except InputError as error:
            if not options.rejects:
                raise
            found = causes_of(error)
            found = found[found.index.isin(kept.cells.index) & ~found.index.duplicated()]
            causes = pd.concat([causes, found])
            # Where most rows are bad, the fault is the file's, or that of the flags.
            if found.empty or len(causes) > max(len(sheet.cells) / 2, _FEW_ROWS):
                raise
            kept = sheet.rows(~sheet.cells.index.isin(causes.index))
    if len(causes):
        links.rejected = _rejected(sheet, causes)
    links.header = header_key(sheet)
    return links


def with_header(sheet: Sheet, options: TableOptions, notes: list[str]) -> Sheet:
    columns = Columns(options.columns)
    return with_partitions(columns.with_header(with_named_ends(sheet, columns), options.header, notes))


def header_key(sheet: Sheet) -> str | None:
    """The key under which a table's flags are remembered, or None if it has no header or is one of our sheets."""
    if not sheet.header or mark_position(sheet.header) is not None:
        return None
    return ",".join(title.strip().lower() for title in sheet.header)


def _rejected(sheet: Sheet, causes: pd.Series) -> pd.DataFrame:
    """The rows for `--rejects`, as the file has them, given the `causes` by line."""
    own = pd.DataFrame({"file": sheet.name, "line": causes.index, "cause": causes})
    cells, header = sheet.cells.loc[causes.index].astype("str"), dict(enumerate(sheet.titles))
    cells = cells.loc[:, (cells != "").any() | cells.columns.isin(header)]
    names = pd.Series({at: header.get(at) or f"column {at + 1}" for at in cells.columns}, dtype="str")
    taken = names.isin(own.columns) | names.duplicated()
    return own.join(cells.rename(columns=names.mask(taken, names + "_" + names.index.astype("str")))).sort_index()


def _read_rows(sheet: Sheet, options: TableOptions, notes: list[str]) -> LinkTable:
    """Read the rows below the header, after reshaping them to one link each."""
    columns = Columns(options.columns)
    if sheet.cells.empty:
        return LinkTable(notes=notes, columns=sheet.titles)
    roles = columns.roles(
        sheet, notes, [*options.edge_attributes, *filter(None, [options.row_id])], options.layer_columns
    )
    targets = columns.targets(sheet, roles)
    width = len(sheet.header) if sheet.header else int((sheet.cells.iloc[0] != "").to_numpy().nonzero()[0][-1]) + 1
    width = max(width, max(*roles.values(), *targets) + 1)
    several = len(targets) > 1
    if several and sheet.widths is not None and targets[-1] == width - 1:  # A row may end with the last that it names.
        sheet = replace(sheet, widths=np.maximum(sheet.widths, width))
    sheet = sheet.checked(width, notes)
    if (marks := mark_position(sheet.header)) is not None:
        sheet = as_written(sheet, roles, marks)
    if several:
        named = {at: values.text(sheet.cells[at]).replace(values.NO_VALUE, "") for at in targets}
        sheet = replace(sheet, header=_titles(sheet, width)).with_columns(named)
    sheet = ambiguity.with_one_spelling(sheet, [roles["source"], *targets], options)
    sheet = ambiguity.with_one_spelling(sheet, [roles["layer"]], options) if "layer" in roles else sheet
    alone = [sheet.cells[roles["source"]]] if several else []  # Somebody who named nobody is a node all the same.
    if several:
        sheet, roles = one_target_per_row(sheet, roles, targets, "layer" in roles or bool(options.layer_columns))
        width = len(sheet.titles)
    sheet = ambiguity.with_lists_split(sheet, roles["source"], roles["target"], options)
    nobody, count = ambiguity.missing_ends(sheet, [roles[end] for end in PAIR], options, several), len(sheet.cells)
    if nobody:
        ends = sheet.cells[[roles[end] for end in PAIR]].apply(values.text)
        lacking = ends.isin(nobody).any(axis=1).to_numpy()
        alone, sheet = [*alone, ends[lacking].stack().droplevel(1)], sheet.rows(~lacking)
    links = _read_columns(sheet, roles, width, options, notes)
    links.left_out["rows with an end that stands for nobody"] += count - len(sheet.cells)
    if not alone or any(scope.basis != "guessed" for scope in links.scopes.values()):
        return links
    ids = values.names(sheet, pd.concat(map(values.text, alone)), "source", options.guard, required=False)
    return join([links, LinkTable(nodes=table("nodes", id=ids[~ids.isin(["", *nobody])].unique(), listed=True))])


def _titles(sheet: Sheet, width: int) -> list[str]:
    """One for each column, with or without a header."""
    header = sheet.titles
    return header + [f"column {at + 1}" for at in range(len(header), width)]


def _read_columns(
    sheet: Sheet, roles: dict[str, int], width: int, options: TableOptions, notes: list[str]
) -> LinkTable:
    """Read the rows of a `sheet` of `width` columns, given the position of each role's column."""
    columns = Columns(options.columns)
    header = sheet.header or _titles(sheet, width)
    attributes = attribute_positions(header, options, sheet.name)
    for role in _NO_ATTRIBUTES:
        if roles.get(role) in attributes.values():
            raise InputError(f"{sheet.name}: {header[roles[role]]!r} is the {role}, and so no attribute of edges.")
    layers = layer_positions(header, options, sheet.name)
    for role, at in roles.items():
        if at in layers.values() or (layers and role in ("layer", "present")):
            raise InputError(
                f"{sheet.name}: {header[at]!r} is the {role}, which does not go with these --layer-columns. "
                "Change those, or --columns."
            )
    if shared := [name for name, at in attributes.items() if at in layers.values()]:
        raise InputError(f"{sheet.name}: {shared[0]!r} is a layer, and so no attribute of edges.")
    names = list(map(plain, header))
    if options.needs_time and "time" not in roles:
        raise InputError(
            f"--window needs a time column, and {sheet.name} has only {', '.join(map(repr, header[:12]))}. "
            "Name it with --columns time=NAME."
        )

    if "present" in roles and "layer" in roles:
        sheet = ambiguity.with_blank_answers(sheet, roles["layer"], roles["present"], options)
    unanswered = (
        (values.text(sheet.cells[roles["present"]]) == "?").to_numpy() if "present" in roles else np.zeros(0, bool)
    )
    sheet = sheet.rows(~unanswered) if unanswered.any() else sheet
    found = {role: sheet.cells[at] for role, at in roles.items()}
    used = {*roles.values(), *attributes.values(), *layers.values()}
    if "time" in found and "date" in names and names.index("date") not in used:
        clock = values.text(found["time"])
        if clock.str.match(r"[0-9]{1,2}:[0-9]{2}").all():
            found["time"] = values.text(sheet.cells[names.index("date")]) + " " + clock
            used.add(names.index("date"))
    # A multilayer list names a layer at each end.
    sides = next(([names.index(name) for name in pair] for pair in LAYER_ENDS if set(pair) <= set(names)), [])
    sides = [] if "layer" in columns.by_name or layers else sides
    sides = [] if set(sides) & set(attributes.values()) else sides
    if sides and "layer" not in found:
        found["layer"] = sheet.cells[sides[0]]
        used |= set(sides)
    links = link_table(sheet, found, options, notes)
    links.columns = [name for name in header if name]
    if (marks := mark_position(header)) is not None:
        links.rows["answer"] = are_answers(sheet, marks).to_numpy()
    if options.row_id and (ids := find_column(options.row_id, header)) is not None:
        links.rows["id"] = without_point_zero(values.text(sheet.cells[ids]).str.strip()).array
        used.add(ids)
    given = {}
    for name, at in attributes.items():
        given[name] = _read_attribute(sheet, once_per_line(sheet.cells[at]), name, options).reindex(sheet.cells.index)
    add_attributes(links, given, options)
    links.left_out[UNANSWERED] += int(unanswered.sum())
    if marks is None:
        ambiguity.blank_missing_layers(sheet, links, options)
    if sheet.unit != "edge" and not layers and options.zero_weight != "link":
        unknown = [at for at, name in enumerate(sheet.titles) if at not in used and name not in ("", *_OF_RESULTS)]
        ambiguity.check_all_pairs(sheet, links, roles, unknown, options)
    scope_ends(sheet, links, roles, used, options)
    if layers:
        spread_layers(sheet, links, layers, options)
    if sides:
        links.drop_between_layers(*(values.text(sheet.cells[side]) for side in sides))
    if "type" in names and names.index("type") not in roles.values() and is_direction(sheet.cells[names.index("type")]):
        _follow_directions(links, sheet.cells[names.index("type")], options)
        used.add(names.index("type"))
    if triple_roles(header) and not (columns.by_position or "source" in columns.by_name):
        links.directed = True
    # A graph's edge is there whatever it weighs, and a column of answers says itself what is there.
    if "weight" in roles and "present" not in roles and not layers and (sheet.unit != "edge" or options.zero_weight):
        ambiguity.settle_zero_weights(sheet, links, options)
    if sheet.header and not sheet.typed and any(names[at] != role for role, at in roles.items()):
        notes.append(
            Description(f"{sheet.name}: " + ", ".join(f"{role} = {header[at]!r}" for role, at in roles.items()) + ".")
        )
    if unused := [name for at, name in enumerate(header) if at not in used and name and name not in _OUR_COLUMNS]:
        links.left_out[f"values of unused columns ({', '.join(unused[:12])})"] += len(sheet.cells) * len(unused)
        shown = ", ".join(map(repr, unused[:12])) + (", ..." if len(unused) > 12 else "")
        notes.append(
            Description(
                f"Columns that were left out: {shown}. "
                "To keep some as evidence of an edge's layers, name them in --edge-attributes. "
                "If each is a layer, name them in --layer-columns."
            )
        )
    return links


def _follow_directions(links: LinkTable, kinds: pd.Series, options: TableOptions) -> None:
    """Apply Gephi's Type. One directed row makes the network directed, and the undirected rows then go both ways."""
    words = values.lowered(kinds)
    links.directed = bool((words == "directed").any()) if (words != "").any() else None
    if links.directed and options.directed is not False:
        links.go_both_ways(links.rows["line"].isin(words.index[words.isin(["undirected", "mutual"])]))


def link_table(sheet: Sheet, found: dict[str, pd.Series], options: TableOptions, notes: list[str]) -> LinkTable:
    """Read columns whose roles are known."""
    rows = {end: values.names(sheet, found[end], end, options.guard) for end in ("source", "target")}
    if "layer" in found:
        rows["layer"] = values.names(sheet, found["layer"], "layer", options.guard, required=False)
    for role in {"weight", "count"} & found.keys():
        rows[role] = values.numbers(sheet, ambiguity.last_weights(sheet, found[role], notes), role, options.decimal)
    if "count" in rows:
        wrong = rows["count"].notna() & ((rows["count"] % 1 != 0) | (rows["count"] < 1))
        sheet.refuse(wrong, "the count {} is no number of layers. If it is a weight, see --columns.", found["count"])
    if "time" in found:
        moments = times(sheet, once_per_line(found["time"]), options.time_format, options.timezone, notes)
        rows["time"] = moments.reindex(sheet.cells.index)
        if options.needs_time and (untimed := int(moments.isna().sum())):
            notes.append(f"{sheet.name}: {untimed:,} row(s) have no time, and so no window.")
    present = values.flags(sheet, found["present"], "present") if "present" in found else True
    frame = table("rows", rows, present=present, line=sheet.cells.index.to_numpy())
    return LinkTable(frame, [sheet.origin], notes=notes)


def read_query(frame: pd.DataFrame, options: TableOptions) -> LinkTable:
    """The rows of a Cypher query. Each node keeps its `key` in the type that the user's own graph has."""
    sheet = Sheet.of(frame, "the query")
    if frame.empty:
        raise InputError("The query has no rows.")
    if options.id_scope not in (None, "none"):
        raise InputError("--id-scope is for files. Let the query return keys that are unique, like elementId(a).")
    # A relationship is there whatever it weighs.
    options = replace(options.literal(), zero_weight=options.zero_weight or "link", id_scope="none")
    roles = Columns(options.columns).roles(sheet, [], options.edge_attributes, options.layer_columns)
    keys = pd.concat([sheet.cells[roles["source"]], sheet.cells[roles["target"]]])
    cause = "a source or target is no plain key. Return a property, like a.name AS source."
    sheet.refuse(~keys.map(type).isin([str, int, float, type(None)]), cause)
    links = read_links(sheet, options)
    ids = without_point_zero(values.text(keys)) if options.point_zero == "drop" else values.text(keys)
    nodes = pd.DataFrame({"id": ids, "listed": False, "key": keys}).drop_duplicates()
    sheet.refuse(
        nodes["id"].duplicated(), "the key {} is once a number and once text. Make it one, with toString.", nodes["id"]
    )
    links.nodes = nodes.merge(links.nodes.drop(columns="listed"), on="id", how="left")
    return links


def check_names(names: Sequence[str]) -> tuple[str, ...]:
    """The distinct names of `--edge-attributes`. Too many, or one like `source`, are refused."""
    if isinstance(names, str):
        raise InputError("edge_attributes is one text; give a list of names.")
    found = tuple(dict.fromkeys(map(str, names)))
    if len(found) > limits.ATTRIBUTES:
        raise InputError(f"--edge-attributes names {len(found):,} columns, and the limit is {limits.ATTRIBUTES:,}.")
    for name in found:
        if plain(name) in _NO_ATTRIBUTES:
            raise InputError(f"--edge-attributes names {name!r}, which says what a row is about. Leave it out.")
    return found


def check_found(links: LinkTable, names: Sequence[str], flag: str) -> None:
    """Refuse any of the `names`, which `flag` gives, that no source of `links` has as a column."""
    for name in names:
        if find_column(name, links.columns) is None:
            listed = ", ".join(map(repr, links.columns[:40]))[:600]
            raise InputError(
                f"{flag} names {name!r}, and the input has no such column. "
                + (f"Its columns are {listed}." if listed else "It has no columns that could be attributes of edges.")
            )


def attribute_positions(header: list[str], options: TableOptions, where: str) -> dict[str, int]:
    """The position of each wanted attribute that this header has."""
    found = {}
    for name in options.edge_attributes:
        if (at := find_column(name, header)) is not None:
            if header.count(header[at]) > 1:
                raise InputError(f"{where} has two columns named {header[at]!r}. Rename one.")
            found[name] = at
    return found


def add_attributes(links: LinkTable, given: dict[str, pd.Series], options: TableOptions) -> None:
    """Put columns, which have a value per row, into the link table. The names of our own properties are avoided."""

    def is_ours(name: str) -> bool:
        return name in EDGE_PROPERTIES or name.startswith(EDGE_PREFIXES)

    stored = stored_names(options.edge_attributes, is_ours, "edge", links.notes)
    links.rows = links.rows.assign(**{ATTRIBUTE + stored[name]: column.array for name, column in given.items()})


def _read_attribute(sheet: Sheet, column: pd.Series, name: str, options: TableOptions) -> pd.Series:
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
