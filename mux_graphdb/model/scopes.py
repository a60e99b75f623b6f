"""An id is only unique somewhere: in an interview, in a file, or among the nodes of one type.

A reader marks each id with its scope. Once all files of an import are joined, `settle_scopes` decides for all at once
whether the scope becomes part of the name, as in `Person:1`, or is dropped.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import permutations
from string import ascii_uppercase
from typing import NamedTuple, NoReturn

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError, ask
from mux_graphdb.messages import quoted
from mux_graphdb.model.constraints import type_column
from mux_graphdb.model.joining import node_labels, one_row_per_node, renamed, renamed_nodes, short_names
from mux_graphdb.model.tables import PAIR, LinkTable, Scope, table

UNNAMED = "(no group)"  # A scope that never shows in a name.
_MARK = "\x1f"
_WHOLE = r"[0-9]{1,18}"


class Numbering(NamedTuple):
    """How far some scopes look as if each had numbered its own nodes: 1, 2, 3 or a1, a2, a3 or A, B, C."""

    dense: bool = False  # the usual one has a good part of the numbers up to its last
    whole: bool = False  # most have nearly all of them
    falling: bool = False  # it is dense, and far more of them have the first number than the last
    anew: bool = False  # and their last ones differ. Layers over the same nodes all reach the top, or have gaps.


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


def numbering(ids: pd.Series, scopes: pd.Series | np.ndarray) -> Numbering:
    """Of `ids` with these `scopes`."""
    codes, distinct = ids.factorize()
    parts = pd.Series(distinct, dtype="str").str.extract(r"^([^0-9]*)([0-9]{1,15})(?:\.0+)?$")
    counts = parts[1].where(parts[0].isin(parts[0].mode().head(1))).astype(float)
    if counts.isna().all():
        counts = pd.Series(distinct).map({letter: at for at, letter in enumerate(ascii_uppercase, 1)}).astype(float)
    if not counts.notna().mean() > 0.5:
        return Numbering()
    numbers = counts.take(codes).groupby(np.asarray(scopes))
    size, last = numbers.nunique(), numbers.max()
    share = size / np.maximum(last, 1)
    whole = bool((share >= 0.9).mean() > 0.6)
    uneven = len(size) > 2 and size.median() >= 3 and last.quantile(0.25) < 0.85 * last.max()
    dense, often = bool(share.median() >= 0.4), counts.take(codes).value_counts().sort_index()
    return Numbering(dense, whole, dense and often.iloc[0] > 1.5 * often.iloc[-1], whole and bool(uneven))


def ask_scope(id: str, scope: Scope, evidence: Sequence[str], stored: bool = False) -> NoReturn:
    """Ask whether `id` is one node, or one in each scope that is like `scope`. It may be `stored` without a scope."""
    apart = "they are several" + (" (import all files again, with --replace)" if stored else "")
    answers = {apart: {"id_scope": scope.flag}, "equal ids are one node": {"id_scope": "none"}}
    ask(f"The id {id!r} could stand for several nodes, if ids are unique only within {scope.cause}.", answers, evidence)


def settle_scopes(links: LinkTable, scoped: bool = False, earlier: Collection[str] = ()) -> LinkTable:
    """Give the marked ids their final names.

    Args:
        links: all that one import reads.
        scoped: the network that it adds to has scopes in its names.
        earlier: the scopes that the ids of that network came with.

    Returns:
        The link table without marks. Its `scoped` says whether the scopes are now in the names.
    """
    if not links.scopes:
        unscoped = links.rows[~links.rows["synced"]] if scoped and not links.stated("id_scope") else []
        if len(unscoped) and not links.ends().str.contains(":", regex=False).any():
            orders = [",".join(order) for order in permutations(earlier)] if len(earlier) == 2 else []
            answers = {f"the ends are {order}": {"id_scope": order} for order in orders}
            cause = "The network's nodes are named SCOPE:ID, and these ids have no scope. Write it, or see --id-scope."
            ask(cause, answers | {"they are other nodes": {"id_scope": "none"}}, links.lines(unscoped))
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
    """Whether the scopes of the ids in `own` go into the names. A guess is a question, if it would matter."""
    if own.empty:
        return False
    shared = own[own["id"].duplicated(keep=False)]
    telling = shared if len(shared) else own
    scope = links.scopes[telling["scope"].iloc[0]]
    declared = any(links.scopes[name].belief == "declared" for name in telling["scope"].unique())
    new = bool(earlier) and not set(links.scopes) <= set(earlier)
    sure = (declared or not new) if scoped else declared and len(shared) > 0 and not earlier
    if sure or any(scope.belief == "stated" for scope in links.scopes.values()):
        links.notes.append(f"Each node is named SCOPE:ID, with a scope for {scope.cause}.")
        return True
    if scoped or len(shared) or (new and numbering(own["id"], own["scope"]).dense):
        twins, rows = telling.index[telling["id"] == telling["id"].iloc[0]][:3], links.rows
        found = pd.concat([rows[rows[PAIR].eq(name).any(axis=1)].head(1) for name in twins])
        lines = [line.replace(_MARK, ":") for line in links.lines(found)]
        ask_scope(telling["id"].iloc[0], scope, lines, bool(earlier) and not scoped)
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


def _adopted(links: LinkTable, bare: pd.DataFrame, own: pd.DataFrame, names: pd.Series) -> pd.Series:
    """The new name of each id without a scope that a single scope has. `names` are those of the ids in `own`."""
    found = own.assign(name=names)[own["id"].isin(bare["id"])]
    if len(twice := found[found["id"].duplicated(keep=False)].sort_values("id", kind="stable")):
        scope = links.scopes[twice["scope"].iloc[0]]
        remedy = (
            "name the types of the links' two ends, as in --id-scope person,firm"
            if scope.kind == "type"
            else f"give each table what says the scope, and use --id-scope {quoted(scope.flag)}"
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
    return replace(links, nodes=one_row_per_node(nodes))
