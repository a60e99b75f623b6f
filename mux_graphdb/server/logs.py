"""The cause of a failure, out of the private server's log."""

from __future__ import annotations

import json
import re
from contextlib import suppress
from pathlib import Path

from mux_graphdb.server.host import read_text

_EXCEPTION = re.compile(r"(?m)^(?:Caused by: )?(?:[\w$]+\.)+[\w$]*(?:Exception|Error): (.+)$")


def last_cause(log: Path) -> str:
    """A sentence with the innermost message of the last Java exception in the file `log`, or nothing."""
    lines = []
    for line in read_text(log).splitlines():
        with suppress(ValueError, AttributeError):  # Newer releases write each entry as JSON.
            line = json.loads(line).get("stacktrace", "")
        lines.append(line)
    messages = _EXCEPTION.findall("\n".join(lines))
    return f"Neo4j says: {messages[-1].strip().rstrip('.')[:400]}." if messages else ""
