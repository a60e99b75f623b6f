"""mux db: the private server."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING, Annotated

import typer

from mux_graphdb.cli import output
from mux_graphdb.cli.app import app, confirm, connect, group, settings
from mux_graphdb.cli.options import printing
from mux_graphdb.errors import InputError
from mux_graphdb.paths import matching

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
@printing()
def start() -> None:
    """Start the private server. Any other command does so when it needs it.

    Example: mux db start
    """
    _private().start()
    status()


@db.command()
def stop() -> None:
    """Stop the private server. Its data stays.

    Example: mux db stop
    """
    from mux_graphdb.server import PrivateServer

    output.say("Stopped." if PrivateServer(settings()).stop() else "The private server is not running.")


@db.command()
@printing()
def status() -> None:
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
    if not output.for_programs(facts):
        output.facts(facts | {"pid": str(facts.get("pid", ""))})


@db.command()
def browser(
    name: Annotated[str | None, typer.Argument(metavar="[NET]", help="Default: the one reconstructed last.")] = None,
    launch: Annotated[bool, typer.Option("--open/--no-open", help="Open it, or only say where it is.")] = True,
) -> None:
    """Open Neo4j Browser on the private server. It comes with a style sheet and a first query.

    Example: mux db browser demo --no-open
    """
    import webbrowser
    from urllib.parse import quote, urlencode

    from mux_graphdb.report.snippets import first_query, style_sheet
    from mux_graphdb.store.networks import latest_reconstructed

    server = _private()
    running = server.start()
    with connect() as database:
        name = name or latest_reconstructed(database.connection)
        shown = database.show(name) if name else None
    output.say(f"Neo4j Browser is at {running.browser}", "bold")
    output.say(f"Log in at {running.uri} as {server.username}, with the password in {server.password_file}")
    address = {"connectURL": running.uri.replace("://", f"://{server.username}@")}
    if name and shown:
        style = server.folder / "layers.grass"
        style.write_text(style_sheet(shown["layers"]), "utf-8")
        if not shown["materialized"]:
            output.say(f"Browser colours by relationship type, so first run: mux materialize {name}", "yellow")
        output.say(f"For the layers' colours, drag this file onto the page and press Install styles: {style}")
        output.say(
            "To see only what a query returns, switch off 'Connect result nodes' in its settings. A first query:"
        )
        output.say(first_query(name), "cyan")
        address |= {"cmd": "edit", "arg": first_query(name)}
    if launch:
        webbrowser.open(f"{running.browser}?{urlencode(address, quote_via=quote)}")


@db.command()
def backup(file: Annotated[str | None, typer.Argument(help="Default: mux-DATE-TIME.dump.")] = None) -> None:
    """Dump the private server's whole database to a file. The server is down meanwhile.

    Example: mux db backup networks.dump
    """
    from mux_graphdb.server.backup import backup

    output.say(f"Wrote {backup(_private(), file or time.strftime('mux-%Y%m%d-%H%M%S.dump'))}.")


@db.command()
def restore(
    file: Annotated[str, typer.Argument(help="A file of mux db backup.")],
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")] = False,
) -> None:
    """Put a backup in place of the private server's whole database.

    Example: mux db restore networks.dump --yes
    """
    from mux_graphdb.server.backup import restore
    from mux_graphdb.server.process import has_data

    file, *others = matching([file])
    if others:
        raise InputError(f"Several files match, such as {file} and {others[0]}. Name one.")
    server = _private()
    if has_data(server) and not yes:
        confirm("Restoring replaces everything in the private server.")
    former = restore(server, file)
    output.say("Restored." + (f" What was there before is in {former}." if former else ""))
