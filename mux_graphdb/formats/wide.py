"""A column per layer, which `--layer-columns` names. A blank is unknown.

source,target,tram,bus
Mill,Quay,1,0
Zoo,Weir,,
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.formats import values
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.formats.titles import find_column
from mux_graphdb.model.evidence import RULES
from mux_graphdb.model.tables import FALSE_WORDS, TRUE_WORDS, LinkTable, attribute_columns
from mux_graphdb.request import Request

_UNKNOWN = (*values.MISSING, "?")
_YES = (*TRUE_WORDS, "x", "\u2713", "\u2714")


def layer_positions(header: list[str], options: Request, where: str) -> dict[str, int]:
    """The position of each of `options.layer_columns` that `header`, of the source `where`, has."""
    found: dict[str, int] = {}
    for name in options.layer_columns:
        if (at := find_column(name, header)) is not None:
            if header.count(header[at]) > 1 or at in found.values():
                raise InputError(f"{where}: the column {header[at]!r} stands twice, there or in --layer-columns.")
            found[name] = at
    return found


def spread_layers(sheet: Sheet, links: LinkTable, positions: dict[str, int], options: Request) -> None:
    """Give `links` a row for each answer in the columns of layers.

    Args:
        sheet: the table that `links` was read from.
        links: has a row with no layer for each row of the sheet.
        positions: of each layer's column.
        options: how to read numbers, and what the import means.
    """
    edges = links.rows
    parts, denied, linked = [], np.ones(len(edges), bool), np.zeros(len(edges), bool)
    for layer, at in positions.items():
        answer, weighted = _answers(sheet, sheet.cells[at], layer, options)
        known, present = ~np.isnan(answer), answer != 0
        weight = np.where(present, answer, np.nan) if weighted else np.nan
        cells = edges.assign(layer=layer, present=present, weight=weight, time=edges["time"].where(present))
        parts.append(cells[known] if options.truth else cells[known].drop(columns=attribute_columns(cells)))
        denied &= ~present
        linked |= known & present
    if options.truth:
        declared, no_edge = np.zeros(len(edges), bool), ~linked
        links.left_out["weights of edges, which the truth does not have"] += int(edges["weight"].notna().sum())
    else:
        # A table of all pairs lists those with no link too. They are edges only if another layer could hold them.
        no_edge = denied & ({*options.layers, *options.named_layers} <= set(positions))
        rule = RULES[options.aggregation or "or"]
        lacks_count = rule.counts_links & edges["count"].isna().to_numpy() & linked
        declared = ~no_edge & ~lacks_count & rule.link_implies_edge
    if no_edge.any():
        links.notes.append(f"{sheet.name}: {no_edge.sum():,} row(s) have a link in no layer, and so make no edge.")
    links.rows = pd.concat([edges[declared], *parts], ignore_index=True)
    links.layers = list(positions)


def _answers(sheet: Sheet, column: pd.Series, layer: str, options: Request) -> tuple[np.ndarray, bool]:
    """(rows,) 0 for no, NaN for unknown, and else 1 or a weight; and whether the column holds weights."""
    words = values.text(column).str.strip().str.lower()
    unknown = words.isin(_UNKNOWN)
    yes, no = words.isin(_YES) & ~unknown, words.isin(FALSE_WORDS)
    other = ~(unknown | yes | no)
    name = layer.replace("{}", "{ }")  # `Sheet.refuse` puts the value in place of the braces.
    cause = f"the column {name!r} holds {{}}; write yes or no, a weight, or nothing if it is unknown."
    sheet.refuse(other & ~words.str.match(r"[+-]?[.,]?[0-9]"), cause, column)
    answer = values.numbers(sheet, words.where(other, ""), f"weight in {name!r}", options.decimal)
    answer = answer.mask(yes, 1.0).mask(no, 0.0)
    if options.truth and (answer == 0).any():
        cause = f"the column {name!r} is unknown here, and --truth needs every link. Fill it in, or leave --truth out."
        sheet.refuse(unknown, cause)
    return answer.to_numpy(float), bool((~answer.dropna().isin([0, 1])).any())
