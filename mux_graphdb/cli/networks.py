"""mux list, show, drop and query."""

from __future__ import annotations

import sys
from contextlib import suppress
from typing import Annotated, Any

import typer

from mux_graphdb.cli import output
from mux_graphdb.cli.app import app, confirm, connect, look
from mux_graphdb.cli.options import Csv, Json, Name
from mux_graphdb.errors import InputError, MuxError
from mux_graphdb.parameters import as_flags

_OF_RUN = ["model", "at", "since", "until", *(f"expected_{of}error" for of in ("edge_", "", "row_", "annotation_"))]
_OF_RUN += ["new_label_error", "accuracy", "notes"]
_IN_SETTINGS = ("sparse", "layer_by", "max_removed", "max_error", "prefix")


@app.command("list")
def list_networks(
    check: Annotated[bool, typer.Option("--check", help="Search the unchecked ones for other clients' edits.")] = False,
    as_json: Json = False,
    as_csv: Csv = False,
) -> None:
    """List the stored networks.

    Example: mux list
    """
    from mux_graphdb.api import listing

    with look() as connection:
        found = listing.list_networks(connection, check)
    if output.for_programs(as_json, as_csv, found):
        return
    if found.empty:
        output.say("No networks yet. Try: mux demo")
    else:
        output.table(found.drop(columns="checked"))
        if not found["checked"].all():
            output.tell("Unchecked: current, unless another client has edited it. --check searches for such edits.")


@app.command()
def show(name: Name, as_json: Json = False, as_csv: Csv = False) -> None:
    """Show a network's size, layers, settings, status and latest run.

    Example: mux show demo
    """
    from mux_graphdb.api import querying
    from mux_graphdb.formats.reading import NO_HEADER

    with look() as connection:
        shown = querying.show(connection, name)
    if not output.for_programs(as_json, as_csv, shown):
        run = shown["run"] or {}
        settings = shown["settings"]
        flags = {("degrees" if key == "known_degrees" else key): value for key, value in settings.items()}
        facts = {key: value for key, value in shown.items() if key not in ("run", "settings", *_IN_SETTINGS)}
        facts["settings"] = as_flags({key: value for key, value in flags.items() if key != "readings"})
        output.facts(facts | {key: run.get(key) for key in _OF_RUN})
        for header, flags in settings.get("readings", {}).items():
            if header.startswith(NO_HEADER):
                output.say(f"The questions of {header} get {as_flags(flags)}")
            else:
                output.say(f"A table of {header} is read with {as_flags(flags)}")


@app.command()
def reset(
    name: Name, settings: Annotated[list[str], typer.Argument(metavar="SETTING...", help="Flags without their dashes.")]
) -> None:
    """Put settings that `mux show` lists back to their defaults.

    Example: mux reset demo keep missing
    """
    with connect() as db:
        db.reset(name, *settings)
    output.say(f"{name}: reset {', '.join(settings)}.")


@app.command()
def drop(
    name: Annotated[list[str], typer.Argument(metavar="NET...", help="Networks, or patterns like 'town-*'.")],
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Also delete your own relationships to its nodes.")] = False,
) -> None:
    """Delete networks and their results.

    Example: mux drop demo --yes
    """
    with connect() as db:
        names, failed = db.matching(*name), False
        if not yes:
            confirm(f"Dropping {', '.join(map(repr, names))} cannot be undone.")
        for one in names:
            try:
                db.drop(one, force)
                output.say(f"Dropped {one}.")
            except MuxError as error:
                if len(names) == 1:
                    raise
                output.failure(one, error)
                failed = True
    if failed:
        raise typer.Exit(1)


@app.command()
def query(
    cypher: Annotated[
        str | None, typer.Argument(metavar="[CYPHER | NAME]", help="Cypher, - to read it in, or a named query.")
    ] = None,
    parameters: Annotated[
        list[str] | None,
        typer.Option("--param", "-p", metavar="KEY=VALUE", help="A parameter. KEY:=JSON gives it an exact type."),
    ] = None,
    write: Annotated[bool, typer.Option("--write", help="Let the query change the database.")] = False,
    as_json: Json = False,
    as_csv: Csv = False,
) -> None:
    """Run Cypher or a named query; alone, list the named queries.

    Example: mux query hubs -p network=demo
    """
    import pandas as pd

    from mux_graphdb.api import querying
    from mux_graphdb.store.schema import named_queries

    if cypher is None:
        rows = [(name, found.description, found.usage) for name, found in named_queries().items()]
        frame = pd.DataFrame(rows, columns=["name", "answers", "parameters"])
    else:
        cypher = sys.stdin.read() if cypher == "-" else cypher
        values = dict(_parameter(text, cypher) for text in parameters or ())
        with look() as connection:
            found_rows = querying.query(connection, cypher, values, write)
        for note in found_rows.notes:
            output.tell(note)
        frame = pd.DataFrame(found_rows, columns=found_rows.columns, dtype=object)
    if not output.for_programs(as_json, as_csv, frame):
        output.table(frame) if len(frame) else output.tell("No rows.")


def _parameter(text: str, cypher: str) -> tuple[str, Any]:
    """A value is text, unless it reads as JSON and does not stand for a name: node 7 is the text '7'."""
    import json
    import re

    key, equals, value = text.partition("=")
    if not equals or not key:
        raise InputError(f"-p {text!r} must be written KEY=VALUE.")
    if key.endswith(":"):
        try:
            return key[:-1], json.loads(value)
        except ValueError:
            raise InputError(f"-p {text!r}: what follows := must be JSON.") from None
    for_name = re.search(rf"\b(?:id|network|layer|name)\s*(?::|=|<>)\s*\${re.escape(key)}\b", cypher)
    if " " in cypher and not for_name:
        with suppress(ValueError):
            parsed = json.loads(value, parse_constant=str)
            return key, value if isinstance(parsed, int) and abs(parsed) >= 2**63 else parsed
    return key, value
