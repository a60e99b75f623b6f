"""Decide which ids mean the same node, when several files are joined into one link table.

An id may be unique only within a scope: an interview, a file, or the nodes of one type. A reader marks each id with its
scope. Once all files are joined, `settle_scopes` decides for all at once whether the scope becomes part of the name, as
in `Person:1`, or is dropped.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from itertools import permutations
from operator import or_
from string import ascii_uppercase
from typing import NamedTuple, NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mux_graphdb.errors import InputError, ask
from mux_graphdb.limits import NAME_BYTES
from mux_graphdb.messages import Description, Message, option
from mux_graphdb.network.attribute_types import metres_between
from mux_graphdb.network.tables import PAIR, Constraints, LinkTable, Scope, table, type_column

_SAME_PLACE_METRES = 50
_SAME_NAME_METRES = 1_000
UNNAMED = "(no group)"  # A scope that never shows in a name.
_MARK = "\x1f"
_WHOLE = r"[0-9]{1,18}"


def join(parts: list[LinkTable]) -> LinkTable:
    """Concatenate the link tables `parts`. The result is directed if any of them is."""
    if len(parts) == 1:
        return parts[0]
    parts = _reconcile(parts)
    offsets = np.cumsum([0, *(len(part.origins) for part in parts)])
    rows = [part.rows.assign(origin=part.rows["origin"] + at) for part, at in zip(parts, offsets, strict=False)]
    nodes = pd.concat([table("nodes"), *(part.nodes for part in parts)], ignore_index=True)
    said = {part.directed for part in parts} - {None}
    return LinkTable(
        rows=pd.concat([table("rows"), *rows], ignore_index=True),
        origins=[origin for part in parts for origin in part.origins],
        nodes=one_row_per_node(nodes),
        layers=list(dict.fromkeys(layer for part in parts for layer in part.layers)),
        surveyed=pd.concat([table("survey_rows"), *(part.surveyed for part in parts)], ignore_index=True),
        constraints=reduce(or_, (part.constraints for part in parts), Constraints()),
        directed=any(said) if said else None,
        arrows=any(part.arrows for part in parts),
        left_out=sum((part.left_out for part in parts), Counter()),
        notes=list(dict.fromkeys(note for part in parts for note in part.notes)),
        columns=list(dict.fromkeys(name for part in parts for name in part.columns)),
        header=next((part.header for part in parts if part.header), None),
        readings={header: flags for part in parts for header, flags in part.readings.items()},
        rejected=pd.concat([LinkTable().rejected, *(part.rejected for part in parts)], ignore_index=True),
        transfers=pd.concat([table("edges")[PAIR], *(part.transfers for part in parts)], ignore_index=True),
        service=pd.concat([LinkTable().service, *(part.service for part in parts)], axis=1).sort_index(),
        feed=next((part.feed for part in parts if part.feed), None),
        graph=next((part.graph for part in parts if part.graph), None),
        own_layers={layer: path for part in parts for layer, path in part.own_layers.items()},
        scopes={name: scope for part in parts for name, scope in part.scopes.items()},
    )


def one_row_per_node(nodes: pd.DataFrame) -> pd.DataFrame:
    """Merge the rows of `nodes` that share an id. For each attribute, the last value holds."""
    by_id = nodes.groupby("id")
    return by_id.last().assign(listed=by_id["listed"].any()).reset_index()


def _reconcile(parts: list[LinkTable]) -> list[LinkTable]:
    """`parts`, with nodes and layers renamed where equal names would merge what is not the same."""
    parts = list(parts)
    for step in (_separate_stops, _match_by_label, _separate_layers):
        step(parts)
    if any(part.directed for part in parts):
        for at, part in enumerate(parts):
            if part.directed is False:
                parts[at] = replace(part, notes=list(part.notes))
                parts[at].go_both_ways(pd.Series(True, part.rows.index))
    return parts


def renamed_nodes(links: LinkTable, names: Mapping[str, str] | pd.Series, *notes: str) -> LinkTable:
    """A copy of `links` in which the nodes in `names` have their new names, with `notes` that say why."""
    new = pd.Series(names, dtype="str")
    if len(long := new[pc.binary_length(pa.array(new)).to_numpy() > NAME_BYTES]):
        raise InputError(
            f"A node would be named {long.iloc[0][:40]!r}..., which is longer than the limit of {NAME_BYTES:,} bytes. "
            + Message("Shorten its label or its scope, or use {--id-scope none}.")
        )
    rows = links.rows.assign(**{end: renamed(links.rows[end], names) for end in PAIR})
    transfers = links.transfers.assign(**{end: renamed(links.transfers[end], names) for end in PAIR})
    nodes = links.nodes.assign(id=renamed(links.nodes["id"], names))
    surveyed = links.surveyed.assign(node=renamed(links.surveyed["node"], names))
    return replace(links, rows=rows, nodes=nodes, surveyed=surveyed, transfers=transfers, notes=[*links.notes, *notes])


def node_labels(links: LinkTable) -> pd.Series:
    """By id, the `name` or else the `label` of each node that has one."""
    for column in ("name", "label", "Name", "Label", "shared name", "shared_name"):
        if column in links.nodes:
            return links.nodes.set_index("id")[column].dropna().astype("str")
    return pd.Series([], dtype="str")


def check_labels(tables: Mapping[str, LinkTable]) -> None:
    """Ask a question if `tables` of nodes, keyed by file, give different labels to most ids that they share."""
    if len(tables) < 2:
        return
    labels = pd.concat({file: node_labels(nodes) for file, nodes in tables.items()}, names=["file", "id"])
    by_id = labels.groupby("id")
    if (differs := (by_id.nunique() > 1)[by_id.size() > 1]).mean() > 0.5:
        both = labels.xs(differs.idxmax(), level="id").drop_duplicates()
        stems = [_short_names([file])[0] for file in both.index[:2]]
        orders = [",".join(stems), ",".join(stems[::-1])] if len(set(stems)) > 1 else []
        _ask_which_node(differs.idxmax(), both, {f"the ends of the links are {order}": order for order in orders})


def _ask_which_node(id: str, labels: pd.Series, scopes: dict[str, str]) -> NoReturn:
    """Ask which node `id` is, since it has different `labels` in different files. `scopes` are further answers."""
    scopes |= {"the labels tell": "label", "the files share no nodes": "file", "the ids tell": "none"}
    answers = {meaning: {"id_scope": scope} for meaning, scope in scopes.items()}
    evidence = [f"{file}: {id!r} is {label!r}" for file, label in labels.head(3).items()]
    ask("Ids and labels disagree on who is who.", answers, evidence)


def can_name(links: LinkTable) -> bool:
    """Whether the labels of `links` can serve as names: every node has one, and they are distinct."""
    labels = node_labels(links)
    return len(labels) == len(links.nodes) > 0 and labels.is_unique and bool((labels != "").all())


def are_counters(ids: pd.Series) -> bool:
    """Whether `ids` are merely serial numbers within one file: 0, 1, 2 or n1, n2, n3."""
    numbers = ids.astype("str").str.extract(r"^n?([0-9]{1,9})(?:\.0)?$")[0].astype(float)
    return bool(len(ids) and numbers.notna().all() and numbers.min() <= 1 and np.ptp(numbers) == len(ids) - 1)


def renamed(column: pd.Series, names: Mapping[str, str] | pd.Series) -> pd.Series:
    """`column` with each value that `names` has replaced. The cast is needed since an empty table maps to floats."""
    return column.map(names).astype("str").fillna(column)


def _short_names(paths: list[str]) -> list[str]:
    """The shortest suffixes of the `paths` that tell them apart, without file extensions if that is enough."""
    split = [path.replace("\\", "/").rstrip("/").split("/") for path in paths]
    for depth in range(1, max(map(len, split)) + 1):
        names = ["/".join([*part[-depth:-1], part[-1].partition(".")[0]]) for part in split]
        if len(set(names)) == len(set(paths)):
            return names
    return paths


def _separate_stops(parts: list[LinkTable]) -> None:
    """Prefix the stop ids that two feeds use for different places. Each feed numbers its stops as it likes."""
    feeds = {at: part.feed for at, part in enumerate(parts) if part.feed}
    if len(set(feeds.values())) < 2:
        return
    stops = {}
    for at in feeds:
        nodes = parts[at].nodes.set_index("id")
        stops[at] = nodes.reindex(index=nodes.index.union(parts[at].ends()), columns=["label", "lat", "lon"])
    every = pd.concat(stops.values())
    first, later = every[~every.index.duplicated()], every[every.index.duplicated()]
    first = first.reindex(later.index)
    metres = metres_between(first[["lon", "lat"]], later[["lon", "lat"]])
    same = (metres <= _SAME_PLACE_METRES) | ((later["label"] == first["label"]) & ~(metres > _SAME_NAME_METRES))
    clashes = set(later.index[~same.to_numpy(bool)])
    for at, name in zip(feeds, _short_names(list(feeds.values())), strict=True):
        if names := {stop: f"{name}:{stop}" for stop in stops[at].index if stop in clashes}:
            note = f"{feeds[at]}: {len(names):,} stop_id values name other stops in another feed, and became {name}:ID."
            parts[at] = renamed_nodes(parts[at], names, note)
    if shared := len(set(later.index) - clashes):
        at = next(iter(feeds))
        note = f"{shared:,} stops have the same stop_id and place in several feeds, and each is one node."
        parts[at] = replace(parts[at], notes=[*parts[at].notes, note])


def _match_by_label(parts: list[LinkTable]) -> None:
    """Name the nodes of graph files by their labels, if those show that each file numbers its nodes anew."""
    graphs = {at: part for at, part in enumerate(parts) if part.graph and len(part.nodes)}
    if len(graphs) < 2:
        return
    labels = [node_labels(part) for part in graphs.values()]
    listed = pd.concat(labels, keys=[part.graph for part in graphs.values()], names=["file", "id"]).rename("label")
    pairs = listed.reset_index().drop_duplicates(["id", "label"])
    clashes, agreed = pairs["id"][pairs["id"].duplicated()], len(listed) - len(pairs)
    named = all(map(can_name, graphs.values()))
    if named and pairs["label"].duplicated().sum() > agreed:  # Most nodes that the files share have other ids.
        for (at, part), names in zip(graphs.items(), labels, strict=True):
            parts[at] = renamed_nodes(part, names, "The files number their nodes differently, so the labels name them.")
    elif len(clashes) > agreed or (len(clashes) and any(are_counters(part.nodes["id"]) for part in graphs.values())):
        _ask_which_node(clashes.iloc[0], listed.xs(clashes.iloc[0], level="id").drop_duplicates(), {})


def _separate_layers(parts: list[LinkTable]) -> None:
    """Prefix layers that are named after files or routes, where two files would otherwise share one."""
    owners: dict[str, dict[int, str]] = {}
    for at, part in enumerate(parts):
        for layer, path in part.own_layers.items():
            owners.setdefault(layer, {})[at] = path
    for layer, paths in owners.items():
        if len(set(paths.values())) < 2:
            continue
        for (at, path), short in zip(paths.items(), _short_names(list(paths.values())), strict=True):
            part, name = parts[at], short if layer in short.rpartition("/")[2] and "/" in short else f"{short}:{layer}"
            parts[at] = replace(
                part,
                rows=part.rows.assign(layer=renamed(part.rows["layer"], {layer: name})),
                layers=[name if old == layer else old for old in part.layers],
                own_layers={name if old == layer else old: owner for old, owner in part.own_layers.items()},
                notes=[*part.notes, f"Layers of {path} that share a name with another file's have {short} in theirs."],
            )


class _Numbering(NamedTuple):
    """Signs that each scope numbers its own nodes: 1, 2, 3 or a1, a2, a3 or A, B, C."""

    dense: bool = False  # The median scope has a good part of the numbers up to its last.
    whole: bool = False  # Most scopes have nearly all of those numbers.
    falling: bool = False  # It is dense, and far more scopes have the first number than the last.
    anew: bool = False  # It is whole, and the last numbers differ, as they would not in layers over the same nodes.


def marked(ids: pd.Series, scopes: pd.Series | str) -> pd.Series:
    """`ids`, each prefixed with its scope and a separator, unless the scope is blank."""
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


def numbering(ids: pd.Series, scopes: pd.Series | np.ndarray) -> _Numbering:
    """Measure how the `ids` are numbered within their `scopes`."""
    codes, distinct = ids.factorize()
    parts = pd.Series(distinct, dtype="str").str.extract(r"^([^0-9]*)([0-9]{1,15})(?:\.0+)?$")
    counts = parts[1].where(parts[0].isin(parts[0].mode().head(1))).astype(float)
    if counts.isna().all():
        counts = pd.Series(distinct).map({letter: at for at, letter in enumerate(ascii_uppercase, 1)}).astype(float)
    if not counts.notna().mean() > 0.5:
        return _Numbering()
    numbers = counts.take(codes).groupby(np.asarray(scopes))
    size, last = numbers.nunique(), numbers.max()
    share = size / np.maximum(last, 1)
    whole = bool((share >= 0.9).mean() > 0.6)
    uneven = len(size) > 2 and size.median() >= 3 and last.quantile(0.25) < 0.85 * last.max()
    dense, often = bool(share.median() >= 0.4), counts.take(codes).value_counts().sort_index()
    return _Numbering(dense, whole, dense and often.iloc[0] > 1.5 * often.iloc[-1], whole and bool(uneven))


def ask_scope(id: str, scope: Scope, evidence: Sequence[str], stored: bool = False) -> NoReturn:
    """Ask whether `id` is one node, or one in each scope that is like `scope`. It may be `stored` without a scope."""
    apart = Message("they are several (import all files again, with {--replace})") if stored else "they are several"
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
            cause = Message(
                "The network's nodes are named SCOPE:ID, and these ids have no scope. Write it, or see {--id-scope}."
            )
            ask(cause, answers | {"they are other nodes": {"id_scope": "none"}}, links.lines(unscoped))
        return links
    links = replace(links, notes=list(links.notes))
    given = pd.concat([links.ends(), links.nodes["id"], links.surveyed["node"]], ignore_index=True).drop_duplicates()
    parts = pd.DataFrame({"scope": given.str.replace(f"{_MARK}?[^{_MARK}]*$", "", regex=True), "id": unmarked(given)})
    parts = parts.set_axis(given.array)
    own = parts[parts["scope"] != ""]
    if not _scopes_go_into_names(links, own, scoped, earlier):
        return _renamed_and_merged(links, own["id"])

    files = [name for name, scope in links.scopes.items() if scope.kind == "file"]
    shown = dict(zip(files, _short_names(files), strict=True)) if files else {}
    names = renamed(own["scope"], shown).str.replace(_MARK, ":") + ":" + own["id"]
    names = names.mask(own["scope"] == UNNAMED, own["id"])
    adopted = _names_of_unscoped(links, parts[parts["scope"] == ""], own, names)
    links = _renamed_and_merged(_with_types(links, own), pd.concat([names, adopted]))
    return replace(links, scoped=True)


def _scopes_go_into_names(links: LinkTable, own: pd.DataFrame, scoped: bool, earlier: Collection[str]) -> bool:
    """Whether the scopes of the ids in `own` go into the names. If a guessed scope would matter, the user is asked."""
    if own.empty:
        return False
    shared = own[own["id"].duplicated(keep=False)]
    examples = shared if len(shared) else own
    scope = links.scopes[examples["scope"].iloc[0]]
    declared = any(links.scopes[name].basis == "declared" for name in examples["scope"].unique())
    new = bool(earlier) and not set(links.scopes) <= set(earlier)
    sure = (declared or not new) if scoped else declared and len(shared) > 0 and not earlier
    if sure or any(scope.basis == "stated" for scope in links.scopes.values()):
        links.notes.append(Description("Each node is named SCOPE:ID, with a scope for {cause}.", cause=scope.cause))
        return True
    if scoped or len(shared) or (new and numbering(own["id"], own["scope"]).dense):
        twins, rows = examples.index[examples["id"] == examples["id"].iloc[0]][:3], links.rows
        found = pd.concat([rows[rows[PAIR].eq(name).any(axis=1)].head(1) for name in twins])
        lines = [line.replace(_MARK, ":") for line in links.lines(found)]
        ask_scope(examples["id"].iloc[0], scope, lines, bool(earlier) and not scoped)
    return False


def named_by_label(links: LinkTable) -> LinkTable:
    """`links`, whose ids hold only in their files, with each node's label as its name."""
    labels = node_labels(links)
    own = labels.index.to_series().astype("str").str.replace(f"(?s)[^{_MARK}]*$", "", regex=True) + labels
    if len(unnamed := links.ends()[~links.ends().isin(labels.index[~own.duplicated(keep=False)])]):
        cause = Message("{--id-scope label} needs a label of its own for each node")
        raise InputError(cause + f", and {unmarked(unnamed).iloc[0]!r} has none.")
    return replace(_renamed_and_merged(links, labels), scopes={})


