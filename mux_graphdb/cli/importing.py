"""mux import."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from mux_graphdb.choices import (
    Aggregation,
    Blank,
    ChangedRows,
    Conflicts,
    LayerBy,
    Lists,
    MissingEnds,
    PointZero,
    ZeroWeight,
)
from mux_graphdb.cli import output
from mux_graphdb.cli.app import app, connect
from mux_graphdb.cli.options import MaxRemoved, Name, Text, printing, split
from mux_graphdb.errors import MuxError
from mux_graphdb.formats.registry import FORMAT_HELP

if TYPE_CHECKING:
    from mux_graphdb.ingest.summary import ImportSummary


@app.command("import")
@printing()
def import_links(
    name: Name,
    files: Annotated[
        list[str] | None, typer.Argument(metavar="FILE...", help="Files, folders, or - for input.")
    ] = None,
    truth: Annotated[bool | None, typer.Option(help="The files list every link of every layer.")] = None,
    complete_labels: Annotated[
        bool | None, typer.Option(help="A labelled edge is in none of the other layers.")
    ] = None,
    layers: Annotated[Text, typer.Option(metavar="A,B", help="Layers that no row names.")] = None,
    surveyed: Annotated[Text, typer.Option(metavar="FILE", help="A node,layer table of surveyed nodes.")] = None,
    respondents: Annotated[
        Text, typer.Option(metavar="FILE", help="A table of the nodes that named all their links: node, perhaps layer.")
    ] = None,
    nodes: Annotated[
        Text, typer.Option(metavar="FILE", help="A table of id and node attributes, such as type.")
    ] = None,
    allowed: Annotated[
        Text, typer.Option(metavar="FILE", help="The types that layers can join: layer,source_type,target_type.")
    ] = None,
    symmetric: Annotated[Text, typer.Option(metavar="A,B", help="Layers whose directed links go both ways.")] = None,
    exclusive: Annotated[bool, typer.Option("--exclusive", help="Every edge is in exactly one layer.")] = False,
    edge_attributes: Annotated[
        Text, typer.Option(metavar="A,B", help="Columns to keep as evidence, of any type.")
    ] = None,
    layer_columns: Annotated[
        Text, typer.Option(metavar="A,B", help="A column per layer: yes, no, a weight, or blank for unknown.")
    ] = None,
    row_id: Annotated[
        Text, typer.Option(metavar="COLUMN", help="Tells rows apart: a later row corrects its id's.")
    ] = None,
    changed_rows: Annotated[
        ChangedRows | None, typer.Option(help="For a row with a stored one's ends, layer and time, and other values.")
    ] = None,
    conflicts: Annotated[Conflicts | None, typer.Option(help="For labels that disagree. At first: refuse.")] = None,
    window: Annotated[Text, typer.Option(metavar="1h|1d|1w|1mo", help="Make a layer of each time window.")] = None,
    directed: Annotated[
        bool | None, typer.Option("--directed/--undirected", help="Default: as the file says, else undirected.")
    ] = None,
    aggregation: Annotated[Aggregation | None, typer.Option(help="How layers make edges. Default: or.")] = None,
    aggregate_weights: Annotated[
        bool, typer.Option("--aggregate-weights", help="With --truth: edges weigh the sum of their links.")
    ] = False,
    remove: Annotated[bool, typer.Option("--remove", help="Retract these rows.")] = False,
    replace: Annotated[bool, typer.Option("--replace", help="Make the data equal this snapshot.")] = False,
    keep_last: Annotated[int | None, typer.Option(metavar="N", help="Retire all but the latest N windows.")] = None,
    keep: Annotated[Text, typer.Option(metavar="SPAN", help="Retire all but the latest span, such as 30d.")] = None,
    max_removed: MaxRemoved = None,
    known: Annotated[
        bool | None, typer.Option("--known/--no-known", help="Every link is on record: infer nothing.")
    ] = None,
    lasting: Annotated[
        bool, typer.Option("--lasting", help="These rows, or their removal, are answers: no data overrules them.")
    ] = False,
    rejects: Annotated[Text, typer.Option(metavar="FILE", help="Set bad rows aside here; import the others.")] = None,
    each: Annotated[bool, typer.Option("--each", help="A network per file: NET-file, or NET with it for *.")] = False,
    cypher: Annotated[Text, typer.Option(metavar="Q", help="Read the link table out of your own graph.")] = None,
    nodes_cypher: Annotated[Text, typer.Option(metavar="Q", help="Likewise, a table of id and attributes.")] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show how the input is understood; store nothing.")
    ] = False,
    format: Annotated[Text, typer.Option(help=FORMAT_HELP)] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Pass --max-removed, take an old file as new, or go on after a kill.")
    ] = False,
    columns: Annotated[Text, typer.Option(help="By position: time,source,target. By name: source=A,target=B.")] = None,
    header: Annotated[
        bool | None, typer.Option("--header/--no-header", help="With --columns by position: is the first row a header?")
    ] = None,
    zero_weight: Annotated[ZeroWeight | None, typer.Option(help="What a weight of 0 means.")] = None,
    point_zero: Annotated[PointZero | None, typer.Option(help="The .0 of names like 2.0.")] = None,
    blank: Annotated[Blank | None, typer.Option(help="What a blank in present means, beside a written yes.")] = None,
    missing_ends: Annotated[MissingEnds | None, typer.Option(help="An end like NULL or -99, among numbers.")] = None,
    lists: Annotated[Lists | None, typer.Option(help="A target like 'Bob, Eve'.")] = None,
    unlabelled: Annotated[Text, typer.Option(metavar="LAYER", help="Its rows only say that there is an edge.")] = None,
    id_scope: Annotated[
        Text, typer.Option(metavar="WHERE", help="Where an id is unique: a column, file, ends, type, label or none.")
    ] = None,
    categories: Annotated[Text, typer.Option(metavar="A,B", help="Attributes to read as text, not numbers.")] = None,
    encoding: Annotated[Text, typer.Option(help="Such as cp1251, where it cannot be told.")] = None,
    separator: Annotated[Text, typer.Option(help="A character, tab or space.")] = None,
    decimal: Annotated[Text, typer.Option(metavar=".|,", help="The decimal mark.")] = None,
    time_format: Annotated[Text, typer.Option(help="dmy, mdy, excel, s, ms, us, ns, or like %d.%m.%Y.")] = None,
    timezone: Annotated[Text, typer.Option(help="Of windows, and of times that name none. Default: UTC.")] = None,
    sheet: Annotated[Text, typer.Option(help="The sheet of a workbook.")] = None,
    layer_by: Annotated[
        LayerBy | None,
        typer.Option(help="What makes a layer: each file or sheet or, in GTFS, the others. At first: mode."),
    ] = None,
    date: Annotated[Text, typer.Option(metavar="YYYY-MM-DD", help="GTFS: only this day's service.")] = None,
    interchange: Annotated[
        float | None, typer.Option(metavar="METRES", help="Make one node of stops that are this near, such as 300.")
    ] = None,
    guard: Annotated[bool, typer.Option(help="In CSV, take the ' off names that look like formulas.")] = True,
) -> None:
    """Add files to a network, making it if it is new. It remembers its settings, and the flags of each header.

    Example: mux import mine edges.csv --layers tube,bus
    """
    from mux_graphdb.paths import matching
    from mux_graphdb.request import ReadOptions

    options = ReadOptions(
        columns=columns,
        header=header,
        zero_weight=zero_weight,
        point_zero=point_zero,
        blank=blank,
        missing_ends=missing_ends,
        lists=lists,
        unlabelled=unlabelled,
        id_scope=id_scope,
        categories=tuple(split(categories)),
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        format=format,
        time_format=time_format,
        timezone=timezone,
        sheet=sheet,
        layer_by=layer_by,
        date=date,
        guard=guard,
    )
    with connect() as db:
        done = (db.import_each if each else db.import_links)(
            name,
            *matching(files or ()),
            truth=truth,
            complete_labels=complete_labels,
            layers=split(layers),
            surveyed=surveyed,
            respondents=respondents,
            nodes=nodes,
            allowed=allowed,
            symmetric=split(symmetric),
            exclusive=exclusive,
            edge_attributes=split(edge_attributes),
            layer_columns=split(layer_columns),
            row_id=row_id,
            changed_rows=changed_rows,
            max_removed=max_removed,
            conflicts=conflicts,
            interchange=interchange,
            window=window,
            directed=directed,
            aggregation=aggregation,
            aggregate_weights=aggregate_weights or None,
            remove=remove,
            replace=replace,
            keep_last=keep_last,
            keep=keep,
            known=known,
            lasting=lasting,
            rejects=rejects,
            cypher=cypher,
            nodes_cypher=nodes_cypher,
            dry_run=dry_run,
            force=force,
            options=options,
        )
    if isinstance(done, dict):
        _show_each(done)
    elif not output.for_programs(done.to_dict(), done.preview):
        show_summary(done, dry_run)


def _show_each(done: dict[str, ImportSummary | MuxError]) -> None:
    reports = [
        output.failure(name, found) if isinstance(found, MuxError) else found.to_dict() for name, found in done.items()
    ]
    output.batch(reports, ["nodes", "edges", "layers", "rows", "changed", "status"])


def show_summary(summary: ImportSummary, dry_run: bool = False) -> None:
    def counts(found: dict[str, int]) -> str:
        return ", ".join(f"{count:,} {kind.replace('_', ' ')}" for kind, count in found.items())

    layers = ", ".join(summary.layers if len(summary.layers) <= 8 else [*summary.layers[:4], "...", summary.layers[-1]])
    read = f"{summary.nodes:,} nodes, {summary.edges:,} edges, {len(summary.layers)} layers"
    read += f" ({layers})" if layers else ""
    if summary.rows and not summary.nodes:  # A sheet of rows names no nodes.
        read = f"{summary.rows:,} answers on rows"
    output.say(f"{summary.network}: read {read}", "bold")
    parts = {"Added": summary.added, "Updated": summary.updated, "Removed": summary.removed}
    for word, found in parts.items():
        if found:
            output.say(f"{f'To be {word.lower()}' if dry_run else word}: {counts(found)}.")
    if not summary.changed:
        output.say("Nothing changed.")
    if summary.corrected:
        output.say(f"Corrected: {summary.corrected:,} earlier observation(s), which the new rows contradict.")
    if summary.left_out:
        output.say("Left out: " + ", ".join(f"{count:,} {what}" for what, count in summary.left_out.items()) + ".")
    for note in _once_for_all_files(summary.notes):
        output.say(f"- {note}", "dim")
    if summary.preview is not None:
        output.table(summary.preview)
        output.say("This was a dry run: nothing was stored.", "bold")
    if summary.status == "stale" and not dry_run:
        output.say(f"The result is stale. Run: mux reconstruct {summary.network}")


def _once_for_all_files(notes: list[str]) -> list[str]:
    """Notes that say the same of several files, each after its name and a colon, become one."""
    alike: dict[str, list[str]] = {}
    for note in notes:
        alike.setdefault(note.partition(": ")[2] or note, []).append(note)
    return [first.replace(": ", f" and {len(rest):,} more: ", 1) if rest else first for first, *rest in alike.values()]
