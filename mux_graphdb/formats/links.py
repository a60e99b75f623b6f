"""Read a sheet of any origin into the link table, with the columns that `--edge-attributes` names.

    source,target,layer,duration,channel
    ann,bob,,12.5,call
    ann,eve,work,NA,mail

An attribute is read as numbers if its column holds nothing else, and otherwise as text. Its column gets no role unless
`--columns` gives it one, though `weight` stays the weight. Without a header, the titles are `column 1` and so on. Under
`--rejects`, bad rows are set aside and the rest is read again.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mux_graphdb import limits
from mux_graphdb.errors import InputError
from mux_graphdb.formats import ambiguity, layouts, values
from mux_graphdb.formats.column_roles import Columns, direction_column
from mux_graphdb.formats.node_tables import stored_names
from mux_graphdb.formats.scoping import scope_ends
from mux_graphdb.formats.sheet import Sheet, causes_of, once_per_line
from mux_graphdb.formats.titles import find_column, layer_end_columns, plain, triple_roles
from mux_graphdb.messages import Description, Message, option
from mux_graphdb.network.names import without_point_zero
from mux_graphdb.network.node_identity import join
from mux_graphdb.network.row_identity import MARK
from mux_graphdb.network.tables import ATTRIBUTE, EDGE_PREFIXES, EDGE_PROPERTIES, PAIR, LinkTable, table
from mux_graphdb.request import TableOptions

_FEW_ROWS = 10
UNANSWERED = "rows whose present is still ?"
_OF_RESULTS = ("reliability", "observed")  # the columns of our own exports
_OF_SHEETS = ("source_label", "target_label", MARK)  # the further columns of a labelling sheet
_NO_ATTRIBUTES = ("source", "target", "layer", "present")  # The last two would show a fit the labels that it predicts.
_GROUPED = r"[+-]?(?:[0-9]*,[0-9]+|[0-9]{1,3}(?:[., '][0-9]{3})+(?:[.,][0-9]+)?)"
_NUMERIC = rf"(?:{values.NUMBER}|{_GROUPED}|[+-]?(?i:inf|infinity))"
_CODE = r"0[0-9]+"


def read_links(sheet: Sheet, options: TableOptions, notes: list[str] | None = None) -> LinkTable:
    """Find the header and the columns of `sheet`, and read its rows. `notes` say how it was understood so far."""
    notes = notes if notes is not None else []
    sheet = with_header(sheet, options, notes)
    if sheet.unit == "edge" or find_column(MARK, sheet.titles) is not None:
        options = options.literal()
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
    """`sheet` with its header, if it has one, and with the columns that Cytoscape's names or its folders imply."""
    columns = Columns(options.columns)
    sheet = layouts.with_cytoscape_ends(sheet, columns)
    return layouts.with_partitions(columns.with_header(sheet, options.header, notes))


def header_key(sheet: Sheet) -> str | None:
    """The key under which a table's flags are remembered, or None if it has no header or is a labelling sheet."""
    if not sheet.header or find_column(MARK, sheet.header) is not None:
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
    if sheet.cells.empty:
        return LinkTable(notes=notes, columns=sheet.titles)
    columns, reserved = Columns(options.columns), [*options.edge_attributes, *filter(None, [options.row_id])]
    roles = columns.roles(sheet, notes, reserved, options.layer_columns)
    targets = columns.targets(sheet, roles)
    width = len(sheet.header) if sheet.header else int((sheet.cells.iloc[0] != "").to_numpy().nonzero()[0][-1]) + 1
    width = max(width, max(*roles.values(), *targets) + 1)
    header = sheet.titles + [f"column {at + 1}" for at in range(len(sheet.titles), width)]
    several = len(targets) > 1
    if several and sheet.widths is not None and targets[-1] == width - 1:  # A row may end with the last that it names.
        sheet = replace(sheet, widths=np.maximum(sheet.widths, width))
    sheet = sheet.checked(width, notes)
    if (marks := find_column(MARK, header)) is not None:
        sheet = layouts.with_restored_names(sheet, roles, marks)
    if several:
        named = {at: values.text(sheet.cells[at]).replace(values.NO_VALUE, "") for at in targets}
        sheet = replace(sheet, header=header).with_columns(named)
    sheet = ambiguity.without_float_suffix(sheet, [roles["source"], *targets], options)
    if "layer" in roles:
        sheet = ambiguity.without_float_suffix(sheet, [roles["layer"]], options)
    unlinked = []  # columns with nodes that may be left without a link
    if several:
        unlinked.append(sheet.cells[roles["source"]])
        has_layers = "layer" in roles or bool(options.layer_columns)
        sheet, roles = layouts.one_target_per_row(sheet, roles, targets, has_layers)
    sheet = ambiguity.with_lists_split(sheet, roles["source"], roles["target"], options)
    codes, count = ambiguity.missing_ends(sheet, [roles[end] for end in PAIR], options, several), len(sheet.cells)
    if codes:
        ends = sheet.cells[[roles[end] for end in PAIR]].apply(values.text)
        lacking = ends.isin(codes).any(axis=1).to_numpy()
        unlinked.append(ends[lacking].stack().droplevel(1))
        sheet = sheet.rows(~lacking)
    links = _read_columns(sheet, roles, sheet.header or header, options, notes)
    links.left_out["rows with an end that stands for nobody"] += count - len(sheet.cells)
    if not unlinked or any(scope.basis != "guessed" for scope in links.scopes.values()):
        return links
    ids = values.names(sheet, pd.concat(map(values.text, unlinked)), "source", options.guard, required=False)
    return join([links, LinkTable(nodes=table("nodes", id=ids[~ids.isin(["", *codes])].unique(), listed=True))])


