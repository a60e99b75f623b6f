"""Which scope the ids of a table or a file have: as `--id-scope` says, and else as the columns suggest."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.formats import values
from mux_graphdb.formats.files import File
from mux_graphdb.formats.sheet import Sheet, once
from mux_graphdb.formats.titles import KEY, are_usual_ends, find_column, is_of_egos, plain, quoted
from mux_graphdb.model.scopes import (
    are_numbers,
    as_counts,
    count_within,
    mark_ends,
    marked,
    merged_in_doubt,
    start_anew,
)
from mux_graphdb.model.tables import PAIR, Belief, LinkTable, Scope, table
from mux_graphdb.request import Request

_WORDS = ("none", "file", "label", "ends", "type")
# These may as well head layers over the same nodes, as the subjects of a study of brains do.
_GROUP = re.compile(rf"(?:participant|subject|case|household|hh|family|school|class|village|session|net|graph){KEY}")
_TYPE_AND_ID = r"[A-Z][A-Za-z]{2,}\.(?i:id)(?:\.1)?"  # as in Person.id, but not Cypher's a.id
MODES = Scope("the rows and within the columns", "ends", "type", "guessed")
_MOST_ALTERS = 200  # With more ids than that, no column is suspected that is not named like a scope.
_FILES = Scope("each file", "file", "file", "stated")
_EGOS = "ego"  # the scope of the egos themselves, where they are ends


def scope_ends(sheet: Sheet, links: LinkTable, roles: dict[str, int], used: set[int], options: Request) -> None:
    """Mark the ends of `links` with their scopes, and give them the types that the table has for them.

    Args:
        sheet: the table that `links` was read from.
        links: its rows.
        roles: the position of each role's column.
        used: the positions of the columns that have a use. It gets those that find one here.
        options: with `id_scope`.
    """
    header, stated = sheet.header or [], options.id_scope
    free = ["" if at in used else plain(name) for at, name in enumerate(header)]
    titles = [header[roles[end]] if header else end for end in PAIR]
    guessing = stated is None and sheet.unit != "edge"  # A graph lists its nodes, so its ids are unique.
    if places := _type_columns(free, titles):
        _scope_by_types(sheet, links, places, used, guessing, options)
    if links.scopes or links.rows.empty or stated in ("none", "file", "label"):
        return
    if stated and stated not in _WORDS and (at := find_column(stated, header)) is not None:
        used.add(at)
        groups = _by_row(sheet, links, at, options)
        _scope_by_column(links, groups, _of_column(sheet, at, stated=True), at == roles["source"])
    elif stated:
        scope_sides(links, stated, sheet.name, titles)
    elif guessing and all(re.fullmatch(_TYPE_AND_ID, title) for title in titles) and not are_usual_ends(titles):
        mark_ends(links, _type_name(titles[0]), _type_name(titles[1]), _of_ends(sheet.name, titles, "declared"))
    elif guessing and header:
        places = [at for fits in (is_of_egos, _GROUP.fullmatch) for at, name in enumerate(free) if fits(name)]
        if places:
            _guess_groups(sheet, links, places[0], _by_row(sheet, links, places[0], options), used)
        elif is_of_egos(titles[0]) and plain(titles[1]).startswith("alt"):
            _guess_alters(sheet, links, roles["source"])
        else:
            _doubt_columns(sheet, links, [at for at, name in enumerate(free) if name])
            _doubt_ends(links, titles, _of_ends(sheet.name, titles, "guessed"))


def scope_sides(links: LinkTable, stated: str, name: str, titles: Sequence[str] = PAIR) -> None:
    """Mark the two ends of `links`, from the file `name`, as the types that are `stated`, or by their `titles`."""
    if stated == "type":
        raise InputError(f"--id-scope type needs the columns source_type and target_type, and {name} lacks them.")
    types = list(map(_type_name, titles) if stated == "ends" else map(str.strip, stated.split(",")))
    if len(types) != 2 or not all(types):
        raise InputError(
            f"--id-scope is {stated!r}, and {name} has no such column. Name a column, the types of the two ends as in "
            f"person,firm, or one of {', '.join(_WORDS)}."
        )
    mark_ends(links, types[0], types[1], _of_ends(name, titles, "stated"))


def _by_row(sheet: Sheet, links: LinkTable, at: int, options: Request) -> pd.Series:
    """The names in the column `at`, for each row of `links`."""
    names = values.names(sheet, once(sheet.cells[at]), "scope", options.guard, required=False)
    return names.reindex(links.rows["line"]).set_axis(links.rows.index)


def _ends_within(links: LinkTable, source: pd.Series | str, target: pd.Series | str) -> pd.DataFrame:
    """The distinct pairs of an `id` and its `scope`, given the scopes of the sources and of the targets."""
    ends = (
        pd.DataFrame({"id": links.rows[end], "scope": own}) for end, own in zip(PAIR, (source, target), strict=True)
    )
    return pd.concat(ends, ignore_index=True).drop_duplicates()


def _of_ends(name: str, titles: Sequence[str], belief: Belief) -> Scope:
    return Scope(f"each of {titles[0]!r} and {titles[1]!r} in {name}", "ends", "type", belief)


def _type_columns(names: list[str], titles: list[str]) -> list[int]:
    """The positions among the plain `names` of two like source_type and target_type, for ends with these `titles`."""
    stems = [re.sub("(?<=.)(?:id|index|name)$", "", plain(title)) for title in titles]
    for kind in ("type", "nodetype", "vertextype", "entitytype", "class", "kind", "labels", "label"):
        for source, target in (PAIR, stems):
            if source != target and source + kind in names and target + kind in names:
                return [names.index(source + kind), names.index(target + kind)]
    return []


def _scope_by_types(
    sheet: Sheet, links: LinkTable, places: list[int], used: set[int], guessing: bool, options: Request
) -> None:
    """The columns at `places` hold the ends' types. Under other titles than ours, they count only if an id has two."""
    stated, title = options.id_scope == "type", plain((sheet.header or [])[places[0]])
    types = [_by_row(sheet, links, at, options) for at in places]
    # A name may well have two roles, but a number with two types is two nodes.
    belief: Belief = "stated" if stated else "declared" if are_numbers(links.ends()) else "guessed"
    scope = Scope(f"each type in {sheet.name}", "type", "type", belief)
    if title != "sourcetype" and not stated:
        both = _ends_within(links, *types).query("scope != ''")
        if not guessing or both["id"].is_unique:
            return
        if belief == "guessed" or title.endswith("label"):  # A label may be a name, spelled in two ways.
            links.tell(merged_in_doubt(both["id"][both["id"].duplicated()].iloc[0], scope))
            return
    used.update(places)
    if guessing or stated:
        mark_ends(links, types[0], types[1], scope)
    nodes = _ends_within(links, *types).query("scope != ''").rename(columns={"scope": "type"})
    if (twice := nodes["id"].duplicated(keep=False)).any():
        links.notes.append(f"{sheet.name}: {nodes['id'][twice].iloc[0]!r} has two types, and gets none.")
    links.nodes = table("nodes", nodes[~twice], listed=False)


