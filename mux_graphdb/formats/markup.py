"""XML: the check that every file passes before a library reads it, and its elements without namespaces."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat

from mux_graphdb.errors import InputError
from mux_graphdb.formats.files import File


def check_xml(file: File, on_element: Callable[[str, dict[str, str]], None] | None = None) -> None:
    """Refuse broken XML by its line, and entities, which can expand without end or name other files."""
    parser = expat.ParserCreate()

    def refuse(*_: object) -> None:
        raise InputError(
            f"{file.name}, line {parser.CurrentLineNumber}: it declares an XML entity, and none is allowed."
        )

    parser.EntityDeclHandler = refuse
    if on_element:
        parser.StartElementHandler = on_element
    try:
        parser.Parse(file.data, True)
    except expat.ExpatError as error:
        raise InputError(f"{file.name}, line {error.lineno}: broken XML ({expat.ErrorString(error.code)}).") from None
    except InputError:
        raise
    except (LookupError, ValueError):
        raise InputError(f"{file.name}, line 1: XML in this encoding cannot be read. Save it as UTF-8.") from None


def parse_xml(file: File) -> ElementTree.Element:
    """The root of `file`. Tags lose their prefix, since programs write a format's namespace in many ways."""
    check_xml(file)
    builder, parser = ElementTree.TreeBuilder(), expat.ParserCreate()
    parser.StartElementHandler = lambda tag, given: builder.start(tag.rpartition(":")[2], given)
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = builder.data
    parser.Parse(file.data, True)
    return builder.close()


def checked_xml(written: bytes) -> bytes:
    """What was `written` as XML, once it is seen to hold no character that XML cannot."""
    if re.search(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]", written):
        raise InputError("A name holds a control character, which XML cannot. Export to CSV or Parquet.")
    return written


def required(element: ElementTree.Element, key: str, where: str) -> str:
    """The attribute `key` of `element`. Its lack is refused, with `where` as the place."""
    if key not in element.attrib:
        raise InputError(f"{where}: the <{element.tag}> has no {key}. Add it.")
    return element.attrib[key]


def typed(text: str | None, kind: str, where: str) -> Any:
    """`text` as the declared `kind` of an attribute of GraphML or GEXF, or None if it is empty."""
    if text is None or not text.strip():
        return None
    try:
        if kind in ("int", "integer", "long", "short", "byte"):
            return int(text) if abs(int(text)) < 2**63 else text
        if kind in ("float", "double", "bigdecimal"):
            return float(text)
        if kind == "boolean":
            return {"true": True, "1": True, "false": False, "0": False}[text.strip().lower()]
    except (ValueError, KeyError):
        if text.strip() in ("NA", "NaN", "null"):
            return None
        raise InputError(f"{where}: {text[:60]!r} is no {kind}, as its attribute is declared to be.") from None
    return text