def _read_columns(
    sheet: Sheet, roles: dict[str, int], header: list[str], options: TableOptions, notes: list[str]
) -> LinkTable:
    """Read a `sheet` with one link per row, given the position of each role's column."""
    columns, unanswered = Columns(options.columns), 0
    attributes, layers = _further_columns(sheet.name, roles, header, options)
    if "present" in roles:
        if "layer" in roles:
            sheet = ambiguity.with_blank_answers(sheet, roles["layer"], roles["present"], options)
        is_open = (values.text(sheet.cells[roles["present"]]) == "?").to_numpy()
        sheet, unanswered = sheet.rows(~is_open), int(is_open.sum())
    found = {role: sheet.cells[at] for role, at in roles.items()}
    used = {*roles.values(), *attributes.values(), *layers.values()}
    if "time" in found and (date := sheet.find("date")) is not None and date not in used:
        clock = values.text(found["time"])
        if clock.str.match(r"[0-9]{1,2}:[0-9]{2}").all():
            found["time"] = values.text(sheet.cells[date]) + " " + clock
            used.add(date)
    sides = layer_end_columns(header)
    if "layer" in columns.by_name or layers or set(sides) & set(attributes.values()):
        sides = []
    if sides and "layer" not in found:
        found["layer"] = sheet.cells[sides[0]]
        used.update(sides)

    links = link_table(sheet, found, options, notes)
    links.columns = [name for name in header if name]
    links.left_out[UNANSWERED] += unanswered
    if options.row_id and (ids := find_column(options.row_id, header)) is not None:
        links.rows["id"] = without_point_zero(values.text(sheet.cells[ids]).str.strip()).array
        used.add(ids)
    given = {}
    for name, at in attributes.items():
        given[name] = _read_attribute(sheet, once_per_line(sheet.cells[at]), name, options).reindex(sheet.cells.index)
    add_attributes(links, given, options)
    if (marks := find_column(MARK, header)) is None:
        ambiguity.blank_missing_layers(sheet, links, options)
    else:  # In a DataFrame, the rows without a mark are data that was joined to the labelling sheet.
        links.rows["answer"] = (values.text(sheet.cells[marks]) != "").to_numpy() | (not sheet.typed)
    if sheet.unit != "edge" and not layers and options.zero_weight != "link":
        unknown = [at for at, name in enumerate(sheet.titles) if at not in used and name not in ("", *_OF_RESULTS)]
        ambiguity.check_all_pairs(sheet, links, roles, unknown, options)
    scope_ends(sheet, links, roles, used, options)
    if layers:
        layouts.spread_layers(sheet, links, layers, options)
    if sides:
        links.drop_between_layers(*(values.text(sheet.cells[side]) for side in sides))
    if sheet.find("type") not in roles.values() and (kinds := direction_column(sheet)) is not None:
        _follow_directions(links, sheet.cells[kinds], options)
        used.add(kinds)
    if triple_roles(header) and not columns.names_ends:
        links.directed = True
    # A graph's edge exists whatever its weight, and a column `present` says itself which links exist.
    if "weight" in roles and "present" not in roles and not layers and (sheet.unit != "edge" or options.zero_weight):
        ambiguity.apply_zero_weights(sheet, links, options)
    unused = [name for at, name in enumerate(header) if at not in used]
    _note_columns(sheet, links, {role: header[at] for role, at in roles.items()}, unused)
    return links


def _further_columns(
    name: str, roles: dict[str, int], header: list[str], options: TableOptions
) -> tuple[dict[str, int], dict[str, int]]:
    """The positions of the attributes and of the columns per layer. Options that do not fit the table are refused."""
    attributes = attribute_positions(header, options, name)
    for role in _NO_ATTRIBUTES:
        if roles.get(role) in attributes.values():
            raise InputError(f"{name}: {header[roles[role]]!r} is the {role}, and so no attribute of edges.")
    layers = layouts.layer_positions(header, options, name)
    for role, at in roles.items():
        if at in layers.values() or (layers and role in ("layer", "present")):
            advice = Message("which does not go with these {--layer-columns}. Change those, or {--columns}.")
            raise InputError(f"{name}: {header[at]!r} is the {role}, " + advice)
    if shared := [title for title, at in attributes.items() if at in layers.values()]:
        raise InputError(f"{name}: {shared[0]!r} is a layer, and so no attribute of edges.")
    if options.needs_time and "time" not in roles:
        cause = f"needs a time column, and {name} has only {', '.join(map(repr, header[:12]))}"
        raise InputError(Message("{--window} {cause}. Name it with {--columns time=NAME}.", cause=cause))
    return attributes, layers


