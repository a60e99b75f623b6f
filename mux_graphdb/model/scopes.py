"""An id is only unique somewhere: in an interview, in a file, or among the nodes of one type.

A reader marks each id with its scope. Once all files of an import are joined, `settle_scopes` decides for all at once
whether the scope becomes part of the name, as in `Person:1`, or is dropped.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from string import ascii_uppercase

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.model.constraints import type_column
from mux_graphdb.model.joining import node_labels, one_row_per_node, renamed, renamed_nodes, short_names
from mux_graphdb.model.tables import PAIR, LinkTable, Scope, table

UNNAMED = "(no group)"  # A scope that never shows in a name.
_MARK = "\x1f"
_WHOLE = r"[0-9]{1,18}"
_DENSE = 0.4  # Of the numbers up to its largest, a scope that counts its own nodes uses this share or more.


def marked(ids: pd.Series, scopes: pd.Series | str) -> pd.Series:
    """`ids`, each marked with its scope unless that is blank."""
    if isinstance(scopes, str):
        return scopes + _MARK + ids if scopes else ids
    scopes = scopes.set_axis(ids.index)
    return ids.mask(scopes != "", scopes + _MARK + ids)


def unmarked(ids: pd.Series) -> pd.Series:
    """`ids` as their file has them."""
    return ids.str.replace(f"(?s)^.*{_MARK}", "", regex=True)


def mark_ends(links: LinkTable, source: pd.Series | str, target: pd.Series | str, scope: Scope) -> None:
    """Mark the ends of `links` with the names of their scopes, given once or row by row, which are like `scope`."""
    for end, names in zip(PAIR, (source, target), strict=True):
        links.rows[end] = marked(links.rows[end], names)
        links.scopes |= dict.fromkeys({names} - {""} if isinstance(names, str) else set(names.unique()) - {""}, scope)


def are_numbers(ids: pd.Series) -> bool:
    """Whether there are `ids`, and each is a whole number."""
    return len(ids) > 0 and bool(ids.str.fullmatch(_WHOLE).all())


def as_counts(ids: pd.Series) -> pd.Series | None:
    """What `ids` count, if most are like 1, 2, 3 or a1, a2, a3 or A, B, C, with NaN for the rest. Otherwise None."""
    codes, distinct = ids.factorize()
    parts = pd.Series(distinct, dtype="str").str.extract(r"^([^0-9]*)([0-9]{1,15})(?:\.0+)?$")
    counts = parts[1].where(parts[0].isin(parts[0].mode().head(1))).astype(float)
    if counts.isna().all():
        counts = pd.Series(distinct).map({letter: at for at, letter in enumerate(ascii_uppercase, 1)}).astype(float)
    return counts.take(codes).set_axis(ids.index) if counts.notna().mean() > 0.5 else None


def count_within(ids: pd.Series, scopes: pd.Series) -> bool:
    """Whether the `ids` look as if each of their `scopes` had numbered its own nodes from 0 or 1."""
    numbering = _numbering(ids, scopes)
    return numbering is not None and bool(numbering["share"].median() >= _DENSE)


def start_anew(ids: pd.Series, scopes: pd.Series) -> bool:
    """Whether the `scopes` each have the `ids` from 1 up to a last one of their own, as the alters of several egos do.

    Layers over the same nodes do not look so: each of them reaches the highest ids, or has gaps.
    """
    numbering = _numbering(ids, scopes)
    if numbering is None or len(numbering) < 3 or numbering["size"].median() < 3:
        return False
    last = numbering["last"]
    return bool(numbering["share"].median() >= 0.9 and last.quantile(0.25) < 0.85 * last.max())


def _numbering(ids: pd.Series, scopes: pd.Series) -> pd.DataFrame | None:
    """Each scope's `size`, `last` number, and `share` of the numbers up to that. None if the `ids` do not count."""
    if (counts := as_counts(ids)) is None:
        return None
    numbers = pd.DataFrame({"scope": scopes.array, "id": counts.array}).groupby("scope")["id"]
    size, last = numbers.nunique(), numbers.max()
    return pd.DataFrame({"size": size, "last": last, "share": size / np.maximum(last, 1)})


def settle_scopes(links: LinkTable, scoped: bool = False, earlier: Collection[str] = ()) -> LinkTable:
    """Give the marked ids their final names.

    Args:
        links: all that one import reads.
        scoped: the network that it adds to has scopes in its names.
        earlier: the scopes of that network's ids, if it has not.

    Returns:
        The link table without marks. Its `scoped` says whether the scopes are now in the names.
    """
    if not links.scopes:
        if scoped and len(links.rows) and not links.ends().str.contains(":", regex=False).any():
            links.tell(
                "The network's nodes are named SCOPE:ID, and these ids have no scope, so they are other nodes. "
                "If they are not, say where they are unique with --id-scope."
            )
        return links
    links = replace(links, notes=list(links.notes))
    given = pd.concat([links.ends(), links.nodes["id"], links.surveyed["node"]], ignore_index=True).drop_duplicates()
    parts = pd.DataFrame({"scope": given.str.replace(f"{_MARK}?[^{_MARK}]*$", "", regex=True), "id": unmarked(given)})
    parts = parts.set_axis(given.array)
    own = parts[parts["scope"] != ""]
    if not _keeps_apart(links, own, scoped, earlier):
        return _renamed(links, own["id"])

    files = [name for name, scope in links.scopes.items() if scope.kind == "file"]
    shown = dict(zip(files, short_names(files), strict=True)) if files else {}
    names = renamed(own["scope"], shown).str.replace(_MARK, ":") + ":" + own["id"]
    names = names.mask(own["scope"] == UNNAMED, own["id"])
    adopted = _adopted(links, parts[parts["scope"] == ""], own, names)
    links = _renamed(_with_types(links, own), pd.concat([names, adopted]))
    return replace(links, scoped=True)


