"""Adjacency lists, as NetworkX writes them: on each line a node, and then its neighbours.

a b c
b c
alone
"""

from __future__ import annotations

import re

from mux_graphdb.formats.files import File
from mux_graphdb.formats.listing import Listing
from mux_graphdb.model.tables import LinkTable
from mux_graphdb.request import Request


def read(file: File, options: Request) -> LinkTable:
    """The link table of `file`. If it has tabs, semicolons or commas, those part the names, which may hold blanks."""
    found = Listing(file.name, options)
    lines = [(number, line) for number, line in found.lines(file) if not line.lstrip().startswith("#")]
    separator = next((mark for mark in "\t;," if any(mark in line for _, line in lines)), " ")
    for number, line in lines:
        if "{" in line:
            raise found.error(number, "a multiline adjacency list is not read. From NetworkX, use write_adjlist.")
        names = [name.strip(' "') for name in re.sub(r"^(\S+): ", rf"\1{separator}", line + " ").split(separator)]
        source, *targets = [name for name in names if name] or [""]
        found.nodes.append({"id": source})
        for target in targets:
            found.add(source, target, "", "", number)
    return found.table(directed=None)
