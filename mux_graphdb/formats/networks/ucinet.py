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
Nodes = dict[str, dict[str, None]]  # those that the data names, in their order, for "row" and for "col"


@dataclass
class _Header:
    rows: int = 0
    columns: int = 0
    matrices: int = 1
    format: str = "fullmatrix"
    diagonal: bool = True
    labels: dict[str, list[str]] = field(default_factory=dict)  # of "row", "col" and "matrix"
    embedded: set[str] = field(default_factory=set)
    two_mode: bool = False
    sized_apart: bool = False  # it gives nr and nc, and not n
    line: int = 1  # where the data starts
    rest: str = ""  # the data on that line


def read(file: File, options: Request) -> LinkTable:
    """The link table of `file`."""
    found = Listing(file.name, options)
    lines = found.lines(file)
    header = _read_header(lines, found)
    check_layer_count(header.matrices)
    names: dict[str, dict[int, str]] = {}
    for side, size in (("row", header.rows), ("col", header.columns), ("matrix", header.matrices)):
        labels = header.labels.get(side, [])
        if labels and len(labels) != size:
            raise found.error(
                header.line, f"there are {len(labels):,} {side} labels for {size:,}. Quote any with blanks."
            )
        names[side] = distinct_names(dict(enumerate(labels, 1)), file.name, found.notes)
    if not header.two_mode:
        names["row"] = names["col"] = names["row"] or names["col"]
    several = header.matrices > 1 or bool(names["matrix"])
    found.layers = [names["matrix"].get(at, str(at)) for at in range(1, header.matrices + 1)] if several else []

    def data() -> Lines:
        yield header.line, header.rest
        yield from lines

    read_data = _read_lists if "list" in header.format else _read_matrices
    embedded = read_data(data(), header, names, found)
    rows, columns = ([*names[side].values(), *embedded[side]] for side in ("row", "col"))
    found.nodes = [{"id": node} for node in dict.fromkeys([*rows, *columns])]
    links = found.table(directed=False) if header.two_mode or "half" in header.format else found.matrix_table()
    # With nr and nc, equal labels on both sides make one mode. Without labels, there could be one or two.
    if header.two_mode or options.id_scope == "ends" or (header.sized_apart and not (names["row"] or header.embedded)):
        scope_modes(links, rows, columns, header.two_mode, options)
    return links


def _words(line: str) -> list[str]:
    return [quoted or bare for quoted, bare in _WORD.findall(line)] if '"' in line else line.replace(",", " ").split()


def _read_header(lines: Lines, found: Listing) -> _Header:
    header, sides, number = _Header(), list[str](), 1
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
                    header.labels.setdefault(side, []).append(word[1] or word[2] or "")
                position = word.end()
                continue
            position, sides = phrase.end(), []
            side, embedded, key, value, bare, start = (word and word.lower() for word in phrase.groups())
            if start:
                header.line, header.rest = number, line[position:]
                rows, columns = (header.labels.get(side) for side in ("row", "col"))
                # With n= the columns are the rows, however they are labelled. With nr= and nc=, the labels tell.
                apart = header.two_mode and (header.rows != header.columns or _folded(rows) != _folded(columns))
                header.two_mode = apart or header.format.endswith("2")
                return header
            if key:
                _set(header, key, value, number, found)
            elif "label" in phrase[0].lower() or bare:
                named = ["row", "col"] if not side else ["matrix"] if side in ("matrix", "level") else [side[:3]]
                if embedded or bare:
                    header.embedded.update(named)
                else:
                    sides = named
    raise found.error(number, "the file ends before `data:`, which DL needs.")


def _folded(labels: list[str] | None) -> list[str] | None:
    return labels and [label.casefold() for label in labels]


class _Spellings:
    """UCINET ignores the case of labels, so each keeps the spelling that it first had."""

    def __init__(self, header: _Header, names: dict[str, dict[int, str]], found: Listing) -> None:
        self.found, self.known = found, {side: {name: name for name in names[side].values()} for side in ("row", "col")}
        self.first = {side: {name.casefold(): name for name in [*known][::-1]} for side, known in self.known.items()}
        self.sides = {"row": "row", "col": "col" if header.two_mode else "row"}

    def __call__(self, label: str, side: str) -> str:
        side = self.sides[side]
        if label not in self.known[side]:
            first = self.known[side][label] = self.first[side].setdefault(label.casefold(), label)
            if first != label and not any("case of labels" in note for note in self.found.notes):
                self.found.notes.append(f"{self.found.name}: DL ignores the case of labels, so {label!r} is {first!r}.")
        return self.known[side][label]


