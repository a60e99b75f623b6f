"""mux import, with the questions that it asks about ambiguous input, and mux sync."""

from __future__ import annotations

import re
import shlex
import sys
from collections.abc import Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from mux_graphdb.cli import output
from mux_graphdb.cli.app import app, connect
from mux_graphdb.cli.options import MaxRemoved, Name, Names, Text, Tolerance, printing, split
from mux_graphdb.cli.reconstructing import show_run
from mux_graphdb.errors import InputError, MuxError, Question, QuestionError
from mux_graphdb.formats.registry import FORMAT_HELP
from mux_graphdb.limits import (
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
from mux_graphdb.messages import Description, as_options, percent, quoted

if TYPE_CHECKING:
    from mux_graphdb.api.syncing import SyncSummary
    from mux_graphdb.ingest.import_summary import ImportSummary

_OF_THE_COMMAND = ("name", "files", "each")
_LISTS = ("layers", "symmetric", "edge_attributes", "layer_columns", "categories")  # Their values are written A,B.


class _InPanels(TyperCommand):
    """Help with the flags under the titles of their panels. Typer's own panels need Rich, which would make help slow.

    A flag that names no panel is in that of the flag before it.
    """

    def format_options(self, ctx: Any, formatter: Any) -> None:
        panels: dict[str, list[tuple[str, str]]] = {}
        title = "Arguments"
        for parameter in self.params:
            title = getattr(parameter, "rich_help_panel", None) or title
            if record := parameter.get_help_record(ctx):
                panels.setdefault(title, []).append(record)
        for title, records in panels.items():
            with formatter.section(title):
                formatter.write_dl(records)


@app.command("import", cls=_InPanels)
@printing()
def import_links(
    name: Name,
    files: Annotated[
        list[str] | None, typer.Argument(metavar="FILE...", help="Files, folders, or - for input.")
    ] = None,
    layers: Annotated[
        Text, typer.Option(metavar="A,B", help="Layers that no row names.", rich_help_panel="Everyday")
    ] = None,
    nodes: Annotated[
        Text, typer.Option(metavar="FILE", help="A table of id and node attributes, such as type.")
    ] = None,
    columns: Annotated[Text, typer.Option(help="By position: time,source,target. By name: source=A,target=B.")] = None,
    directed: Annotated[
        bool | None, typer.Option("--directed/--undirected", help="Default: as the file says, else undirected.")
    ] = None,
    edge_attributes: Annotated[
        Text, typer.Option(metavar="A,B", help="Columns to keep as evidence, of any type.")
    ] = None,
    complete_labels: Annotated[
        bool | None, typer.Option(help="A labelled edge is in none of the other layers.")
    ] = None,
    known: Annotated[
        bool | None, typer.Option("--known/--no-known", help="Every link is on record: infer nothing.")
    ] = None,
    truth: Annotated[bool | None, typer.Option(help="The files list every link of every layer.")] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show how the input is understood; store nothing.")
    ] = False,
    cypher: Annotated[
        Text,
        typer.Option(metavar="Q", help="Read the link table out of your own graph.", rich_help_panel="Other inputs"),
    ] = None,
    nodes_cypher: Annotated[Text, typer.Option(metavar="Q", help="Likewise, a table of id and attributes.")] = None,
    surveyed: Annotated[Text, typer.Option(metavar="FILE", help="A node,layer table of surveyed nodes.")] = None,
    respondents: Annotated[
        Text, typer.Option(metavar="FILE", help="A table of the nodes that named all their links: node, perhaps layer.")
    ] = None,
    each: Annotated[bool, typer.Option("--each", help="A network per file: NET-file, or NET with it for *.")] = False,
    layer_columns: Annotated[
        Text,
        typer.Option(
            metavar="A,B",
            help="A column per layer: yes, no, a weight, or blank for unknown.",
            rich_help_panel="What the layers are",
        ),
    ] = None,
    layer_by: Annotated[
        LayerBy | None,
        typer.Option(help="What makes a layer: each file or sheet or, in GTFS, the others. At first: mode."),
    ] = None,
    window: Annotated[Text, typer.Option(metavar="1h|1d|1w|1mo", help="Make a layer of each time window.")] = None,
    unlabelled: Annotated[Text, typer.Option(metavar="LAYER", help="Its rows only say that there is an edge.")] = None,
    allowed: Annotated[
        Text, typer.Option(metavar="FILE", help="The types that layers can join: layer,source_type,target_type.")
    ] = None,
    symmetric: Annotated[Text, typer.Option(metavar="A,B", help="Layers whose directed links go both ways.")] = None,
    exclusive: Annotated[bool, typer.Option("--exclusive", help="Every edge is in exactly one layer.")] = False,
    aggregation: Annotated[Aggregation | None, typer.Option(help="How layers make edges. Default: or.")] = None,
    aggregate_weights: Annotated[
        bool, typer.Option("--aggregate-weights", help="With --truth: edges weigh the sum of their links.")
    ] = False,
    replace: Annotated[
        bool,
        typer.Option("--replace", help="Make the data equal this snapshot.", rich_help_panel="Updates and corrections"),
    ] = False,
    remove: Annotated[bool, typer.Option("--remove", help="Retract these rows.")] = False,
    lasting: Annotated[
        bool, typer.Option("--lasting", help="These rows, or their removal, are answers: no data overrules them.")
    ] = False,
    row_id: Annotated[
        Text, typer.Option(metavar="COLUMN", help="Tells rows apart: a later row corrects its id's.")
    ] = None,
    changed_rows: Annotated[
        ChangedRows | None, typer.Option(help="For a row with a stored one's ends, layer and time, and other values.")
    ] = None,
    conflicts: Annotated[Conflicts | None, typer.Option(help="For labels that disagree. At first: refuse.")] = None,
    rejects: Annotated[Text, typer.Option(metavar="FILE", help="Set bad rows aside here; import the others.")] = None,
    keep: Annotated[Text, typer.Option(metavar="SPAN", help="Retire all but the latest span, such as 30d.")] = None,
    keep_last: Annotated[int | None, typer.Option(metavar="N", help="Retire all but the latest N windows.")] = None,
    max_removed: MaxRemoved = None,
    force: Annotated[
        bool, typer.Option("--force", help="Pass --max-removed, take an old file as new, or go on after a kill.")
    ] = False,
    date: Annotated[
        Text, typer.Option(metavar="YYYY-MM-DD", help="GTFS: only this day's service.", rich_help_panel="Timetables")
    ] = None,
    interchange: Annotated[
        float | None, typer.Option(metavar="METRES", help="Make one node of stops that are this near, such as 300.")
    ] = None,
    format: Annotated[Text, typer.Option(help=FORMAT_HELP, rich_help_panel="Ambiguous files")] = None,
    header: Annotated[
        bool | None, typer.Option("--header/--no-header", help="With --columns by position: is the first row a header?")
    ] = None,
    sheet: Annotated[Text, typer.Option(help="The sheet of a workbook.")] = None,
    encoding: Annotated[Text, typer.Option(help="Such as cp1251, where it cannot be told.")] = None,
    separator: Annotated[Text, typer.Option(help="A character, tab or space.")] = None,
    decimal: Annotated[Text, typer.Option(metavar=".|,", help="The decimal mark.")] = None,
    time_format: Annotated[Text, typer.Option(help="dmy, mdy, excel, s, ms, us, ns, or like %d.%m.%Y.")] = None,
    timezone: Annotated[Text, typer.Option(help="Of windows, and of times that name none. Default: UTC.")] = None,
    id_scope: Annotated[
        Text, typer.Option(metavar="WHERE", help="Where an id is unique: a column, file, ends, type, label or none.")
    ] = None,
    categories: Annotated[Text, typer.Option(metavar="A,B", help="Attributes to read as text, not numbers.")] = None,
    zero_weight: Annotated[ZeroWeight | None, typer.Option(help="What a weight of 0 means.")] = None,
    point_zero: Annotated[PointZero | None, typer.Option(help="The .0 of names like 2.0.")] = None,
    blank: Annotated[Blank | None, typer.Option(help="What a blank in present means, beside a written yes.")] = None,
    missing_ends: Annotated[MissingEnds | None, typer.Option(help="An end like NULL or -99, among numbers.")] = None,
    lists: Annotated[Lists | None, typer.Option(help="A target like 'Bob, Eve'.")] = None,
    guard: Annotated[bool, typer.Option(help="In CSV, take the ' off names that look like formulas.")] = True,
) -> None:
    """Add files to a network, making it if it is new. It remembers its settings, and the flags of each header.

    Example: mux import mine edges.csv --layers tube,bus
    """
    # Each other flag is the parameter of the same name, of `ReadOptions` or of `Database.import_links`.
    flags = {flag: value for flag, value in locals().items() if flag not in _OF_THE_COMMAND}

    from mux_graphdb.paths import matching
    from mux_graphdb.request import ReadOptions

    flags |= {flag: split(flags[flag]) for flag in _LISTS} | {"aggregate_weights": aggregate_weights or None}
    options = ReadOptions(**{option.name: flags.pop(option.name) for option in fields(ReadOptions)})
    with connect() as db:
        done = (db.import_each if each else db.import_links)(name, *matching(files or ()), **flags, options=options)
    if isinstance(done, dict):
        _show_each(done)
    elif not output.for_programs(done.to_dict(), done.preview):
        show_summary(done, dry_run)
        if done.status == "new" and done.changed and len(done.layers) > 1:
            step = "observe {} --fraction 0.25" if "truth_links" in done.added else "reconstruct {}"
            output.say(f"Next: mux {step.format(quoted(name))}")


