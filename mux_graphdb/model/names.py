"""What people call a node: its id, its label, or the id or name of any stop that it stands for."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from functools import cache

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError, warn

LABEL, STOP_IDS, STOP_NAMES = NAMING = ("label", "stop_ids", "stop_names")
SPACES = "\u00a0\u2007\u202f"  # These do not break, and are spaces all the same.
BETWEEN_STOPS = " | "
_LABELLED = {"source": "source_label", "target": "target_label", "node": "label"}
_CANDIDATES = 8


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
    """In lower case and without accents, with one blank between words."""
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
