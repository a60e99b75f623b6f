"""Tell a file's format, by its content where that leaves no doubt, and else by its name."""

from __future__ import annotations

import re

from mux_graphdb.formats import workbook
from mux_graphdb.formats.files import File
from mux_graphdb.formats.networks import muxviz
from mux_graphdb.formats.registry import REGISTRY, SUFFIXES, UNREAD, unread


def recognise(file: File) -> str:
    """The name of the format of `file`, or "archive". Raises `InputError` for one that is known and not read."""
    if file.data.startswith(b"PAR1") and file.data.endswith(b"PAR1"):
        return "parquet"
    head = file.head
    for title, suffixes, mark in UNREAD:
        # Many programs end the name of delimited text in .xls.
        named = file.suffix in suffixes.split() and (file.suffix != ".xls" or file.data.startswith(b"\xd0\xcf"))
        if named or (mark and re.match(mark, head) and "<graphml" not in head):
            raise unread(file.name, title)
    if file.members() is not None:
        return "xlsx" if workbook.is_workbook(file) else "archive"
    for format in REGISTRY:
        if format.mark and re.match(format.mark, head):
            return format.name
    if muxviz.is_configuration(file):
        return "muxviz"
    if file.suffix == ".net" and "*" not in head:  # Plain edge lists have this ending too.
        return "csv"
    return SUFFIXES.get(file.suffix, "csv")