def _note_columns(sheet: Sheet, links: LinkTable, titles: dict[str, str], unused: list[str]) -> None:
    """Add notes on the `titles` that were taken for each role, and on those of the `unused` columns."""
    if sheet.header and not sheet.typed and any(plain(title) != role for role, title in titles.items()):
        reading = ", ".join(f"{role} = {title!r}" for role, title in titles.items())
        links.notes.append(Description("{name}: {reading}.", name=sheet.name, reading=reading))
    if unused := [title for title in unused if title not in ("", *_OF_SHEETS)]:
        links.left_out[f"values of unused columns ({', '.join(unused[:12])})"] += len(sheet.cells) * len(unused)
        note = Description(
            "Columns that were left out: {shown}. To keep some as evidence of an edge's layers, name them in "
            "{--edge-attributes}. If each is a layer, name them in {--layer-columns}.",
            shown=", ".join(map(repr, unused[:12])) + (", ..." if len(unused) > 12 else ""),
        )
        links.notes.append(note)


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
    for role in (role for role in ("weight", "count") if role in found):
        rows[role] = values.numbers(sheet, ambiguity.last_weights(sheet, found[role], notes), role, options.decimal)
    if "count" in rows:
        wrong = rows["count"].notna() & ((rows["count"] % 1 != 0) | (rows["count"] < 1))
        cause = Message("the count {{}} is no number of layers. If it is a weight, see {--columns}.")
        sheet.refuse(wrong, cause, found["count"])
    if "time" in found:
        moments = values.times(sheet, once_per_line(found["time"]), options.time_format, options.timezone, notes)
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
        raise InputError(
            Message("{--id-scope} is for files. Let the query return keys that are unique, like elementId(a).")
        )
    # A relationship is there whatever it weighs.
    options = replace(options.literal(), zero_weight=options.zero_weight or "link", id_scope="none")
    roles = Columns(options.columns).roles(sheet, [], options.edge_attributes, options.layer_columns)
    keys = pd.concat([sheet.cells[roles["source"]], sheet.cells[roles["target"]]])
    cause = "a source or target is no plain key. Return a property, like a.name AS source."
    sheet.refuse(~keys.map(type).isin([str, int, float, type(None)]), cause)
    links = read_links(sheet, options)
    ids = without_point_zero(values.text(keys)) if options.point_zero == "drop" else values.text(keys)
    nodes = pd.DataFrame({"id": ids, "listed": False, "key": keys}).drop_duplicates()
    cause = "the key {} is once a number and once text. Make it one, with toString."
    sheet.refuse(nodes["id"].duplicated(), cause, nodes["id"])
    links.nodes = nodes.merge(links.nodes.drop(columns="listed"), on="id", how="left")
    return links


def check_names(names: Sequence[str]) -> tuple[str, ...]:
    """The distinct names of `--edge-attributes`. Too many, or one like `source`, are refused."""
    if isinstance(names, str):
        raise InputError("edge_attributes is one text; give a list of names.")
    found, flag = tuple(dict.fromkeys(map(str, names))), option("--edge-attributes")
    if len(found) > limits.ATTRIBUTES:
        raise InputError(flag + f" names {len(found):,} columns, and the limit is {limits.ATTRIBUTES:,}.")
    for name in found:
        if plain(name) in _NO_ATTRIBUTES:
            raise InputError(flag + f" names {name!r}, which says what a row is about. Leave it out.")
    return found


def check_found(links: LinkTable, names: Sequence[str], flag: str) -> None:
    """Refuse any of the `names`, which `flag` gives, that no source of `links` has as a column."""
    for name in names:
        if find_column(name, links.columns) is None:
            listed = ", ".join(map(repr, links.columns[:40]))[:600]
            has = f"Its columns are {listed}." if listed else "It has no columns that could be attributes of edges."
            raise InputError(option(flag) + f" names {name!r}, and the input has no such column. {has}")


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
    """Put columns, which have a value per row, into the link table. Names that the schema uses get a prefix."""

    def is_reserved(name: str) -> bool:
        return name in EDGE_PROPERTIES or name.startswith(EDGE_PREFIXES)

    stored = stored_names(options.edge_attributes, is_reserved, "edge", links.notes)
    links.rows = links.rows.assign(**{ATTRIBUTE + stored[name]: column.array for name, column in given.items()})


def _read_attribute(sheet: Sheet, column: pd.Series, name: str, options: TableOptions) -> pd.Series:
    """Floats where the column holds only numbers, and otherwise text. What is missing is NaN in both."""
    what = f"attribute {name}"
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
