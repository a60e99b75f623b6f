"""mux report."""

from __future__ import annotations

from typing import Annotated

import typer

from mux_graphdb.cli import output
from mux_graphdb.cli.app import app, connect
from mux_graphdb.cli.options import Name, Plot


@app.command()
def report(
    name: Name,
    file: Annotated[
        str, typer.Option("--output", "-o", metavar="FILE.html", help="The page to write.")
    ] = "report.html",
    plot: Plot = None,
) -> None:
    """Write a report to explore. It is one HTML file, and works offline. --plot draws the aggregate and its layers.

    Example: mux report demo --output demo.html
    """
    with connect() as db:
        output.say(f"Wrote {db.report(name, file, plot)}.")
    if plot:
        output.tell(f"Wrote {plot}.")
