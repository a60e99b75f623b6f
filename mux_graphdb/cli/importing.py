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

from mux_graphdb.api import importing
from mux_graphdb.cli import output
from mux_graphdb.cli.app import app, connect
from mux_graphdb.cli.options import MaxRemoved, Name, Names, Text, Tolerance, flags_of, printing
from mux_graphdb.cli.reconstructing import show_run
from mux_graphdb.errors import InputError, MuxError, Question, QuestionError
from mux_graphdb.formats.registry import FORMAT_HELP
from mux_graphdb.messages import Description, as_options, percent, quoted
from mux_graphdb.paths import matching
from mux_graphdb.request import ReadOptions

if TYPE_CHECKING:
    from mux_graphdb.api.syncing import SyncSummary
    from mux_graphdb.ingest.import_summary import ImportSummary

_PANELS = {
    "Everyday": "layers nodes columns directed edge_attributes complete_labels known truth dry_run",
    "Other inputs": "cypher nodes_cypher surveyed respondents each",
    "What the layers are": "layer_columns layer_by window unlabelled allowed symmetric exclusive aggregation "
    "aggregate_weights",
    "Updates and corrections": "replace remove lasting row_id changed_rows conflicts rejects keep keep_last "
    "max_removed force",
    "Timetables": "date interchange",
}


class _InPanels(TyperCommand):
    """Help with the flags grouped under titles. Typer's own panels need Rich, which would make help slow."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        records = {parameter.name: parameter.get_help_record(ctx) for parameter in self.params}
        panels = {"Arguments": ["name", "files"]} | {title: names.split() for title, names in _PANELS.items()}
        placed = [name for names in panels.values() for name in names]
        panels["Ambiguous files"] = [name for name in vars(ReadOptions()) if name not in placed]
        panels["Others"] = [name for name in records if name and name not in placed + panels["Ambiguous files"]]
        for title, names in panels.items():
            with formatter.section(title):
                formatter.write_dl([records[name] for name in names])


@app.command("import", cls=_InPanels)
@printing()
@flags_of(importing.import_links, ReadOptions, helps={"format": FORMAT_HELP})
def import_links(
    name: Name,
    files: Annotated[
        list[str] | None, typer.Argument(metavar="FILE...", help="Files, folders, or - for input.")
    ] = None,
    each: Annotated[bool, typer.Option("--each", help="A network per file: NET-file, or NET with it for *.")] = False,
    **flags: Any,
) -> None:
    """Add files to a network, making it if it is new. It remembers its settings, and the flags of each header.

    Example: mux import mine edges.csv --layers tube,bus
    """
    options = ReadOptions(**{option.name: flags.pop(option.name) for option in fields(ReadOptions)})
    with connect() as db:
        done = (db.import_each if each else db.import_links)(name, *matching(files or ()), **flags, options=options)
    if isinstance(done, dict):
        _show_each(done)
    elif not output.for_programs(done.to_dict(), done.preview):
        show_summary(done, flags["dry_run"])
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
    notes = [note for note in summary.notes_with_flags if not (summary.is_repeat and isinstance(note, Description))]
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
