"""Which spellings are one name.

A no-break space is a space, an accent is joined to its letter, and a layer has no case. Names that are stored apart,
or that the input lists apart, stay so.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import pandas as pd

from mux_graphdb.errors import ask
from mux_graphdb.model.joining import one_row_per_node, renamed, renamed_nodes
from mux_graphdb.model.names import SPACES
from mux_graphdb.model.tables import LinkTable

Fold = Callable[[pd.Series], pd.Series]  # gives equal keys for the spellings of one name


def evened(names: pd.Series) -> pd.Series:
    """`names` as they are stored."""
    return (
        names if names.str.isascii().all() else names.str.replace(f"[{SPACES}]", " ", regex=True).str.normalize("NFC")
    )


def without_point_zero(names: pd.Series) -> pd.Series:
    """`names`, with whole numbers like 2.0 written as 2."""
    if not names.str.endswith((".0", ".00", ".000")).any():
        return names
    return names.str.replace(r"^(-?[0-9]+)\.0+$", r"\1", regex=True)


def node_names_in(links: LinkTable) -> pd.Series:
    """All that `links` has."""
    return pd.concat([links.nodes["id"], links.ends(), links.surveyed["node"]], ignore_index=True).drop_duplicates()


def spellings(names: pd.Series, held: Sequence[str] | pd.Series, fold: Fold = evened) -> pd.Series:
    """By those of the distinct `names` that change, the spelling that is `held`, or else the first, evened out."""
    held = pd.Series(held, dtype="str")
    names = names[pd.Index(held.unique()).get_indexer(names) < 0]
    pool = pd.concat([held, evened(names)], ignore_index=True)
    found = pool.groupby(fold(pool)).transform("first").iloc[len(held) :].set_axis(names.array)
    return found[found != found.index]


def respelled(
    links: LinkTable, nodes: Sequence[str], layers: Sequence[str], point_zero: str | None = "keep"
) -> LinkTable:
    """`links` with one spelling for each name. A network that it adds to has these `nodes` and `layers`."""
    # A query's nodes are the user's own, whose names are exact.
    keyed = links.nodes.dropna(subset="key")["id"] if "key" in links.nodes else []
    held = [*nodes, *keyed, *_apart(links.nodes["id"][links.nodes["listed"]], evened)]
    if len(new := _settled(links, node_names_in(links), held, evened, point_zero)):
        links = renamed_nodes(links, new, _note(new))
        links.nodes = one_row_per_node(links.nodes)

    named, rules = pd.Series(links.layers, dtype="str"), links.constraints
    # The spelling that was named last holds, which is that of --layers, or else the commonest.
    used = [named[::-1], links.rows["layer"].value_counts().index, links.surveyed["layer"], rules.symmetric]
    used = pd.concat([pd.Series(part, dtype="str") for part in (*used, [row[0] for row in rules.allowed])])
    new = _settled(links, used.drop_duplicates(), [*layers, *_apart(named, _caseless)], _caseless, point_zero)
    if new.empty:
        return links
    allowed = {(new.get(layer, layer), source, target) for layer, source, target in rules.allowed}
    symmetric = {new.get(layer, layer) for layer in rules.symmetric}
    return replace(
        links,
        rows=links.rows.assign(layer=renamed(links.rows["layer"], new)),
        surveyed=links.surveyed.assign(layer=renamed(links.surveyed["layer"], new)),
        layers=list(renamed(named, new).unique()),
        constraints=replace(rules, allowed=tuple(sorted(allowed)), symmetric=tuple(sorted(symmetric))),
        notes=[*links.notes, _note(new)],
    )


def _settled(links: LinkTable, names: pd.Series, held: list[str], fold: Fold, point_zero: str | None) -> pd.Series:
    """As `spellings`. Whether 2.0 is 2, `point_zero` must say."""
    if point_zero == "keep":
        return spellings(names, held, fold)
    united = spellings(names, held, lambda names: without_point_zero(fold(names)))
    if point_zero == "drop" or united.empty:
        return united
    if len(twins := united.drop(spellings(names, held, fold).index, errors="ignore")):
        both, rows = [twins.index[0], twins.iloc[0]], links.rows
        found = [rows[rows[["source", "target", "layer"]].eq(name).any(axis=1)].head(1) for name in both]
        answers = {"they are one": {"point_zero": "drop"}, "they are two": {"point_zero": "keep"}}
        ask(f"The names {both[0]!r} and {both[1]!r} both occur.", answers, links.lines(pd.concat(found)))
    return united


def _apart(names: pd.Series, fold: Fold) -> pd.Series:
    return names[fold(names).duplicated(keep=False)]


def _caseless(names: pd.Series) -> pd.Series:
    return evened(names).str.lower()


def _note(new: pd.Series) -> str:
    return f"{len(new):,} name(s) were taken for another spelling, such as {new.index[0]!r} for {new.iloc[0]!r}."