def _of_column(sheet: Sheet, at: int, stated: bool) -> Scope:
    title = (sheet.header or [])[at]
    scope = Scope(f"each {title!r} in {sheet.name}", quoted(title), "group", "stated" if stated else "guessed")
    return replace(scope, belief="declared") if not stated and plain(title).startswith("networkcanvas") else scope


def _scope_by_column(links: LinkTable, groups: pd.Series, scope: Scope, is_source: bool) -> None:
    mark_ends(links, _EGOS if is_source else groups, groups, scope)


def _guess_groups(sheet: Sheet, links: LinkTable, at: int, groups: pd.Series, used: set[int]) -> None:
    """The column `at`, which holds the `groups`, is named as if each of them might number its own nodes."""
    ends, scope = links.ends(), _of_column(sheet, at, stated=False)
    # Where nearly every node is an ego too, each has told of the ties among all the others.
    roster = len(ends) > 5 and groups.isin(ends).all() and groups.nunique() >= 0.8 * len(ends)
    of_egos = is_of_egos((sheet.header or [])[at])
    if roster or not of_egos:  # The title does not settle it, so the ids are looked at.
        both = _ends_within(links, groups, groups)
        if not (of_egos and start_anew(both["id"], both["scope"])):
            if (shared := both["id"].duplicated()).any() and count_within(both["id"], both["scope"]):
                links.tell(merged_in_doubt(both["id"][shared].iloc[0], scope))
            return
    used.add(at)
    _scope_by_column(links, groups, scope, is_source=False)


def _doubt_columns(sheet: Sheet, links: LinkTable, unused: list[int]) -> None:
    """Any column may name egos if the ids start anew with each value. With a key, they need only count from 1."""
    if not unused or len(links.ends()) > _MOST_ALTERS:
        return
    for at in unused:
        groups = values.text(once(sheet.cells[at])).reindex(links.rows["line"]).set_axis(links.rows.index)
        both = _ends_within(links, groups, groups)
        is_key = plain((sheet.header or [])[at]).endswith(("id", "key", "number", "code")) and groups.nunique() > 2
        counted = (count_within if is_key else start_anew)(both["id"], both["scope"])
        # A column that describes one end, as its name does, has few different ids there with each value.
        if counted and not both["id"].is_unique and links.rows[PAIR].groupby(groups).nunique().median().min() > 1:
            links.tell(merged_in_doubt(both["id"].mode().iloc[0], _of_column(sheet, at, stated=False)))
            return


def doubt_files(parts: list[LinkTable]) -> None:
    """Warn if the ids start anew in each of `parts`, as they do with a file per interview."""
    tables = [part for part in parts if len(part.rows) and not (part.scopes or part.graph or part.feed)]
    if len(tables) > 2 and all(len(part.ends()) <= _MOST_ALTERS for part in tables):
        both = pd.concat([_ends_within(part, str(at), str(at)) for at, part in enumerate(tables)])
        if start_anew(both["id"], both["scope"]):
            tables[0].tell(merged_in_doubt(both["id"].mode().iloc[0], _FILES))


