"""Read and write delimited text, whose fields are separated by a comma, semicolon, tab, bar or blanks.

    source,target,layer
    Bank,"Elephant, Castle",tube

The first lines decide the separator. A remark with words like "from A to B" is no header, and a comment like
`# Format: source target weight` is one if the rows fit it and no other follows. Blanks around a field are dropped
unless they are inside quotes, and empty lines are skipped. A quote that takes in whole rows is refused. In a file of
tabs in which quotes enclose no field, they are part of the names.
"""

from __future__ import annotations

import csv
import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from itertools import chain, islice
from operator import itemgetter
from typing import IO, Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mux_graphdb import limits, progress
from mux_graphdb.errors import InputError, ask
from mux_graphdb.formats.sheet import HEAD_ROWS, MANY_COLUMNS, HeaderTest, Sheet, is_too_wide
from mux_graphdb.formats.titles import has_usual_ends, is_column_name, plain
from mux_graphdb.formats.values import FORMULA, NO_VALUE
from mux_graphdb.machine import uncollected
from mux_graphdb.messages import Message
from mux_graphdb.request import Flags

SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "bar": "|", "space": " "}
_ROWS = 5_000
_KEEP = "\x00"  # marks blanks inside quotes while those outside are dropped; decoded text never holds it
_MEND = 'Put a name that has a quote in quotes, and write its own quote as "".'
_ENCLOSED = re.compile(r'(?<![^\t\r\n]) *"(?:[^"]|"")*+" *(?![^\t\r\n])')  # a whole field among tabs
_LINE_END = re.compile(r"\r\n?|\n")
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_PROSE = re.compile(r"(?i)\bfrom(?: [^\s,;|]+)+? to \S|\b(?:the|and|of|is|are|each) ")
_COMMENT = re.compile(r"\s*(?:[#%]+|//|$)")  # how a comment or an empty line starts
_LEAD_IN = re.compile(r"^(?:[^\t,;|]|, )*: ")  # as in "Format: source target"
_WORD = re.compile(r'"[^"]*"|[^\s,;|]+')


def read_delimited(
    text: str, name: str, is_header: HeaderTest, separator: str | None = None, first: int = 1, asks: bool = False
) -> Sheet:
    """Split text into cells; `first` is the number of its first line. `is_header` helps to find the separator.

    With `asks`, a line that could be a remark or the header is a question.
    """
    if hint := re.match(r"\"?sep=(.)\"?(?:\r\n?|\n)", text):
        separator, text, first = separator or hint[1], text[hint.end() :], first + 1
    _check_lengths(text, name, first)
    head = list(islice(_lines(text), 4 * HEAD_ROWS))
    if (mended := _without_remarks(head, is_header, separator is None, name if asks else None)) != head:
        text = "".join(mended) + text[sum(map(len, head)) :]
    separator = SEPARATORS.get(separator, separator) if separator else _sniff(mended, is_header)
    if len(separator) != 1 or separator in '"\r\n':
        advice = f"give one character, or one of {', '.join(SEPARATORS)}."
        raise InputError(Message("{--separator} is {separator!r}; ", separator=separator) + advice)
    text = _blank_separated(text, is_header) if separator == " " else text
    quotes = separator != "\t" or '"' not in text or bool(_ENCLOSED.search(text))
    sheet = _sheet(name, *_split(_keep_quoted_blanks(text, separator), name, separator, first, quotes))
    return replace(_with_row_names(sheet, text, first, is_header), source="" if text.startswith('"') else text)


