"""Find the scope within which a table's ids are unique: from `--id-scope`, from the format, or by a guess.

In an egocentric survey each respondent (ego) may number their contacts (alters) from 1, and the two sides of a
bipartite network may both start at 1. This module prefixes ids with their scopes, and `network.node_identity` raises a
question if a guessed scope would change the network. A scope is guessed from:

- a column like `ego` or `interview`, or a type or label at each end;
- any other of the first 50 columns, or three or more files, within which up to 200 ids seem to count from 1 or A;
- sources that each number their targets so;
- numbers under unlike titles, like `user_id` and `film_id`, unless far fewer rows have one id twice than two kinds of
  nodes would give, or none has and both run to the same last id.

A roster has no scope: four fifths of its nodes are respondents, and all tell of the same range of ids. A table of nodes
takes its scope from the same column as the links, from its `type`, or from a file's name like `person.csv`.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.formats import values
from mux_graphdb.formats.files import File
from mux_graphdb.formats.sheet import Sheet, once_per_line
from mux_graphdb.formats.titles import KEY, are_usual_ends, find_column, is_ego_column, plain
from mux_graphdb.messages import Message
from mux_graphdb.network.node_identity import are_numbers, ask_scope, mark_ends, marked, numbering
from mux_graphdb.network.tables import PAIR, LinkTable, Scope, ScopeBasis, table
from mux_graphdb.request import TableOptions

_WORDS = ("none", "file", "label", "ends", "type")
# Columns with these titles may hold scopes, or layers over the same nodes, like the subjects of a brain study.
_GROUP = re.compile(rf"(?:participant|subject|case|household|hh|family|school|class|village|session|net|graph){KEY}")
_MOST_ALTERS, _FIRST_COLUMNS = 200, 50  # With more ids, or further right, only a column's title can mark it as a scope.
_FILES = Scope("each file", "file", "file", "stated")
_EGOS = "ego"  # the scope of the egos themselves, where they are ends


def scope_ends(sheet: Sheet, links: LinkTable, roles: dict[str, int], used: set[int], options: TableOptions) -> None:
    """Mark the ends of `links` with their scopes, and give them the types that the table has for them.

    Args:
        sheet: the table that `links` was read from.
        links: its rows.
        roles: the position of each role's column.
        used: the positions of the columns that have a use. It gets those that find one here.
        options: with `id_scope`.
    """
    header, stated = sheet.titles, options.id_scope
    free = ["" if at in used else plain(name) for at, name in enumerate(header)]
    titles = [header[roles[end]] if header else end for end in PAIR]
    guessing = stated is None and sheet.unit != "edge"  # A graph lists its nodes, so its ids are unique.
    if places := _type_columns(free, titles):
        types = [_by_row(sheet, links, at, options) for at in places]
        nodes = _ends_within(links, *types).query("scope != ''").rename(columns={"scope": "type"})
        twice, ours = nodes["id"].duplicated(keep=False), free[places[0]] == "sourcetype"
        # Under other titles than ours, the columns count only if an id has two types.
        if stated == "type" or (guessing and (ours or twice.any())):
            mark_ends(links, types[0], types[1], Scope(f"each type in {sheet.name}", "type", "type", _basis(stated)))
        if ours or stated == "type":
            links.nodes = table("nodes", nodes[~twice], listed=False)
            used.update(places)
    if links.scopes or links.rows.empty or stated in ("none", "file", "label"):
        return
    at = find_column(stated, header) if stated and stated not in _WORDS else None
    if guessing and header:
        ends = links.ends()
        unused = (at for at, name in enumerate(free) if name and _may_be_groups(sheet, links, ends, at))
        at = next(unused, roles["source"] if _may_be_alters(links, titles) else None)
    if at is not None:
        groups, scope = _by_row(sheet, links, at, options), _of_column(sheet, at, _basis(stated))
        mark_ends(links, _EGOS if at == roles["source"] else groups, groups, scope)
        used.update([at] if scope.basis != "guessed" else [])
    elif stated or (guessing and header and _may_be_bipartite(links, titles)):
        scope_sides(links, stated, sheet.name, titles)


def scope_sides(links: LinkTable, stated: str | None, name: str, titles: Sequence[str] = PAIR) -> None:
    """Mark the two ends of `links`, from the file `name`, as the types that are `stated`, or by their `titles`."""
    if stated == "type":
        cause = f"needs the columns source_type and target_type, and {name} lacks them."
        raise InputError(Message("{--id-scope type} ") + cause)
    types = list(map(str.strip, stated.split(",")) if stated and stated != "ends" else map(_type_name, titles))
    if len(types) != 2 or not all(types):
        raise InputError(
            Message("{--id-scope} is {stated!r}, and {name} has no such column. ", stated=stated, name=name)
            + f"Name a column, the types of the two ends as in person,firm, or one of {', '.join(_WORDS)}."
        )
    cause = f"each of {titles[0]!r} and {titles[1]!r} in {name}"
    mark_ends(links, types[0], types[1], Scope(cause, "ends", "type", _basis(stated)))


def _may_be_groups(sheet: Sheet, links: LinkTable, ends: pd.Series, at: int) -> bool:
    """Whether each value of the column `at` may have ids of its own, by the column's title or by how they count."""
    title = sheet.titles[at]
    titled = _GROUP.fullmatch(plain(title)) is not None
    if not (titled or is_ego_column(title) or (at < _FIRST_COLUMNS and len(ends) <= _MOST_ALTERS)):
        return False
    groups = values.text(once_per_line(sheet.cells[at])).reindex(links.rows["line"]).set_axis(links.rows.index)
    both = _ends_within(links, groups, groups)
    counting = numbering(both["id"], both["scope"])
    # In a roster nearly every node is an ego too, and has told of the ties among all the others.
    if not counting.anew and groups.isin(ends).all() and groups.nunique() >= 0.8 * len(ends):
        return False
    if is_ego_column(title) or both["id"].is_unique:
        return is_ego_column(title)
    if titled:
        return counting.dense
    # A column that describes one end, as its name does, has one id there with each value.
    if any(links.rows[end].groupby(groups).nunique().max() == 1 for end in PAIR):
        return False
    many = groups.nunique() > (2 if plain(title).endswith(("id", "key", "number")) else max(20, len(ends)))
    return counting.anew or (many and (counting.whole or counting.falling))


