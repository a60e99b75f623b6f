"""mux list, show, reset, drop, query, export, materialize and subset."""

from __future__ import annotations

import sys
from contextlib import suppress
from typing import Annotated, Any

import typer

from mux_graphdb.cli import output
from mux_graphdb.cli.app import app, confirm, connect, look
from mux_graphdb.cli.importing import show_summary
from mux_graphdb.cli.options import Name, Seed, Since, Text, Until, printing, split
from mux_graphdb.errors import InputError, MuxError
from mux_graphdb.limits import Exportable
from mux_graphdb.messages import as_options

_OF_RUN = ["model", "at", "since", "until", *(f"expected_{of}error" for of in ("edge_", "", "row_", "annotation_"))]
_ENDINGS = ".csv .tsv .xlsx .parquet .jsonl .graphml .gexf .mpx .edges _config.txt"
Threshold = Annotated[float, typer.Option(metavar="Q", help="The least reliability of a link.")]
_OF_RUN += ["new_label_error", "accuracy", "notes"]
_IN_SETTINGS = ("sparse", "layer_by", "max_removed", "max_error", "prefix")


@app.command("list")
@printing()
def list_networks(
    check: Annotated[bool, typer.Option("--check", help="Search the unchecked ones for other clients' edits.")] = False,
) -> None:
    """List the stored networks.

    Example: mux list
    """
    from mux_graphdb.api import querying

    with look() as db:
        found = querying.list_networks(db, check)
    if output.for_programs(found):
        return
    if found.empty:
        output.say("No networks yet. Try: mux demo")
    else:
        output.table(found.drop(columns="checked"))
        if not found["checked"].all():
            output.tell("Unchecked: current, unless another client has edited it. --check searches for such edits.")


@app.command()
@printing()
def show(name: Name) -> None:
    """Show a network's size, layers, settings, status and latest run.

    Example: mux show demo
    """
    from mux_graphdb.api import querying
    from mux_graphdb.formats.reading import NO_HEADER

    with look() as db:
        shown = querying.show(db, name)
    if not output.for_programs(shown):
        run = shown["run"] or {}
        settings = shown["settings"]
        flags = {("degrees" if key == "known_degrees" else key): value for key, value in settings.items()}
        facts = {key: value for key, value in shown.items() if key not in ("run", "settings", *_IN_SETTINGS)}
        facts["settings"] = as_options({key: value for key, value in flags.items() if key != "readings"})
        output.facts(facts | {key: run.get(key) for key in _OF_RUN})
        for header, flags in settings.get("readings", {}).items():
            if header.startswith(NO_HEADER):
                output.say(f"The questions of {header} get {as_options(flags)}")
            else:
                output.say(f"A table of {header} is read with {as_options(flags)}")


@app.command()
def reset(
    name: Name, settings: Annotated[list[str], typer.Argument(metavar="SETTING...", help="Flags without their dashes.")]
) -> None:
    """Put settings that `mux show` lists back to their defaults.

    Example: mux reset demo keep missing
    """
    with connect() as db:
        db.reset(name, *settings)
    output.say(f"{name}: reset {', '.join(settings)}.")


@app.command()
def drop(
    name: Annotated[list[str], typer.Argument(metavar="NET...", help="Networks, or patterns like 'town-*'.")],
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Also delete your own relationships to its nodes.")] = False,
) -> None:
    """Delete networks and their results.

    Example: mux drop demo --yes
    """
    with connect() as db:
        names, failed = db.matching(*name), False
        if not yes:
            confirm(f"Dropping {', '.join(map(repr, names))} cannot be undone.")
        for one in names:
            try:
                db.drop(one, force)
                output.say(f"Dropped {one}.")
            except MuxError as error:
                if len(names) == 1:
                    raise
                output.failure(one, error)
                failed = True
    if failed:
        raise typer.Exit(1)


@app.command()
@printing()
def query(
    cypher: Annotated[
        str | None, typer.Argument(metavar="[CYPHER | NAME]", help="Cypher, - to read it in, or a named query.")
    ] = None,
    parameters: Annotated[
        list[str] | None,
        typer.Option("--param", "-p", metavar="KEY=VALUE", help="A parameter. KEY:=JSON gives it an exact type."),
    ] = None,
    write: Annotated[bool, typer.Option("--write", help="Let the query change the database.")] = False,
) -> None:
    """Run Cypher or a named query; alone, list the named queries.

    Example: mux query hubs -p network=demo
    """
    import pandas as pd

    from mux_graphdb.api import querying
    from mux_graphdb.store.schema import named_queries

    if cypher is None:
        rows = [(name, found.description, found.usage) for name, found in named_queries().items()]
        frame = pd.DataFrame(rows, columns=["name", "answers", "parameters"])
    else:
        cypher = sys.stdin.read() if cypher == "-" else cypher
        values = dict(_parameter(text, cypher) for text in parameters or ())
        with look() as db:
            found_rows = querying.query(db, cypher, values, write)
        for note in found_rows.notes:
            output.tell(note)
        frame = pd.DataFrame(found_rows, columns=found_rows.columns, dtype=object)
    if not output.for_programs(frame):
        output.table(frame) if len(frame) else output.tell("No rows.")


def _parameter(text: str, cypher: str) -> tuple[str, Any]:
    """A value is text, unless it reads as JSON and does not stand for a name: node 7 is the text '7'."""
    import json
    import re

    key, equals, value = text.partition("=")
    if not equals or not key:
        raise InputError(f"-p {text!r} must be written KEY=VALUE.")
    if key.endswith(":"):
        try:
            return key[:-1], json.loads(value)
        except ValueError:
            raise InputError(f"-p {text!r}: what follows := must be JSON.") from None
    for_name = re.search(rf"\b(?:id|network|layer|name)\s*(?::|=|<>)\s*\${re.escape(key)}\b", cypher)
    if " " in cypher and not for_name:
        with suppress(ValueError):
            parsed = json.loads(value, parse_constant=str)
            return key, value if isinstance(parsed, int) and abs(parsed) >= 2**63 else parsed
    return key, value


@app.command()
@printing(csv=None)
def export(
    name: Name,
    path: Annotated[str, typer.Argument(metavar="FILE", help=f"Its ending gives the format: {_ENDINGS}")],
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
) -> None:
    """Write a result, or a network's inputs, to a file.

    Example: mux export demo layers.graphml --threshold 0.9
    """
    options = dict(locals())
    with connect() as db:
        written = db.export(**options)
    files = [str(path) for path in written]
    if not output.for_programs({"files": files}):
        output.say(f"Wrote {', '.join(files)}.")


@app.command()
@printing()
def materialize(
    name: Name,
    threshold: Threshold = 0.5,
    remove: Annotated[bool, typer.Option("--remove", help="Take the types away again.")] = False,
) -> None:
    """Give each layer a relationship type of its own. Browser, Bloom and GDS go by types.

    Example: mux materialize demo --threshold 0.8
    """
    import pandas as pd

    with connect() as db:
        types = pd.DataFrame(db.materialize(name, None if remove else threshold).items(), columns=["layer", "type"])
    if not output.for_programs(types):
        output.say("Removed.") if remove else output.table(types)


@app.command()
@printing()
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
) -> None:
    """Make part of a network a network of its own.

    Example: mux subset demo centre --around Central --hops 3
    """
    options: dict[str, Any] = dict(locals(), layers=split(layers))
    with connect() as db:
        summary = db.subset(**options)
    if not output.for_programs(summary.to_dict()):
        show_summary(summary)
