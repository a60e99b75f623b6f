"""The files of `cypher/`: the constraints and indexes, with the version of what is stored, and the named queries."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mux_graphdb.errors import InputError, MuxError
from mux_graphdb.messages import Message
from mux_graphdb.store.connection import Connection, Row, Statement

_PACKAGE = Path(__file__).resolve().parents[1]
# The folder is inside the package when that is installed, and beside it in a checkout.
CYPHER = _PACKAGE / "cypher" if (_PACKAGE / "cypher").is_dir() else _PACKAGE.parent / "cypher"
SCHEMA_VERSION = 4  # store/migrations.py brings any older one up to it
_PARAMETER = re.compile(r"^// \$(\w+): (text|number|integer)(?: = (\S+))? +- (.*)$", re.MULTILINE)
_TYPES: dict[str, Any] = {"text": str, "number": float, "integer": int}


def ensure_schema(connection: Connection) -> None:
    """Create the constraints and indexes that are missing, and wait until they are online."""
    statements = re.findall(r"(?m)^(CREATE \w+ (\w+) .*);$", (CYPHER / "schema.cypher").read_text("utf-8"))
    online = {row["name"] for row in connection.read("SHOW INDEXES YIELD name, state WHERE state = 'ONLINE'")}
    if creations := [Statement(statement, {}) for statement, name in statements if name not in online]:
        try:
            connection.commit(creations)
        except MuxError:  # another command's first use may have got there first
            connection.commit(creations)
        # db.awaitIndexes would also wait for the user's own, and fail on a failed one.
        shown = "SHOW INDEXES YIELD name WHERE name IN $names RETURN collect(name) AS names"
        (ours,) = connection.read(shown, names=[name for _, name in statements])
        connection.read("UNWIND $names AS name CALL db.awaitIndex(name, 300) RETURN count(*)", **ours)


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
                raise InputError(
                    f"The query {self.name} needs {name} ({meaning}). "
                    + Message("Give {name}=... in {--param}.", name=name)
                )
            try:
                bound[name] = _TYPES[kind](given.get(name, default))
            except (TypeError, ValueError):
                raise InputError(f"The parameter {name} is {given[name]!r}, which is no {kind}.") from None
        return bound


def named_queries() -> dict[str, NamedQuery]:
    files = sorted((CYPHER / "queries").glob("*.cypher"))
    return {file.stem: NamedQuery(file.stem, file.read_text("utf-8")) for file in files}