def _keeps_apart(links: LinkTable, own: pd.DataFrame, scoped: bool, earlier: Collection[str]) -> bool:
    """Whether the scopes of the ids in `own` go into the names. Any doubt about that is told."""
    if own.empty:
        return False
    shared = own[own["id"].duplicated(keep=False)]
    first = (shared if len(shared) else own).iloc[0]
    scope = links.scopes[first["scope"]]
    beliefs = {links.scopes[name].belief for name in shared["scope"].unique()}
    if scoped or any(scope.belief == "stated" for scope in links.scopes.values()):
        links.notes.append(f"Each node is named SCOPE:ID, with a scope for {scope.cause}.")
        return True
    if not beliefs:
        if earlier and not set(links.scopes) <= set(earlier) and as_counts(own["id"]) is not None:
            links.tell(
                f"Ids may be unique only within {scope.cause}, but are taken for the stored nodes of the same ids. "
                f"To keep them apart, import all files again with --replace and --id-scope {scope.flag}."
            )
        return False
    if "declared" in beliefs or count_within(own["id"], own["scope"]):
        links.tell(
            f"The id {first['id']!r} stands for several nodes, since ids are unique only within {scope.cause}. So "
            "each node is named SCOPE:ID. If equal ids are one node, use --id-scope none."
            + (" The stored nodes have no scope: import all files again with --replace." if earlier else "")
        )
        return True
    links.tell(merged_in_doubt(first["id"], scope))
    return False


def named_by_label(links: LinkTable) -> LinkTable:
    """`links`, whose ids hold only in their files, with each node's label as its name."""
    labels = node_labels(links)
    own = labels.index.to_series().astype("str").str.replace(f"(?s)[^{_MARK}]*$", "", regex=True) + labels
    if len(unnamed := links.ends()[~links.ends().isin(labels.index[~own.duplicated(keep=False)])]):
        raise InputError(
            f"--id-scope label needs a label of its own for each node, and {unmarked(unnamed).iloc[0]!r} has none."
        )
    return replace(_renamed(links, labels), scopes={})


def merged_in_doubt(id: str, scope: Scope) -> str:
    """The warning that `id` was taken for one node, although it is in several scopes that are like `scope`."""
    return (
        f"Equal ids, such as {id!r}, were taken for one node. If they are unique only within {scope.cause}, use "
        f"--id-scope {scope.flag}. If not, --id-scope none says so."
    )


def _adopted(links: LinkTable, bare: pd.DataFrame, own: pd.DataFrame, names: pd.Series) -> pd.Series:
    """The new name of each id without a scope that a single scope has. `names` are those of the ids in `own`."""
    found = own.assign(name=names)[own["id"].isin(bare["id"])]
    if len(twice := found[found["id"].duplicated(keep=False)].sort_values("id", kind="stable")):
        scope = links.scopes[twice["scope"].iloc[0]]
        remedy = (
            "name the types of the links' two ends, as in --id-scope person,firm"
            if scope.kind == "type"
            else f"give each table what says the scope, and use --id-scope {scope.flag}"
        )
        raise InputError(
            f"One table has the id {twice['id'].iloc[0]!r} with no scope, and it could be {twice['name'].iloc[0]!r} or "
            f"{twice['name'].iloc[1]!r}. Write it like one of those, or {remedy}."
        )
    return found.set_index("id")["name"]


def _with_types(links: LinkTable, own: pd.DataFrame) -> LinkTable:
    """A scope that is a type becomes that of its nodes, unless they have types already."""
    typed = own[own["scope"].isin([name for name, scope in links.scopes.items() if scope.kind == "type"])]
    typed, column = typed[typed["scope"] != UNNAMED], type_column(links.nodes)
    if typed.empty or column not in (None, "type"):
        return links
    types = table("nodes", id=typed.index, type=typed["scope"])
    return replace(links, nodes=pd.concat([types, links.nodes], ignore_index=True))


def _renamed(links: LinkTable, names: pd.Series) -> LinkTable:
    links = renamed_nodes(links, names)
    nodes = links.nodes
    if "type" in nodes and not names.is_unique:  # A node that several types have become has none of them.
        nodes = nodes.assign(type=nodes["type"].mask(nodes.groupby("id")["type"].transform("nunique") > 1))
    surveyed = links.surveyed.assign(node=renamed(links.surveyed["node"], names))
    return replace(links, nodes=one_row_per_node(nodes), surveyed=surveyed)