def _names_of_unscoped(links: LinkTable, bare: pd.DataFrame, own: pd.DataFrame, names: pd.Series) -> pd.Series:
    """For each `bare` id (one without a scope) that occurs in exactly one scope of `own`, its name among `names`."""
    found = own.assign(name=names)[own["id"].isin(bare["id"])]
    if len(twice := found[found["id"].duplicated(keep=False)].sort_values("id", kind="stable")):
        scope = links.scopes[twice["scope"].iloc[0]]
        remedy = (
            Message("name the types of the links' two ends, as in {--id-scope person,firm}")
            if scope.kind == "type"
            else "give each table what says the scope, and use " + option("--id-scope", scope.flag)
        )
        raise InputError(
            f"One table has the id {twice['id'].iloc[0]!r} with no scope, and it could be {twice['name'].iloc[0]!r} or "
            f"{twice['name'].iloc[1]!r}. Write it like one of those, or " + remedy + "."
        )
    return found.set_index("id")["name"]


def _with_types(links: LinkTable, own: pd.DataFrame) -> LinkTable:
    """Give each node whose scope is a type that `type`, unless the nodes have types already."""
    typed = own[own["scope"].isin([name for name, scope in links.scopes.items() if scope.kind == "type"])]
    typed, column = typed[typed["scope"] != UNNAMED], type_column(links.nodes)
    if typed.empty or column not in (None, "type"):
        return links
    types = table("nodes", id=typed.index, type=typed["scope"])
    return replace(links, nodes=pd.concat([types, links.nodes], ignore_index=True))


def _renamed_and_merged(links: LinkTable, names: pd.Series) -> LinkTable:
    links = renamed_nodes(links, names)
    nodes = links.nodes
    if "type" in nodes and not names.is_unique:  # A node that is merged from several types gets none.
        nodes = nodes.assign(type=nodes["type"].mask(nodes.groupby("id")["type"].transform("nunique") > 1))
    return replace(links, nodes=one_row_per_node(nodes))
