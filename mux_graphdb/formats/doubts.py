"""Values that may not mean what they spell: NA as a layer or an end, 2.0, a blank answer, a weight of 0."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from mux_graphdb.errors import check_choice, warn
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.formats.values import NO_VALUE, text
from mux_graphdb.model.tables import CELL, PAIR, LinkTable
from mux_graphdb.request import Request

_NO_ANSWER = ("-1", "-9", "-77", "-88", "-98", "-99", "-999", "-9999")  # as surveys code it
_NO_END = (*NO_VALUE, *_NO_ANSWER, "na", "none", "NONE", "NAN", "nil", "undefined", "(null)", "[NULL]", "?", "-", ".")
_NUMBERED = r"[A-Za-z_]{0,8}[0-9]+"
_SAMPLE = 1000  # rows
_POINT_ZERO = r"-?[0-9]+\.0+"


def blank_missing_layers(sheet: Sheet, links: LinkTable, options: Request) -> None:
    """In `links`, read from `sheet`, make a layer like NA blank unless `options.layers` names it."""
    layer = links.rows["layer"]
    if sheet.typed:
        return
    missing = layer.isin([word for word in NO_VALUE if word not in (*options.layers, *options.named_layers)])
    if missing.any():
        word = layer[missing].iloc[0]
        cause = f"If {word} is the name of a layer, name it in --layers."
        if options.truth:
            sheet.refuse(_by_line(links, missing), f"the layer is missing, and --truth needs one in each row. {cause}")
        links.rows["layer"] = layer.mask(missing, "")
        links.tell(f"{sheet.name}: the layer of {missing.sum():,} row(s) is {word}, and so unknown. {cause}")


def doubt_missing_ends(sheet: Sheet, links: LinkTable, options: Request) -> None:
    """Among names NULL is one more, but among numbers like 7 or E07 it is as a rule a missing value."""
    missing = links.rows["source"].isin(_NO_END) | links.rows["target"].isin(_NO_END)
    if not missing.any():
        return
    ends = links.ends()
    word = ends[ends.isin(_NO_END)].iloc[0]
    if _are_numbered(ends[~ends.isin(_NO_END)]):
        if options.rejects:
            sheet.refuse(_by_line(links, missing), f"an end is {word} among numbers, and so missing.")
        links.tell(
            f"{links.where(links.rows[missing].iloc[0])}: {word} stands among numbers as an end of {missing.sum():,} "
            "row(s), and was taken for a node. If it means that there is none, take those rows out, or set them aside "
            "with --rejects FILE."
        )


def without_nobody(sheet: Sheet, source: int, targets: list[int], options: Request, notes: list[str]) -> Sheet:
    """Tidy the names of a table with a column for each person named.

    Args:
        sheet: the table.
        source: the position of those who were asked.
        targets: the positions of those whom they named.
        options: with `point_zero`.
        notes: gets each doubt, which is a warning too.

    Returns:
        The table with text in these columns, and with a blank for each target that stands for nobody.
    """

    def tell(doubt: str) -> None:
        notes.append(f"{sheet.name}: {doubt}")
        warn(notes[-1])

    ends = pd.DataFrame({at: text(sheet.cells[at]) for at in (source, *targets)})
    ends[targets] = ends[targets].mask(ends[targets].isin(NO_VALUE), "")
    is_mixed = options.point_zero is None and not sheet.typed and _differ_in_spelling(ends)
    if is_mixed:
        tell("some columns have .0 after every name, which was dropped (see --point-zero).")
    if is_mixed or options.point_zero == "drop":
        ends = ends.apply(without_point_zero)

    named = pd.concat([ends[at] for at in targets]).drop_duplicates()
    strangers = named[(named != "") & ~named.isin(ends[source])]
    codes = strangers[without_point_zero(strangers).isin(_NO_END)]
    if len(codes) and _are_numbered(named[(named != "") & ~named.isin(codes)]):
        ends[targets] = ends[targets].mask(ends[targets].isin(codes.tolist()), "")
        tell(f"{codes.iloc[0]} stands among numbers, and was taken to mean nobody. If it is a node, rename it.")
        strangers = strangers[~strangers.isin(codes)]
    if len(codes := strangers[without_point_zero(strangers).str.fullmatch(r"0|-[0-9]+|9{2,}")]):
        tell(f"{codes.iloc[0]} was taken for a node. If it means nobody, leave it blank.")
    return replace(sheet, cells=pd.concat([sheet.cells.drop(columns=ends.columns), ends], axis=1).sort_index(axis=1))


def _are_numbered(names: pd.Series) -> bool:
    return len(names) > 0 and bool(without_point_zero(names).str.fullmatch(_NUMBERED).all())


def doubt_lists(links: LinkTable) -> None:
    """A target like `Bob, Eve` is one node, as `Smith, Ann` is. If its parts are nodes too, it was meant as a list."""
    targets = links.rows["target"]
    lists = targets[targets.str.contains("[,;|]")].head(_SAMPLE).drop_duplicates()
    if lists.empty:
        return
    parts, ends = lists.str.split("[,;|]", regex=True).explode().str.strip(), links.ends()
    known = parts.isin(ends[ends.isin(parts)]).groupby(level=0).all()  # `isin` is slow with a long argument.
    if known.mean() > 0.5:
        row = links.rows.loc[known.idxmax()]
        links.tell(
            f"{links.where(row)}: {row['target'][:60]!r} was taken for one node, although its parts are nodes too. "
            "If it names several, give each a row or a column of its own."
        )


def doubt_blank_answers(sheet: Sheet, links: LinkTable, present: pd.Series) -> None:
    """A blank in the column `present` means yes. Where other rows spell their yes out, it may mean no answer."""
    blank, labelled = (text(present).str.strip() == "").to_numpy(), (links.rows["layer"] != "").to_numpy()
    if (blank & labelled).any() and (~blank & labelled & links.rows["present"]).any():
        links.tell(
            f"{links.where(links.rows[blank & labelled].iloc[0])}: present is blank in {(blank & labelled).sum():,} "
            "row(s), which was taken for yes, although other rows say yes. Write ? where there is no answer, or no."
        )


def last_weights(sheet: Sheet, weights: pd.Series, notes: list[str]) -> pd.Series:
    """`weights`, with the last value of each that Gephi writes as a series, like `<[2010, 1.0]; [2012, 4.0]>`."""
    if weights.dtype.kind in "iufb" or not (dynamic := text(weights).str.match(r"<(?:[\[(].*|empty)>$")).any():
        return weights
    notes.append(f"{sheet.name}: {dynamic.sum():,} weight(s) are dynamic, and the last value of each was taken.")
    warn(notes[-1])
    last = text(weights).str.extract(r",\s*([^,\s\])]+)\s*[\])]\s*>$")[0].fillna("")
    return text(weights).mask(dynamic, last)


def settle_point_zero(sheet: Sheet, links: LinkTable, options: Request) -> None:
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
            links.tell(f"{sheet.name}: one column has .0 after every name, which was dropped (see --point-zero).")
        for column in columns:
            rows[column] = without_point_zero(rows[column])


def without_point_zero(names: pd.Series) -> pd.Series:
    """`names`, with whole numbers like 2.0 written as 2."""
    return names.str.replace(r"^(-?[0-9]+)\.0+$", r"\1", regex=True)


def settle_zero_weights(sheet: Sheet, links: LinkTable, options: Request) -> None:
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
        links.tell(f"{sheet.name}: every weight is 0 or 1, and 0 was read as no link (see --zero-weight).")
    # The weights of repeated rows add up, so the empty half of a triangular matrix contradicts nothing.
    linked = rows.loc[~zero, CELL]
    if not (links.directed if options.directed is None else options.directed):
        linked = pd.concat([linked, linked.rename(columns={"source": "target", "target": "source"})])
    repeated = pd.MultiIndex.from_frame(rows[CELL]).isin(pd.MultiIndex.from_frame(linked))
    silent = zero & ((rows["layer"] == "") | rows["time"].notna() | repeated)
    links.rows = rows.assign(present=rows["present"] & ~zero, weight=rows["weight"].mask(zero, np.nan))[~silent]
    links.left_out["rows with a weight of 0"] += int(silent.sum())


def _differ_in_spelling(ends: pd.DataFrame) -> bool:
    """Whether some columns are all like 2 and the others all like 2.0, as pandas writes those that have a blank."""
    filled = [ends[at][ends[at] != ""] for at in ends]
    return all(map(_of_one_spelling, filled)) and not _of_one_spelling(pd.concat(filled))


def _of_one_spelling(names: pd.Series) -> bool:
    return bool(names.str.fullmatch(_POINT_ZERO).all() or names.str.fullmatch(r"-?[0-9]+").all())


def _by_line(links: LinkTable, column: pd.Series) -> pd.Series:
    return column.set_axis(links.rows["line"])
