"""Readers of the formats of Pajek and UCINET, two programs of social network analysis.

In Pajek, each relation is a layer, and so is each of a project's several networks.

    *Vertices 2
    1 "Ann" 0.1 0.5
    2 "Bob" 0.7 0.5
    *Arcs :1 "advice"
    1 2 0.5

`*Edges`, `*Arcslist`, `*Edgeslist` and `*Matrix` are read too, and a line may start with its relation, as in `2: 1 2`.
So are Infomap's `*Intra` (`layer source target`) and `*Multilayer` (`layer source layer target`). Links between layers,
periods, drawing instructions, partitions and vectors are left out. NetworkX drops relations, so it is not used here.

In UCINET's DL language, each of several matrices is a layer.

    dl n=3 nm=2 format=edgelist1
    matrix labels: tram bus
    labels embedded
    data:
    Mill Quay
    !
    Quay Zoo

The formats are fullmatrix, upperhalf, lowerhalf, edgelist1, edgelist2, nodelist1 and nodelist2. Embedded labels ignore
case. With `nr` and `nc`, unlike labels or sizes make the network bipartite. In both formats a node without a label is
named by its number.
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
_FORMATS |= {"el1": "edgelist1", "el2": "edgelist2", "nl1": "nodelist1", "nl2": "nodelist2"}
_NO_VERTICES = "a Pajek network starts with *Vertices and their number."
_Lines = Iterator[tuple[int, str]]


@dataclass
class _Section:
    """A title of Pajek, like `*Arcs :1 "advice"`, and the numbered lines below it."""

    line: int
    kind: str  # in lower case
    relation: str
    rest: str
    body: list[tuple[int, str]] = field(default_factory=list)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        return ((line, [quoted or bare for quoted, bare in _PAJEK_WORD.findall(text)]) for line, text in self.body)


class _Network(LinkBuilder):
    """One network of a Pajek file. Its links have numbers for their vertices and relations."""

    def __init__(self, name: str, options: TableOptions, title: str = "") -> None:
        super().__init__(name, options)
        self.title, self.size = title, 0
        self.first_mode = 0  # in a bipartite network, the number of vertices that are a matrix's rows
        self.labels: dict[int, str] = {}
        self.places: dict[int, dict[str, float]] = {}
        self.relations: dict[int, str] = {}

    def add_vertices(self, section: _Section, counted: bool) -> None:
        if counted:
            size, *more = section.rest.split() or [""]
            self.size = self.whole(size, section.line, "number of vertices")
            if more and more[0].isdigit():
                self.first_mode = self.whole(more[0], section.line, "size of the first mode", self.size)
        for line, (number, *words) in section.rows():
            if (vertex := self.whole(number, line, "vertex", self.size or None)) in self.labels:
                raise self.error(line, f"the vertex {vertex} is listed twice.")
            self.labels[vertex], *place = words[:3] or [""]
            if self.labels[vertex].startswith('"'):
                raise self.error(line, "the quote around the label is not closed.")
            if len(place) == 2 and all(
                is_number(word) and len(word) < 30 and "e" not in word.lower() for word in place
            ):
                self.places[vertex] = {"x": float(place[0]), "y": float(place[1])}

    def relation(self, number: str, line: int, name: str = "") -> str:
        """Register the relation of this `number`, and give it as the layer of links."""
        at = self.whole(number, line, "relation")
        self.relations[at] = name or self.relations.get(at, "")
        return str(at)

    def add_matrix(self, section: _Section, layer: str) -> None:
        rows, columns, count = self.first_mode or self.size, self.size - self.first_mode, 0
        for count, (line, value) in enumerate(((line, word) for line, words in section.rows() for word in words), 1):
            if value != "0":
                row, column = divmod(count - 1, max(columns, 1))
                self.add_cell(str(row + 1), str(self.first_mode + column + 1), layer, value, line, self.first_mode > 0)
        if count != rows * columns:
            raise self.error(section.line, f"the matrix has {count:,} values, and needs {rows * columns:,}.")

    def add_line(self, kind: str, layer: str, words: list[str], line: int) -> None:
        """Add the links of one line in a section of this `kind`."""
        if kind.startswith("multi") and len(words) > 3 and words[0] == words[2]:
            kind, words = "intra", words[:2] + words[3:]
        if kind in _LAYERED and kind != "intra":
            self.left_out["links between layers"] += 1
            return
        if kind == "intra" or words[0].endswith(":"):
            layer = self.relation(words.pop(0).removesuffix(":"), line)
        listed = kind.endswith("list")
        if len(words) < (1 if listed else 2):
            raise self.error(line, "a link needs two vertices.")
        vertices = words if listed else words[:2]
        ends = [str(self.whole(word.lstrip("-"), line, "vertex", self.size or None)) for word in vertices]
        weight = words[2] if not listed and words[2:] and not words[2][:1].isalpha() and "[" not in words[2] else ""
        self.left_out["periods of links"] += words[-1].endswith("]")
        for target in ends[1:]:
            self.add(ends[0], target, layer, weight, line, mutual=not kind.startswith("arcs"))


def read_pajek(file: File, options: TableOptions) -> LinkTable:
    found, networks = LinkBuilder(file.name, options), [_Network(file.name, options)]
    sections = _sections(found, file)
    # Infomap need not count or list its vertices, and may number them from 0.
    infomap = any(section.kind in ("links", *_LAYERED) for section in sections)
    for section in sections:
        if section.kind == "network" or (section.kind == "vertices" and networks[-1].size):
            networks.append(_Network(file.name, options, section.rest if section.kind == "network" else ""))
        network = networks[-1]
        if section.kind in _SKIPPED:
            found.left_out["values of partitions and vectors"] += len(section.body)
        elif section.kind == "vertices":
            network.add_vertices(section, counted=not infomap)
        elif section.kind in _LINKS:
            if not (network.size or infomap):
                raise found.error(section.line, _NO_VERTICES)
            layer = section.relation and network.relation(section.relation, section.line, section.rest)
            if section.kind == "matrix":
                network.add_matrix(section, layer)
                continue
            for line, words in section.rows():
                network.add_line(section.kind, layer, words, line)
    return _named_table(found, [network for network in networks if network.size or infomap])


def _sections(found: LinkBuilder, file: File) -> list[_Section]:
    sections: list[_Section] = []
    for number, line in found.lines(file):
        current = sections[-1].kind if sections else "network"
        if title := _TITLE.match(line := line.strip()):
            if (kind := title[1].lower()) not in ("network", "vertices", *_LINKS, *_SKIPPED):
                raise found.error(number, f"*{title[1][:60]} is no section of Pajek that mux reads.")
            if kind != "vertices" or current not in _SKIPPED:  # A partition counts its vertices too.
                sections.append(_Section(number, kind, title[2] or "", title[3].strip().strip('"')))
        elif not line.startswith(("%", "#")):
            if current == "network":
                raise found.error(number, _NO_VERTICES)
            sections[-1].body.append((number, line))
    return sections


def _named_table(found: LinkBuilder, networks: list[_Network]) -> LinkTable:
    """The link table of all `networks`, with names in place of their numbers."""
    titles = distinct_names({at: network.title for at, network in enumerate(networks, 1)}, found.name, [])
    nodes: dict[str, dict[str, float]] = {}
    for at, network in enumerate(networks, 1):
        unlisted = {int(end): "" for link in network.links for end in link[:2]}
        names = distinct_names(unlisted | network.labels, found.name, found.notes)
        nodes |= {name: network.places.get(vertex, {}) for vertex, name in sorted(names.items())}
        prefix = titles[at] if len(networks) > 1 else ""
        layers = {"": prefix}
        for relation, name in distinct_names(network.relations, found.name, found.notes).items():
            layers[str(relation)] = f"{prefix}: {name}" if prefix else name
            found.layers.append(layers[str(relation)])
        for source, target, layer, weight, line, mutual in network.links:
            found.add(names[int(source)], names[int(target)], layers[layer], weight, line, mutual)
        found.left_out += network.left_out
        found.left_out["vertices with neither a line nor a link"] += max(network.size - len(names), 0)
    found.nodes = [{"id": name} | place for name, place in nodes.items()]
    return found.table(directed=not all(link[-1] for link in found.links))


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
    """What a DL file says before `data:`."""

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
    if '"' not in line:  # This is much faster for a large matrix.
        return line.replace(",", " ").split()
    return [quoted or bare for quoted, bare in _DL_WORD.findall(line)]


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
                _set_parameter(header, key, value, number, found)
            elif "label" in phrase[0].lower() or bare:
                named = {"row": header.rows, "col": header.columns, "mat": header.matrices, "lev": header.matrices}
                meant = [named[title[:3]]] if title else [header.rows, header.columns]
                for side in meant:
                    side.embedded |= bool(embedded or bare)
                sides = [] if embedded or bare else meant
    raise found.error(number, "the file ends before `data:`, which DL needs.")


def _set_parameter(header: _Header, key: str, value: str, line: int, found: LinkBuilder) -> None:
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
