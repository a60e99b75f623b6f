"""mux sweep."""

from __future__ import annotations

from typing import Annotated

import typer

from mux_graphdb.cli import output
from mux_graphdb.cli.app import app, connect
from mux_graphdb.cli.options import Csv, Json, Plot, Scheduler, Workers

_SCORES = ("accuracy", "auc", "log_loss", "ece", "indicator", "bound", "variance", "squared_error")
_SUMMARISED = (*_SCORES, "p_c", "survives", "visited", "infected", "value")


@app.command()
def sweep(
    spec: Annotated[str, typer.Argument(metavar="SPEC.toml", help="The grid of cases.")],
    scheduler: Scheduler = None,
    workers: Workers = None,
    again: Annotated[bool, typer.Option("--again", help="Also run the cases that are finished.")] = False,
    file: Annotated[str | None, typer.Option("--output", metavar="FILE", help="Write the table.")] = None,
    plot: Plot = None,
    as_json: Json = False,
    as_csv: Csv = False,
) -> None:
    """Run a grid of networks, regimes, fractions, models and seeds. It resumes where it was stopped.

    Example: mux sweep sweeps/first.toml --output first.csv
    """
    from mux_graphdb.formats.export import output_format, write_table

    if file:
        output_format(file)
    with connect() as db:
        table = db.sweep(spec, scheduler, workers, again)
    if file:
        output.tell(f"Wrote {write_table(table, file)}.")
    failed = table["error"].notna()
    for (network, error), count in table[failed].groupby(["network", "error"]).size().items():
        output.tell(f"Error: {count} case(s) of {network}: {error}", "red")
    if not failed.all():
        output.draw(plot, table)
    if not output.for_programs(as_json, as_csv, table):
        case = ["network", "measure", "regime", "fraction", "first_fraction", "model", "on"]
        case += ["property", "layer", "other"] if "property" in table else []
        case, values = ([name for name in names if name in table] for names in (case, _SUMMARISED))
        output.table(table[~failed].groupby(case, dropna=False, sort=False)[values].mean().reset_index())
        output.tell("These are means over the seeds and each curve. --csv, --json and --output give every row.")
    if failed.any():
        raise typer.Exit(1)
