"""The `mux` command. Its modules import the library only when a command runs, so that help is quick."""

from __future__ import annotations

from mux_graphdb.cli import (  # noqa: F401 - they add the commands
    analysing,
    demo,
    importing,
    networks,
    planning,
    questioning,
    reconstructing,
    server,
    simulating,
    syncing,
)
from mux_graphdb.cli.app import app
from mux_graphdb.cli.running import main

__all__ = ["app", "main"]
