"""Cells to names, numbers and truth values."""

from __future__ import annotations

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mux_graphdb import limits
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.model.tables import FALSE_WORDS, TRUE_WORDS

FORMULA = r"'*[=+\-@\t\r]"  # how a name starts that a spreadsheet would run, or that looks like a guarded one
MISSING = ("", "na", "n/a", "nan", "null", "none", "\\n", "#n/a", "<na>")
# These are spelled as programs write them, since Na and none may well be names.
NO_VALUE = ("NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "Null", "null", "None", "\\N")
NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?"
_DECIMALS = {"a comma marks decimals": {"decimal": ","}, "a point marks decimals": {"decimal": "."}}


def text(column: pd.Series) -> pd.Series:
    """As text, and empty where missing. Whole numbers that pandas turned into floats get no `.0`."""
    if column.dtype.kind == "f" and (column.dropna() % 1 == 0).all() and not (column.abs() > 2**53).any():
        column = column.astype("Int64")
    return column.astype("str").fillna("")


def lists_as_json(column: pd.Series) -> pd.Series:
    """The lists and arrays that a source has in a `column` as JSON, which keeps words and numbers apart."""
    if column.dtype != object or pd.api.types.infer_dtype(column) == "string":
        return column

    def written(value: object) -> object:
        if isinstance(value, set | frozenset):
            value = sorted(value, key=str)
        if isinstance(value, np.ndarray):
            value = value.tolist()
        return json.dumps(value, ensure_ascii=False, default=_plain) if isinstance(value, list | tuple) else value

    return pd.Series([written(value) for value in column], column.index, object)


def _plain(value: object) -> object:
    return value.item() if isinstance(value, np.number) else str(value)


def names(
    sheet: Sheet,
    column: pd.Series,
    what: str,
    guard: bool = False,
    required: bool = True,
    most: int = limits.NAME_BYTES,
) -> pd.Series:
    """Names of at `most` so many bytes. An accent that a file stores apart from its letter is joined to it."""
    found = text(column)
    if not sheet.typed:
        if not pc.all(pc.string_is_ascii(pa.array(found))).as_py():
            codes, distinct = found.factorize()
            found = pd.Series(distinct.str.normalize("NFC").array.take(codes), found.index)
        if guard and found.str.startswith("'").any():
            found = found.mask(found.str.match(f"'{FORMULA}"), found.str.slice(1))
    if required:
        sheet.refuse(found == "", f"the {what} is empty. Fill it in, or take the row out if it is a total or a note.")
    sizes = pd.Series(pc.binary_length(pa.array(found)).to_numpy(), found.index)
    sheet.refuse(sizes > most, f"the {what} is longer than the limit of {most:,} bytes.")
    return found


def flags(sheet: Sheet, column: pd.Series, what: str) -> pd.Series:
    """True where blank."""
    words = text(column).str.strip().str.lower()
    sheet.refuse(~words.isin(TRUE_WORDS + FALSE_WORDS), f"{what} is {{}}; write true or false.", column)
    return words.isin(TRUE_WORDS)


def numbers(sheet: Sheet, column: pd.Series, what: str, decimal: str | None = None) -> pd.Series:
    """NaN where missing. The column as a whole must show whether a comma marks decimals or thousands."""
    if column.dtype.kind in "iufb":
        values = column.astype(float)
    else:
        words = text(column).str.strip()
        missing = words.str.lower().isin(MISSING)
        if decimal is None and not sheet.typed:
            _check_points(sheet, words, what)
        if decimal == "," or not (missing | words.str.fullmatch(NUMBER)).all():
            words = _with_point(sheet, words.mask(missing, ""), what, decimal)
        sheet.refuse(~(missing | words.str.fullmatch(NUMBER)), f"the {what} {{}} is not a number.", column)
        values = to_float(words.mask(missing))
    sheet.refuse(np.isinf(values), f"the {what} {{}} is not a finite number.", column)
    return values


def check_stray_text(sheet: Sheet, words: pd.Series, numeric: pd.Series, name: str) -> None:
    """Refuse the column `name` if a few of its `words` are not `numeric`, which would turn it into categories."""
    odd = int((~numeric).sum())
    if not 0 < odd <= max(1, len(words) // 20) or words[numeric].nunique() < 2:
        return
    # In a column of a few codes, such as classes 1 and 2 beside "staff", a word that repeats is one more code.
    if odd > 1 and words[numeric].nunique() <= 12 and words[~numeric].duplicated().any():
        return
    name = name.replace("{}", "{ }")  # `Sheet.refuse` puts the value in place of the braces.
    cause = f"{name!r} holds numbers, but {{}} is none. Mend or empty it, or name the column in --categories."
    sheet.refuse(~numeric, cause, words)


def to_float(words: pd.Series) -> pd.Series:
    return pd.Series(pc.cast(pa.array(words), pa.float64()).to_numpy(zero_copy_only=False), words.index)


def _check_points(sheet: Sheet, words: pd.Series, what: str) -> None:
    """Where other columns have decimal commas, 1.200 may be a thousand and more."""
    marked = words[words.str.contains("[.,]")]
    if len(marked) and marked.str.fullmatch(r"[+-]?[1-9][0-9]{0,2}\.[0-9]{3}").all():
        others = sheet.cells.head(1000).stack().astype("str")
        unclear = marked.notna() & others.str.fullmatch(r"[+-]?[0-9]+,[0-9]+").any()
        sheet.ask(unclear, f"the {what} {{}} could have a decimal point or a point of thousands.", _DECIMALS, marked)


def _with_point(sheet: Sheet, words: pd.Series, what: str, decimal: str | None) -> pd.Series:
    words = words.str.normalize("NFKC").str.replace("\u2212", "-")

    def fits(point: str, group: str) -> pd.Series:
        whole = rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{group} '\u2019][0-9]{{3}})+)".replace("\\u2019", "\u2019")
        return words.str.fullmatch(rf"[+-]?{whole}(?:[{point}][0-9]*)?(?:[eE][+-]?[0-9]+)?")

    fit = {".": fits(".", ","), ",": fits(",", ".")}
    if not decimal:
        telling = fit["."] != fit[","]
        unclear = fit["."] & words.str.contains(",", regex=False) & (not telling.any())
        sheet.ask(unclear, f"the {what} {{}} could have a decimal comma or a comma of thousands.", _DECIMALS, words)
        decimal = "," if fit[","][telling].sum() > fit["."][telling].sum() else "."
    sheet.refuse(~fit[decimal], f"the {what} {{}} is not a number with the decimal mark '{decimal}'.", words)
    return words.str.replace("[ '\u2019" + ",."[decimal == ","] + "]", "", regex=True).str.replace(",", ".")
