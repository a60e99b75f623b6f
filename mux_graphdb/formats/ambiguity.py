"""Checks for input that can be read in two ways: NA as a layer or an end, a list of names, a blank, a weight of 0.

A check follows the flag that decides the case, or else raises a question that offers the flags. The ends of a graph, a
query or a labelling sheet are nodes whatever they look like. These cases have one reading:

- In text or a workbook, a layer like `NA` is unknown, unless `--layers` names it, or it has quotes and the header has
  none.
- If all weights are 0 or 1, a 0 is no link. Beside a column `present`, and in a graph or a query, it is a weight.
- If one end is written like `2.0` throughout and the other like `2`, and they share a number, the `.0` is dropped.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mux_graphdb.errors import ask
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.formats.values import MISSING, NO_VALUE, NUMBER, lowered, text, to_float
from mux_graphdb.messages import Message
from mux_graphdb.network.names import without_point_zero
from mux_graphdb.network.tables import CELL, FALSE_WORDS, PAIR, TRUE_WORDS, LinkTable
from mux_graphdb.request import Flags, TableOptions

_NO_END = (*NO_VALUE, "na", "none", "NONE", "NAN", "nil", "undefined", "(null)", "[NULL]", "?", "-", ".")
_NO_ANSWER = r"-(?:1|9{1,4}|77|88|98)|9{1,4}[89]"  # as surveys code it
NEAR_CODES = [f"{'9' * nines}{last}" for nines in range(1, 5) for last in "789"]  # ids that look like such codes
_BETWEEN = "[,;|]"
_SAMPLE = 1000  # rows
_MOST_COLUMNS = 200
_NEARLY_ALL, _FEWEST_EDGES = 0.9, 5


def without_float_suffix(sheet: Sheet, places: list[int], options: TableOptions) -> Sheet:
    """Drop the .0 from the names in the columns at `places`, if that is asked for or is plainly right.

    It is plainly right if some columns are all like 2 and the others all like 2.0, as pandas writes those with a blank,
    and they share a number or there are more than two.
    """
    if not any(text(sheet.cells[at]).str.endswith((".0", ".00")).any() for at in places):
        return sheet
    filled = [text(sheet.cells[at].drop_duplicates()) for at in places]
    filled = [own for names in filled if len(own := names[~names.isin(["", *NO_VALUE])])]
    whole, floats = ([own.str.fullmatch(f"-?[0-9]+{end}").all() for own in filled] for end in ("", r"\.0+"))
    mixed = any(whole) and any(floats) and sum(whole) + sum(floats) == len(filled)
    mixed = mixed and (len(places) > 2 or not without_point_zero(pd.concat(filled)).is_unique)
    if options.point_zero == "drop" or (mixed and not options.point_zero):
        return sheet.with_columns({at: without_point_zero(text(sheet.cells[at])) for at in places})
    return sheet


def with_lists_split(sheet: Sheet, source: int, target: int, options: TableOptions) -> Sheet:
    """Split targets like `Bob, Eve` under `--lists split`. With no flag, ask if their parts are nodes too."""
    if options.lists == "keep" or sheet.cells[target].dtype.kind != "O":
        return sheet
    sources, targets = (text(sheet.cells[at]) for at in (source, target))
    if options.lists == "split":
        parts = targets.reset_index(drop=True).str.split(rf"\s*{_BETWEEN}\s*", regex=True).explode().astype("str")
        parts = parts[(parts != "") | ~parts.index.duplicated()]
        return replace(sheet, cells=sheet.cells.iloc[parts.index], widths=None).with_columns({target: parts.array})
    listed = targets.str.contains(rf".{_BETWEEN}.")
    if listed.any() and not sources.str.contains(_BETWEEN).any():
        some = pd.DataFrame({"source": sources[listed].array, "part": targets[listed].array}).head(_SAMPLE)
        some = some.assign(part=some["part"].str.split(_BETWEEN, regex=True)).explode("part")
        parts, ends = some["part"].astype("str").str.strip(), pd.concat([sources, targets])
        known = parts.isin(ends[ends.isin(parts)]) & (parts != some["source"])  # `isin` is slow with a long argument.
        answers = {"it names several": {"lists": "split"}, "it is one name": {"lists": "keep"}}
        unclear = listed & (known.groupby(level=0).any().mean() > 0.5)
        sheet.ask(unclear, "the target {} could be a list, since its parts are nodes too.", answers, targets)
    return sheet


def missing_ends(sheet: Sheet, places: list[int], options: TableOptions, several: bool) -> list[str]:
    """The names in the two columns at `places` that stand for a missing value. A row may have had `several` targets.

    Among names NULL is one more, but among numbers like 7 or E07 it may be a missing value, and so may a code like -99.
    """
    if options.missing_ends == "keep":
        return []
    sources, targets = (text(sheet.cells[at].drop_duplicates()) for at in places)
    names = pd.concat([sources, targets], ignore_index=True).drop_duplicates()
    bare = without_point_zero(names)
    odd = names.isin(_NO_END) | bare.str.fullmatch(_NO_ANSWER)
    if several:  # A target 0 that is no respondent may be a code too.
        odd |= (bare == "0") & ~names.isin(sources[without_point_zero(sources) == "0"])
    if not odd.any():
        return []
    digits = bare[~odd & (names != "")].str.replace(r"^[A-Za-z_]{1,8}", "", regex=True)
    counts = to_float(digits.where(digits.str.fullmatch("[0-9]{1,30}")))
    # A code like 99 is an id like any other, unless it lies far beyond the last.
    last = max(counts.max(), options.last_number)
    beyond = last + max(last / 4, 10 * (counts.max() + 1) / len(counts)) if len(counts) else np.inf
    odd &= ~(pd.to_numeric(bare.where(odd & bare.str.startswith("9")), errors="coerce") <= beyond)
    if options.missing_ends is None and odd.any():
        if counts.isna().any() or counts.empty:
            return []
        ends = [text(sheet.cells[at]) for at in places]
        found = ends[0].where(ends[0].isin(names[odd]), ends[1])
        cause = "the end {} stands among numbers, and could be a missing value."
        if options.rejects:
            sheet.refuse(found.isin(names[odd]), cause, found)
        answers = {"it stands for nobody": {"missing_ends": "drop"}, "it is a node": {"missing_ends": "keep"}}
        sheet.ask(found.isin(names[odd]), cause, answers, found)
    return list(names[odd])


def with_blank_answers(sheet: Sheet, layer: int, present: int, options: TableOptions) -> Sheet:
    """Apply `--blank` to the column `present`. With no flag a blank means yes, unless other rows write yes out."""
    words = lowered(sheet.cells[present])
    labelled = ~text(sheet.cells[layer]).isin(["", *NO_VALUE])
    blank = (words == "") & labelled
    if options.blank:
        return sheet.with_columns({present: words.mask(blank, options.blank.replace("unknown", "?"))})
    meanings = {"unknown": "there was no answer", "yes": "it means yes", "no": "it means no"}
    answers = {meaning: {"blank": word} for word, meaning in meanings.items()}
    if (words.isin(TRUE_WORDS) & ~blank & labelled).any():
        sheet.ask(blank, "present is blank, although other rows say yes.", answers)
    return sheet


def check_all_pairs(
    sheet: Sheet, links: LinkTable, roles: dict[str, int], unused: list[int], options: TableOptions
) -> None:
    """Ask a question if the table lists nearly all pairs, and a 0 in an `unused` column may mean no tie."""
    rows, header = links.rows, sheet.titles
    if not unused or "present" in roles or "time" in roles or (rows["weight"] == 0).any() or options.edge_attributes:
        return
    if rows[PAIR].head(5 * _SAMPLE).nunique().prod() > 3 * len(rows):  # The first rows show that it has few of them.
        return
    pairs = rows[rows["source"] != rows["target"]].drop_duplicates(PAIR)
    size, sides = len(links.ends()), pairs["source"].nunique() * pairs["target"].nunique()
    possible = min(size * (size - 1) / 2, sides if pairs[PAIR].nunique().min() > 1 else np.inf)
    if len(pairs) < max(0.9 * possible, 4) or rows.duplicated(CELL).mean() > 0.1:
        return
    zeros = {}
    for at in unused[:_MOST_COLUMNS]:
        words = lowered(sheet.cells[at])
        known = words.isin([*TRUE_WORDS, *FALSE_WORDS, *MISSING]) | words.str.fullmatch(NUMBER)
        zero = words.isin([*FALSE_WORDS, "0.0"]) & (rows["source"] != rows["target"]).to_numpy()
        if known.all() and zero.any() and 1 < words.nunique() < (min(len(words), 12) if zero.mean() > 0.1 else 4):
            zeros[header[at]] = zero, words.str.fullmatch(NUMBER).all()
    if not zeros:
        return
    (title, (zero, numeric)), *others = zeros.items()
    role = "present" if "layer" in roles else "weight" if numeric and not others and "weight" not in roles else None
    named = ",".join([*(f"{own}={header[at]}" for own, at in roles.items()), f"{role}={title}"])
    tie: Flags = {"columns": named} if role else {"layer_columns": [*zeros]}
    answers = {"such a row is no tie": tie, "every row is an edge": {"edge_attributes": [*zeros]}}
    sheet.ask(zero, f"the table lists nearly all pairs, and {title!r} could say that this one has no tie.", answers)


def blank_missing_layers(sheet: Sheet, links: LinkTable, options: TableOptions) -> None:
    """In `links`, read from `sheet`, make a layer like NA blank, unless it is in quotes or `--layers` names it."""
    layer = links.rows["layer"]
    if sheet.typed or not layer.isin(NO_VALUE).any():
        return
    words = set(layer[layer.isin(NO_VALUE)].unique()) - {*options.layers, *options.named_layers}
    if (missing := layer.isin([word for word in words if f'"{word}"' not in sheet.source])).any():
        word = layer[missing].iloc[0]
        if options.truth:
            advice = Message("and {--truth} needs one in each row. If {word} is one, name it in {--layers}.", word=word)
            sheet.refuse(missing.set_axis(links.rows["line"]), "the layer is missing, " + advice)
        links.rows["layer"] = layer.mask(missing, "")
        links.notes.append(f"{sheet.name}: the layer of {missing.sum():,} row(s) is {word}, and so unknown.")


def last_weights(sheet: Sheet, weights: pd.Series, notes: list[str]) -> pd.Series:
    """`weights`, with the last value of each that Gephi writes as a series, like `<[2010, 1.0]; [2012, 4.0]>`."""
    if weights.dtype.kind in "iufb" or not (dynamic := text(weights).str.match(r"<(?:[\[(].*|empty)>$")).any():
        return weights
    notes.append(f"{sheet.name}: {dynamic.sum():,} weight(s) are dynamic, and the last value of each was taken.")
    last = text(weights).str.extract(r",\s*([^,\s\])]+)\s*[\])]\s*>$")[0].fillna("")
    return text(weights).mask(dynamic, last)


def apply_zero_weights(sheet: Sheet, links: LinkTable, options: TableOptions) -> None:
    """In `links`, read from `sheet`, make a weight of 0 a link or its absence, as `options.zero_weight` says."""
    rows = links.rows
    zero = rows["weight"] == 0
    if options.zero_weight == "link" or not zero.any():
        return
    if options.zero_weight is None and set(rows["weight"].dropna().unique()) != {0, 1}:
        answers = {"there is no link": {"zero_weight": "absent"}, "the link weighs nothing": {"zero_weight": "link"}}
        sheet.ask(zero.set_axis(rows["line"]), "the weight is 0, which could mean no link, as in a matrix.", answers)
    links.notes.append(f"{sheet.name}: a weight of 0 was read as no link.")
    # The weights of repeated rows add up, so the empty half of a triangular matrix contradicts nothing.
    linked = rows.loc[~zero, CELL]
    if not (links.directed if options.directed is None else options.directed):
        linked = pd.concat([linked, linked.rename(columns={"source": "target", "target": "source"})])
    repeated = pd.MultiIndex.from_frame(rows[CELL]).isin(pd.MultiIndex.from_frame(linked))
    dropped = zero & ((rows["layer"] == "") | rows["time"].notna() | repeated)
    links.rows = rows.assign(present=rows["present"] & ~zero, weight=rows["weight"].mask(zero, np.nan))[~dropped]
    links.left_out["rows with a weight of 0"] += int(dropped.sum())


def check_whole_layer(
    links: LinkTable, given: Sequence[str], layers: list[str], from_queries: bool, must_name_all: bool
) -> None:
    """Ask a question if one layer has nearly every edge, since it may be the aggregate under a name.

    Args:
        links: all the input.
        given: the value of `--layers`.
        layers: those that the network has.
        from_queries: the rows are those of queries.
        must_name_all: an answer that names one layer must name all.
    """
    rows = links.rows[~links.rows["truth"] & ~links.rows["answer"]]
    if rows["layer"][rows["layer"] != ""].nunique() + (len(given) if from_queries else 0) < 2:
        return
    cells = rows.loc[rows["present"], CELL].drop_duplicates()
    counts = cells["layer"].value_counts().drop("", errors="ignore")
    if counts.empty or counts.iloc[0] < max(_NEARLY_ALL * (~cells.duplicated(PAIR)).sum(), _FEWEST_EDGES):
        return
    layer = counts.index[0]
    if layer in (*layers, *links.layers) or not rows["present"][rows["layer"] == layer].all():
        return
    # A layer that is merely the commonest shares few of the others' edges.
    others = cells[~cells["layer"].isin(["", layer])]
    if len(others.merge(cells.loc[cells["layer"] == layer, PAIR])) >= _NEARLY_ALL * len(others):
        named = [*given, *(counts.index if must_name_all else [layer])]
        answers: dict[str, Flags] = {"its rows only say that there is an edge": {"unlabelled": layer}}
        answers["it is a layer like the others"] = {"layers": list(dict.fromkeys(named))}
        cause = f"The layer {layer!r} holds every edge, or nearly, and so would explain them all."
        ask(cause, answers, links.lines(rows[rows["layer"] == layer]))


def check_direction(links: LinkTable, query: str | None) -> None:
    """Ask whether the direction that Neo4j gives each relationship is meant, if some pairs are joined both ways."""
    if not (links.arrows or re.search("->|<-", query or "")):  # A pattern without an arrow finds each one both ways.
        return
    rows = links.rows[links.rows["present"] & (links.rows["source"] != links.rows["target"])].drop_duplicates(PAIR)
    if len(mutual := rows.merge(rows[PAIR].set_axis(PAIR[::-1], axis=1))):
        first = mutual[mutual[PAIR].isin(list(mutual[PAIR].iloc[0])).all(axis=1)]
        answers = {"the direction means something": {"directed": True}, "it does not": {"directed": False}}
        ask(f"{len(mutual) // 2:,} pair(s) have relationships both ways.", answers, links.lines(first))
