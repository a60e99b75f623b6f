"""Cytoscape's simple interaction format. The type of interaction is the layer.

    a pp b c d
    alone

If the file has a tab, tabs part the fields and names may hold blanks.
"""

from __future__ import annotations

from mux_graphdb.formats.files import File
from mux_graphdb.formats.listing import Listing
from mux_graphdb.formats.titles import are_usual_ends
from mux_graphdb.model.tables import LinkTable
from mux_graphdb.request import Request


def read(file: File, options: Request) -> LinkTable:
    """The link table of `file`."""
    found = Listing(file.name, options)
    separator = "\t" if b"\t" in file.data else None
    for number, line in found.lines(file):
        words = [word.strip() for word in line.rstrip().split(separator)]
        if number == 1 and len(words) == 3 and are_usual_ends(words[::2]) and min(map(len, words[::2])) > 1:
            found.notes.append(f"{file.name}: its first line is a header, and was skipped.")
            continue
        if len(words) == 1:
            found.nodes.append({"id": words[0]})
        elif len(words) == 2:
            raise found.error(number, "a line of SIF is a node alone, or a node, a type and further nodes.")
        for target in words[2:]:
            found.add(words[0], target, words[1], "", number)
    return found.table(directed=None)
