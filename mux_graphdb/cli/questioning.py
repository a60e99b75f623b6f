"""mux explain, predict, suspects, route, changes and report."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Literal

import typer

from mux_graphdb.cli import output
from mux_graphdb.cli.app import app, connect
from mux_graphdb.cli.options import SHEET, Name, Plot, SheetFile, Text, printing, split
from mux_graphdb.errors import InputError
from mux_graphdb.limits import Fewest
from mux_graphdb.messages import LIKELY, listed, whole_percent

if TYPE_CHECKING:
    from mux_graphdb.api.explanation import Explanation


_SHOWN_LAYERS, _SHOWN_CHARACTERS, _ENDS = 4, 300, ("source", "target")
_SHOWN = 20


@app.command()
@printing()
def explain(
    name: Name,
    source: Annotated[str | None, typer.Argument(help="One end's id or label.")] = None,
    target: Annotated[str | None, typer.Argument(help="The other's.")] = None,
    row: Annotated[str | None, typer.Option(metavar="ID", help="One row: its id, or else its number.")] = None,
) -> None:
    """Say why an edge or a row is in each layer, or not.

    Example: mux explain demo Central "Rowan Gate"
    """
    with connect() as db:
        found = db.result(name).explain(source, target, row=row)
    if output.for_programs(found.to_dict(), found.reasons):
        return
    layers = found.layers.sort_values("reliability", ascending=False, kind="stable")
    layers = layers.head(max(_SHOWN_LAYERS, (layers["reliability"] >= LIKELY).sum()))
    output.say(f"{name}: {found.source} - {found.target}", "bold")
    for title, value in (found.row or {}).items():
        if title not in _ENDS:
            output.say(f"  {title}: {str(value)[:_SHOWN_CHARACTERS]}")
    output.say(found.summary)
    if found.row and (layers["basis"] == "observed").all():
        return
    for layer, reliability, basis, why in layers[["layer", "reliability", "basis", "why"]].itertuples(index=False):
        output.say()
        if basis != "inferred":
            state = basis if basis == "ruled out" else "present" if reliability else "absent"
            output.say(f"{layer}: {state}, since {why}" if why else f"{layer}: observed {state}", "bold")
            continue
        _show_reasons(found, layer, reliability)
    if len(found.layers) > len(layers):
        output.say(f"These are the {len(layers)} likeliest layers. --json and --csv give all.")
    for note in found.notes:
        output.say(note)


def _show_reasons(found: Explanation, layer: str, reliability: float) -> None:
    reasons = found.reasons[found.reasons["layer"] == layer]
    size = "".join(f" ({reason})" for reason in reasons["reason"][reasons["part"] == "size"])
    output.say(f"{layer}: {whole_percent(min(max(reliability, 1e-6), 1 - 1e-6))}{size}", "bold")
    if reliability < 0.01:
        return
    for effect, reason in reasons[reasons["effect"] != ""][["effect", "reason"]].itertuples(index=False):
        output.say(f"  {effect:16}  {reason}")


@app.command()
@printing()
def predict(
    name: Name,
    source: Annotated[str | None, typer.Argument(help="One end's id or label.")] = None,
    target: Annotated[str | None, typer.Argument(help="The other's.")] = None,
    pairs: Annotated[str | None, typer.Option(metavar="FILE", help="Many pairs, or new rows with values.")] = None,
    nodes: Annotated[str | None, typer.Option(metavar="FILE", help="The attributes of new nodes.")] = None,
) -> None:
    """Give the layers of pairs or new rows, by the stored model. A pair that is no edge is taken as if it were one.

    Example: mux predict demo Central "Rowan Gate"
    """
    from mux_graphdb.api.predicting import takes_new_nodes
    from mux_graphdb.network.names import find_nodes

    ends = [end for end in (source, target) if end is not None]
    if len(ends) != (2 if pairs is None else 0):
        raise InputError("Name two nodes, or give a table of source,target with --pairs.")
    with connect() as db:
        result = db.result(name)
    if pairs is None and len(set(ends := find_nodes(result.nodes, ends, takes_new_nodes(result.fit)))) == 1:
        raise InputError(f"Both names stand for the node {ends[0]!r}, and self-loops are no edges.")
    found = result.with_labels(result.predict([(ends[0], ends[1])] if pairs is None else pairs, nodes))
    if not output.for_programs(found):
        output.table(found)
        if new := result.join(found[["source", "target"]].drop_duplicates())["likeliest_layer"].isna().sum():
            output.say(f"{new:,} pair(s) are no edges. Theirs are the layers if they were, not the chance of an edge.")
    if unseen := sorted({*found["source"], *found["target"]} - set(result.nodes["id"])):
        output.tell(f"{len(unseen):,} node(s) are new to the network: {listed(unseen)}.")


@app.command()
@printing(csv=SHEET)
def suspects(
    name: Name,
    count: Annotated[int, typer.Option(metavar="K", help="How many.")] = 20,
    file: SheetFile = None,
) -> None:
    """List the labels that are the most likely to be wrong.

    Example: mux suspects demo --count 10 --output check.csv
    """
    with connect() as db:
        output.check_file(file, db, name)
        result = db.result(name)
    found, sheet = result.with_labels(result.suspects(count)), result.sheet(count, "suspects")
    output.write_sheet(file, sheet, name, result.layers)
    if output.for_programs(found, sheet):
        return
    output.table(found)
    if not found["chance_wrong"].gt(0.5).any():
        output.say("Each of these labels is more likely right than wrong.")


@app.command()
@printing()
def route(
    name: Name,
    source: Annotated[str, typer.Argument(metavar="FROM", help="The id or label of the first node.")],
    target: Annotated[str, typer.Argument(metavar="TO", help="That of the last.")],
    fewest: Annotated[Fewest, typer.Option(help="What counts first.")] = "changes",
    threshold: Annotated[float, typer.Option(metavar="Q", help="The least reliability; with 0, any edge.")] = 0,
) -> None:
    """Find a way with the fewest changes of layer, or the fewest hops.

    Example: mux route demo Central "Rowan Gate"
    """
    from mux_graphdb.messages import basis

    with connect() as db:
        result = db.result(name)
    legs = result.route(source, target, fewest, threshold)
    if not output.for_programs(legs, basis=basis(result.fit.evidence.directed)) and len(legs):
        output.table(legs)


@app.command()
@printing()
def changes(
    name: Name,
    start: Annotated[Text, typer.Option("--from", metavar="A", help="A layer, a time, or a run's number.")] = None,
    end: Annotated[Text, typer.Option("--to", metavar="B", help="Likewise. Default: the last two runs.")] = None,
    span: Annotated[Text, typer.Option(metavar="1d|1w", help="Of events, from each time on. Default: A to B.")] = None,
    nodes: Annotated[bool, typer.Option("--nodes", help="List who rises and falls beyond chance.")] = False,
    turnover: Annotated[bool, typer.Option("--turnover", help="List each layer's turnover.")] = False,
    on: Annotated[Literal["truth", "reconstruction"] | None, typer.Option(help="Default: the truth, if any.")] = None,
    plot: Plot = None,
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
    if output.for_programs(table, basis=found.basis):
        output.tell(f"{title}. {' '.join(found.notes_with_flags)}")
        return
    counts = found.links["change"].value_counts()
    kinds = ("appeared", "ended", "moved") if found.moves else ("appeared", "ended")
    output.say(f"{title}: " + ", ".join(f"{counts.get(kind, 0):,} {kind}" for kind in kinds), "bold")
    for note in found.notes_with_flags:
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
    from mux_graphdb.api import exporting

    if no_attributes and attributes is not None:
        raise InputError("Give either --attributes or --no-attributes.")
    allowed = split(attributes) if no_attributes or attributes is not None else None
    with connect() as db:
        path, held = exporting.write_report(db.connection, name, file, plot, allowed)
    output.say(f"Wrote {path}.")
    leave_out = " To leave them out, give --no-attributes, or name those to keep with --attributes."
    output.say(f"It holds values of: {', '.join(held)}.{leave_out}" if held else "It holds no attributes.")
    if plot:
        output.tell(f"Wrote {plot}.")
