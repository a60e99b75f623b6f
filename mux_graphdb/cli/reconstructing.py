"""mux observe, reconstruct and evaluate."""

from __future__ import annotations

from typing import Annotated, Any

import typer

from mux_graphdb.cli import output
from mux_graphdb.cli.app import app, connect
from mux_graphdb.cli.options import (
    Missing,
    Name,
    Names,
    Plot,
    Regime,
    Scheduler,
    Seed,
    Since,
    Tolerance,
    Until,
    Workers,
    missing_share,
    per_layer,
    printing,
)
from mux_graphdb.errors import InputError, MuxError
from mux_graphdb.limits import EM_ITERATIONS, EM_TOLERANCE, Model
from mux_graphdb.messages import acceptance, leading_error, percent

_LISTED_CHANGES, _SHOWN_CHANGES = 1000, 5  # in JSON, and on a terminal
_LISTED_RATES, _LISTED_RULES = 10, 5
_RATE_KEYS = ("recorded_layers", "recording_rates", "recording_rates_low", "recording_rates_high")


@app.command()
@printing()
def observe(
    name: Name,
    fraction: Annotated[
        list[str], typer.Option(metavar="C", help="The share to reveal: 0.25, one per layer as 0.1,0.4, or bus=0.4.")
    ],
    regime: Regime = "cells",
    seed: Seed = 0,
) -> None:
    """Draw observations from the truth. They replace those drawn before.

    Example: mux observe demo --fraction 0.25 --regime edges
    """
    with connect() as db:
        drawn = db.observe(name, per_layer("--fraction", fraction), regime, seed)
    if not output.for_programs(drawn):
        output.say(
            f"{name}: observed {drawn['observations']:,} of {drawn['cells']:,} cells; {drawn['present']:,} are links."
        )


