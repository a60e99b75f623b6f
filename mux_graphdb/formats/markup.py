"""The check that every XML file passes before a library reads it."""

from __future__ import annotations

from collections.abc import Callable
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
