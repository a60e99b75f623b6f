"""mux missing, forecast, centrality and communities."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Literal

import typer

from mux_graphdb import limits
from mux_graphdb.cli import output
from mux_graphdb.cli.app import app, connect
from mux_graphdb.cli.options import (
    SHEET,
    Missing,
    Name,
    Plot,
    Samples,
    Seed,
    SheetFile,
    missing_share,
    printing,
)

if TYPE_CHECKING:
    import pandas as pd

    from mux_graphdb.analysis.prediction import Prediction

Count = Annotated[int, typer.Option(metavar="K", help="How many.")]
Layer = Annotated[str | None, typer.Option(metavar="L", help="Only this layer. Default: each, and all together.")]
On = Annotated[Literal["truth", "reconstruction"] | None, typer.Option(help="Default: the result, if there is one.")]
Write = Annotated[bool, typer.Option("--write", help="Store it for Cypher, in place of the former one.")]
_SHOWN_PAIRS = 10


@app.command()
@printing(csv=SHEET)
def missing(
    name: Name,
    count: Count = 20,
    share: Missing = None,
    write: Write = False,
    file: SheetFile = None,
) -> None:
    """List the likeliest edges that the aggregate lacks, with their chances and layers.

    Example: mux missing demo --count 10 --missing 0.1 --output ask.csv
    """
    with connect() as db:
        output.check_file(file, db, name)
        found = db.missing(name, count, missing_share(share), write)
    output.write_sheet(file, found.sheet, name)
    if not output.for_programs(found.to_dict(), found.sheet, found.basis) and len(found.links):
        if found.links["chance"].notna().any():
            output.say(f"{name}: {_about(found, 'edges')} are missing", "bold")
            output.say(
                f"Of these {len(found.links):,} pairs, about {found.links['chance'].sum():,.0f} should be edges."
            )
        output.table(found.links.dropna(axis=1, how="all"))
    output.caution(found.notes_with_flags)


@app.command()
@printing()
def forecast(name: Name, count: Count = 20, write: Write = False, plot: Plot = None) -> None:
    """List the likeliest links of the next time window, and say how the same forecast did on the last ones.

    Example: mux forecast weekly --count 10 --plot next.png
    """
    with connect() as db:
        found = db.forecast(name, count, write)
    output.draw(plot, found)
    if not output.for_programs(found.to_dict(), found.links, found.basis):
        last, number = found.windows["window"].iloc[-1], _about(found, "links")
        output.say(f"{name}: {number} are expected in the window after {last}", "bold")
        output.table(found.links)
        output.say()
        if len(tried := found.windows.dropna(subset="right")):
            output.say("The same forecast on the last windows. Shares are among as many pairs as there were to find.")
            output.table(tried.round({"expected": 0, "low": 0, "high": 0}).convert_dtypes())
        else:
            output.say("It could not be tried on a past window; that takes three.")
    output.caution(found.notes_with_flags)


@app.command()
@printing()
def totals(
    name: Name,
    amount: Annotated[str | None, typer.Option(metavar="COLUMN", help="Add this up. Default: count the rows.")] = None,
    per: Annotated[limits.End | None, typer.Option(help="For each node at this end, or at either.")] = None,
    samples: Samples = 200,
    seed: Seed = 0,
) -> None:
    """Count the rows of each kind, or add up their amounts, with intervals.

    Example: mux totals bank --amount amount --per source
    """
    with connect() as db:
        result = db.result(name)
    found = result.totals(amount, per, samples=samples, seed=seed)
    if not output.for_programs(found):
        what = "the number of rows" if amount is None else f"the sum of {amount}"
        output.say(f"{name}: {what}. From low to high is meant to hold nine times in ten.", "bold")
        output.table(found, digits=1 if amount is None else 2)


@app.command()
@printing()
def centrality(
    name: Name,
    measure: Annotated[limits.Measure, typer.Option(help="in and out are degrees.")] = "degree",
    layer: Layer = None,
    limit: Annotated[int, typer.Option(min=0, help="Nodes of each layer; 0 for all.")] = 10,
    top: Annotated[int | None, typer.Option(help="chance_top is of so many. Default: the limit, or 10.")] = None,
    on: On = None,
    samples: Samples = 50,
    seed: Seed = 0,
    write: Write = False,
    plot: Plot = None,
) -> None:
    """Rank the nodes of each layer, with intervals and the chance of being among the top.

    Example: mux centrality demo --measure betweenness --layer metro
    """
    top = (limit or 10) if top is None else top
    with connect() as db:
        found = db.centrality(name, measure, layer, top=top, on=on, samples=samples, seed=seed, write=write)
    output.draw(plot, found)
    if not output.for_programs(table := found.highest(limit), basis=found.basis):
        by = f"{measure}-degree" if measure in ("in", "out") else measure
        output.say(f"{name}, by {by}. chance_top is that of being among a layer's {top} highest.", "bold")
        output.table(_with_all(table), digits=5 if measure in ("pagerank", "betweenness") else 3)
    output.caution(found.notes)


@app.command()
@printing()
def communities(
    name: Name,
    layer: Layer = None,
    resolution: Annotated[float, typer.Option(help="Above 1, communities are smaller.")] = 1.0,
    on: On = None,
    samples: Samples = 20,
    seed: Seed = 0,
    write: Write = False,
    plot: Plot = None,
) -> None:
    """Find each layer's communities, how firmly each node belongs, and how far the layers agree.

    Example: mux communities demo --plot communities.png
    """
    with connect() as db:
        found = db.communities(name, layer, resolution=resolution, on=on, samples=samples, seed=seed, write=write)
    output.draw(plot, found)
    data = {"nodes": found.table, "layers": found.layers, "agreement": found.agreement, "notes": found.notes}
    if not output.for_programs(data, found.table, found.basis):
        output.table(_with_all(found.layers))
        output.say()
        if layer is not None:
            output.table(found.table.drop(columns="layer"))
        elif len(found.agreement):
            output.say("The layers that agree most: 1 is the same partition, and 0 is chance.", "bold")
            output.table(found.agreement.sort_values("low", ascending=False, kind="stable").head(_SHOWN_PAIRS))
        output.say("--csv gives each node's community, and --layer lists those of one layer.", "dim")
    output.caution(found.notes)


def _about(found: Prediction, what: str) -> str:
    return f"about {found.expected:,.0f} {what} (from {found.low:,.0f} to {found.high:,.0f})"


def _with_all(table: pd.DataFrame) -> pd.DataFrame:
    return table.fillna({"layer": "(all)"})
