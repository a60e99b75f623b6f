"""mux report."""

from __future__ import annotations

from typing import Annotated

import typer

from mux_graphdb.cli import output
from mux_graphdb.cli.app import app, connect
from mux_graphdb.cli.options import Name, Plot, split
from mux_graphdb.errors import InputError


@app.command()
def report(
    name: Name,
    file: Annotated[
        str, typer.Option("--output", "-o", metavar="FILE.html", help="The page to write.")
    ] = "report.html",
    plot: Plot = None,
    attributes: Annotated[
        str | None, typer.Option(metavar="A,B", help="Only these attributes may go in. Lists of rows then show them.")
    ] = None,
    no_attributes: Annotated[
        bool, typer.Option("--no-attributes", help="Leave all out, even the nodes' labels and positions.")
    ] = False,
) -> None:
    """Write a report to explore. It is one HTML file, and works offline. --plot draws the aggregate and its layers.

    Example: mux report demo --output demo.html
    """
    from mux_graphdb.api import reporting

    if no_attributes and attributes is not None:
        raise InputError("Give either --attributes or --no-attributes.")
    allowed = split(attributes) if no_attributes or attributes is not None else None
    with connect() as db:
        path, held = reporting.report(db.connection, name, file, plot, allowed)
    output.say(f"Wrote {path}.")
    leave_out = " To leave them out, give --no-attributes, or name those to keep with --attributes."
    output.say(f"It holds values of: {', '.join(held)}.{leave_out}" if held else "It holds no attributes.")
    if plot:
        output.tell(f"Wrote {plot}.")