@uncollected()
def _split(text: str, name: str, separator: str, first: int, quotes: bool) -> tuple[pa.Array, np.ndarray, np.ndarray]:
    """All fields in one array, and (rows,) the number of fields and the line of each row."""
    csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_CHARACTERS))
    fields, widths, lines = [pa.array([], pa.large_string())], [np.zeros(0, int)], [np.zeros(0, int)]
    quoting: Literal[0, 3] = csv.QUOTE_MINIMAL if quotes else csv.QUOTE_NONE
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True, strict=True, quoting=quoting)
    with progress.task(f"Reading {name}", text.count("\n") + 1) as advance:
        while True:
            before = reader.line_num
            rows: list[list[str]] = []
            try:
                rows.extend(islice(reader, _ROWS))
            except csv.Error:
                line = first + before + int(_spans(rows).sum())
                raise InputError(f"{name}, line {line}: a quote is not closed where its field ends. {_MEND}") from None
            if not rows:
                break
            spans = np.ones(len(rows), int) if reader.line_num - before == len(rows) else _spans(rows)
            lines.append(first + before + np.cumsum(spans) - spans)
            for at in np.flatnonzero(spans > 1):
                if _swallows_rows(rows[at], separator):
                    raise InputError(
                        f"{name}, line {lines[-1][at]}: a quote opens here and takes in {spans[at] - 1:,} more "
                        f"line(s) that look like rows. {_MEND}"
                    )
            widths.append(np.fromiter(map(len, rows), int, len(rows)))
            fields.append(pc.utf8_trim_whitespace(pa.array(list(chain.from_iterable(rows)), pa.large_string())))
            advance(reader.line_num - before)
    flat = pa.concat_arrays(fields)
    flat = pc.replace_substring(flat, _KEEP, "") if _KEEP in text else flat
    return flat, np.concatenate(widths), np.concatenate(lines)


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Whether each line of a row that takes several would be a whole row, were it not for the quotes."""
    text = separator.join(field if _LINE_END.search(field) else field.replace(separator, "") for field in row)
    if separator in ",;" and f"{separator} " in text and text.count(f"{separator} ") < text.count(separator):
        return False  # Prose has a blank after its commas, and these rows have none.
    lines = [line.split(separator) for line in _LINE_END.split(text) if line.strip()]
    whole = all(len(line) == len(row) and sum(bool(re.search(r"\w", part)) for part in line) > 1 for line in lines)
    return len(lines) > 1 and whole


def _with_row_names(sheet: Sheet, text: str, first: int, is_header: HeaderTest) -> Sheet:
    """Add an empty title for the row names that R writes first in each row, and leaves out of the header."""
    cells, widths = sheet.cells, sheet.widths
    if widths is None or len(widths) < 2 or widths[1] != widths[0] + 1 or (widths[1:] != widths[1]).any():
        return sheet
    header, rows = cells.iloc[0].tolist()[:-1], cells.iloc[1:]
    if not is_header(header) or not rows[0].is_unique or (rows[widths[0]] == "").all():
        return sheet
    # A further column with no name looks the same, unless the first is quoted as R does, or only counts the rows.
    quoted = next(islice(_lines(text), cells.index[1] - first, None)).startswith('"')
    numbers = rows[0].str.fullmatch("[0-9]+").all()
    counts = len(rows) > 1 and not rows[1].str.fullmatch("[0-9]+").all()
    if not (numbers and (quoted or counts)):
        return sheet
    cells = cells.copy()
    cells.iloc[0] = ["", *header]
    return Sheet(sheet.name, cells, widths=np.full_like(widths, widths[1]))


def _sheet(name: str, flat: pa.Array, widths: np.ndarray, lines: np.ndarray) -> Sheet:
    """Arrange what `_split` gives as a table. Blank rows are dropped, and short ones are padded."""
    starts = np.cumsum(widths) - widths
    filled = np.append(0, np.cumsum(pc.binary_length(flat).to_numpy() > 0))
    kept = filled[starts + widths] > filled[starts]
    starts, widths, lines = starts[kept], widths[kept], lines[kept]
    widest = int(widths.max(initial=1))
    if is_too_wide(widest, len(widths), len(flat)):
        raise InputError(f"{name}, line {lines[widths.argmax()]}: {widest:,} fields, far more than a row can have.")
    flat = pa.concat_arrays([flat, pa.array([""], pa.large_string())])
    if widest > max(len(widths), MANY_COLUMNS):
        places = np.where(np.arange(widest) < widths[:, None], starts[:, None] + np.arange(widest), len(flat) - 1)
        return Sheet.of_text(name, flat.to_numpy(False)[places], lines, widths=widths)
    columns = (pd.array(flat.take(np.where(at < widths, starts + at, len(flat) - 1)), "str") for at in range(widest))
    return Sheet(name, pd.DataFrame(dict(enumerate(columns)), index=lines), widths=widths)


def _lines(text: str) -> Iterator[str]:
    """The lines with their ends. `str.splitlines` would also split at form feeds and the like."""
    return map(itemgetter(0), _LINE.finditer(text))


def numbered_lines(text: str, name: str) -> Iterator[tuple[int, str]]:
    """The lines of `text`, from the file `name`, that hold anything, with their numbers."""
    _check_lengths(text, name, 1)
    return ((number, line.rstrip("\r\n")) for number, line in enumerate(_lines(text), 1) if line.strip())


def _spans(rows: list[list[str]]) -> np.ndarray:
    """The lines that each row takes."""
    return np.array([1 + len(_LINE_END.findall(",".join(row))) for row in rows], int)


def _check_lengths(text: str, name: str, first: int) -> None:
    start = 0
    while start + limits.LINE_CHARACTERS < len(text):
        end = start + limits.LINE_CHARACTERS + 1
        last = max(text.rfind("\n", start, end), text.rfind("\r", start, end))
        if last < 0:
            line = first + len(_LINE_END.findall(text, 0, start))
            raise InputError(f"{name}, line {line}: longer than the limit of {limits.LINE_CHARACTERS:,} characters.")
        start = last + 1


def _blank_separated(text: str, is_header: HeaderTest) -> str:
    """`text` with tabs as blanks, no blank at the end of a line, and comments emptied unless they hold the header."""

    def comment(match: re.Match[str]) -> str:
        return match[1] if is_header(match[1].split()) else ""

    text = _LINE_END.sub("\n", text) if "\r" in text else text
    text = text.replace("\t", " ")
    if " \n" in text or text.endswith(" "):
        text = "\n".join(map(str.rstrip, text.split("\n")))
    return re.sub(r"(?m)^[#%]+(.*)$", comment, text) if "#" in text or "%" in text else text


def _keep_quoted_blanks(text: str, separator: str) -> str:
    if '"' not in text or not re.search(r'"\s|\s"', text):
        return text
    gap, mark = ("", " ") if separator == " " else (" *+", re.escape(separator))
    quoted = re.compile(rf'(?<![^{mark}\r\n]){gap}"((?:[^"]|"")*+)"{gap}(?![^{mark}\r\n])')
    return quoted.sub(lambda match: f'"{_KEEP}{match[1]}{_KEEP}"', text)


def _without_remarks(head: list[str], is_header: HeaderTest, guess: bool, name: str | None) -> list[str]:
    """The `head` of a file, with the lines emptied whose words only happen to be a header's, as in `# from A to B`.

    Args:
        head: the first lines, with their ends.
        is_header: the test of a row.
        guess: whether the separator is unknown. Then a comment is a header only if it fits the rows below it.
        name: of the file, if no flag has said whether it has a header.
    """
    comments = next((at for at, line in enumerate(head) if not _COMMENT.match(line)), len(head))
    rows = [line for line in head[comments:] if line.strip()][:HEAD_ROWS]
    header = next((at for at, line in enumerate(head) if is_header(line.split()) and not _PROSE.search(line)), 0)
    mended = list(head)
    for at, line in enumerate(head[: max(comments, header)]):
        kept = bare = line.rstrip("\r\n")
        if _is_prose(line, is_header):
            kept = ""
        elif guess and rows and at < comments:
            kept = _as_header(bare, rows, is_header, name)
        mended[at] = kept + line[len(bare) :]
    if guess and rows and header <= comments and _is_prose(rows[0], has_usual_ends):
        _check_titles(rows[0].split(), rows, name)
        mended[comments] = mended[comments] if is_header(rows[0].split()) else "\n"
    return mended


def _is_prose(line: str, is_header: HeaderTest) -> bool:
    return bool(_PROSE.search(line)) and not re.search(r"[\t;|]|,\S", line) and is_header(line.split())


def _as_header(comment: str, rows: list[str], is_header: HeaderTest, name: str | None) -> str:
    """The `comment` as a header of the `rows` if it names their columns, and nothing if it only seems to."""
    bare = _COMMENT.sub("", comment, 1)
    listed = _LEAD_IN.sub("", bare)
    titles = [word for word in _WORD.findall(listed) if re.search(r"\w", word) or word in rows[0].split()]
    titles = titles if "from" in map(plain, titles) else [word for word in titles if word != "to"]
    if not any(map(is_header, [titles, bare.split(), *(_fields(comment, separator) for separator in "\t,;|")])):
        return comment
    separator = _sniff(rows, is_header)
    top, *below = (_fields(" ".join(row.split()) if separator == " " else row, separator) for row in rows)
    if has_usual_ends(top) and any(map(is_column_name, top)) and set(top).isdisjoint(chain.from_iterable(below)):
        return ""  # The true header follows.
    widths, own = {len(row) for row in (top, *below)}, _fields(comment, separator)
    if separator != " " and len(own) > 1 and (is_header(own) or (len(own) in widths and listed == bare)):
        return comment  # It is a header as it stands, or a row whose first name starts with #.
    if separator == "\t" and all(len(row.split()) == len(titles) for row in rows):
        separator, widths = " ", {len(titles)}
    is_plain = titles == bare.split() and all(map(_is_title, titles))  # Rows that do not fit it are to be refused.
    if not is_header(titles) or not (is_plain or len(titles) in widths):
        return ""
    _check_titles(titles, [comment, *rows], name)
    return separator.join(titles)


def _is_title(word: str) -> bool:
    return is_column_name(word) or re.fullmatch(r"[a-z]?|\w*id", plain(word)) is not None


def _check_titles(titles: list[str], lines: list[str], name: str | None) -> None:
    """Ask whether a line is the header, if unusual words precede the ends, as in `Data source, target year`."""
    last = next((at for at in range(len(titles)) if has_usual_ends(titles[: at + 1])), 0)
    if name and not all(map(_is_title, titles[:last])):
        answers: dict[str, Flags] = {
            "it is a remark, and the ends come first": {"header": False, "columns": "source,target"},
            f"it is the header {', '.join(titles)}": {"header": True},
        }
        evidence = [line.strip() for line in lines[:3]]
        ask(f"{name}: the first of these lines could be a remark or the header.", answers, evidence)


def first_rows(text: str, is_header: HeaderTest) -> list[list[str]]:
    """The fields of each line of `text`, which is the start of a file and may end anywhere."""
    lines = text.split("\n")
    separator = _sniff(lines, is_header)
    return [_fields(line, separator) or [""] for line in lines]


def _sniff(lines: list[str], is_header: HeaderTest) -> str:
    """The separator under which a header appears or, failing that, under which most `lines` have one width."""
    head = [line for line in lines if line.strip()][:HEAD_ROWS]

    rows: dict[str, list[list[str]]] = {}
    usual: dict[str, tuple[int, float]] = {}  # the commonest number of fields, and how many lines have it
    for separator in "\t,;| ":
        tidy = [" ".join(line.lstrip("#%").split()) for line in head] if separator == " " else head
        rows[separator] = [_fields(line, separator) for line in tidy]
        widths = Counter(len(row) for row in rows[separator] if len(row) > 1)
        width, agreeing = max(widths.items(), key=lambda item: item[1], default=(0, 0))
        usual[separator] = width, agreeing * (0.6 if separator == " " else 1)  # Names hold blanks too.

    def is_prose(at: int, separator: str) -> bool:
        """Whether a line is a title, or a row under a better separator, so that this one only parts its words."""
        rivals = [other for other in "\t,;|" if usual[other][1] > usual[separator][1]]
        is_long = len(rows[" "][at]) > usual[" "][0] + 1
        is_title = separator == " " and (is_long or (bool(rivals) and _is_prose(head[at], is_header)))
        return is_title or any(len(rows[other][at]) == usual[other][0] for other in rivals)

    def score(separator: str) -> tuple[bool, float]:
        headers = (at for at, row in enumerate(rows[separator]) if len(row) > 1 and is_header(row))
        return any(not is_prose(at, separator) for at in headers), usual[separator][1]

    best = max("\t,;| ", key=score)
    return best if any(score(best)) else ","


def _fields(line: str, separator: str) -> list[str]:
    with suppress(csv.Error):
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    return []


def write_csv(frame: pd.DataFrame, stream: IO[str], guard: bool = True, separator: str = ",") -> None:
    """Write `frame`. With `guard`, text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def field(text: pd.Series) -> pd.Series:
        text = text.mask(text.str.match(FORMULA), "'" + text) if guard else text
        # Blanks at either end outlast reading only inside quotes.
        quoted = text.str.contains(f'["\r\n{re.escape(separator)}]') | (text != text.str.strip())
        quoted |= text.isin(NO_VALUE) & (separator in ",\t")  # Without quotes, a layer like NA is unknown.
        return text.mask(quoted, '"' + text.str.replace('"', '""') + '"')

    def column(values: pd.Series) -> pd.Series:
        if values.dtype.kind == "b":
            return values.astype("str").str.lower().fillna("")
        if values.dtype.kind in "iuf":
            return values.astype("str").fillna("")
        if values.dtype != object:
            return field(values.astype("str").fillna(""))
        text = values.map(_text).astype("str")
        return field(text).mask(values.map(type).isin([int, float]), text)

    if not len(frame.columns):
        return
    stream.write(separator.join(field(pd.Series(frame.columns, dtype="str"))) + "\n")
    for start in range(0, len(frame), 200_000):
        columns = (column(values) for _, values in frame.iloc[start : start + 200_000].items())
        lines = reduce(lambda left, right: left + separator + right, columns)
        stream.write("\n".join(lines.tolist()) + "\n")


def _text(value: Any) -> str:
    if isinstance(value, list | dict | bool):
        return json.dumps(value, ensure_ascii=False)
    return "" if pd.isna(value) else str(value)