def _may_be_alters(links: LinkTable, titles: list[str]) -> bool:
    """Whether each source may number its targets 1, 2, 3 and so on, and they are not all sources too."""
    sources, targets = (links.rows[end] for end in PAIR)
    if (are_usual_ends(titles) and not is_ego_column(titles[0])) or _are_alike(titles) or sources.nunique() < 2:
        return False
    counting = numbering(targets, sources)
    roster = targets.isin(sources).all() and targets.nunique() >= max(0.8 * sources.nunique(), 3) and not counting.anew
    return counting.whole and not (roster or targets.is_unique or sources.is_unique)


def _may_be_bipartite(links: LinkTable, titles: list[str]) -> bool:
    """Whether the network may be bipartite with ids for each side: the columns are keys, or both count from 1."""
    if are_usual_ends(titles) or _are_alike(titles):
        return False
    sources, targets = (links.rows[end].value_counts() for end in PAIR)
    by_chance = (sources * targets).dropna() / len(links.rows)  # the rows with one id twice, were there two kinds
    loops = (links.rows["source"] == links.rows["target"]).sum()
    if not are_numbers(by_chance.index.to_series()) or loops < by_chance.sum() / 4 - 2:
        return False
    if len(links.rows) >= len(sources) * (len(sources) - 1) > 2 and set(sources.index) == set(targets.index):
        return False  # It is a complete roster.
    if all(_type_name(title) != title for title in titles):
        return True
    # Two kinds of nodes are seldom equally many.
    fewer, more = sorted(pd.to_numeric(ids.index, errors="coerce").max() for ids in (sources, targets))
    counted = all(numbering(ids.index.to_series(), np.zeros(len(ids))).dense for ids in (sources, targets))
    return counted and (loops > 0 or not fewer > max(0.9 * more, 20))


def _are_alike(titles: list[str]) -> bool:
    """Whether two `titles` suggest ends of one kind, as citing and cited or a and b do."""
    first, second = (plain(_type_name(title)) for title in titles)
    return first[:3] == second[:3] or min(len(first), len(second)) < 3


def check_files(parts: list[LinkTable]) -> None:
    """Ask if the ids start anew in each of `parts`, as they do with a file per interview."""
    tables = [part for part in parts if len(part.rows) and not (part.scopes or part.graph or part.feed)]
    if len(tables) > 2 and all(len(part.ends()) <= _MOST_ALTERS and not part.stated("id_scope") for part in tables):
        both = pd.concat([_ends_within(part, str(at), str(at)) for at, part in enumerate(tables)])
        if numbering(both["id"], both["scope"]).anew:
            ask_scope(both["id"].mode().iloc[0], _FILES, [part.lines(part.rows)[0] for part in tables[:3]])


def _basis(stated: str | None) -> ScopeBasis:
    return "stated" if stated else "guessed"


def _by_row(sheet: Sheet, links: LinkTable, at: int, options: TableOptions) -> pd.Series:
    """The names in the column `at`, for each row of `links`."""
    names = values.names(sheet, once_per_line(sheet.cells[at]), "scope", options.guard, required=False)
    return names.reindex(links.rows["line"]).set_axis(links.rows.index)


def _ends_within(links: LinkTable, *scopes: pd.Series | str) -> pd.DataFrame:
    """The distinct pairs of an `id` and its `scope`, given the `scopes` of the sources and of the targets."""
    ends = (pd.DataFrame({"id": links.rows[end], "scope": own}) for end, own in zip(PAIR, scopes, strict=True))
    return pd.concat(ends, ignore_index=True).drop_duplicates()