def _set(header: _Header, key: str, value: str, line: int, found: Listing) -> None:
    if key == "format":
        header.format = _FORMATS.get(value, value)
        if header.format not in _FORMATS.values():
            raise found.error(line, f"mux does not read the DL format {value[:60]!r}. Export it as fullmatrix.")
    elif key == "diagonal":
        header.diagonal = value not in ("absent", "no")
    elif key in ("nm", "nl"):
        header.matrices = found.whole(value, line, "number of matrices", 10**9)
    else:
        size = found.whole(value, line, "number of nodes")
        header.two_mode = header.sized_apart = key != "n"
        header.rows = header.rows if key == "nc" else size
        header.columns = header.columns if key == "nr" else size


def _name(header: _Header, names: dict[str, dict[int, str]], side: str, number: int) -> str:
    unlabelled = f"{'row' if side == 'row' else 'column'} {number}" if header.two_mode else str(number)
    return names[side].get(number, unlabelled)


def _read_lists(lines: Lines, header: _Header, names: dict[str, dict[int, str]], found: Listing) -> Nodes:
    nodes: Nodes = {"row": {}, "col": {}}
    matrix, spelled = 0, _Spellings(header, names, found)

    def node(word: str, side: str, line: int) -> str:
        if side not in header.embedded:
            size = header.rows if side == "row" else header.columns
            return _name(header, names, side, found.whole(word, line, "node", size or None))
        nodes[side][word := spelled(word, side)] = None
        return word

    for number, line in lines:
        if line.strip() in ("!", "|"):
            matrix += 1
        elif words := _words(line):
            if matrix >= header.matrices:
                raise found.error(number, f"a further matrix starts, but nm is {header.matrices}.")
            layer, source = found.layers[matrix] if found.layers else "", node(words[0], "row", number)
            if header.format.startswith("nodelist"):
                for word in words[1:]:
                    found.add(source, node(word, "col", number), layer, "", number)
            elif len(words) > 3:
                raise found.error(number, "a line of an edge list has two nodes and a value. Quote labels with blanks.")
            elif len(words) == 3:
                found.add_cell(source, node(words[1], "col", number), layer, words[2], number)
            elif len(words) == 2:
                found.add(source, node(words[1], "col", number), layer, "", number)
    return nodes


def _read_matrices(lines: Lines, header: _Header, names: dict[str, dict[int, str]], found: Listing) -> Nodes:
    words = ((number, word) for number, line in lines for word in _words(line) if word != "!")
    number = header.line
    if not header.rows or not header.columns:
        raise found.error(number, "a matrix needs its size, as in n=5.")

    def take() -> str:
        nonlocal number
        number, word = next(words, (number, None))
        if word is None:
            raise found.error(number, f"the data ends before {header.matrices} matrices of this size are full.")
        return word

    nodes: Nodes = {"row": {}, "col": {}}
    spelled = _Spellings(header, names, found)
    for layer in found.layers or [""]:
        if "col" in header.embedded:
            labels = {column: spelled(take(), "col") for column in range(1, header.columns + 1)}
            names["col"] = distinct_names(labels, found.name, found.notes)
            names["row"] = names["row"] if header.two_mode else names["col"]
        for row in range(1, header.rows + 1):
            source = _name(header, names, "row", row)
            if "row" in header.embedded:
                label = spelled(take(), "row")
                source = source if source == f"{label} ({row})" else label
            nodes["row"][source] = None
            first = row if header.format == "upperhalf" else 1
            last = row if header.format == "lowerhalf" else header.columns
            for column in range(first, last + 1):
                if (column != row or header.diagonal) and (value := take()) != "0":
                    nodes["col"][target := _name(header, names, "col", column)] = None
                    found.add_cell(source, target, layer, value, number)
        if "row" in header.embedded and "col" not in header.embedded and not header.two_mode and not names["col"]:
            raise found.error(header.line, "the rows have labels and the columns have none. Write `labels embedded`.")
    if extra := next(words, None):
        raise found.error(extra[0], "there are more values than the matrices hold. Check n and nm.")
    return nodes
