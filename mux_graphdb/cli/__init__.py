"""The `mux` command. Its entry point is the one place where errors become messages and exit codes.

The modules import the library only when a command runs, so that help is quick.
"""

from __future__ import annotations

import atexit
import errno
import gc
import os
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial

from mux_graphdb import progress
from mux_graphdb.cli import (
    analysing,
    demo,
    importing,
    networks,
    output,
    planning,
    questioning,
    reconstructing,
    server,
    simulating,
)
from mux_graphdb.cli.app import app
from mux_graphdb.cli.output import show_progress
from mux_graphdb.errors import InputError, MuxError, MuxWarning, QuestionError, find_cause
from mux_graphdb.paths import with_homes

# Importing a module of commands adds them to `app`.
__all__ = [
    "analysing",
    "app",
    "demo",
    "main",
    "networks",
    "planning",
    "questioning",
    "reconstructing",
    "server",
    "simulating",
]


def main(arguments: Sequence[str] | None = None) -> None:
    if arguments is None:  # The process is ours. A short command would spend much of it searching modules for garbage.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
        # Given no arguments, Typer would on Windows rewrite Cypher's $parameters and patterns like 'town-*'.
        arguments = with_homes(sys.argv[1:])
    output.prepare_streams()
    with warnings.catch_warnings(), progress.listening(show_progress):
        warnings.simplefilter("default", MuxWarning)
        warnings.showwarning = _show_warning
        fail = partial(_exit_with, arguments=arguments)
        try:
            with _interruptible():
                _run(list(arguments))
        except SystemExit as ended:
            if ended.code == 2 and (words := getattr(ended.__context__, "format_message", None)):  # It is wrong usage.
                _report({"error": words()}, arguments)
            raise
        except MuxError as error:
            fail(error.with_flags, 2 if isinstance(error, InputError) else 1)
        except MemoryError:
            fail("Out of memory. Use fewer layers, a part of the network (mux subset), or a larger machine.", 1)
        except UnicodeError:
            fail("An argument is not valid text in this terminal's encoding. Set PYTHONUTF8=1.", 2)
        except OSError as error:
            where = f"{os.fsdecode(error.filename)}: " if error.filename else ""
            way = "Free some space and run the command again" if error.errno == errno.ENOSPC else "Check the path"
            fail(f"{where}{error.strerror or error}. {way}.", 2 if error.errno in (errno.ENOENT, errno.EISDIR) else 1)


def _run(arguments: list[str]) -> None:
    """Run the command, and again with each answer that the user gives to its questions."""
    try:
        app(arguments, prog_name="mux")
    except QuestionError as error:
        if importing.can_ask(arguments) and (flags := importing.answer(error.questions[0])):
            return _run([*arguments, *flags])
        output.tell(f"Error: {error.with_flags}", "red")
        command = importing.command_line(arguments, error) if "import" in arguments else None
        if command:
            output.tell(
                f"Nothing was stored. Run it again with your answers; this has the first of each:\n{command}", None
            )
        report = {"error": error.with_flags, "questions": list(map(asdict, error.questions)), "command": command}
        _report(report, arguments)
        sys.exit(2)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    output.tell(f"Warning: {message.with_flags if isinstance(message, MuxWarning) else message}", "yellow")


@contextmanager
def _interruptible() -> Iterator[None]:
    """Exit quietly on Ctrl-C, even if it stopped the driver in a read and its clean-up raised another error."""
    try:
        yield
    except Exception as error:
        if find_cause(error, KeyboardInterrupt):
            sys.exit(130)
        raise


def _exit_with(message: str, code: int, arguments: Sequence[str]) -> None:
    output.tell(f"Error: {message}", "red")
    _report({"error": message}, arguments)
    sys.exit(code)


def _report(error: Mapping[str, object], arguments: Sequence[str]) -> None:
    """Print the `error` as JSON, if the command was asked for JSON."""
    with output.printed_as("json" if "--json" in arguments else "text"):
        output.for_programs(error)
