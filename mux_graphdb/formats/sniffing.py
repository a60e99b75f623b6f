"""What the first lines of delimited text tell: its separator, and which of them are only remarks."""

from __future__ import annotations

import csv
import re
from collections import Counter
from contextlib import suppress
from itertools import chain

from mux_graphdb.errors import ask
from mux_graphdb.formats.sheet import HEAD_ROWS, HeaderTest
from mux_graphdb.formats.titles import has_usual_ends, is_column_name, plain
from mux_graphdb.request import Flags

_PROSE = re.compile(r"(?i)\bfrom(?: [^\s,;|]+)+? to \S|\b(?:the|and|of|is|are|each) ")
_MARK = re.compile(r"\s*(?:[#%]+|//|$)")  # how a comment or an empty line starts
_LEAD_IN = re.compile(r"^(?:[^\t,;|]|, )*: ")  # as in "Format: source target"
_WORD = re.compile(r'"[^"]*"|[^\s,;|]+')


def without_remarks(head: list[str], is_header: HeaderTest, guess: bool, name: str | None) -> list[str]:
    """The `head` of a file, with the lines emptied whose words only happen to be a header's, as in `# from A to B`.

    Args:
        head: the first lines, with their ends.
        is_header: the test of a row.
        guess: whether the separator is unknown. Then a comment is a header only if it fits the rows below it.
        name: of the file, if no flag has said whether it has a header.
    """
    comments = next((at for at, line in enumerate(head) if not _MARK.match(line)), len(head))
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
    bare = _MARK.sub("", comment, 1)
    listed = _LEAD_IN.sub("", bare)
    titles = [word for word in _WORD.findall(listed) if re.search(r"\w", word) or word in rows[0].split()]
    titles = titles if "from" in map(plain, titles) else [word for word in titles if word != "to"]
    if not any(map(is_header, [titles, bare.split(), *(_fields(comment, separator) for separator in "\t,;|")])):
        return comment
    separator = sniff(rows, is_header)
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
    """Ask if the ends' places rest on words that are no usual titles, as in `Data source, target year`."""
    last = next((at for at in range(len(titles)) if has_usual_ends(titles[: at + 1])), 0)
    if name and not all(map(_is_title, titles[:last])):
        answers: dict[str, Flags] = {
            "it is a remark, and the ends come first": {"header": False, "columns": "source,target"}
        }
        answers[f"it is the header {', '.join(titles)}"] = {"header": True}
        ask(
            f"{name}: the first of these lines could be a remark or the header.",
            answers,
            list(map(str.strip, lines[:3])),
        )


def first_rows(text: str, is_header: HeaderTest) -> list[list[str]]:
    """The fields of each line of `text`, which is the start of a file and may end anywhere."""
    lines = text.split("\n")
    separator = sniff(lines, is_header)
    return [_fields(line, separator) or [""] for line in lines]


def sniff(lines: list[str], is_header: HeaderTest) -> str:
    """The separator under which a header appears or, failing that, under which most `lines` have one width."""
    head = [line for line in lines if line.strip()][:HEAD_ROWS]

    rows: dict[str, list[list[str]]] = {}
    usual: dict[str, tuple[int, float]] = {}  # the commonest number of fields, and how many lines have it
    for separator in "\t,;| ":
        tidy = [" ".join(line.lstrip("#%").split()) for line in head] if separator == " " else head
        rows[separator] = [_fields(line, separator) for line in tidy]
        widths = Counter(len(row) for row in rows[separator] if len(row) > 1)
        width, agreeing = max(widths.items(), key=lambda item: item[1], default=(0, 0))
        usual[separator] = width, agreeing * (0.6 if separator == " " else 1)  # blanks are in names too

    def is_prose(at: int, separator: str) -> bool:
        """Whether a line is a title, or a row under a better separator, so that this one only parts its words."""
        rivals = [other for other in "\t,;|" if usual[other][1] > usual[separator][1]]
        is_long = len(rows[" "][at]) > usual[" "][0] + 1
        is_title = separator == " " and (is_long or (bool(rivals) and _is_prose(head[at], is_header)))
        return is_title or any(len(rows[other][at]) == usual[other][0] for other in rivals)

    def merit(separator: str) -> tuple[bool, float]:
        headers = (at for at, row in enumerate(rows[separator]) if len(row) > 1 and is_header(row))
        return any(not is_prose(at, separator) for at in headers), usual[separator][1]

    best = max("\t,;| ", key=merit)
    return best if any(merit(best)) else ","


def _fields(line: str, separator: str) -> list[str]:
    with suppress(csv.Error):
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    return []
