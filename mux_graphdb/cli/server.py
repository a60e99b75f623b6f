"""mux db: the private server."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from mux_graphdb.cli import output
from mux_graphdb.cli.app import Csv, Json, app, connect, group, settings
from mux_graphdb.errors import InputError

if TYPE_CHECKING:
    from mux_graphdb.server import PrivateServer

db = group("Start, stop, open and back up the private Neo4j.")
app.add_typer(db, name="db")


def _private() -> PrivateServer:
    from mux_graphdb.server import PrivateServer

    found = settings()
    if found.uri:
        raise InputError("NEO4J_URI names a server of your own, and this command is for the private one. Unset it.")
    return PrivateServer(found)


@db.command()
def start(as_json: Json = False, as_csv: Csv = False) -> None:
    """Start the private server. Any other command does so when it needs it.

    Example: mux db start
    """
    _private().start()
    status(as_json, as_csv)


@db.command()
def stop() -> None:
    """Stop the private server. Its data stays.

    Example: mux db stop
    """
    from mux_graphdb.server import PrivateServer

    output.say("Stopped." if PrivateServer(settings()).stop() else "The private server is not running.")


@db.command()
def status(as_json: Json = False, as_csv: Csv = False) -> None:
    """Say which server is in use, and whether it is up.

    Example: mux db status --json
    """
    found = settings()
    if found.uri:
        connect().close()
        facts = {"server": "external", "running": True, "uri": found.uri, "database": found.database}
    else:
        server = _private()
        running = server.status()
        facts = {"server": "private", "running": running is not None, **(vars(running) if running else {})}
        facts |= {"version": server.version, "username": server.username, "password_file": str(server.password_file)}
        facts |= {"data": str(server.folder), "cache": str(found.cache)}
    if not output.for_programs(as_json, as_csv, facts):
        output.facts(facts | {"pid": str(facts.get("pid", ""))})


@db.command()
def browser(
    launch: Annotated[bool, typer.Option("--open/--no-open", help="Open it, or only say where it is.")] = True,
) -> None:
    """Open Neo4j Browser on the private server.

    Example: mux db browser
    """
    import webbrowser

    server = _private()
    running = server.start()
    output.say(f"Neo4j Browser is at {running.browser}")
    output.say(f"Log in as {server.username}, with the password in {server.password_file}")
    if launch:
        webbrowser.open(running.browser)
