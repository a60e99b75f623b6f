"""The `mux` command. Its modules import the library only when a command runs, so that help is quick."""

from __future__ import annotations

from mux_graphdb.cli import (  # noqa: F401 - they add the commands
    analysing,
    changing,
    demo,
    exporting,
    importing,
    networks,
    planning,
    questioning,
    reconstructing,
    reporting,
    server,
    simulating,
    sweeping,
    syncing,
)
from mux_graphdb.cli.app import app
from mux_graphdb.cli.running import main

__all__ = ["app", "main"]
