"""mux changes."""

from __future__ import annotations

from typing import Annotated, Literal

import typer

from mux_graphdb.cli import output
from mux_graphdb.cli.app import app, connect
from mux_graphdb.cli.options import Csv, Json, Name, Plot, Text
from mux_graphdb.errors import InputError

_SHOWN = 20


@app.command()
def changes(
    name: Name,
    start: Annotated[Text, typer.Option("--from", metavar="A", help="A layer, a time, or a run's number.")] = None,
    end: Annotated[Text, typer.Option("--to", metavar="B", help="Likewise. Default: the last two runs.")] = None,
    span: Annotated[Text, typer.Option(metavar="1d|1w", help="Of events, from each time on. Default: A to B.")] = None,
    nodes: Annotated[bool, typer.Option("--nodes", help="List who rises and falls beyond chance.")] = False,
    turnover: Annotated[bool, typer.Option("--turnover", help="List each layer's turnover.")] = False,
    on: Annotated[Literal["truth", "reconstruction"] | None, typer.Option(help="Default: the truth, if any.")] = None,
    plot: Plot = None,
    as_json: Json = False,
    as_csv: Csv = False,
) -> None:
    """List the links that appeared, ended or moved between two layers, times or runs.

    Example: mux changes demo --from bus --to tram
    """
    if nodes and turnover:
        raise InputError("Choose one of --nodes and --turnover.")
    with connect() as db:
        found = db.changes(name, start, end, span=span, on=on)
    output.draw(plot, found)
    table = found.nodes if nodes else found.turnover if turnover else found.links
    title = f"{name}, between the {found.between} {found.start} and {found.end}"
    if output.for_programs(as_json, as_csv, table, basis=found.basis):
        output.tell(f"{title}. {' '.join(found.notes)}")
        return
    counts = found.links["change"].value_counts()
    kinds = ("appeared", "ended", "moved") if found.moves else ("appeared", "ended")
    output.say(f"{title}: " + ", ".join(f"{counts.get(kind, 0):,} {kind}" for kind in kinds), "bold")
    for note in found.notes:
        output.say(f"- {note}", "dim")
    if nodes:
        if len(table):
            output.table(table)
        else:
            output.say("No node rises or falls beyond chance.")
        return
    output.table(found.turnover if found.moves else found.turnover.drop(columns=["moved_in", "moved_out"]))
    if not turnover and len(table):
        output.say()
        surest = table.sort_values("chance", ascending=False, kind="stable").groupby("change").head(_SHOWN // 2)
        output.table(surest.sort_values("change", kind="stable").dropna(axis=1, how="all"))
        if len(surest) < len(table):
            output.say(f"These are {len(surest)} of {len(table):,} links. --csv and --json print them all.", "dim")
