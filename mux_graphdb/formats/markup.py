"""XML, read safely, and its elements without namespaces."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from mux_graphdb.errors import InputError
from mux_graphdb.formats.files import File


def elements(file: File) -> Iterator[ElementTree.Element]:
    """Each as it ends, and so the root last. Tags lose their namespace, which programs write in many ways."""
    try:
        for _, element in iterparse(io.BytesIO(file.data)):
            element.tag = element.tag.rpartition("}")[2]
            yield element
    except DefusedXmlException:
        raise InputError(f"{file.name} declares an XML entity, and none is allowed.") from None
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"{file.name} is broken XML ({error}). Mend it, or save it again as UTF-8.") from None


def parse_xml(file: File) -> ElementTree.Element:
    return [*elements(file)][-1]


def checked_xml(written: bytes) -> bytes:
    """What was `written` as XML, once it is seen to hold no character that XML cannot."""
    if re.search(rb"[\x00-\x08\x0b-\x1f]|\xef\xbf[\xbe\xbf]", written):  # A bare return would become a line feed.
        raise InputError("A name holds a control character, which XML cannot. Export to CSV or Parquet.")
    return written


def required(element: ElementTree.Element, key: str, where: str) -> str:
    """The attribute `key` of `element`. Its lack is refused, with `where` as the place."""
    if key not in element.attrib:
        raise InputError(f"{where}: the <{element.tag}> has no {key}. Add it.")
    return element.attrib[key]


def typed(text: str | None, kind: str, where: str) -> Any:
    """`text` as the declared `kind` of an attribute of GraphML or GEXF, or None if it is empty."""
    if not text or (not text.strip() and kind != "string"):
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