def _show_each(done: dict[str, ImportSummary | MuxError]) -> None:
    reports = [
        output.failure(name, found) if isinstance(found, MuxError) else found.to_dict() for name, found in done.items()
    ]
    output.batch(reports, ["nodes", "edges", "layers", "rows", "changed", "status"])


def show_summary(summary: ImportSummary, dry_run: bool = False) -> None:
    """Print what an import read and changed. A repeated import leaves out the notes that only describe its input."""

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
    notes = [note for note in summary.notes if not (summary.is_repeat and isinstance(note, Description))]
    for note in _once_for_all_files(notes):
        output.say(f"- {note}", "dim")
    if summary.preview is not None:
        output.table(summary.preview)
        output.say("This was a dry run: nothing was stored.", "bold")
    if summary.status == "stale" and not dry_run:
        output.say(f"The result is stale. Run: mux reconstruct {summary.network}")


def _once_for_all_files(notes: list[str]) -> list[str]:
    """Combine the notes that differ only in the file name before their colon."""
    alike: dict[str, list[str]] = {}
    for note in notes:
        alike.setdefault(note.partition(": ")[2] or note, []).append(note)
    return [first.replace(": ", f" and {len(rest):,} more: ", 1) if rest else first for first, *rest in alike.values()]


def can_ask(arguments: Sequence[str]) -> bool:
    """Whether a person is there to answer, and the command with these `arguments` takes the answers."""
    piped = any(word == "-" or word.startswith("/dev/") for word in arguments)  # That cannot be read again.
    return sys.stdin.isatty() and sys.stderr.isatty() and "import" in arguments and not (piped or "--json" in arguments)


