"""mux export, materialize and subset."""

from __future__ import annotations

from typing import Annotated

import typer

from mux_graphdb.choices import Exportable
from mux_graphdb.cli import output
from mux_graphdb.cli.app import app, connect
from mux_graphdb.cli.importing import show_summary
from mux_graphdb.cli.options import Csv, Json, Name, Seed, Since, Text, Until, split

Threshold = Annotated[float, typer.Option(metavar="Q", help="The least reliability of a link.")]


@app.command()
def export(
    name: Name,
    file: Annotated[str, typer.Argument(help=".csv .tsv .xlsx .parquet .jsonl .graphml .gexf .mpx .edges _config.txt")],
    threshold: Annotated[
        float | None,
        typer.Option(metavar="Q", help="Only links this reliable. Default: 0.5, and each edge's likeliest."),
    ] = None,
    likeliest: Annotated[
        bool, typer.Option("--likeliest", help="With --threshold too, give each edge its likeliest layer.")
    ] = False,
    what: Annotated[Exportable, typer.Option(help="The result, or one of the inputs.")] = "reconstruction",
    samples: Annotated[int, typer.Option(help="How many to stack, for --what samples or node-samples.")] = 20,
    seed: Seed = 0,
    format: Annotated[Text, typer.Option(help="Where the file's name does not tell.")] = None,
    guard: Annotated[bool, typer.Option(help="In CSV, put ' before names that look like formulas.")] = True,
    as_json: Json = False,
) -> None:
    """Write a result, or a network's inputs, to a file.

    Example: mux export demo layers.graphml --threshold 0.9
    """
    with connect() as db:
        written = db.export(
            name,
            file,
            threshold,
            what=what,
            format=format,
            guard=guard,
            likeliest=likeliest,
            samples=samples,
            seed=seed,
        )
    files = [str(path) for path in written]
    if not output.for_programs(as_json, False, {"files": files}):
        output.say(f"Wrote {', '.join(files)}.")


@app.command()
def materialize(
    name: Name,
    threshold: Threshold = 0.5,
    remove: Annotated[bool, typer.Option("--remove", help="Take the types away again.")] = False,
    as_json: Json = False,
    as_csv: Csv = False,
) -> None:
    """Give each layer a relationship type of its own. Browser, Bloom and GDS go by types.

    Example: mux materialize demo --threshold 0.8
    """
    import pandas as pd

    with connect() as db:
        types = pd.DataFrame(db.materialize(name, None if remove else threshold).items(), columns=["layer", "type"])
    if not output.for_programs(as_json, as_csv, types):
        output.say("Removed.") if remove else output.table(types)


@app.command()
def subset(
    name: Name,
    new: Annotated[str, typer.Argument(metavar="NEW", help="The part's name.")],
    nodes: Annotated[Text, typer.Option(metavar="FILE", help="A list of nodes, or a table with an id column.")] = None,
    around: Annotated[Text, typer.Option(metavar="NODE", help="The nodes within --hops of this one.")] = None,
    hops: Annotated[int, typer.Option(metavar="K", help="Steps on the aggregate, in either direction.")] = 1,
    cypher: Annotated[Text, typer.Option(metavar="Q", help="A query that returns nodes or their ids.")] = None,
    layers: Annotated[Text, typer.Option(metavar="A,B", help="The layers to keep.")] = None,
    since: Since = None,
    until: Until = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace NEW if it exists.")] = False,
    as_json: Json = False,
    as_csv: Csv = False,
) -> None:
    """Make part of a network a network of its own.

    Example: mux subset demo centre --around Central --hops 3
    """
    with connect() as db:
        summary = db.subset(
            name,
            new,
            nodes=nodes,
            around=around,
            hops=hops,
            cypher=cypher,
            layers=split(layers),
            since=since,
            until=until,
            overwrite=overwrite,
        )
    if not output.for_programs(as_json, as_csv, summary.to_dict()):
        show_summary(summary)
