"""Paths as users type them."""

from __future__ import annotations

import os
from pathlib import Path


def expand(path: str | os.PathLike[str]) -> Path:
    """Read a leading `~` as a shell does: it stays if it names no user, as in `~draft.csv`."""
    try:
        return Path(path).expanduser()
    except RuntimeError:
        return Path(path)
