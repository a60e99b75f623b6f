"""Readers of the formats of Pajek and UCINET, two programs of social network analysis.

In Pajek, each relation is a layer, and so is each of a project's several networks.

    *Vertices 2
    1 "Ann" 0.1 0.5
    2 "Bob" 0.7 0.5
    *Arcs :1 "advice"
    1 2 0.5

`*Edges`, `*Arcslist`, `*Edgeslist` and `*Matrix` are read too, and a line may start with its relation, as in `2: 1 2`.
So are Infomap's `*Intra` (`layer source target`) and `*Multilayer` (`layer source layer target`). Links between layers,
periods, drawing instructions, partitions and vectors cannot be held. NetworkX drops relations, so it is not used here.

In UCINET's DL language, each of several matrices is a layer.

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

from mux_graphdb.formats.builders import LinkBuilder, distinct_names, is_number
from mux_graphdb.formats.files import File
from mux_graphdb.formats.scoping import scope_modes
from mux_graphdb.network.tables import LinkTable, check_layer_count
from mux_graphdb.request import TableOptions

_PAJEK_WORD = re.compile(r'"([^"]*)"|(\S+)')
_TITLE = re.compile(r"\*\s*(\w*)\s*(?::\s*([0-9]+))?\s*(.*)")
_LAYERED = ("intra", "inter", "multilayer", "multiplex")
_LINKS = ("arcs", "edges", "arcslist", "edgeslist", "matrix", "links", *_LAYERED)
_SKIPPED = ("partition", "vector", "permutation", "cluster", "hierarchy")
_DL_WORD = re.compile(r'"([^"]*)"|([^\s,]+)')
_PHRASE = re.compile(
    r"(?i)[\s,]*+(?:(?:(row|col(?:umn)?|matrix|level)\s+)?labels?\b(?:[\s=:]*(embedded)\s*:?|\s*:)"
    r"|(n[rcml]?|format|diagonal)\b[\s=]*(\w+)|dl\b|(embedded)\b|(data)\s*:)"
)
_FORMATS = {"fm": "fullmatrix", "uh": "upperhalf", "lh": "lowerhalf", "edgelist": "edgelist1", "nodelist": "nodelist1"}


@dataclass
class _Network:
    name: str
    links: LinkBuilder  # with numbers for the vertices and the relations
    size: int = 0
    first_mode: int = 0  # in a two-mode network, the number of vertices that are a matrix's rows
    labels: dict[int, str] = field(default_factory=dict)
    places: dict[int, dict[str, float]] = field(default_factory=dict)
    relations: dict[int, str] = field(default_factory=dict)


def read_pajek(file: File, options: TableOptions) -> LinkTable:
    found = LinkBuilder(file.name, options)
    networks = [_Network("", LinkBuilder(file.name, options))]
    section, relation, cell, title_line, lines = "", "", 0, 0, list(found.lines(file))
    # Infomap need not count or list its vertices, and may number them from 0.
    infomap = any(line.lower().split()[0].removeprefix("*") in ("links", *_LAYERED) for _, line in lines)
    for number, line in [*lines, (0, "*")]:
        line, network = line.strip(), networks[-1]
        rows, columns = network.first_mode or network.size, network.size - network.first_mode
        if line.startswith(("%", "#")):
            continue
        if title := _TITLE.match(line):
            if section == "matrix" and cell != rows * columns:
                raise found.error(title_line, f"the matrix has {cell:,} values, and needs {rows * columns:,}.")
            word, rest = title[1].lower(), title[3].strip().strip('"')
            if not number:
                break
            if word == "vertices" and section in _SKIPPED:
                continue
            section, relation, cell, title_line = word, "", 0, number
            if word == "network":
                networks.append(_Network(rest, LinkBuilder(file.name, options)))
            elif word == "vertices" and not infomap:
                if network.size:
                    networks.append(network := _Network("", LinkBuilder(file.name, options)))
                sizes = rest.split() or [""]
                network.size = found.whole(sizes[0], number, "number of vertices")
                if len(sizes) > 1 and sizes[1].isdigit():
                    network.first_mode = found.whole(sizes[1], number, "size of the first mode", network.size)
            elif word in _LINKS and title[2]:
                relation = str(at := found.whole(title[2], number, "relation"))
                network.relations[at] = rest or network.relations.get(at, "")
            elif word in _LINKS and not (network.size or infomap):
                raise found.error(number, "a Pajek network starts with *Vertices and their number.")
            elif word not in ("vertices", *_LINKS, *_SKIPPED):
                raise found.error(number, f"*{title[1][:60]} is no section of Pajek that mux reads.")
            continue
        words = [quoted or bare for quoted, bare in _PAJEK_WORD.findall(line)]
        if section in _SKIPPED:
            found.left_out["values of partitions and vectors"] += 1
        elif section == "vertices":
            _add_vertex(network, words, number, found)
        elif section == "matrix":
            for value in words:
                if value != "0":
                    row, column = divmod(cell, max(columns, 1))
                    ends = str(row + 1), str(network.first_mode + column + 1)
                    network.links.add_cell(*ends, relation, value, number, mutual=bool(network.first_mode))
                cell += 1
        elif section in _LAYERED:
            _add_layered(network, section, words, number)
        elif section in _LINKS:
            _add_links(network, section, relation, words, number)
        else:
            raise found.error(number, "a Pajek network starts with *Vertices and their number.")
    return _table(found, [network for network in networks if network.size or infomap])


def _add_vertex(network: _Network, words: list[str], line: int, found: LinkBuilder) -> None:
    vertex = found.whole(words[0], line, "vertex", network.size or None)
    if vertex in network.labels:
        raise found.error(line, f"the vertex {vertex} is listed twice.")
    if words[1:] and words[1].startswith('"'):
        raise found.error(line, "the quote around the label is not closed.")
    place = words[2:4]
    network.labels[vertex] = words[1] if words[1:] else ""
    if len(place) == 2 and all(is_number(word) and len(word) < 30 and "e" not in word.lower() for word in place):
        network.places[vertex] = {"x": float(place[0]), "y": float(place[1])}


def _add_links(network: _Network, section: str, relation: str, words: list[str], line: int) -> None:
    links = network.links
    if words[0].endswith(":"):
        relation = str(at := links.whole(words.pop(0)[:-1], line, "relation"))
        network.relations.setdefault(at, "")
    listed = section.endswith("list")
    if len(words) < 2 - listed:
        raise links.error(line, "a link needs two vertices.")
    vertices = words if listed else words[:2]
    ends = [str(links.whole(word.lstrip("-"), line, "vertex", network.size or None)) for word in vertices]
    weight = words[2] if not listed and words[2:] and not words[2][:1].isalpha() and "[" not in words[2] else ""
    links.left_out["periods of links"] += words[-1].endswith("]")
    for target in ends[1:]:
        links.add(ends[0], target, relation, weight, line, mutual=not section.startswith("arcs"))


def _add_layered(network: _Network, section: str, words: list[str], line: int) -> None:
    if section.startswith("multi") and len(words) > 3 and words[0] == words[2]:
        section, words = "intra", words[:2] + words[3:]
    if section == "intra":
        _add_links(network, section, "", [f"{words[0]}:", *words[1:]], line)
    else:
        network.links.left_out["links between layers"] += 1


def _table(found: LinkBuilder, networks: list[_Network]) -> LinkTable:
    titles = distinct_names({at: network.name for at, network in enumerate(networks, 1)}, found.name, [])
    nodes: dict[str, dict[str, float]] = {}
    for at, network in enumerate(networks, 1):
        unlisted = {int(end): "" for link in network.links.links for end in link[:2]}
        names = distinct_names(unlisted | network.labels, found.name, found.notes)
        nodes |= {name: network.places.get(vertex, {}) for vertex, name in sorted(names.items())}
        prefix = titles[at] if len(networks) > 1 else ""
        layers = {"": prefix}
        for relation, name in distinct_names(network.relations, found.name, found.notes).items():
            layers[str(relation)] = f"{prefix}: {name}" if prefix else name
            found.layers.append(layers[str(relation)])
        for source, target, layer, weight, line, mutual in network.links.links:
            found.add(names[int(source)], names[int(target)], layers[layer], weight, line, mutual)
        found.left_out += network.links.left_out
        found.left_out["vertices with neither a line nor a link"] += max(network.size - len(names), 0)
    found.nodes = [{"id": name} | place for name, place in nodes.items()]
    return found.table(directed=not all(link[-1] for link in found.links))


_FORMATS |= {"el1": "edgelist1", "el2": "edgelist2", "nl1": "nodelist1", "nl2": "nodelist2"}
_Lines = Iterator[tuple[int, str]]


@dataclass
class _Side:
    """The rows, the columns or the matrices of a DL file, with their labels."""

    size: int = 0
    labels: list[str] = field(default_factory=list)  # as the header lists them
    embedded: bool = False  # the data has its labels
    prefix: str = ""  # what the name of a node without a label starts with
    names: dict[int, str] = field(default_factory=dict)  # by number
    spellings: dict[str, str] = field(default_factory=dict)  # the names by label, and by label without case
    met: dict[str, None] = field(default_factory=dict)  # the nodes that the data names, in their order

    def name(self, number: int) -> str:
        return self.names.get(number, f"{self.prefix}{number}")

    def spelled(self, label: str, found: LinkBuilder) -> str:
        """The first spelling that `label` had, since UCINET ignores the case of labels."""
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
        """Whether rows and columns are different nodes. With n= they are not; with nr= and nc=, the labels tell."""
        rows, columns = ((side.size, list(map(str.casefold, side.labels))) for side in (self.rows, self.columns))
        return self.format.endswith("2") or (self.sized_apart and rows != columns)


def read_ucinet(file: File, options: TableOptions) -> LinkTable:
    found = LinkBuilder(file.name, options)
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
    return (
        [quoted or bare for quoted, bare in _DL_WORD.findall(line)] if '"' in line else line.replace(",", " ").split()
    )


def _read_header(lines: _Lines, found: LinkBuilder) -> _Header:
    header, sides, number = _Header(), list[_Side](), 1
    for number, line in lines:
        position = 0
        while line[position:].strip(" \t,"):
            phrase = _PHRASE.match(line, position)
            # Among labels, only what has a colon or an equals sign, or is `labels embedded`, is a phrase.
            if phrase and sides and not re.search(r"(?i)[:=]|labels?\s+embedded", phrase[0]):
                phrase = None
            if phrase is None:
                word = _DL_WORD.search(line, position)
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


def _set(header: _Header, key: str, value: str, line: int, found: LinkBuilder) -> None:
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


def _read_lists(lines: _Lines, header: _Header, found: LinkBuilder) -> None:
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


def _read_matrices(lines: _Lines, header: _Header, found: LinkBuilder) -> None:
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