@app.command()
@printing()
def reconstruct(
    names: Names = None,
    everything: Annotated[bool, typer.Option("--all", help="Every network.")] = False,
    stale: Annotated[bool, typer.Option("--stale", help="Skip those whose result is current.")] = False,
    changes: Annotated[str | None, typer.Option(metavar="FILE", help="Write the links that appeared or ended.")] = None,
    model: Annotated[Model | None, typer.Option(help="Ours, as at first, or the EM of Wu et al.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="The same input and seed give the same result.")] = None,
    prior_strength: Annotated[
        float | None, typer.Option(help="Of a prior on degrees, in complete observations.")
    ] = None,
    known_degrees: Annotated[
        str | None, typer.Option("--degrees", metavar="FILE", help="Known degrees: node,layer,degree.")
    ] = None,
    coverage: Annotated[
        list[str] | None,
        typer.Option(metavar="LAYER=SHARE,...", help="The share of a layer's links that carry a label, if known."),
    ] = None,
    missing: Missing = None,
    group: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The node attribute that names villages, classes or the like.")
    ] = None,
    restarts: Annotated[int | None, typer.Option(help="Runs of the EM; the most likely is kept. At first: 3.")] = None,
    em_tolerance: Annotated[
        float | None, typer.Option(help=f"The EM stops when degrees move less, on average. At first: {EM_TOLERANCE}.")
    ] = None,
    max_iterations: Annotated[
        int | None, typer.Option(help=f"Any fit stops after so many iterations. At first: {EM_ITERATIONS}.")
    ] = None,
    sparse: Annotated[
        bool | None, typer.Option("--sparse/--no-sparse", help="Store nothing below 0.01. At first: if it saves much.")
    ] = None,
    since: Since = None,
    until: Until = None,
    tolerance: Tolerance = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
) -> None:
    """Recover the layers and store the result. The network remembers each option but --since and --until.

    Example: mux reconstruct --all --stale
    """
    options = {key: value for key, value in locals().items() if key not in ("names", "everything", "changes")}
    import pandas as pd

    from mux_graphdb.formats.export import output_format, write_table
    from mux_graphdb.store.networks import list_networks, previous_run

    if bool(names) == everything:
        raise InputError("Name the networks to reconstruct, or give --all.")
    if changes:
        output_format(changes)
    shares = per_layer("--coverage", coverage) if coverage else None
    if isinstance(shares, list):
        raise InputError("--coverage names each layer, like tube=0.5,bus=0.05.")
    with connect() as db:
        asked = db.matching(*names) if names else [row["name"] for row in list_networks(db.connection)]
        output.check_file(changes, db, *asked)
        options |= {"coverage": shares, "missing": missing_share(missing)}
        found = db.reconstruct_all(names or None, **options)
        former = previous_run(db.connection, asked[0]) if len(asked) == 1 else {}
    failed = {name: error for name, error in found.items() if isinstance(error, MuxError)}
    alone = asked == names and len(asked) == len(found) == 1
    if failed and alone:
        raise next(iter(failed.values()))

    runs: list[dict[str, Any]] = []
    moved = [pd.DataFrame(columns=["network", "source", "target", "layer", "before", "after"])]
    for name, result in found.items():
        if isinstance(result, MuxError):
            runs.append(output.failure(name, result))
        else:
            moved.append(
                moved[0] if result.changes is None else result.with_labels(result.changes).assign(network=name)
            )
            runs.append(
                {
                    "network": name,
                    **result.summary(),
                    "changes": moved[-1].drop(columns="network").head(_LISTED_CHANGES),
                }
            )
    if changes:
        write_table(pd.concat(moved), changes)
    if alone:
        if not output.for_programs(runs[0], pd.DataFrame(runs).drop(columns="changes")):
            show_run(runs[0], former)
        return
    if output.form == "text":
        for run in runs:
            for note in run.get("notes", ()):
                output.tell(f"{run['network']}: {note}", "yellow")
        if not runs:
            output.say("Nothing to reconstruct.")
    shown = ["model", "edges", "layers", "observed_cells", "unit", "expected_unit_error", "changed_side"]
    output.batch(runs, shown, skipped=[name for name in asked if name not in found])


def show_run(run: dict[str, Any], former: dict[str, Any]) -> None:
    """Print a run. Its model, and its notes of a kind, are left out if the `former` run has shown them."""
    done = f"{run['unobserved_cells']:,} cells inferred from {run['observed_cells']:,} observed"
    if run["unit"] == "rows":
        done = f"the rows of {run['edges']:,} pairs, each in one of {len(run['layers']):,} layers"
    output.say(f"{run['network']}: {done}", "bold")
    _show_error(run)
    if run["reason"] != former.get("reason"):
        _show_model(run)
    if run["quick"]:
        output.say("Quick: the stored model predicted what changed, and the expected errors of cells are its fit's.")
    if run["updated"]:
        output.say("Updated: so little has changed that the stored model is within the tolerance of a new fit.")
    if run["new_labels"]:
        error, expected = percent(run["new_label_error"]), percent(run["expected_new_label_error"])
        output.say(f"On {run['new_labels']:,} new labels the former model has {error} wrong, and expected {expected}.")
    if run["log_likelihood"] is not None:
        output.say(f"Log-likelihood: {run['log_likelihood']:,.1f}, after {run['iterations']:,} iterations.")
    if run["unit"] != "rows":
        _show_rates(run)
    said = {remark["kind"] for remark in former.get("remarks", ())}
    notes = [note for note, remark in zip(run["notes"], run["remarks"], strict=True) if remark["kind"] not in said]
    for note in notes:
        output.say(f"- {note}", "yellow")
    if repeated := len(run["notes"]) - len(notes):
        output.say(f"{repeated} note(s) of the former run still apply. `mux show {run['network']}` has them.", "dim")
    if run["changed_side"] is not None:
        _show_changes(run)
    elif run["unobserved_cells"]:
        output.say(f"Next: `mux report {run['network']}` draws and explains it, and takes your answers.", "dim")


def _show_model(run: dict[str, Any]) -> None:
    output.say(f"Model: {run['model']}. {run['reason']}")
    if run["group"] is not None:
        output.say(f"Groups: by {run['group']}. `mux properties {run['network']}` gives the layers of each.")
    if run["rules"]:
        output.say("The strongest rules between layers, with the labelled edges that follow them:")
    for rule in run["rules"][:_LISTED_RULES]:
        output.say(f"  {rule['layer']}, if {rule['when']} ({rule['links']:,} of {rule['edges']:,})")


def _show_error(run: dict[str, Any]) -> None:
    """Print the expected error of the run's unit. --json has the others."""
    error, of = leading_error(run)
    if error is None:
        return
    if run["unit"] == "rows":
        output.say(f"Expected error: {percent(error)} of the {of} are not in their likeliest layer.", "bold")
        if run["accepted_share"] is not None:
            output.say(acceptance(run["accepted_share"], run["accepted_reliability"]))
        return
    key, rest = "expected_error", f"; a guess from the layers' frequencies: {percent(run['guess_error'])}"
    if run["unit"] == "edges":
        key, rest = "expected_edge_error", " are not in their likeliest layer"
    if run["unobserved_cells"]:
        low, high = percent(run[f"{key}_low"]), percent(run[f"{key}_high"])
        output.say(f"Expected error: {percent(error)} (from {low} to {high}) of the {of}{rest}.", "bold")


def _show_rates(run: dict[str, Any]) -> None:
    rates = zip(*(run[key] for key in _RATE_KEYS), strict=True)
    for layer, rate, low, high in list(rates)[:_LISTED_RATES]:
        interval = f"from {low:.1%} to {high:.1%}" if low < high else "given"
        output.say(f"On record in {layer}: {rate:.1%} of its links ({interval}).")
    if len(run["recorded_layers"]) > _LISTED_RATES:
        output.say(f"--json gives the rates of all {len(run['recorded_layers'])} layers.")


def _show_changes(run: dict[str, Any]) -> None:
    count, appeared = run["changed_side"], run["appeared"]
    changed = f"{count:,} links changed side since the former result"
    if not count:
        output.say(f"{changed}.")
        return
    output.say(f"{changed}: {appeared:,} appeared and {count - appeared:,} ended.")
    output.table(run["changes"].head(_SHOWN_CHANGES))
    if count > _SHOWN_CHANGES:
        output.say(f"`mux changes {run['network']}` lists them all.", "dim")


@app.command()
@printing()
def bound(name: Name) -> None:
    """Give the Cramér-Rao bound of each estimated degree.

    Example: mux bound demo --csv
    """
    with connect() as db:
        result = db.result(name)
    found = result.with_labels(result.cramer_rao())
    if not output.for_programs(found):
        output.table(found)


@app.command()
@printing()
def evaluate(
    name: Annotated[list[str], typer.Argument(metavar="NET...", help="Networks, or patterns like 'town-*'.")],
    cross_validate: Annotated[bool, typer.Option("--cross-validate", help="Even if there is a truth.")] = False,
    folds: Annotated[int, typer.Option(help="Of the cross-validation.")] = 5,
    threshold: Annotated[float, typer.Option(metavar="Q", help="The reliability from which a cell is a link.")] = 0.5,
    plot: Plot = None,
) -> None:
    """Score a result. With no truth to score against, observations are hidden in turn.

    Example: mux evaluate demo --json
    """
    with connect() as db:
        names = db.matching(*name)
        if names != name or len(names) > 1:
            if plot:
                raise InputError("--plot draws one network. Name just that.")
            reports = []
            for one in names:
                try:
                    reports.append(
                        {"network": one} | db.evaluate(one, cross_validate, folds, threshold=threshold).to_dict()
                    )
                except MuxError as error:
                    reports.append(output.failure(one, error))
            output.batch(reports, ["against", "cells", "accuracy", "auc", "ece", "edge_error"])
            return
        evaluation = db.evaluate(names[0], cross_validate, folds, threshold=threshold)
    output.draw(plot, evaluation)
    frame = evaluation.to_frame()
    if not output.for_programs(evaluation.to_dict(), frame):
        cells = (
            "unobserved cells, against the truth"
            if evaluation.against == "truth"
            else "cells, with observations hidden in turn"
        )
        output.say(f"{names[0]}: {evaluation.overall.cells:,} {cells}, at a threshold of {threshold:g}", "bold")
        if evaluation.edges:
            output.say(
                f"Edge error: {percent(evaluation.edge_error)} of {evaluation.edges:,} edges are not in their "
                f"likeliest layer; a guess from the layers' frequencies: {percent(evaluation.baseline_edge_error)}."
            )
        frame = frame.drop(columns="cells").replace({"layer": {"": "(all)"}, "method": {"reconstruction": "model"}})
        output.table(frame)
        for note in evaluation.notes:
            output.say(note)
