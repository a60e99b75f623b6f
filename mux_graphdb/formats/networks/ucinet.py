"""UCINET's DL language. Each of several matrices is a layer.

    dl n=3 nm=2 format=edgelist1
    matrix labels: tram bus
    labels embedded
    data:
    Mill Quay
    !
    Quay Zoo

The formats are fullmatrix, upperhalf, lowerhalf, edgelist1, edgelist2, nodelist1 and nodelist2.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain

from mux_graphdb.formats.files import File
from mux_graphdb.formats.listing import Listing, distinct_names
from mux_graphdb.formats.scoping import scope_modes
from mux_graphdb.ingest.batch import check_layer_count
from mux_graphdb.model.tables import LinkTable
from mux_graphdb.request import Request

_WORD = re.compile(r'"([^"]*)"|([^\s,]+)')
_PHRASE = re.compile(
    r"(?i)[\s,]*+(?:(?:(row|col(?:umn)?|matrix|level)\s+)?labels?\b(?:[\s=:]*(embedded)\s*:?|\s*:)"
    r"|(n[rcml]?|format|diagonal)\b[\s=]*(\w+)|dl\b|(embedded)\b|(data)\s*:)"
)
_FORMATS = {"fm": "fullmatrix", "uh": "upperhalf", "lh": "lowerhalf", "edgelist": "edgelist1", "nodelist": "nodelist1"}
_FORMATS |= {"el1": "edgelist1", "el2": "edgelist2", "nl1": "nodelist1", "nl2": "nodelist2"}
Lines = Iterator[tuple[int, str]]


@dataclass
class _Side:
    """The rows, the columns or the matrices."""

    size: int = 0
    labels: list[str] = field(default_factory=list)  # as the header lists them
    embedded: bool = False  # the data has its labels
    prefix: str = ""  # what the name of a node without a label starts with
    names: dict[int, str] = field(default_factory=dict)  # by number
    spellings: dict[str, str] = field(default_factory=dict)  # the names by label, and by label without case
    met: dict[str, None] = field(default_factory=dict)  # the nodes that the data names, in their order

    def name(self, number: int) -> str:
        return self.names.get(number, f"{self.prefix}{number}")

    def spelled(self, label: str, found: Listing) -> str:
        """UCINET ignores the case of labels, so each keeps the spelling that it first had."""
        name = self.spellings.get(label) or self.spellings.setdefault(label.casefold(), label)
        if name != label and not any("case of labels" in note for note in found.notes):
            found.notes.append(f"{found.name}: DL ignores the case of labels, so {label!r} is {name!r}.")
        return name


@dataclass
class _Header:
    rows: _Side = field(default_factory=_Side)
    columns: _Side = field(default_factory=_Side)
    matrices: _Side = field(default_factory=lambda: _Side(1))
    format: str = "fullmatrix"
    diagonal: bool = True
    sized_apart: bool = False  # it gives nr and nc, and not n
    line: int = 1  # where the data starts
    rest: str = ""  # the data on that line

    @property
    def two_mode(self) -> bool:
        """With n= the columns are the rows, however they are labelled. With nr= and nc=, the labels tell."""
        rows, columns = ((side.size, list(map(str.casefold, side.labels))) for side in (self.rows, self.columns))
        return self.format.endswith("2") or (self.sized_apart and rows != columns)


def read(file: File, options: Request) -> LinkTable:
    """The link table of `file`."""
    found = Listing(file.name, options)
    lines = found.lines(file)
    header = _read_header(lines, found)
    rows, columns, matrices = header.rows, header.columns, header.matrices
    check_layer_count(matrices.size)
    for title, side in (("row", rows), ("col", columns), ("matrix", matrices)):
        if side.labels and len(side.labels) != side.size:
            cause = f"there are {len(side.labels):,} {title} labels for {side.size:,}. Quote any with blanks."
            raise found.error(header.line, cause)
        side.names = distinct_names(dict(enumerate(side.labels, 1)), file.name, found.notes)
        names = side.names.values()
        side.spellings = {name.casefold(): name for name in reversed(names)} | {name: name for name in names}
    if header.two_mode:
        rows.prefix, columns.prefix = "row ", "column "
    else:
        labelled = rows if rows.names else columns
        rows.names = columns.names = labelled.names
        rows.spellings = columns.spellings = labelled.spellings
    if matrices.size > 1 or matrices.names:
        found.layers = [matrices.name(at) for at in range(1, matrices.size + 1)]

    read_data = _read_lists if "list" in header.format else _read_matrices
    read_data(chain([(header.line, header.rest)], lines), header, found)
    sources, targets = ([*side.names.values(), *side.met] for side in (rows, columns))
    found.nodes = [{"id": node} for node in dict.fromkeys([*sources, *targets])]
    links = found.table(directed=False) if header.two_mode or "half" in header.format else found.matrix_table()
    # With nr and nc, equal labels on both sides make one mode. Without labels, there could be one or two.
    unlabelled = not (rows.names or rows.embedded or columns.embedded)
    if header.two_mode or options.id_scope == "ends" or (header.sized_apart and unlabelled):
        scope_modes(links, sources, targets, header.two_mode, options)
    return links


def _words(line: str) -> list[str]:
    return [quoted or bare for quoted, bare in _WORD.findall(line)] if '"' in line else line.replace(",", " ").split()


def _read_header(lines: Lines, found: Listing) -> _Header:
    header, sides, number = _Header(), list[_Side](), 1
    for number, line in lines:
        position = 0
        while line[position:].strip(" \t,"):
            phrase = _PHRASE.match(line, position)
            # Among labels, only what has a colon or an equals sign, or is `labels embedded`, is a phrase.
            if phrase and sides and not re.search(r"(?i)[:=]|labels?\s+embedded", phrase[0]):
                phrase = None
            if phrase is None:
                word = _WORD.search(line, position)
                if word is None:
                    break
                if not sides:
                    raise found.error(number, f"{word[0][:60]!r} is no phrase of DL that mux reads.")
                for side in sides:
                    side.labels.append(word[1] or word[2] or "")
                position = word.end()
                continue
            position, sides = phrase.end(), []
            title, embedded, key, value, bare, start = (word and word.lower() for word in phrase.groups())
            if start:
                header.line, header.rest = number, line[position:]
                return header
            if key:
                _set(header, key, value, number, found)
            elif "label" in phrase[0].lower() or bare:
                named = {"row": header.rows, "col": header.columns, "mat": header.matrices, "lev": header.matrices}
                meant = [named[title[:3]]] if title else [header.rows, header.columns]
                for side in meant:
                    side.embedded |= bool(embedded or bare)
                sides = [] if embedded or bare else meant
    raise found.error(number, "the file ends before `data:`, which DL needs.")


def _set(header: _Header, key: str, value: str, line: int, found: Listing) -> None:
    if key == "format":
        header.format = _FORMATS.get(value, value)
        if header.format not in _FORMATS.values():
            raise found.error(line, f"mux does not read the DL format {value[:60]!r}. Export it as fullmatrix.")
    elif key == "diagonal":
        header.diagonal = value not in ("absent", "no")
    elif key in ("nm", "nl"):
        header.matrices.size = found.whole(value, line, "number of matrices", 10**9)
    else:
        size = found.whole(value, line, "number of nodes")
        header.sized_apart = key != "n"
        header.rows.size = header.rows.size if key == "nc" else size
        header.columns.size = header.columns.size if key == "nr" else size


def _read_lists(lines: Lines, header: _Header, found: Listing) -> None:
    def node(word: str, side: _Side, line: int) -> str:
        if not side.embedded:
            return side.name(found.whole(word, line, "node", side.size or None))
        side.met[name := side.spelled(word, found)] = None
        return name

    matrix = 0
    for number, line in lines:
        if line.strip() in ("!", "|"):
            matrix += 1
        elif words := _words(line):
            if matrix >= header.matrices.size:
                raise found.error(number, f"a further matrix starts, but nm is {header.matrices.size}.")
            layer, source = found.layers[matrix] if found.layers else "", node(words[0], header.rows, number)
            if header.format.startswith("nodelist"):
                for word in words[1:]:
                    found.add(source, node(word, header.columns, number), layer, "", number)
            elif len(words) > 3:
                raise found.error(number, "a line of an edge list has two nodes and a value. Quote labels with blanks.")
            elif len(words) == 3:
                found.add_cell(source, node(words[1], header.columns, number), layer, words[2], number)
            elif len(words) == 2:
                found.add(source, node(words[1], header.columns, number), layer, "", number)


def _read_matrices(lines: Lines, header: _Header, found: Listing) -> None:
    words = ((number, word) for number, line in lines for word in _words(line) if word != "!")
    number, rows, columns = header.line, header.rows, header.columns
    if not rows.size or not columns.size:
        raise found.error(number, "a matrix needs its size, as in n=5.")

    def take() -> str:
        nonlocal number
        number, word = next(words, (number, None))
        if word is None:
            raise found.error(number, f"the data ends before {header.matrices.size} matrices of this size are full.")
        return word

    for layer in found.layers or [""]:
        if columns.embedded:
            labels = {column: columns.spelled(take(), found) for column in range(1, columns.size + 1)}
            columns.names = distinct_names(labels, found.name, found.notes)
            rows.names = rows.names if header.two_mode else columns.names
        for row in range(1, rows.size + 1):
            source = rows.name(row)
            if rows.embedded:
                label = rows.spelled(take(), found)
                source = source if source == f"{label} ({row})" else label
            rows.met[source] = None
            first = row if header.format == "upperhalf" else 1
            last = row if header.format == "lowerhalf" else columns.size
            for column in range(first, last + 1):
                if (column != row or header.diagonal) and (value := take()) != "0":
                    columns.met[target := columns.name(column)] = None
                    found.add_cell(source, target, layer, value, number)
        if rows.embedded and not columns.names and not header.two_mode:
            raise found.error(header.line, "the rows have labels and the columns have none. Write `labels embedded`.")
    if extra := next(words, None):
        raise found.error(extra[0], "there are more values than the matrices hold. Check n and nm.")
