"""mux properties and mux simulate."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, cast

import typer

from mux_graphdb import limits
from mux_graphdb.cli import output
from mux_graphdb.cli.app import app, connect, group
from mux_graphdb.cli.options import Name, Plot, Samples, Seed, per_layer, printing, split
from mux_graphdb.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from mux_graphdb.analysis.properties import Properties
    from mux_graphdb.analysis.simulation import Process, Simulation

simulate = group("Predict percolation, closures, walks and spreading, on the reconstruction, truth and aggregate.")
app.add_typer(simulate, name="simulate")

On = Annotated[list[str] | None, typer.Option(metavar="truth|reconstruction|aggregate", help="Default: all there are.")]
Runs = Annotated[int, typer.Option(help="Runs of the process on each sample.")]
Write = Annotated[
    bool, typer.Option("--write", help="Store the curves and each node's outcome, for Cypher and reports.")
]


@app.command()
@printing()
def properties(
    name: Name,
    on: On = None,
    samples: Samples = 50,
    seed: Seed = 0,
    plot: Plot = None,
) -> None:
    """Measure degrees, clustering, paths and overlaps. Each comes with its spread.

    Example: mux properties demo
    """
    with connect() as db:
        found = db.properties(name, _views(on), samples, seed)
    _draw_and_caution(plot, found)
    data = {"properties": found.table, "degrees": found.degrees}
    if not output.for_programs(data, found.table, found.basis):
        in_group = found.table.filter(["group"]).ne("").any(axis=1)
        whole = found.table[~in_group].drop(columns="group", errors="ignore")
        output.table(whole.sort_values(["property", "layer", "other"], kind="stable"))
        if in_group.any():
            output.say()
            output.say("The links within each group. --csv and --json give all their properties.", "bold")
            links = found.table[in_group & (found.table["property"] == "links")]
            output.table(links[["on", "group", "layer", "mean", "low", "high"]], digits=1)


@simulate.command()
@printing()
def percolation(
    name: Name,
    on: On = None,
    removal: Annotated[limits.Removal, typer.Option(help="Which nodes fail first.")] = "random",
    points: Annotated[int, typer.Option(help="Values of p, the share of nodes kept.")] = 20,
    keep: Annotated[float, typer.Option(help="The p of each node's chance of surviving.")] = 0.7,
    join: Annotated[
        bool, typer.Option("--connect", help="First add links by reliability until all nodes are in.")
    ] = False,
    component: Annotated[
        limits.Component | None, typer.Option(help="Connected in every layer or, if that leaves none, by any.")
    ] = None,
    samples: Samples = 20,
    runs: Runs = 5,
    seed: Seed = 0,
    write: Write = False,
    plot: Plot = None,
) -> None:
    """The giant component as nodes fail. It also gives the threshold p_c.

    Example: mux simulate percolation demo --removal degree
    """
    from mux_graphdb.analysis.percolation import Percolation

    _run(name, Percolation(removal, points, runs, keep, join, component), on, samples, seed, write, plot)


@simulate.command()
@printing()
def walk(
    name: Name,
    on: On = None,
    steps: Annotated[int, typer.Option(help="Of each walker.")] = 300,
    switch: Annotated[float, typer.Option(help="The chance of changing layer in a step.")] = 0.2,
    walkers: Annotated[int, typer.Option(help="Walkers at once.")] = 10,
    start: Annotated[
        list[str] | None, typer.Option(metavar="NODE", help="Where they start. Default: anywhere.")
    ] = None,
    samples: Samples = 20,
    runs: Runs = 50,
    seed: Seed = 0,
    write: Write = False,
    plot: Plot = None,
) -> None:
    """The share of nodes that random walkers visit, over time.

    Example: mux simulate walk demo --start Central --write
    """
    from mux_graphdb.analysis.diffusion import Walk

    _run(name, Walk(steps, switch, walkers, tuple(start or ()), runs), on, samples, seed, write, plot)


@simulate.command()
@printing()
def spread(
    name: Name,
    on: On = None,
    rate: Annotated[
        str, typer.Option(help="The chance of infection per link and step; several with commas.")
    ] = "0.02,0.05,0.1,0.2,0.4",
    share: Annotated[float, typer.Option(help="Of the nodes, infected at the start.")] = 0.05,
    source: Annotated[list[str] | None, typer.Option(metavar="NODE", help="Or start from these nodes.")] = None,
    recovery: Annotated[float, typer.Option(help="The chance of recovering in a step, for SIR.")] = 0.0,
    order: Annotated[
        str | None, typer.Option(metavar="A,B", help="The layers in time. Default: their own order.")
    ] = None,
    cycles: Annotated[int, typer.Option(help="Times through the layers.")] = 1,
    samples: Samples = 20,
    runs: Runs = 20,
    seed: Seed = 0,
    write: Write = False,
    plot: Plot = None,
) -> None:
    """The share of nodes infected, by time and by rate. The layers follow each other in time.

    Example: mux simulate spread demo --rate 0.1,0.3 --cycles 5
    """
    from mux_graphdb.analysis.diffusion import Spread

    if isinstance(rates := per_layer("--rate", [rate]), dict):
        raise InputError("--rate takes numbers, like 0.1,0.3.")
    process = Spread(tuple(rates), share, tuple(source or ()), recovery, tuple(split(order)), cycles, runs)
    _run(name, process, on, samples, seed, write, plot)


@simulate.command()
@printing()
def closure(
    name: Name,
    node: Annotated[list[str] | None, typer.Option(metavar="N", help="A station that closes; repeat for more.")] = None,
    layer: Annotated[list[str] | None, typer.Option(metavar="L", help="A mode that stops; repeat for more.")] = None,
    count: Annotated[int, typer.Option(help="Stations to list.")] = 10,
    on: On = None,
    samples: Samples = 20,
    seed: Seed = 0,
    write: Write = False,
    plot: Plot = None,
) -> None:
    """What if stations close, or a mode stops? With neither, rank the most critical stations.

    Example: mux simulate closure demo --layer metro
    """
    import pandas as pd

    from mux_graphdb.analysis.journeys import Closure, CriticalStations

    ranking = CriticalStations(count)
    process = Closure(tuple(node or ()), tuple(layer or ())) if node or layer else ranking
    with connect() as db:
        found = db.simulate(name, process, _views(on), samples, seed, write)
    _draw_and_caution(plot, found)
    harmed = {
        view: forecast.nodes[forecast.nodes[["chance", "added_hops"]].gt(0).any(axis=1)]
        .head(count)
        .rename(columns={"chance": "share_cut_off"})
        for view, forecast in found.forecasts.items()
    }
    data = {view: forecast.to_dict() | {"nodes": harmed[view]} for view, forecast in found.forecasts.items()}
    view = "reconstruction" if "reconstruction" in harmed else next(iter(harmed))
    if output.for_programs(data, harmed[view] if process is ranking else found.curves, found.basis):
        return
    if process is not ranking:
        output.say(
            f"{name}: journeys between the other stations, without {', '.join([*(node or ()), *(layer or ())])}", "bold"
        )
        columns = {
            on: forecast.curve.set_index("measure").apply(_with_band, axis=1)
            for on, forecast in found.forecasts.items()
        }
        output.table(pd.DataFrame(columns).reset_index())
        output.say("Added hops and changes are per pair that is still connected.")
        if layer and "aggregate" in columns:
            output.say("The aggregate knows no modes, so stopping one takes nothing from it.")
        output.say()
    title = "the stations whose closure does most harm" if process is ranking else "the stations that suffer most"
    output.say(f"{name}: {title} ({view})", "bold")
    if harmed[view].empty:
        output.say("None: every journey stays as short as it was.")
    else:
        output.table(_whole_pairs(harmed[view]))


def _whole_pairs(nodes: pd.DataFrame) -> pd.DataFrame:
    return nodes.assign(pairs_cut_off=nodes["pairs_cut_off"].round().astype(int)) if "pairs_cut_off" in nodes else nodes


def _draw_and_caution(plot: str | None, found: Simulation | Properties) -> None:
    output.draw(plot, found)
    output.caution(found.notes)


def _with_band(point: pd.Series) -> str:
    mean, low, high = (
        f"{point[key]:,.0f}" if point.name == "pairs_cut_off" else f"{point[key]:.3f}"
        for key in ("mean", "low", "high")
    )
    return mean if low == high else f"{mean} ({low} to {high})"


def _views(on: list[str] | None) -> list[limits.On]:
    """The names in the values of --on, which the library checks."""
    return [cast(limits.On, view) for text in on or () for view in split(text)]


def _run(
    name: str,
    process: Process,
    on: list[str] | None,
    samples: int,
    seed: int,
    write: bool,
    plot: str | None,
) -> None:
    import pandas as pd

    with connect() as db:
        found = db.simulate(name, process, _views(on), samples, seed, write)
    _draw_and_caution(plot, found)
    counted = {"mutual": " The component is connected in every layer.", "any": " Any layer connects the component."}
    data = {view: forecast.to_dict() for view, forecast in found.forecasts.items()}
    basis = found.basis + counted.get(found.parameters.get("component", ""), "")
    if output.for_programs(data, found.curves, basis):
        return
    columns = {}
    for view, forecast in found.forecasts.items():
        curve = pd.DataFrame(forecast.values["final"]) if process.name == "spread" else forecast.curve
        curve = curve.set_index(curve.columns[0]).iloc[::-1].iloc[:: max(len(curve) // 10, 1)].iloc[::-1]
        columns[view] = curve.apply(_with_band, axis=1)
    output.say(
        f"{name}: the share of the nodes that "
        f"{'survive' if process.name == 'percolation' else f'are {process.outcome}'}",
        "bold",
    )
    output.table(pd.DataFrame(columns).reset_index())
    if process.name == "percolation":
        output.say()
        thresholds = pd.DataFrame({view: forecast.values for view, forecast in found.forecasts.items()}).T
        output.table(thresholds.rename_axis("on").reset_index())
        if thresholds["p_c"].isna().any():
            output.say("Where p_c is blank, too few nodes are connected to make a giant component at all.")
