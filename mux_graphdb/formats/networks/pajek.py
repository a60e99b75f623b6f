"""Pajek networks. Each relation is a layer, and so is each of a project's several networks.

    *Vertices 2
    1 "Ann" 0.1 0.5
    2 "Bob" 0.7 0.5
    *Arcs :1 "advice"
    1 2 0.5

`*Edges`, `*Arcslist`, `*Edgeslist` and `*Matrix` are read too, and a line may start with its relation, as in `2: 1 2`.
So are Infomap's `*Intra` (`layer source target`) and `*Multilayer` (`layer source layer target`). Links between layers,
periods, drawing instructions, partitions and vectors cannot be held. NetworkX drops relations, so it is not used here.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from mux_graphdb.formats.files import File
from mux_graphdb.formats.listing import Listing, distinct_names, is_number
from mux_graphdb.model.tables import LinkTable
from mux_graphdb.request import Request

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_TITLE = re.compile(r"\*\s*(\w*)\s*(?::\s*([0-9]+))?\s*(.*)")
_LAYERED = ("intra", "inter", "multilayer", "multiplex")
_LINKS = ("arcs", "edges", "arcslist", "edgeslist", "matrix", "links", *_LAYERED)
_SKIPPED = ("partition", "vector", "permutation", "cluster", "hierarchy")


@dataclass
class _Network:
    name: str
    links: Listing  # with numbers for the vertices and the relations
    size: int = 0
    first_mode: int = 0  # in a two-mode network, the number of vertices that are a matrix's rows
    labels: dict[int, str] = field(default_factory=dict)
    places: dict[int, dict[str, float]] = field(default_factory=dict)
    relations: dict[int, str] = field(default_factory=dict)


def read(file: File, options: Request) -> LinkTable:
    """The link table of `file`."""
    found = Listing(file.name, options)
    networks = [_Network("", Listing(file.name, options))]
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
                networks.append(_Network(rest, Listing(file.name, options)))
            elif word == "vertices" and not infomap:
                if network.size:
                    networks.append(network := _Network("", Listing(file.name, options)))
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
        words = [quoted or bare for quoted, bare in _WORD.findall(line)]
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


def _add_vertex(network: _Network, words: list[str], line: int, found: Listing) -> None:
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


def _table(found: Listing, networks: list[_Network]) -> LinkTable:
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
