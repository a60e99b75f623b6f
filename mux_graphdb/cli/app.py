"""The application, with its commands by task, and the connection that its options ask for."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperGroup

from mux_graphdb.cli import output
from mux_graphdb.errors import InputError

if TYPE_CHECKING:
    from mux_graphdb.api.database import Database
    from mux_graphdb.api.session import Session
    from mux_graphdb.settings import Settings

TASKS = {
    "Every job": ("demo", "import", "reconstruct", "report"),
    "Label the relationships of your graph": ("sync", "suggest", "explain", "audit"),
    "Reconstruct a survey for a paper": ("evaluate", "properties", "export"),
    "Follow a stream or a transport feed": ("changes", "forecast", "route"),
    "Question a result": ("query", "suspects", "predict", "missing"),
    "Analyse": ("totals", "centrality", "communities", "simulate"),
    "Plan and experiment": ("budget", "indicator", "bound", "generate", "observe", "sweep"),
    "Manage": ("list", "show", "subset", "materialize", "reset", "drop", "db"),
}


class ByTask(TyperGroup):
    """Help with the commands grouped by task. Typer's own panels need Rich, which would make help slow."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        widest = max(map(len, self.commands))
        room = formatter.width - widest - 6
        for task, names in TASKS.items():
            with formatter.section(task):
                formatter.write_dl(
                    [(name.ljust(widest), self.commands[name].get_short_help_str(room)) for name in names]
                )


def group(description: str, cls: type[ByTask] | None = None) -> typer.Typer:
    return typer.Typer(
        cls=cls,
        help=description,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,  # it would show local variables, and one may be a password
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )


app = group("Reconstruct the layers of a multiplex network, in Neo4j. Start with: mux demo", ByTask)
_connection: dict[str, Any] = {}


def _version(wanted: bool) -> None:
    if wanted:
        import mux_graphdb

        print(f"mux-graphdb {mux_graphdb.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    uri: Annotated[str | None, typer.Option(help="The server. Default: NEO4J_URI or _URL, else private.")] = None,
    username: Annotated[str | None, typer.Option(help="Default: NEO4J_USERNAME or NEO4J_USER.")] = None,
    password: Annotated[str | None, typer.Option(help="Default: NEO4J_PASSWORD, which other users cannot see.")] = None,
    database: Annotated[str | None, typer.Option(help="Default: NEO4J_DATABASE, else the home database.")] = None,
    env_file: Annotated[str | None, typer.Option(help="Settings, such as Aura's credentials. Default: .env.")] = None,
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    _connection.update(uri=uri, username=username, password=password, database=database, env_file=env_file)


def connect() -> Database:
    from mux_graphdb.api import database

    return database.Database(look().connection)


def look() -> Session:
    """Connect without loading the numerics, for commands that only read what is stored."""
    from mux_graphdb.api.session import Session, open_connection

    connection = open_connection(**_connection)
    connection.announce = output.tell
    return Session(connection)


def settings() -> Settings:
    from mux_graphdb.settings import load_settings

    return load_settings(**_connection)


def confirm(consequence: str) -> None:
    if not sys.stdin.isatty():
        raise InputError(f"{consequence} To go ahead, add --yes.")
    typer.confirm(f"{output.harmless(consequence)} Go ahead?", abort=True, err=True)
