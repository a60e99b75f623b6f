"""Recognise what a source is, and read it."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import TypeAlias, TypeVar

import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.formats import muxviz
from mux_graphdb.formats.columns import Columns
from mux_graphdb.formats.delimited import read_delimited
from mux_graphdb.formats.files import File, open_path
from mux_graphdb.formats.links import read_links
from mux_graphdb.formats.options import ReadOptions
from mux_graphdb.formats.sheet import HeaderTest, Sheet
from mux_graphdb.model.tables import LinkTable

T = TypeVar("T")
Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | File


def read_source(source: Source, options: ReadOptions) -> LinkTable:
    if isinstance(source, pd.DataFrame):
        return read_links(Sheet.of(source, "the DataFrame"), options)
    file = source if isinstance(source, File) else open_path(source)
    assert isinstance(file, File)
    if file.suffix == ".edges":
        return muxviz.read_edges(file, options)
    notes: list[str] = []
    text = file.text(options.encoding, notes)
    links = read_links(
        read_delimited(text, file.name, Columns(options.columns).is_header, options.separator), options, notes
    )
    if links.rows.empty:
        raise InputError(f"{file.name} has no rows.")
    return links


def read_side_table(
    source: Source, options: ReadOptions, is_header: HeaderTest, read: Callable[[Sheet, ReadOptions, list[str]], T]
) -> T:
    notes: list[str] = []
    if isinstance(source, pd.DataFrame):
        return read(Sheet.of(source, "the DataFrame"), options, notes)
    file = source if isinstance(source, File) else open_path(source)
    assert isinstance(file, File)
    return read(read_delimited(file.text(options.encoding, notes), file.name, is_header), options, notes)
