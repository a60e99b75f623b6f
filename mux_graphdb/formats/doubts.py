"""Cells of a link table that may not mean what they spell: NA as a layer, 2.0 as a name, and 0 as a weight."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mux_graphdb.errors import check_choice, warn
from mux_graphdb.formats.options import Reading
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.model.tables import CELL, PAIR, LinkTable

# These are spelled as programs write them, since Na and none may well be layers.
_NO_LAYER = ("NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "Null", "null", "None", "\\N")
_POINT_ZERO = r"-?[0-9]+\.0+"


def blank_missing_layers(sheet: Sheet, links: LinkTable, options: Reading) -> None:
    """In `links`, read from `sheet`, make a layer like NA blank unless `options.layers` names it."""
    layer = links.rows["layer"]
    if sheet.typed:
        return
    missing = layer.isin([word for word in _NO_LAYER if word not in options.layers])
    if missing.any():
        word = layer[missing].iloc[0]
        cause = f"If {word} is the name of a layer, name it in --layers."
        if options.truth:
            sheet.refuse(_by_line(links, missing), f"the layer is missing, and --truth needs one in each row. {cause}")
        links.rows["layer"] = layer.mask(missing, "")
        _tell(links, f"{sheet.name}: the layer of {missing.sum():,} row(s) is {word}, and so unknown. {cause}")


def settle_point_zero(sheet: Sheet, links: LinkTable, options: Reading) -> None:
    """In `links`, read from `sheet`, make 2.0 and 2 one name, or refuse, as `options.point_zero` says."""
    if options.point_zero is not None:
        check_choice("--point-zero", options.point_zero, ("drop", "keep"))
    if options.point_zero == "keep" or (sheet.typed and options.point_zero is None):
        return
    rows = links.rows
    for columns in (PAIR, ["layer"]):
        if not any(rows[column].str.endswith((".0", ".00")).any() for column in columns):
            continue
        if options.point_zero is None:
            names = pd.concat([_by_line(links, rows[column]) for column in columns]).drop_duplicates()
            twins = names.str.fullmatch(_POINT_ZERO) & without_point_zero(names).isin(names)
            if not twins.any():
                continue
            # A program that holds a column as floats writes all of it so, and that leaves no doubt.
            if not all(_of_one_spelling(rows[column]) for column in columns):
                cause = (
                    "the name {} also stands without its .0. Make the two one with --point-zero drop, "
                    "or leave them apart with --point-zero keep."
                )
                sheet.doubt(twins, cause, names)
            _tell(links, f"{sheet.name}: one column has .0 after every name, which was dropped (see --point-zero).")
        for column in columns:
            rows[column] = without_point_zero(rows[column])


def without_point_zero(names: pd.Series) -> pd.Series:
    """`names`, with whole numbers like 2.0 written as 2."""
    return names.str.replace(r"^(-?[0-9]+)\.0+$", r"\1", regex=True)


def settle_zero_weights(sheet: Sheet, links: LinkTable, options: Reading) -> None:
    """In `links`, read from `sheet`, make a weight of 0 a link or its absence, as `options.zero_weight` says."""
    if options.zero_weight is not None:
        check_choice("--zero-weight", options.zero_weight, ("absent", "link"))
    rows = links.rows
    zero = rows["weight"] == 0
    if options.zero_weight == "link" or not zero.any():
        return
    if options.zero_weight is None:
        if set(rows["weight"].dropna().unique()) != {0, 1}:
            if options.in_memory:
                return
            cause = (
                "the weight is 0, which could mean no link, as in a matrix, or a link that weighs nothing. "
                "Say which with --zero-weight absent or link."
            )
            sheet.doubt(_by_line(links, zero), cause)
        _tell(links, f"{sheet.name}: every weight is 0 or 1, and 0 was read as no link (see --zero-weight).")
    # Of repeated rows the largest weight counts, so the empty half of a triangular matrix contradicts nothing.
    linked = rows.loc[~zero, CELL]
    if not (links.directed if options.directed is None else options.directed):
        linked = pd.concat([linked, linked.rename(columns={"source": "target", "target": "source"})])
    repeated = pd.MultiIndex.from_frame(rows[CELL]).isin(pd.MultiIndex.from_frame(linked))
    silent = zero & ((rows["layer"] == "") | rows["time"].notna() | repeated)
    links.rows = rows.assign(present=rows["present"] & ~zero, weight=rows["weight"].mask(zero, np.nan))[~silent]
    links.left_out["rows with a weight of 0"] += int(silent.sum())


def _of_one_spelling(names: pd.Series) -> bool:
    return bool(names.str.fullmatch(_POINT_ZERO).all() or names.str.fullmatch(r"-?[0-9]+").all())


def _by_line(links: LinkTable, column: pd.Series) -> pd.Series:
    return column.set_axis(links.rows["line"])


def _tell(links: LinkTable, note: str) -> None:
    links.notes.append(note)
    warn(note)