def answer(question: Question) -> list[str]:
    """Put `question` to the user, and return the flags that they choose, or none if they give up."""
    output.tell(QuestionError(question).with_flags, None)
    offered = {str(number): as_options(flags) for number, flags in enumerate(question.answers.values(), 1)}
    while True:
        try:
            said = typer.prompt("Its number, or flags of your own; nothing to stop", "", show_default=False, err=True)
            if said.strip() in ("", *offered) or said.startswith("--"):
                return shlex.split(offered.get(said.strip(), said))
        except typer.Abort:
            return []
        except ValueError:
            output.tell("A quote is not closed.")


def command_line(arguments: Sequence[str], error: QuestionError) -> str:
    """The command with the first answer to each question, and without any password."""
    words = zip(["", *arguments], arguments, strict=False)
    public = [word for before, word in words if before != "--password" and not word.startswith("--password")]
    typed = [quoted(re.sub(r"(?<=://)[^/]*@", "", word)) for word in public]
    flags = {
        flag: value for question in error.questions for flag, value in next(iter(question.answers.values())).items()
    }
    return " ".join(["mux", *typed, as_options(flags)])


@app.command()
@printing(csv=None)
def sync(
    names: Names = None,
    everything: Annotated[bool, typer.Option("--all", help="Every network that remembers a query.")] = False,
    annotate: Annotated[
        bool, typer.Option("--annotate", help="From now on, set the result on your relationships.")
    ] = False,
    unannotate: Annotated[bool, typer.Option("--unannotate", help="Only take those properties off again.")] = False,
    prefix: Annotated[Text, typer.Option(metavar="P", help="Of those properties. Remembered; at first mux.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what would change; store nothing.")] = False,
    max_removed: MaxRemoved = None,
    max_error: Annotated[
        float | None, typer.Option(metavar="SHARE", help="Refuse a higher expected error. Remembered.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Pass those two limits, this once.")] = False,
    quick: Annotated[bool, typer.Option("--quick", help="Use the stored model, until 5% has changed.")] = False,
    tolerance: Tolerance = None,
) -> None:
    """Follow your own graph: run the queries of import --cypher again, and reconstruct if anything changed.

    Example: mux sync --all
    """
    options = {key: value for key, value in locals().items() if key not in ("names", "everything", "unannotate")}
    from mux_graphdb.store.networks import previous_run

    if bool(names) == everything:
        raise InputError("Name the networks to sync, or give --all.")
    if unannotate and (annotate or dry_run or quick or max_removed is not None or max_error is not None):
        raise InputError("--unannotate only takes properties off. Of the other flags it goes with --prefix alone.")
    reports: list[dict[str, Any]] = []
    with connect() as db:
        # A pattern means those of its networks that can be synced.
        synced, named = db.synced_networks(), db.matching(*names or ())
        alone = len(named) == 1 and named == names
        for name in [name for name in named if name in synced or name in (names or ())] if names else synced:
            try:
                if unannotate:
                    reports.append({"network": name, "unannotated": db.unannotate(name, prefix)})
                    if output.form == "text":
                        output.say(f"{name}: took the result off {reports[-1]['unannotated']:,} relationships.")
                else:
                    done = db.sync(name, **options)
                    reports.append(done.to_dict())
                    if done.refusal:
                        output.tell(f"Warning: {name}: {done.refusal}", "yellow")
                    if output.form == "text":
                        _show(done, previous_run(db.connection, name, skipped=0 if dry_run else 1))
            except MuxError as error:
                if alone:
                    raise
                reports.append(output.failure(name, error))
    if not output.for_programs(reports[0] if alone else reports) and not reports:
        output.say("No network remembers a query. Import one with --cypher.")
    if any("error" in report for report in reports):
        raise typer.Exit(1)


def _show(done: SyncSummary, former: dict[str, Any]) -> None:
    show_summary(done.imported, done.dry_run)
    if done.result is not None:
        show_run({"network": done.imported.network, **done.result.summary(), "changes": done.result.changes}, former)
    if (wrong := done.expected_annotation_error) is not None or done.annotated:
        said = f"Annotated: {done.annotated:,} relationships {'would change' if done.dry_run else 'changed'}."
        shown = done.result.run.expected_unit_error if done.result else None
        if wrong is not None and (shown is None or percent(wrong) != percent(shown)):
            said += f" Of all that have no label, {percent(wrong)} are expected to have the wrong layer."
        output.say(said)
    if done.dry_run:
        output.say("This was a dry run: nothing was stored.", "bold")
