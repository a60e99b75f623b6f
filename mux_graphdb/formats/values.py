"""Parse a column of cells as names, numbers, truth values or times. A time is in microseconds since 1970, UTC.

Names are text, so `007`, `7` and `NA` are three names. In a file, a combining accent is joined to its letter. An offset
in a time, as in `GMT+0100`, `-0800 (PST)` or `+0000 2024`, holds wherever it stands, and `--timezone` is for times
without one. A number or date with two readings, like `1,200` or `03/04/2024`, raises a question.
"""

from __future__ import annotations

import datetime
import json
import re
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mux_graphdb import limits
from mux_graphdb.errors import InputError
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.ingest.windows import zone
from mux_graphdb.messages import Description, Message, option
from mux_graphdb.network.tables import FALSE_WORDS, TRUE_WORDS

FORMULA = r"'*[=+\-@\t\r]"  # how a name starts that a spreadsheet would run, or that looks like a guarded one
MISSING = ("", "na", "n/a", "nan", "null", "none", "\\n", "#n/a", "<na>")
# These are spelled as programs write them, since Na and none may well be names.
NO_VALUE = ("NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "Null", "null", "None", "\\N")
NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?"
_DECIMALS = {"a comma marks decimals": {"decimal": ","}, "a point marks decimals": {"decimal": "."}}
_PER_UNIT = {"s": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3}
_DAY_AND_MONTH = r"^(?:[A-Za-z]{3,9},? )?([0-9]{1,2})([./-])([0-9]{1,2})[./-](?:[0-9]{4}|[0-9]{2})(?:[^0-9]|$)"
_ZONED = r"[0-9]{2}:?[0-9]{2}(?:[.,][0-9]+)?\s*(?:[AaPp][Mm])?\s*(?:[Zz]|UTC|GMT|[+-][0-9]{2}(?::?[0-9]{2})?)$"
# An offset follows the clock or a blank, and may have a zone's name on either side: GMT+0100 (CET), -0800 PST.
_OFFSET = (
    r"^(?P<before>|.*?(?:[0-9]:[0-9]{2}(?:[.,][0-9]+)?(?: ?[AaPp][Mm])?|\s))\(?"
    r"(?:(?:(?![AP]M)[A-Z]{2,5} ?|(?i:utc|gmt))?(?P<sign>[+\u2212-])(?P<hours>[0-9]{1,2})(?::?(?P<minutes>[0-9]{2}))?"
    r"(?![0-9:./-])|(?i:UTC?|GMT|Z)(?![A-Za-z]| ?[+\u2212-]))\)?"
    r"(?:\s*(?:\([^()]*\)|\[[^\[\]]*\])|\s+(?![AP]M)[A-Z]{2,5}$|\s+[+-][0-9]{2,4}$)?(?P<after>.*)$"
)
_CALENDAR = r"date|year|month|week|day|jahr|datum"  # in the name of a column that does not count seconds
_SECONDS = {"it counts seconds": {"time_format": "s"}}
_EXCEL_1970 = 25_569
_RANGE = (-62_000_000_000e6, 250_000_000_000e6)  # about the years 1 to 9999


def text(column: pd.Series) -> pd.Series:
    """`column` as text, empty where missing. Whole numbers that pandas turned into floats get no `.0`."""
    if column.dtype.kind == "f" and (column.dropna() % 1 == 0).all() and not (column.abs() > 2**53).any():
        column = column.astype("Int64")
    return column.astype("str").fillna("")


def lowered(column: pd.Series) -> pd.Series:
    """`column` as text in lower case, without blanks at either end."""
    return text(column).str.strip().str.lower()


def lists_as_json(column: pd.Series) -> pd.Series:
    """The lists and arrays that a source has in a `column` as JSON, which keeps words and numbers apart."""
    if column.dtype != object or pd.api.types.infer_dtype(column) == "string":
        return column

    def scalar(value: object) -> object:
        return value.item() if isinstance(value, np.number) else str(value)

    def written(value: object) -> object:
        if isinstance(value, set | frozenset):
            value = sorted(value, key=str)
        if isinstance(value, np.ndarray):
            value = value.tolist()
        return json.dumps(value, ensure_ascii=False, default=scalar) if isinstance(value, list | tuple) else value

    return pd.Series([written(value) for value in column], column.index, object)


def names(
    sheet: Sheet,
    column: pd.Series,
    what: str,
    guard: bool = False,
    required: bool = True,
    most: int = limits.NAME_BYTES,
) -> pd.Series:
    """`column` as names of at `most` so many bytes, in Unicode's composed form. Errors call a value `what`."""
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
    """`column` as truth values. A blank is true."""
    words = lowered(column)
    sheet.refuse(~words.isin(TRUE_WORDS + FALSE_WORDS), f"{what} is {{}}; write true or false.", column)
    return words.isin(TRUE_WORDS)


def numbers(sheet: Sheet, column: pd.Series, what: str, decimal: str | None = None) -> pd.Series:
    """`column` as floats, NaN where missing. Without `decimal`, the whole column must show what a comma marks."""
    subject = "the " + what + " {}"
    if column.dtype.kind in "iufb":
        values = column.astype(float)
    else:
        words = text(column).str.strip()
        missing = words.str.lower().isin(MISSING)
        if decimal is None and not sheet.typed:
            _check_points(sheet, words, subject)
        if decimal == "," or not (missing | words.str.fullmatch(NUMBER)).all():
            words = _with_point(sheet, words.mask(missing, ""), subject, decimal)
        sheet.refuse(~(missing | words.str.fullmatch(NUMBER)), subject + " is not a number.", column)
        values = to_float(words.mask(missing))
    sheet.refuse(np.isinf(values), subject + " is not a finite number.", column)
    return values


def check_stray_text(sheet: Sheet, words: pd.Series, numeric: pd.Series, name: str) -> None:
    """Refuse the column `name` if a few of its `words` are not `numeric`, which would turn it into categories."""
    odd = int((~numeric).sum())
    if not 0 < odd <= max(1, len(words) // 20) or words[numeric].nunique() < 2:
        return
    # In a column of a few codes, such as classes 1 and 2 beside "staff", a word that repeats is one more code.
    if odd > 1 and words[numeric].nunique() <= 12 and words[~numeric].duplicated().any():
        return
    advice = Message("Mend or empty it, or name the column in {--categories}.")
    sheet.refuse(~numeric, f"{name!r} holds numbers, but {{}} is none. " + advice, words)


def to_float(words: pd.Series) -> pd.Series:
    return pd.Series(pc.cast(pa.array(words), pa.float64()).to_numpy(zero_copy_only=False), words.index)


def _check_points(sheet: Sheet, words: pd.Series, subject: str) -> None:
    """Ask whether a number like 1.200 is twelve hundred, if other columns have decimal commas."""
    marked = words[words.str.contains("[.,]")]
    if len(marked) and marked.str.fullmatch(r"[+-]?[1-9][0-9]{0,2}\.[0-9]{3}").all():
        others = sheet.cells.head(1000).stack().astype("str")
        unclear = marked.notna() & others.str.fullmatch(r"[+-]?[0-9]+,[0-9]+").any()
        sheet.ask(unclear, subject + " could have a decimal point or a point of thousands.", _DECIMALS, marked)


def _with_point(sheet: Sheet, words: pd.Series, subject: str, decimal: str | None) -> pd.Series:
    """The `words` with a decimal point, and without marks of thousands."""
    words = words.str.normalize("NFKC").str.replace("\u2212", "-")

    def fits(point: str, group: str) -> pd.Series:
        whole = rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{group} '\u2019][0-9]{{3}})+)".replace("\\u2019", "\u2019")
        return words.str.fullmatch(rf"[+-]?{whole}(?:[{point}][0-9]*)?(?:[eE][+-]?[0-9]+)?")

    fit = {".": fits(".", ","), ",": fits(",", ".")}
    if not decimal:
        telling = fit["."] != fit[","]
        unclear = fit["."] & words.str.contains(",", regex=False) & (not telling.any())
        sheet.ask(unclear, subject + " could have a decimal comma or a comma of thousands.", _DECIMALS, words)
        decimal = "," if fit[","][telling].sum() > fit["."][telling].sum() else "."
    sheet.refuse(~fit[decimal], subject + f" is not a number with the decimal mark '{decimal}'.", words)
    return words.str.replace("[ '\u2019" + ("." if decimal == "," else ",") + "]", "", regex=True).str.replace(",", ".")


def times(sheet: Sheet, column: pd.Series, spelling: str | None, timezone: str | None, notes: list[str]) -> pd.Series:
    """`column` as nullable times. `spelling` is `--time-format`: dmy, mdy, excel, a unit or a strftime pattern."""
    if spelling and "%" not in spelling and spelling not in (*_PER_UNIT, "dmy", "mdy", "excel"):
        advice = "use dmy, mdy, excel, s, ms, us, ns, or a pattern like %d.%m.%Y."
        raise InputError(Message("{--time-format} is {spelling!r}; ", spelling=spelling) + advice)
    if column.dtype.kind == "M":
        return _instants(sheet, column, timezone)
    words = text(column).str.strip()
    words = words[~words.str.lower().isin(MISSING)]
    if words.empty:
        return pd.Series(index=column.index, dtype="Int64")
    numeric, like = words.str.fullmatch(NUMBER), f"{sheet.name}: times like {words.iloc[0]}"
    if spelling and "%" in spelling:
        found = _parse(sheet, words, timezone, spelling)
    elif not spelling and words.str.fullmatch(r"(?:19|20)[0-9]{2}(?:0[1-9]|1[0-2])[0-3][0-9](?:[0-9]{6})?").all():
        notes.append(Description("{like} were read as year, month and day.", like=like))
        found = _parse(sheet, words.str.pad(14, "right", "0"), timezone, "%Y%m%d%H%M%S")
    elif numeric.all() and not spelling and (pattern := _calendar_pattern(sheet, to_float(words), column.name)):
        notes.append(like + f" were read as {pattern}; " + Message("{--time-format} overrules that."))
        found = _parse(sheet, words.str.replace(r"\.0*$", "", regex=True), timezone, pattern)
    elif numeric.all():
        found = _from_numbers(sheet, to_float(words), spelling, timezone, notes)
    else:
        sheet.refuse(numeric != (numeric.mean() > 0.5), "the time {} is not written like the others.", words)
        found = _from_dates(sheet, words, spelling, timezone)
    return found.reindex(column.index)


def _calendar_pattern(sheet: Sheet, values: pd.Series, position: object) -> str | None:
    """The strftime pattern of numbers that are years or months by their values and their title, or None."""
    header = sheet.titles
    name = header[position] if isinstance(position, int) and position < len(header) else ""
    dated = re.search(_CALENDAR, name.lower()) is not None and "time" not in name.lower()
    # Contact sensors count seconds in steps of 20, and a value that was given alone has no column to judge it by.
    ticks = not header and (values % 20 == 0).all()
    if values.min() > 210_012 or ticks or (sheet.typed and len(header) == 1):
        return None
    whole = (values % 1 == 0).all()
    if values.between(1000 if dated else 1500, 2100).all():
        pattern, kind = "%Y", "a year"
    elif whole and values.between(190_001, 210_012).all() and (values % 100).between(1, 12).all():
        pattern, kind = "%Y%m", "a month"
    else:
        if dated and values.abs().max() < 36_526:
            cause = f"the time {{}} is no date, and {name!r} hardly counts seconds. "
            sheet.ask(values.notna(), cause + Message("For another role, see {--columns}."), _SECONDS, text(values))
        return None
    if not (dated and whole):
        answers = {f"it is {kind}": {"time_format": pattern if whole else "%Y.%m"}} | _SECONDS
        sheet.ask(values.notna(), f"the time {{}} could be {kind}, or seconds.", answers, text(values))
    return pattern


def _from_numbers(
    sheet: Sheet, values: pd.Series, unit: str | None, timezone: str | None, notes: list[str]
) -> pd.Series:
    if unit not in (*_PER_UNIT, "excel"):
        # Contact sensors count seconds in steps of 20, and pass through this range on their first day.
        if sheet.header and values.between(36_526, 55_000).all() and (values % 20 != 0).any():
            answers = {"it is a date": {"time_format": "excel"}} | _SECONDS
            sheet.ask(values.notna(), "the time {} could be a spreadsheet's serial date, or seconds.", answers, values)
        unit = list(_PER_UNIT)[int(np.searchsorted([1e11, 1e14, 1e17], values.abs().clip(upper=1e18).median()))]
        if unit != "s":
            reading = f"{sheet.name}: times were read as {unit} since 1970"
            notes.append(Description("{reading}; {--time-format} overrules that.", reading=reading))
    micro = ((values - _EXCEL_1970) * 86_400).round() * 1e6 if unit == "excel" else values * _PER_UNIT[str(unit)]
    cause = Message("the time {{}} is out of range. Give its unit with {--time-format}.")
    sheet.refuse(~micro.between(*_RANGE), cause, values)
    micro = micro.round().astype("int64")
    return _instants(sheet, micro.astype("datetime64[us]"), timezone) if unit == "excel" else micro.astype("Int64")


def _from_dates(sheet: Sheet, words: pd.Series, order: str | None, timezone: str | None) -> pd.Series:
    if words.str.match(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:$|[T ][0-9][0-9:.+Z-]*$)").all():
        return _parse(sheet, words, timezone, "ISO8601")
    words, offsets = _without_offsets(sheet, words)
    parts = words.str.extract(_DAY_AND_MONTH)
    short = parts[0].notna()
    # The parser would complete a time that lacks its date with today's.
    dated = short | words.str.contains(r"[0-9]{4}|[0-9][ -][A-Za-z]{3,9}[ -][0-9]{2}")
    cause = Message("the time {{}} is no whole date. Write it like 2024-03-31 14:30, or use {--time-format}.")
    sheet.refuse(~dated, cause, words)
    first, second = parts[0].astype(float), parts[2].astype(float)
    if order not in ("dmy", "mdy"):
        order = "dmy" if (first > 12).any() else "mdy" if (second > 12).any() else None
        order = order or ("dmy" if (parts[1][short] == ".").all() else None)  # No country writes month.day.year.
        answers = {"the day does": {"time_format": "dmy"}, "the month does": {"time_format": "mdy"}}
        if not order:
            sheet.ask(short & (first != second), "in {} the day or the month could come first.", answers, words)
    month = second if order == "dmy" else first
    sheet.refuse(month > 12, f"{{}} has no such month, with day and month in the order {order}.", words)
    found = []
    for kind, dayfirst in ((short, order == "dmy"), (~short, False)):
        zoned = offsets[kind].dropna()
        found.append(_parse(sheet, words[kind & offsets.isna()], timezone, "mixed", dayfirst))
        found.append(_parse(sheet, words[zoned.index], None, "mixed", dayfirst) - zoned)
    return pd.concat(found)


def _without_offsets(sheet: Sheet, words: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Split each time into its local part and its offset from UTC in microseconds, which is missing if it has none.

    The parser is not shown an offset, since it reads GMT+1 as POSIX does, an hour behind.
    """
    marked = words[words.str.contains("(?i)[+\u2212]|UT|GMT|Z|[ MT]-[0-9]|:[0-9.,]+-")]
    parts = marked.str.extract(_OFFSET).dropna(subset="before")
    hours, minutes = (parts[part].astype(float).fillna(0) for part in ("hours", "minutes"))
    sheet.refuse((hours > 14) | (minutes > 59), "the time {} has an offset that no zone has.", words[parts.index])
    ahead = (60 * hours + minutes) * 60e6 * np.where(parts["sign"] == "+", 1, -1)
    local = (parts["before"] + " " + parts["after"].fillna("")).str.strip()
    return local.reindex(words.index).fillna(words), ahead.astype("Int64").reindex(words.index)


def _parse(sheet: Sheet, words: pd.Series, timezone: str | None, pattern: str, dayfirst: bool = False) -> pd.Series:
    codes, distinct = words.factorize()
    try:
        with warnings.catch_warnings(action="ignore"):
            parsed = pd.to_datetime(distinct, format=pattern, dayfirst=dayfirst, utc=True, errors="coerce")
    except (ValueError, OverflowError, re.error) as error:
        cause = Message(": its times cannot be read ({error}). See {--time-format}.", error=error)
        raise InputError(sheet.name + cause) from None
    found = pd.Series(parsed.take(codes), words.index)
    cause = Message("the time {{}} is not understood. Write it like 2024-03-31 14:30+01:00, or use {--time-format}.")
    sheet.refuse(found.isna(), cause, words)
    zoned = words.str.contains(_ZONED) & words.str.contains("[T :]") & ~words.str.fullmatch(r"[^:T]*")
    zoned |= "%z" in pattern.lower() or re.search(r"UTC|GMT|\+00:?00", pattern) is not None
    local = found[~zoned].dt.tz_localize(None)
    return pd.concat([_instants(sheet, found[zoned], None), _instants(sheet, local, timezone)])


def zone_named(name: str | None) -> datetime.tzinfo:
    """The zone of this name, which in a file's header may be an offset like +02:00."""
    if offset := re.fullmatch(r"([+-])(0[0-9]|1[0-4]):?([0-5][0-9])?", name or ""):
        ahead = datetime.timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return datetime.timezone(ahead if offset[1] == "+" else -ahead)
    return zone("UTC" if name == "Z" else name)


def _instants(sheet: Sheet, moments: pd.Series, timezone: str | None) -> pd.Series:
    if moments.dt.tz is None:
        first = np.ones(len(moments), bool)  # Of an hour that the clock repeats, the first is taken.
        local = moments.dt.tz_localize(zone_named(timezone), ambiguous=first, nonexistent="NaT")
        sheet.refuse(local.isna() & moments.notna(), f"the clocks of {timezone} skipped the time {{}}.", moments)
        moments = local
    return pd.Series(moments.dt.as_unit("us").array.asi8, moments.index, "Int64").mask(moments.isna())


def moment(flag: str, given: object, timezone: str | None) -> int | None:
    """The value of a `flag` like `--since`, in microseconds since 1970. It is read as a file's time would be."""
    if given is None or given == "":
        return None
    sheet = Sheet.of(pd.DataFrame([str(given)]), option(flag), "value")
    found = times(sheet, sheet.cells[0], None, timezone, []).iloc[0]
    if pd.isna(found):
        raise InputError(option(flag) + f" is {given!r}; write a time like 2026-03-02 or 2026-03-02T14:30.")
    return int(found)
