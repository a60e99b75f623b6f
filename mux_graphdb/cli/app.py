"""The application, its shared options, and the one place where errors become messages and exit codes."""

from __future__ import annotations

import errno
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mux_graphdb import progress
from mux_graphdb.cli import output
from mux_graphdb.errors import InputError, MuxError, MuxWarning

if TYPE_CHECKING:
    from mux_graphdb.api.database import Database
    from mux_graphdb.settings import Settings


def group(description: str) -> typer.Typer:
    return typer.Typer(
        help=description,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,  # it would show local variables, and one may be a password
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )


app = group("Reconstruct the layers of a multiplex network, in Neo4j. Start with: mux demo")
_connection: dict[str, Any] = {}

Name = Annotated[str, typer.Argument(metavar="NET", help="The network's name.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Csv = Annotated[bool, typer.Option("--csv", help="Print CSV.")]
Plot = Annotated[
    str | None, typer.Option(metavar="FILE", callback=output.check_picture, help="Draw it: .png, .svg or .pdf.")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Workers = Annotated[int | None, typer.Option(help="Processes on this machine. Default: all cores.")]
Seed = Annotated[int, typer.Option(min=0, help="The same input and seed give the same result.")]


def _version(wanted: bool) -> None:
    if wanted:
        import mux_graphdb

        print(f"mux-graphdb {mux_graphdb.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    uri: Annotated[str | None, typer.Option(help="The server. Default: NEO4J_URI, else the private one.")] = None,
    username: Annotated[str | None, typer.Option(help="Default: NEO4J_USERNAME.")] = None,
    password: Annotated[str | None, typer.Option(help="Default: NEO4J_PASSWORD, which other users cannot see.")] = None,
    database: Annotated[str | None, typer.Option(help="Default: NEO4J_DATABASE, else the home database.")] = None,
    env_file: Annotated[str | None, typer.Option(help="Settings, such as Aura's credentials. Default: .env.")] = None,
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    _connection.update(uri=uri, username=username, password=password, database=database, env_file=env_file)


def connect() -> Database:
    from mux_graphdb.api import database

    return database.connect(**_connection)


def settings() -> Settings:
    from mux_graphdb.settings import load_settings

    return load_settings(**_connection)


def confirm(consequence: str) -> None:
    if not sys.stdin.isatty():
        raise InputError(f"{consequence} To go ahead, add --yes.")
    typer.confirm(f"{output.harmless(consequence)} Go ahead?", abort=True, err=True)


def split(names: str | None) -> list[str]:
    """A flag's list. A name that holds a comma goes in double quotes."""
    import csv

    return [name.strip() for name in next(csv.reader([names or ""], skipinitialspace=True), []) if name.strip()]


def per_layer(flag: str, given: list[str]) -> list[float] | dict[str, float]:
    """Numbers in the order of the layers, or by their names."""
    parts = [part.rpartition("=") for text in given for part in split(text)]
    try:
        numbers = [float(number) for _, _, number in parts]
    except ValueError:
        raise InputError(f"{flag} takes numbers, like 0.25, or 0.1,0.4, or tube=0.1,bus=0.4.") from None
    named = dict(zip((layer for layer, _, _ in parts), numbers, strict=True))
    return named if any(named) else numbers


def main(arguments: Sequence[str] | None = None) -> None:
    output.prepare_streams()
    with warnings.catch_warnings(), progress.listening(output.show_progress):
        warnings.simplefilter("default", MuxWarning)
        warnings.showwarning = lambda message, *_, **__: output.tell(f"Warning: {message}", "yellow")
        try:
            with _interruptible():
                app(arguments, prog_name="mux")
        except MuxError as error:
            _fail(str(error), 2 if isinstance(error, InputError) else 1)
        except MemoryError:
            _fail("Out of memory. Use fewer layers, a part of the network (mux subset), or a larger machine.", 1)
        except UnicodeError:
            _fail("An argument is not valid text in this terminal's encoding. Set PYTHONUTF8=1.", 2)
        except OSError as error:
            where = f"{os.fsdecode(error.filename)}: " if error.filename else ""
            way = "Free some space and run the command again" if error.errno == errno.ENOSPC else "Check the path"
            _fail(f"{where}{error.strerror or error}. {way}.", 2 if error.errno in (errno.ENOENT, errno.EISDIR) else 1)


@contextmanager
def _interruptible() -> Iterator[None]:
    """Ctrl-C can stop the driver in the middle of a read. What its cleaning up then raises is not the cause."""
    try:
        yield
    except Exception as error:
        cause: BaseException | None = error
        while (cause := cause and cause.__context__) is not None:
            if isinstance(cause, KeyboardInterrupt):
                sys.exit(130)
        raise


def _fail(message: str, code: int) -> None:
    output.tell(f"Error: {message}", "red")
    sys.exit(code)
