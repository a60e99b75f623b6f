"""Paths as users type them."""

from __future__ import annotations

import glob
import os
import sys
from collections.abc import Iterable
from pathlib import Path

SHELL_EXPANDS = sys.platform != "win32"  # On Windows, a program gets `~` and wildcards as they were typed.


def expand(path: str | os.PathLike[str]) -> Path:
    """Read a leading `~` as a shell does: it stays if it names no user, as in `~draft.csv`."""
    try:
        return Path(path).expanduser()
    except RuntimeError:
        return Path(path)


def lasting_name(path: str | os.PathLike[str]) -> str:
    """The whole path, as text that can be stored. A file's name need not be text."""
    return str(expand(path).resolve()).encode(errors="backslashreplace").decode()


def files_in(sources: Iterable[object]) -> list[str]:
    """The lasting names of the files among `sources`, and of those in its folders. A query is text, but no file."""
    paths = [expand(source) for source in sources if isinstance(source, str | os.PathLike)]
    inside = [file for path in paths if os.path.isdir(path) for file in path.rglob("*")]  # noqa: PTH112
    return [lasting_name(path) for path in (*paths, *inside) if os.path.isfile(path)]  # noqa: PTH113 - any text


def with_homes(arguments: Iterable[str]) -> list[str]:
    """A command's `arguments`, with the home folder in those that start in it, if the shell has not put it there."""
    return [str(expand(word)) if not SHELL_EXPANDS and word.startswith(("~/", "~\\")) else word for word in arguments]


def matching(files: Iterable[str]) -> list[str]:
    """The `files` of a command, with `*`, `?` and `**` expanded if the shell has not. What matches nothing stays."""
    if SHELL_EXPANDS:
        return list(files)
    found = []
    for file in files:
        pattern = file.replace("[", "[[]")  # Brackets are common in names, and no wildcards on Windows.
        found += sorted(glob.glob(pattern, recursive=True)) or [file]  # noqa: PTH207 - a pattern may be absolute
    return found
