"""mux explain, predict, suspects and route."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from mux_graphdb.choices import Fewest
from mux_graphdb.cli import output
from mux_graphdb.cli.app import app, connect
from mux_graphdb.cli.options import Csv, Json, Name, SheetCsv, SheetFile
from mux_graphdb.errors import InputError
from mux_graphdb.notes import LIKELY, listed, whole_percent

if TYPE_CHECKING:
    from mux_graphdb.api.explanation import Explanation

_SHOWN_LAYERS, _SHOWN_CHARACTERS, _ENDS = 4, 300, ("source", "target")


@app.command()
def explain(
    name: Name,
    source: Annotated[str | None, typer.Argument(help="One end's id or label.")] = None,
    target: Annotated[str | None, typer.Argument(help="The other's.")] = None,
    row: Annotated[str | None, typer.Option(metavar="ID", help="One row: its id, or else its number.")] = None,
    as_json: Json = False,
    as_csv: Csv = False,
) -> None:
    """Say why an edge or a row is in each layer, or not.

    Example: mux explain demo Central "Rowan Gate"
    """
    with connect() as db:
        found = db.result(name).explain(source, target, row=row)
    if output.for_programs(as_json, as_csv, found.to_dict(), found.reasons):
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
def predict(
    name: Name,
    source: Annotated[str | None, typer.Argument(help="One end's id or label.")] = None,
    target: Annotated[str | None, typer.Argument(help="The other's.")] = None,
    pairs: Annotated[str | None, typer.Option(metavar="FILE", help="Many pairs, or new rows with values.")] = None,
    nodes: Annotated[str | None, typer.Option(metavar="FILE", help="The attributes of new nodes.")] = None,
    as_json: Json = False,
    as_csv: Csv = False,
) -> None:
    """Give the layers of pairs or new rows, by the stored model. A pair that is no edge is taken as if it were one.

    Example: mux predict demo Central "Rowan Gate"
    """
    from mux_graphdb.api.predicting import takes_new_nodes
    from mux_graphdb.model.names import find_nodes

    ends = [end for end in (source, target) if end is not None]
    if len(ends) != (2 if pairs is None else 0):
        raise InputError("Name two nodes, or give a table of source,target with --pairs.")
    with connect() as db:
        result = db.result(name)
    if pairs is None and len(set(ends := find_nodes(result.nodes, ends, takes_new_nodes(result.fit)))) == 1:
        raise InputError(f"Both names stand for the node {ends[0]!r}, and self-loops are no edges.")
    found = result.with_labels(result.predict([(ends[0], ends[1])] if pairs is None else pairs, nodes))
    if not output.for_programs(as_json, as_csv, found):
        output.table(found)
        if new := result.join(found[["source", "target"]].drop_duplicates())["likeliest_layer"].isna().sum():
            output.say(f"{new:,} pair(s) are no edges. Theirs are the layers if they were, not the chance of an edge.")
    if unseen := sorted({*found["source"], *found["target"]} - set(result.nodes["id"])):
        output.tell(f"{len(unseen):,} node(s) are new to the network: {listed(unseen)}.")


@app.command()
def suspects(
    name: Name,
    count: Annotated[int, typer.Option(metavar="K", help="How many.")] = 20,
    file: SheetFile = None,
    as_json: Json = False,
    as_csv: SheetCsv = False,
) -> None:
    """List the labels that are the most likely to be wrong.

    Example: mux suspects demo --count 10 --output check.csv
    """
    with connect() as db:
        output.check_file(file, db, name)
        result = db.result(name)
    found, sheet = result.with_labels(result.suspects(count)), result.sheet(count, "suspects")
    output.write_sheet(file, sheet, name, result.layers)
    if output.for_programs(as_json, as_csv, found, sheet):
        return
    output.table(found)
    if not found["chance_wrong"].gt(0.5).any():
        output.say("Each of these labels is more likely right than wrong.")


@app.command()
def route(
    name: Name,
    source: Annotated[str, typer.Argument(metavar="FROM", help="The id or label of the first node.")],
    target: Annotated[str, typer.Argument(metavar="TO", help="That of the last.")],
    fewest: Annotated[Fewest, typer.Option(help="What counts first.")] = "changes",
    threshold: Annotated[float, typer.Option(metavar="Q", help="The least reliability; with 0, any edge.")] = 0,
    as_json: Json = False,
    as_csv: Csv = False,
) -> None:
    """Find a way with the fewest changes of layer, or the fewest hops.

    Example: mux route demo Central "Rowan Gate"
    """
    from mux_graphdb.notes import basis

    with connect() as db:
        result = db.result(name)
    legs = result.route(source, target, fewest, threshold)
    if not output.for_programs(as_json, as_csv, legs, basis=basis(result.fit.evidence.directed)) and len(legs):
        output.table(legs)