def _type_columns(names: list[str], titles: list[str]) -> list[int]:
    """The positions among the plain `names` of two like source_type and target_type, for ends with these `titles`."""
    stems = [re.sub("(?<=.)(?:id|index|name)$", "", plain(title)) for title in titles]
    for kind in ("type", "nodetype", "vertextype", "entitytype", "class", "kind", "labels", "label"):
        for source, target in (PAIR, stems):
            if source != target and source + kind in names and target + kind in names:
                return [names.index(source + kind), names.index(target + kind)]
    return []


def _of_column(sheet: Sheet, at: int, basis: ScopeBasis) -> Scope:
    title = sheet.titles[at]
    basis = "declared" if basis == "guessed" and plain(title).startswith("networkcanvas") else basis
    return Scope(f"each {title!r} in {sheet.name}", title, "group", basis)


def _type_name(title: str) -> str:
    """The type that a title names: Person, for Person.id, person_id or PersonId."""
    return re.sub(r"(?<=.)(?:[\W_]+(?i:id)|I[Dd])(?:\.1)?$", "", title)


def lists_unlinked_egos(title: str, links: LinkTable) -> bool:
    """Whether a table whose key has this `title` is about egos, while `links` joins only their alters."""
    return is_ego_column(title) and _EGOS not in links.scopes and has_groups(links)


def has_groups(links: LinkTable) -> bool:
    """Whether some ids of `links` are marked with a group, such as an interview."""
    return any(scope.kind == "group" for scope in links.scopes.values())


def scope_nodes(
    sheet: Sheet, ids: pd.Series, at: int, options: TableOptions, links: LinkTable
) -> tuple[pd.Series, dict[str, Scope]]:
    """The `ids` in the column `at` of a table of nodes, marked, and their scopes. `links` is what was read before."""
    header, stated = sheet.titles, options.id_scope or links.stated("id_scope")
    if stated in ("none", "file", "label") or sheet.unit == "node":
        return ids, {}
    names = ["" if place == at else plain(name) for place, name in enumerate(header)]
    egos = [place for place, name in enumerate(names) if is_ego_column(name)]
    types = [name for name, scope in links.scopes.items() if scope.kind == "type"]
    # A table that lists one id twice shows that those are two nodes.
    repeats = not ids.is_unique and are_numbers(ids)
    basis: ScopeBasis = "stated" if stated else "declared" if repeats else "guessed"
    if stated and stated not in _WORDS and plain(stated) in filter(None, names):
        scope = _of_column(sheet, place := names.index(plain(stated)), basis)
    elif egos and (has_groups(links) or repeats):
        scope = _of_column(sheet, place := egos[0], basis)
    elif "type" in names and (
        stated == "type" or repeats or values.text(sheet.cells[names.index("type")]).isin(types).all()
    ):
        place, scope = names.index("type"), Scope(f"each type in {sheet.name}", "type", "type", basis)
    else:  # The table may be named after a type, as person.csv is, or its key may be.
        words = {plain(_type_name(header[at])), *re.findall(r"[^\W_]+", File(sheet.name, bytes).stem.casefold())}
        own = [name for name in types if plain(name) in words or f"{plain(name)}s" in words]
        own = [_EGOS] if _EGOS in links.scopes and is_ego_column(header[at]) else own
        return (marked(ids, own[0]), {}) if len(own) == 1 else (ids, {})
    groups = values.names(sheet, sheet.cells[place], "scope", options.guard, required=False)
    known = {} if repeats else links.scopes
    return marked(ids, groups), {name: known.get(name, scope) for name in groups.unique() if name}


def scope_file(links: LinkTable, path: str, among: Collection[str] | None = None) -> LinkTable:
    """`links`, of the file at `path`, with ids that hold only there. `x-nodes` and `x-edges` count as one file.

    A table of nodes gets no scope unless its own is `among` those of the links.
    """
    file = File(path, bytes)
    name = f"{file.folder}/{re.sub(r'(?i)[-_ .]*(?:nodes?|edges?|links?|vertices)(?:list)?$', '', file.stem)}"
    if among is not None and name not in among:
        return links
    inner = dict.fromkeys(marked(pd.Series(list(links.scopes), dtype="str"), name), _FILES)
    mark_ends(links, name, name, _FILES)
    links.nodes = links.nodes.assign(id=marked(links.nodes["id"], name))
    links.scopes |= inner
    return links


def scope_modes(links: LinkTable, rows: list[str], columns: list[str], declared: bool, options: TableOptions) -> None:
    """Mark a matrix's `rows` and `columns` as two types, if a label is in both. Its format may have `declared` so."""
    if options.id_scope != "ends" and (options.id_scope or not set(rows) & set(columns)):
        return
    basis = "declared" if declared and not options.id_scope else _basis(options.id_scope)
    mark_ends(links, "row", "column", Scope("the rows and within the columns", "ends", "type", basis))
    sides = [marked(pd.Series(ids, dtype="str"), name) for ids, name in ((rows, "row"), (columns, "column"))]
    links.nodes = table("nodes", id=pd.concat(sides).drop_duplicates(), listed=True)
