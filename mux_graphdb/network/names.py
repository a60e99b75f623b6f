"""Names of nodes and layers: finding a node by what a person calls it, and giving each name one spelling.

An import treats a no-break space as a space, composes accents with their letters, and ignores the case of layers. Names
that differ only in this way stay distinct if they are stored so, or if the input lists both.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError, ask, warn
from mux_graphdb.network.node_identity import one_row_per_node, renamed, renamed_nodes
from mux_graphdb.network.tables import LinkTable

LABEL, STOP_IDS, STOP_NAMES = NAMING = ("label", "stop_ids", "stop_names")
SPACES = "\u00a0\u2007\u202f"  # no-break spaces
BETWEEN_STOPS = " | "
_LABELLED = {"source": "source_label", "target": "target_label", "node": "label"}
_CANDIDATES = 8
_Fold = Callable[[pd.Series], pd.Series]  # gives equal keys for the spellings of one name


def names_of(given: str | int | Iterable[str | int]) -> tuple[str, ...]:
    """The names in `given`, which is one or several. A text is one name, and not its letters."""
    return (str(given),) if isinstance(given, str | int | np.integer) else tuple(map(str, given))


def find_nodes(nodes: pd.DataFrame, texts: Iterable[str], lenient: bool = False) -> list[str]:
    """The id that each text stands for. `nodes` has `id`, and those columns of `NAMING` that the network has.

    An exact id wins, then an exact label, then one that differs only in case, accents or punctuation, and last one
    that holds the text as whole words. A text that fits several nodes equally well is refused. With `lenient`, as for a
    list, only whole names count, and a text that is none stays as it is.
    """
    nodes = nodes.reset_index(drop=True)
    texts = list(texts)
    if pd.Index(texts).isin(nodes["id"]).all():
        return texts
    names = [nodes["id"].astype("str")]
    for column in (STOP_IDS, LABEL, STOP_NAMES):
        given = nodes[column].dropna().astype("str") if column in nodes else pd.Series([], dtype="str")
        names.append(given if column == LABEL else given.str.split(BETWEEN_STOPS, regex=False).explode().astype("str"))
    exact = [given.index.groupby(given) for given in names]

    @cache
    def folded() -> list[pd.Series]:
        return [given.map(_words).astype("str") for given in names]

    @cache
    def alike() -> list[dict[str, pd.Index]]:
        return [given.index.groupby(given.str.replace(" ", "")) for given in folded()]

    def find(text: str) -> str:
        wanted = _words(text)
        rows = next((table[text] for table in exact if text in table), None)
        if rows is None and (key := wanted.replace(" ", "")) and not key.isdecimal():  # 1.2 is not 12
            rows = next((table[key] for table in alike() if key in table), None)
            if rows is None and not lenient:
                padded = " " + pd.concat(folded()) + " "
                if len(holding := padded.index[padded.str.contains(f" {wanted} ", regex=False)]):
                    _only(nodes, rows := holding, text)
                    warn(f"{text!r} was taken for {_shown(nodes, rows[0])}, the only node with that in its name.")
        if rows is None and not lenient:
            raise InputError(f"The network has no node {text!r}. The query find_node searches by part of a name.")
        return text if rows is None else _only(nodes, rows, text)

    return [find(text) for text in texts]


def _only(nodes: pd.DataFrame, rows: pd.Index, text: str) -> str:
    """The id of the one node among these `rows`. If `text` has matched several, it is refused."""
    rows = rows.unique()
    if len(rows) > 1:
        listed = sorted(_shown(nodes, row) for row in rows)
        more = f", and {len(rows) - _CANDIDATES:,} more" if len(rows) > _CANDIDATES else ""
        raise InputError(f"{text!r} could be {', '.join(listed[:_CANDIDATES])}{more}. Give the id of one.")
    return str(nodes["id"][rows[0]])


def _shown(nodes: pd.DataFrame, row: int) -> str:
    label = nodes[LABEL][row] if LABEL in nodes else None
    return repr(nodes["id"][row]) + ("" if pd.isna(label) else f" ({label})")


def _words(text: str) -> str:
    """`text` in lower case and without accents, with one blank between words."""
    letters = "".join(part for part in unicodedata.normalize("NFKD", text) if not unicodedata.combining(part))
    return " ".join(re.findall(r"[^\W_]+", letters.casefold()))


def with_labels(frame: pd.DataFrame, nodes: pd.DataFrame) -> pd.DataFrame:
    """`frame` with a column of labels after each column of ids, if `nodes` has labels."""
    if LABEL not in nodes:
        return frame
    labels, frame = nodes.set_index("id")[LABEL], frame.copy()
    for column, title in _LABELLED.items():
        if column in frame and title not in frame:
            frame.insert(list(frame).index(column) + 1, title, labels.reindex(frame[column]).array)
    return frame


def normalised(names: pd.Series) -> pd.Series:
    """`names` in Unicode's composed form and with plain spaces, as they are stored."""
    return (
        names if names.str.isascii().all() else names.str.replace(f"[{SPACES}]", " ", regex=True).str.normalize("NFC")
    )


