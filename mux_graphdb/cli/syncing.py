"""mux sync."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import typer

from mux_graphdb.cli import output
from mux_graphdb.cli.app import app, connect
from mux_graphdb.cli.importing import show_summary
from mux_graphdb.cli.options import MaxRemoved, Names, Text, Tolerance, printing
from mux_graphdb.cli.reconstructing import show_run
from mux_graphdb.errors import InputError, MuxError
from mux_graphdb.messages import percent

if TYPE_CHECKING:
    from mux_graphdb.api.syncing import SyncSummary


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
