"""The named queries of `cypher/queries`."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from mux_graphdb.errors import InputError
from mux_graphdb.store.connection import Row
from mux_graphdb.store.resources import CYPHER

_PARAMETER = re.compile(r"^// \$(\w+): (text|number|integer)(?: = (\S+))? +- (.*)$", re.MULTILINE)
_TYPES: dict[str, Any] = {"text": str, "number": float, "integer": int}


@dataclass(frozen=True)
class NamedQuery:
    """A file whose first line says what it answers, followed by lines like `// $limit: integer = 20 - meaning`."""

    name: str
    text: str

    @property
    def description(self) -> str:
        return self.text.splitlines()[0].removeprefix("// ")

    @property
    def usage(self) -> str:
        return " ".join(
            f"[{name}={default}]" if default else name for name, _, default, _ in _PARAMETER.findall(self.text)
        )

    def bind(self, given: Row) -> Row:
        """The parameters in their types, with defaults filled in."""
        declared = _PARAMETER.findall(self.text)
        if unknown := given.keys() - {name for name, *_ in declared}:
            raise InputError(f"The query {self.name} has no parameter {min(unknown)!r}. It takes: {self.usage}")
        bound = {}
        for name, kind, default, meaning in declared:
            if name not in given and not default:
                raise InputError(f"The query {self.name} needs {name} ({meaning}). Give {name}=... in --param.")
            try:
                bound[name] = _TYPES[kind](given.get(name, default))
            except (TypeError, ValueError):
                raise InputError(f"The parameter {name} is {given[name]!r}, which is no {kind}.") from None
        return bound


def named_queries() -> dict[str, NamedQuery]:
    files = sorted((CYPHER / "queries").glob("*.cypher"))
    return {file.stem: NamedQuery(file.stem, file.read_text("utf-8")) for file in files}