def without_point_zero(names: pd.Series) -> pd.Series:
    """`names`, with whole numbers like 2.0 written as 2."""
    if not names.str.endswith((".0", ".00", ".000")).any():
        return names
    return names.str.replace(r"^(-?[0-9]+)\.0+$", r"\1", regex=True)


def node_names_in(links: LinkTable) -> pd.Series:
    """The distinct names of all nodes in `links`."""
    return pd.concat([links.nodes["id"], links.ends(), links.surveyed["node"]], ignore_index=True).drop_duplicates()


def _spellings(names: pd.Series, known: Sequence[str] | pd.Series, fold: _Fold = normalised) -> pd.Series:
    """Map each of the `names` that changes to its spelling among the `known` ones, or else to its first spelling."""
    known = pd.Series(known, dtype="str")
    names = names[pd.Index(known.unique()).get_indexer(names) < 0]
    pool = pd.concat([known, normalised(names)], ignore_index=True)
    found = pool.groupby(fold(pool)).transform("first").iloc[len(known) :].set_axis(names.array)
    return found[found != found.index]


def respelled(
    links: LinkTable, nodes: Sequence[str], layers: Sequence[str], point_zero: str | None = "keep"
) -> LinkTable:
    """`links` with one spelling for each name. A network that it adds to has these `nodes` and `layers`."""
    # A query's nodes are the user's own, whose names are exact.
    keyed = links.nodes.dropna(subset="key")["id"] if "key" in links.nodes else []
    known = [*nodes, *keyed, *_lookalikes(links.nodes["id"][links.nodes["listed"]], normalised)]
    if len(new := _spellings_or_question(links, node_names_in(links), known, normalised, point_zero)):
        links = renamed_nodes(links, new, _respelling_note(new))
        links.nodes = one_row_per_node(links.nodes)

    named, rules = pd.Series(links.layers, dtype="str"), links.constraints
    # The first spelling in this list wins: that of --layers, or else the commonest.
    used = [named[::-1], links.rows["layer"].value_counts().index, links.surveyed["layer"], rules.symmetric]
    used = pd.concat([pd.Series(part, dtype="str") for part in (*used, [row[0] for row in rules.allowed])])
    new = _spellings_or_question(
        links, used.drop_duplicates(), [*layers, *_lookalikes(named, _caseless)], _caseless, point_zero
    )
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
        notes=[*links.notes, _respelling_note(new)],
    )


def _spellings_or_question(
    links: LinkTable, names: pd.Series, known: list[str], fold: _Fold, point_zero: str | None
) -> pd.Series:
    """As `_spellings`. If names like 2.0 and 2 both occur, `point_zero` or the user says whether they are one."""
    if point_zero == "keep":
        return _spellings(names, known, fold)
    united = _spellings(names, known, lambda names: without_point_zero(fold(names)))
    if point_zero == "drop" or united.empty:
        return united
    if len(twins := united.drop(_spellings(names, known, fold).index, errors="ignore")):
        both, rows = [twins.index[0], twins.iloc[0]], links.rows
        found = [rows[rows[["source", "target", "layer"]].eq(name).any(axis=1)].head(1) for name in both]
        answers = {"they are one": {"point_zero": "drop"}, "they are two": {"point_zero": "keep"}}
        ask(f"The names {both[0]!r} and {both[1]!r} both occur.", answers, links.lines(pd.concat(found)))
    return united


def _lookalikes(names: pd.Series, fold: _Fold) -> pd.Series:
    """Those of the `names` that `fold` cannot tell from another."""
    return names[fold(names).duplicated(keep=False)]


def _caseless(names: pd.Series) -> pd.Series:
    return normalised(names).str.lower()


def _respelling_note(new: pd.Series) -> str:
    return f"{len(new):,} name(s) were taken for another spelling, such as {new.index[0]!r} for {new.iloc[0]!r}."