def _guess_alters(sheet: Sheet, links: LinkTable, at: int) -> None:
    """Egos and their alters are two kinds of ids if each ego's alters are 1, 2, 3 and so on."""
    if (counts := as_counts(links.rows["target"])) is None:
        return
    alters = counts.groupby(links.rows["source"])
    if alters.ngroups > 1 and (alters.nunique() == alters.max()).mean() > 0.9:
        _scope_by_column(links, links.rows["source"], _of_column(sheet, at, stated=False), is_source=True)


def _doubt_ends(links: LinkTable, titles: list[str], scope: Scope) -> None:
    """Unlike columns that are keys, or both count from 1, may hold two kinds of nodes."""
    first, second = (plain(_type_name(title)) for title in titles)
    # The titles of one kind are like from and to, citing and cited, or a and b.
    if are_usual_ends(titles) or first[:3] == second[:3] or min(len(first), len(second)) < 3:
        return
    sources, targets = (links.rows[end].drop_duplicates() for end in PAIR)
    shared = sources[sources.isin(targets)]
    keyed = all(_type_name(title) != title for title in titles)
    counted = keyed or all(count_within(ids, pd.Series(0, ids.index)) for ids in (sources, targets))
    if len(shared) and counted and are_numbers(shared):
        links.tell(merged_in_doubt(shared.iloc[0], scope))


def _type_name(title: str) -> str:
    """Person, of Person.id, person_id or PersonId."""
    return re.sub(r"(?<=.)(?:[\W_]+(?i:id)|I[Dd])(?:\.1)?$", "", title)


def lists_unlinked_egos(title: str, links: LinkTable) -> bool:
    """Whether a table whose key has this `title` is about egos, while `links` joins only their alters."""
    return is_of_egos(title) and _EGOS not in links.scopes and has_groups(links)


def has_groups(links: LinkTable) -> bool:
    """Whether some ids of `links` are marked with a group, such as an interview."""
    return any(scope.kind == "group" for scope in links.scopes.values())


def scope_nodes(
    sheet: Sheet, ids: pd.Series, at: int, options: Request, links: LinkTable
) -> tuple[pd.Series, dict[str, Scope]]:
    """The `ids` in the column `at` of a table of nodes, marked, and their scopes. `links` is what was read before."""
    header, stated = sheet.header or [], options.id_scope
    if stated in ("none", "file", "label") or sheet.unit == "node":
        return ids, {}
    names = ["" if place == at else plain(name) for place, name in enumerate(header)]
    egos = [place for place, name in enumerate(names) if is_of_egos(name)]
    types = [name for name, scope in links.scopes.items() if scope.kind == "type"]
    if stated and stated not in _WORDS and find_column(stated, header) not in (None, at):
        place = names.index(plain(stated))
        scope = _of_column(sheet, place, stated=True)
    elif egos and (has_groups(links) or (not ids.is_unique and as_counts(ids) is not None)):
        place, scope = egos[0], _of_column(sheet, egos[0], stated=False)
    elif "type" in names and (
        stated == "type"
        or (not ids.is_unique and are_numbers(ids))
        or values.text(sheet.cells[names.index("type")]).isin(types).all()
    ):
        place = names.index("type")
        scope = Scope(f"each type in {sheet.name}", "type", "type", "stated" if stated else "declared")
    else:  # The table may be named after a type, as person.csv is, or its key may be.
        words = {plain(_type_name(header[at])), *re.findall(r"[^\W_]+", File(sheet.name, bytes).stem.casefold())}
        own = [name for name in types if plain(name) in words or f"{plain(name)}s" in words]
        own = [_EGOS] if _EGOS in links.scopes and is_of_egos(header[at]) else own
        return (marked(ids, own[0]), {own[0]: links.scopes[own[0]]}) if len(own) == 1 else (ids, {})
    groups = values.names(sheet, sheet.cells[place], "scope", options.guard, required=False)
    return marked(ids, groups), dict.fromkeys(set(groups.unique()) - {""}, scope)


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


def scope_modes(links: LinkTable, rows: list[str], columns: list[str], declared: bool, options: Request) -> None:
    """Mark a matrix's `rows` and `columns` as two types, if a label is in both. Its format may have `declared` so."""
    stated = options.id_scope == "ends"
    if not stated and (options.id_scope or not set(rows) & set(columns)):
        return
    mark_ends(
        links, "row", "column", replace(MODES, belief="stated" if stated else "declared" if declared else "guessed")
    )
    sides = [marked(pd.Series(ids, dtype="str"), name) for ids, name in ((rows, "row"), (columns, "column"))]
    links.nodes = table("nodes", id=pd.concat(sides).drop_duplicates(), listed=True)
