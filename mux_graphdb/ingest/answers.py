"""Answers on single rows. They are kept apart from the data, and laid over it whenever its rows are read.

An answer is a copy of its row, with that row's `mark` and the layer that is the `answer`. It holds for the row with
that mark or, once the row has gained an attribute and so another mark, for the one with its id or its values.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError, warn
from mux_graphdb.ingest.attributes import typed_attributes
from mux_graphdb.ingest.finding import find_rows
from mux_graphdb.model import Ints
from mux_graphdb.model.rows import first_of
from mux_graphdb.model.tables import CELL, attribute_columns


def with_answers(rows: pd.DataFrame, answers: pd.DataFrame, layers: list[str]) -> pd.DataFrame:
    """`rows` with the layers of the `answers`, which rows are `answered`, and the layer that the data has `given`."""
    layer, answered = rows["layer"].copy(), np.zeros(len(rows), bool)
    if len(answers):
        at = _rows_of(rows, answers)
        held = (at >= 0) & answers["answer"].isin(layers).to_numpy()
        layer.iloc[at[held]], answered[at[held]] = answers["answer"].array[held], True
    return rows.assign(layer=layer, given=rows["layer"], answered=answered)


def as_given(rows: pd.DataFrame) -> pd.DataFrame:
    """The reverse of `with_answers`: the rows as the user's own tables have them."""
    return rows.assign(layer=rows["given"])


def changed_cells(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The cells that the answers on `rows` make links, and those that they leave with no labelled row."""
    answered = rows[rows["answered"]]
    former = as_given(answered).query("layer != ''")[CELL].drop_duplicates()
    left = pd.MultiIndex.from_frame(former).isin(pd.MultiIndex.from_frame(rows[CELL])) if len(former) else []
    return answered[CELL].drop_duplicates(), former[~np.asarray(left, bool)]


def answers_after(answers: pd.DataFrame, rows: pd.DataFrame, sheet: pd.DataFrame, removing: bool) -> pd.DataFrame:
    """`answers` with those of a `sheet` on the network's `rows` or, if `removing`, without them."""
    at = first_of(rows["mark"], sheet["mark"]) if len(rows) else np.full(len(sheet), -1)
    former = _rows_of(rows, answers) if len(answers) and len(rows) else np.full(len(answers), -1)
    named = np.isin(former, at[at >= 0]) | (answers["mark"].isin(sheet["mark"]) if len(answers) else False)
    if removing:
        return answers[~named].reset_index(drop=True)
    if (at < 0).any():
        cause = f"{(at < 0).sum():,} answer(s), such as that in {sheet['place'][at < 0].iloc[0]}, are on rows that"
        if (at < 0).all():
            raise InputError(f"{cause} the network does not have. Is the sheet that of another network?")
        warn(f"{cause} have changed or gone since the sheet was made, and are left out.")
    new = rows.iloc[at[at >= 0]][[*CELL, "time", "weight", "id", *attribute_columns(rows), "mark"]]
    new = new.assign(answer=sheet["layer"].array[at >= 0])
    found = pd.concat([answers[~named], new], ignore_index=True) if len(answers) else new
    return typed_attributes(found).sort_values("mark", ignore_index=True)


def _rows_of(rows: pd.DataFrame, answers: pd.DataFrame) -> Ints:
    """For each of the `answers`, the position of its row, or -1."""
    at = first_of(rows["mark"], answers["mark"])
    if (at < 0).any() and len(free := np.delete(np.arange(len(rows)), at[at >= 0])):
        lost, others = answers[at < 0], rows.iloc[free]
        found = find_rows(others, lost)
        # A row with another id is another row, whatever its values.
        ours, theirs = others["id"].to_numpy(object)[found], lost["id"].to_numpy(object)
        at[at < 0] = np.where((found >= 0) & ((ours == theirs) | (ours == "") | (theirs == "")), free[found], -1)
    return at
