"""Settings: arguments first, then the environment, then a `.env` file."""

from __future__ import annotations

import io
import os
import re
from dataclasses import dataclass, field
from pathlib import Path

import platformdirs
from dotenv.parser import parse_stream

from mux_graphdb.errors import InputError
from mux_graphdb.paths import expand

_ALIASES = {"NEO4J_USER": "NEO4J_USERNAME", "NEO4J_URL": "NEO4J_URI"}  # as other Neo4j tools call them
_OUR_LINE = re.compile(r"\s*(?:(?:export|set)\s+)?((?:NEO4J|MUX)_[\w.-]*)", re.IGNORECASE)


@dataclass(frozen=True)
class Settings:
    """Where the data is kept. With no `uri`, it is in the private server under `home`."""

    home: Path
    cache: Path
    uri: str | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    database: str | None = None
    mirror: str | None = field(default=None, repr=False)
    heap: str | None = None
    uri_source: str = ""  # what gave the address, in words


def load_settings(
    uri: str | None = None,
    username: str | None = None,
    password: str | None = None,
    database: str | None = None,
    env_file: str | os.PathLike[str] | None = None,
) -> Settings:
    """Fill what is not given from the environment, then from `env_file` (default: `.env` in the current folder)."""
    path = Path(env_file or ".env")
    if env_file and not path.is_file():
        raise InputError(f"There is no settings file {path}.")
    in_file, environment = _read(path) if path.is_file() else {}, _ours(dict(os.environ))
    source = "--uri" if uri else "the environment" if "NEO4J_URI" in environment else str(path.resolve())
    if not (uri or env_file or "NEO4J_URI" in environment) and in_file.get("NEO4J_URI"):
        # The file may be another project's, and the environment's login is for another server.
        environment = {key: value for key, value in environment.items() if not key.startswith("NEO4J_")}
    found = in_file | environment

    def folder(key: str, default: Path) -> Path:
        given = found.get(key) or str(default)
        if given.startswith("~") and not expand(given).is_absolute():  # else each working folder would get its own
            raise InputError(f"{key} is {given!r}, and no such home folder is known. Give the whole path.")
        return expand(given).resolve()

    return Settings(
        home=folder("MUX_HOME", platformdirs.user_data_path("mux-graphdb", appauthor=False)),
        cache=folder("MUX_CACHE", platformdirs.user_cache_path("mux-graphdb", appauthor=False)),
        uri=(uri or found.get("NEO4J_URI", "")).strip() or None,
        username=username or found.get("NEO4J_USERNAME") or None,
        password=password or found.get("NEO4J_PASSWORD") or None,
        database=database or found.get("NEO4J_DATABASE") or None,
        mirror=found.get("MUX_MAVEN_MIRROR") or None,
        heap=found.get("MUX_HEAP") or None,
        uri_source=source,
    )


def _ours(values: dict[str, str]) -> dict[str, str]:
    ours = {key.upper(): value for key, value in values.items() if key.upper().startswith(("NEO4J_", "MUX_"))}
    return {name: ours[alias] for alias, name in _ALIASES.items() if alias in ours} | ours


def _read(path: Path) -> dict[str, str]:
    """Nothing is expanded, since a password may hold ${...}."""
    import chardet

    data, values = path.read_bytes(), {}
    encoding = chardet.detect(data, include_encodings=("utf-8", "utf-8-sig", "utf-16", "cp1252"))["encoding"]
    for line in parse_stream(io.StringIO(data.decode(encoding or "utf-8", "replace"), newline=None)):
        if line.key and line.value is not None and "\0" not in line.value:  # No path or variable can hold that.
            values[line.key] = line.value
        elif ours := _OUR_LINE.match(line.original.string):  # To skip it would send the data to another server.
            number = line.original.line + ours[0].count("\n")
            raise InputError(f"{path}, line {number}: write a setting as NAME=value.")
    return _ours(values)
