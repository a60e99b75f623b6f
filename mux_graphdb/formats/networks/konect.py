"""KONECT's out.NAME files. The two modes of a `bip` network count apart, and become `left 1` and `right 1`.

% asym positive
source target [weight [time]]
"""

from __future__ import annotations

import re

from mux_graphdb.errors import InputError
from mux_graphdb.formats.delimited import read_delimited
from mux_graphdb.formats.files import File
from mux_graphdb.formats.links import link_table, read_links
from mux_graphdb.model.tables import LinkTable
from mux_graphdb.request import Request

_ROLES = ("source", "target", "weight", "time")


def read(file: File, options: Request) -> LinkTable:
    """The link table of `file`."""
    notes: list[str] = []
    kind = file.head.partition("\n")[0].lstrip("%").split() if file.head.startswith("%") else []
    text = file.text(options.encoding, notes)
    separator = options.separator or ("," if re.search(r"(?m)^[0-9]+,[0-9]+(?:,|\s*$)", file.head) else " ")
    text = re.sub(r"(?m)^%[^\r\n]*", "", text) if separator != " " else text
    sheet = read_delimited(text, file.name, lambda row: False, separator)
    if options.columns or sheet.cells.empty:
        links = read_links(sheet, options, notes)
    elif not 2 <= sheet.cells.shape[1] <= len(_ROLES):
        raise InputError(f"{file.name} has {sheet.cells.shape[1]} fields in a line. Name them with --columns.")
    else:
        found = {role: sheet.cells[at] for at, role in enumerate(_ROLES[: sheet.cells.shape[1]])}
        notes.append(f"{file.name} was read as KONECT: {' '.join(found)}. --columns overrules that.")
        links = link_table(sheet, found, options.exact(), notes)
    if "dynamic" in kind:
        removals = links.rows["weight"] < 0
        links.rows = links.rows[~removals]
        links.left_out["removals of edges"] += int(removals.sum())
    if "bip" in kind:
        links.rows = links.rows.assign(source="left " + links.rows["source"], target="right " + links.rows["target"])
        links.notes.append(f"{file.name} has two modes, whose nodes are named like `left 1` and `right 1`.")
    links.directed = "asym" in kind if kind else None
    return links
