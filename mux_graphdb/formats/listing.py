"""Links and nodes that a parser finds one by one, gathered into the link table."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, TypeVar

import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.formats import values
from mux_graphdb.formats.delimited import check_lines
from mux_graphdb.formats.files import File
from mux_graphdb.formats.links import link_table
from mux_graphdb.formats.nodes import read_nodes
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.model.tables import LinkTable
from mux_graphdb.request import Request

Number = TypeVar("Number", int, str)
UNKNOWN_CELLS = (*values.MISSING, "?", ".", "-")
_NUMBER = re.compile(values.NUMBER)
_ZERO = re.compile(r"[+-]?(?:0+(?:[.,]0*)?|[.,]0+)(?:[eE][+-]?[0-9]+)?")
_WHOLE = re.compile(r"[0-9]{1,18}")


class Listing:
    def __init__(self, name: str, options: Request, unit: str = "line") -> None:
        self.name, self.options, self.unit = name, options.exact(), unit
        self.links: list[tuple[str, str, str, str, int, bool]] = []  # source, target, layer, weight, line, mutual
        self.nodes: list[dict[str, Any]] = []
        self.layers: list[str] = []
        self.notes: list[str] = []
        self.left_out: Counter[str] = Counter()

    def lines(self, file: File) -> Iterator[tuple[int, str]]:
        """The lines of `file` that hold anything, with their numbers."""
        text = file.text(self.options.encoding, self.notes)
        check_lines(text, self.name)
        for number, match in enumerate(re.finditer(r"([^\r\n]*)(?:\r\n?|\n|\Z)", text), 1):
            if match[1].strip():
                yield number, match[1]

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.name}, {self.unit} {line}: {cause}")

    def whole(self, word: str, line: int, what: str, most: int | None = None) -> int:
        """`word` as a whole number, which must be from 1 to `most` if that is given."""
        if not _WHOLE.fullmatch(word) or (most is not None and not 1 <= int(word) <= most):
            bounds = "" if most is None else f" from 1 to {most:,}"
            raise self.error(line, f"the {what} {word[:60]!r} is no whole number{bounds}.")
        return int(word)

    def add(self, source: str, target: str, layer: str, weight: str, line: int, mutual: bool = False) -> None:
        """One link. It is `mutual` if the file says that it has no direction."""
        self.links.append((source, target, layer, weight, line, mutual))

    def add_cell(self, source: str, target: str, layer: str, value: str, line: int, mutual: bool = False) -> None:
        """One cell of a matrix, which is a link unless it is zero, blank or unknown."""
        if _ZERO.fullmatch(value) or value.lower() == "false":
            return
        if is_number(value.replace(",", "").replace(".", "")):  # Its marks are read later, for all cells at once.
            self.add(source, target, layer, value, line, mutual)
        elif value.lower() == "true":
            self.add(source, target, layer, "1", line, mutual)
        elif value.lower() in UNKNOWN_CELLS or source == target:
            self.left_out["cells of a matrix that are unknown"] += bool(value) and source != target
        else:
            raise self.error(line, f"the value {value[:60]!r} in the column {target[:60]!r} is not a number.")

    def table(self, directed: bool | None) -> LinkTable:
        """The link table. If it is `directed`, the mutual links go both ways."""
        links = LinkTable(notes=self.notes)
        if self.links:
            found = pd.DataFrame(self.links, columns=["source", "target", "layer", "weight", "line", "mutual"])
            cells = found.set_index("line").rename_axis(None)
            roles = ["source", "target", "layer", *(["weight"] if (cells["weight"] != "").any() else [])]
            sheet = Sheet(self.name, cells[roles].set_axis(range(len(roles)), axis=1), unit=self.unit)
            links = link_table(sheet, {role: cells[role] for role in roles}, self.options, self.notes)
            if directed and self.options.directed is not False:
                links.go_both_ways(links.rows["line"].isin(found["line"][found["mutual"]]))
        named = Sheet.of(pd.DataFrame({"layer": self.layers}, dtype="str"), self.name, "layer")
        links.layers = [name for name in _normal(named, "layer") if name]
        links.directed = directed
        links.left_out += self.left_out
        if self.nodes:
            sheet = Sheet.of_records(self.nodes, self.name, "node", None)
            sheet.cells[0] = _normal(sheet, "node")
            links.nodes = read_nodes(sheet, self.options, links.notes).nodes
        return links

    def matrix_table(self) -> LinkTable:
        """The link table of matrices, which state no direction: they have one if they are not symmetric."""
        links = self.table(None)
        rows = links.rows[links.rows["source"] != links.rows["target"]]
        cells = set(zip(rows["source"], rows["target"], rows["layer"], rows["weight"].fillna(1), strict=True))
        if all((target, source, layer, weight) in cells for source, target, layer, weight in cells):
            return links
        order = {node: at for at, node in enumerate(links.nodes["id"])}

        def place(node: str) -> int:
            return order.get(node, int(node) if _WHOLE.fullmatch(node) else -1)

        if len({place(source) < place(target) for source, target, _, _ in cells}) == 1:
            links.notes.append(f"{self.name} fills one triangle, which shows no direction. If it has one: --directed.")
        else:
            links.directed = True
            links.notes.append(f"{self.name} is not symmetric, and so directed. --undirected overrules that.")
        return links


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word) is not None


def distinct_names(labels: dict[Number, str], name: str, notes: list[str]) -> dict[Number, str]:
    """Names by number. A label that several have gets its number added, and a missing one is the number."""
    labels = {number: label or str(number) for number, label in labels.items()}
    counts = Counter(labels.values())
    if shared := sum(count for count in counts.values() if count > 1):
        notes.append(f"{name}: {shared} labels are not unique, and got their number added.")
    return {number: label if counts[label] == 1 else f"{label} ({number})" for number, label in labels.items()}


def _normal(sheet: Sheet, what: str) -> pd.Series:
    """The first column as names, with accents joined as in the links."""
    return values.names(Sheet(sheet.name, sheet.cells, unit=sheet.unit), sheet.cells[0], what, required=False)
