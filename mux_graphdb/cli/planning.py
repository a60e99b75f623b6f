"""mux generate, indicator, budget, suggest, audit and sweep."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import typer

from mux_graphdb.cli import output
from mux_graphdb.cli.app import app, connect
from mux_graphdb.cli.options import (
    SHEET,
    Model,
    Name,
    Plot,
    Regime,
    Scheduler,
    Seed,
    SheetFile,
    Workers,
    per_layer,
    printing,
    split,
)
from mux_graphdb.errors import InputError
from mux_graphdb.limits import Kind, RatioForm, Unit

if TYPE_CHECKING:
    from mux_graphdb.analysis.audit import Verdict


Number = float | None
Overlap = Annotated[Number, typer.Option(metavar="V", help="The Jaccard index of two layers' links.")]
Cosine = Annotated[Number, typer.Option(metavar="S", help="Of two layers' degree sequences.")]
_RATIO = "The sparser layer's mean degree over the denser one's."
_SOURCES = {"numbers": "the given numbers", "truth": "the truth", "observations": "estimates by the observations alone"}
_SCORES = ("accuracy", "auc", "log_loss", "ece", "indicator", "bound", "variance", "squared_error")
_SUMMARISED = (*_SCORES, "p_c", "survives", "visited", "infected", "value")


@app.command()
@printing()
def generate(
    name: Name,
    kind: Annotated[Kind, typer.Option(help="Random layers, or heavy-tailed degrees.")] = "er",
    nodes: Annotated[int, typer.Option(metavar="N", help="The number of nodes.")] = 1000,
    mean_degree: Annotated[float, typer.Option(help="Of the first layer.")] = 5.0,
    ratio: Annotated[float, typer.Option(metavar="R", help=_RATIO)] = 1.0,
    overlap: Overlap = None,
    cosine: Cosine = None,
    heterogeneity: Annotated[Number, typer.Option(help="The ratio of two layers' variances of degree.")] = None,
    layers: Annotated[int, typer.Option(help="The number of layers.")] = 2,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a network of imported data.")] = False,
    seed: Seed = 0,
) -> None:
    """Generate a network and store it as a truth.

    Example: mux generate toy --kind er --nodes 1000 --ratio 0.5 --overlap 0.2
    """
    options = dict(locals())
    with connect() as db:
        achieved = db.generate(**options)
    if not output.for_programs(achieved):
        output.facts({key: value for key, value in achieved.items() if key != "pairs"})


@app.command()
@printing()
def indicator(
    name: Annotated[str | None, typer.Argument(metavar="[NET]", help="A network; or give the numbers.")] = None,
    ratio: Annotated[Number, typer.Option(metavar="R", help=_RATIO)] = None,
    overlap: Overlap = None,
    cosine: Cosine = None,
    fraction: Annotated[Number, typer.Option(metavar="C", help="Default: the observed one, else 0.25.")] = None,
    exponent: Annotated[Number, typer.Option(help="The exponent s. Default: the cosine.")] = None,
    fit: Annotated[bool, typer.Option("--fit", help="Fit s to simulated accuracies of the paper's EM.")] = False,
    ratio_form: Annotated[RatioForm, typer.Option(help="The estimate of r.")] = "power",
    estimate: Annotated[bool, typer.Option("--estimate", help="Go by the observations, even with a truth.")] = False,
    layers: Annotated[str | None, typer.Option(metavar="A,B", help="Only pairs of these layers.")] = None,
    seed: Seed = 0,
    plot: Plot = None,
) -> None:
    """Forecast the accuracy of the paper's EM by its indicator.

    Example: mux indicator --ratio 0.5 --overlap 0.1 --fraction 0.25 --cosine 0.8
    """
    if name is not None and ratio is overlap is cosine is None:
        with connect() as db:
            found = db.indicator(
                name,
                fraction,
                layers=split(layers),
                estimate=estimate,
                exponent=exponent,
                fit_exponent=fit,
                form=ratio_form,
                seed=seed,
            )
    elif name is None and ratio is not None and overlap is not None and cosine is not None and not fit:
        from mux_graphdb.analysis import design as formulas

        found = formulas.indicator(ratio, overlap, 0.25 if fraction is None else fraction, cosine, exponent, ratio_form)
    else:
        raise InputError("Give a network, or else all of --ratio, --overlap and --cosine. --fit needs a network.")
    output.draw(plot, found)
    if not output.for_programs(found.to_dict(), found.curve):
        output.say(f"Indicator at a fraction of {found.fraction:g}: {found.indicator:.3f}", "bold")
        output.say(f"From {_SOURCES[found.source]}; the exponent s: {found.exponent_from}.")
        output.table(
            found.pairs[["first", "second", "ratio", "overlap", "cosine", "exponent", "entropy", "rho", "indicator"]]
        )
        output.say()
        output.table(found.curve.groupby("fraction")[["entropy", "rho", "indicator"]].mean().iloc[::2].reset_index())


@app.command()
@printing()
def budget(
    name: Name,
    budget: Annotated[Number, typer.Option(metavar="C", help="What observing this share of each layer costs.")] = None,
    target: Annotated[Number, typer.Option(help="Find how much observation this accuracy takes.")] = None,
    costs: Annotated[str | None, typer.Option(help="Of a cell, per layer: 1,3 or bus=3.")] = None,
    model: Model = "auto",
    regime: Regime = "cells",
    repeats: Annotated[int, typer.Option(help="Simulations of each plan.")] = 4,
    seed: Seed = 0,
    plot: Plot = None,
) -> None:
    """Split a budget of observations between layers. Or find the budget for an accuracy.

    Example: mux budget demo --budget 0.3 --repeats 2
    """
    if (budget is None) == (target is None) or (costs and budget is None):
        raise InputError("Give either --budget, with --costs if wanted, or --target.")
    simulation: dict[str, Any] = {"model": model, "regime": regime, "repeats": repeats, "seed": seed}
    with connect() as db:
        if budget is None:
            reached = db.target(name, target or 0, **simulation)
            output.draw(plot, reached)
            if not output.for_programs(vars(reached), reached.curve):
                output.table(reached.curve)
                output.say(f"Simulated on the {reached.simulated_on}. {reached.advice}", "bold")
            return
        found = db.budget(name, budget, per_layer("--costs", [costs]) if costs else None, **simulation)
    output.draw(plot, found)
    if not output.for_programs(vars(found), found.splits):
        shown = found.splits.drop(columns=["overall_accuracy", *["fractions"] * (len(found.recommended) > 3)])
        output.table(shown.round({"wrong_cells": 1, "wrong_cells_se": 1}))
        output.say(found.paper_advice)
        if found.paper_threshold is not None:
            output.say(f"By its forecast, a mixed split is the worst from a budget of {found.paper_threshold:g} on.")
        output.say(f"Simulated on the {found.simulated_on}. {found.advice}", "bold")


@app.command()
@printing(csv=SHEET)
def suggest(
    name: Name,
    count: Annotated[int, typer.Option(metavar="K", help="How many.")] = 20,
    unit: Annotated[Unit | None, typer.Option(help="What can be observed. Default: rows, or else edges.")] = None,
    file: SheetFile = None,
) -> None:
    """Say what to observe next.

    Example: mux suggest demo --count 20 --output sheet.csv
    """
    with connect() as db:
        output.check_file(file, db, name)
        result = db.result(name)
    chosen, sheet = result.with_labels(result.suggest(count, unit)), result.sheet(count, unit)
    output.write_sheet(file, sheet, name, result.layers)
    if not output.for_programs(chosen, sheet):
        output.table(chosen) if len(chosen) else output.say("Every cell is known already.")


@app.command()
@printing(csv="Print the sheet of a draw, or a verdict's layers.")
def audit(
    name: Name,
    count: Annotated[int | None, typer.Option(metavar="K", help="Draw so many. Else give the verdict.")] = None,
    file: SheetFile = None,
    number: Annotated[int | None, typer.Option(metavar="N", help="An earlier audit. Default: the latest.")] = None,
    seed: Seed = 0,
) -> None:
    """Measure a result on random edges or rows. Draw a sheet, import its answers, and run this again without options.

    Example: mux audit demo --count 100 --output audit.csv
    """
    if count is None and seed:
        raise InputError("--seed is for a new draw. Give --count too.")
    with connect() as db:
        if count is None and file is None:
            verdict = db.verdict(name, number)
            if not output.for_programs(verdict.to_dict(), verdict.layers):
                _show_verdict(verdict)
            elif output.form == "csv":
                for sentence in (*verdict.contradictions, *verdict.notes):
                    output.tell(sentence, "yellow")
            return
        output.check_file(file, db, name)
        drawn = db.audit(name, count, seed, number=number)
    output.write_sheet(file, drawn.sheet, name, drawn.layers)
    if not output.for_programs(drawn.edges, drawn.sheet) and not file:
        output.table(drawn.edges)
        output.tell(f"For a sheet of these {drawn.unit}, run: mux audit {name} --output FILE")
    which = f" --number {number}" if number else ""
    output.tell(
        f"This is audit {drawn.number}, of {len(drawn.edges):,} {drawn.unit}. Answer from the top, and skip none. "
        f"Once the answers are imported, run: mux audit {name}{which}"
    )
    if count is not None and drawn.number and drawn.number > 1:
        output.tell(f"The audit before it is kept: mux audit {name} --number {drawn.number - 1}")


def _show_verdict(verdict: Verdict) -> None:
    what, links = ("rows", "rows") if verdict.unit == "rows" else ("cells", "links")
    expected, low, high = verdict.expected_error, verdict.expected_error_low, verdict.expected_error_high
    output.say(
        f"Wrong {what}: {verdict.error:.1%} ({verdict.error_low:.1%} to {verdict.error_high:.1%}) of those that were "
        "unobserved at the draw."
        + ("" if expected is None else f" The run expected {expected:.1%} ({low:.1%} to {high:.1%})."),
        "bold",
    )
    if verdict.edge_error is not None and verdict.unit == "edges":
        expected = verdict.expected_edge_error
        output.say(
            f"Wrong edges: {verdict.edge_error:.1%} ({verdict.edge_error_low:.1%} to {verdict.edge_error_high:.1%}) of "
            "those with no known link are not in their likeliest layer."
            + ("" if expected is None else f" The run expected {expected:.1%}."),
            "bold",
        )
    output.say(
        f"From {verdict.answered:,} {verdict.unit}, drawn at random among {verdict.open_edges:,}. "
        "Each interval holds nine times in ten."
    )
    output.say()
    sizes = verdict.layers.dropna(axis=1).round()
    output.table(sizes.astype(dict.fromkeys(sizes.select_dtypes(float), int)).rename(columns={"size": links}))
    output.say()
    for sentence in verdict.contradictions or ["The audit does not contradict the run."]:
        output.say(sentence, "bold")
    for note in verdict.notes:
        output.say(note)


@app.command()
@printing()
def sweep(
    spec: Annotated[str, typer.Argument(metavar="SPEC.toml", help="The grid of cases.")],
    scheduler: Scheduler = None,
    workers: Workers = None,
    again: Annotated[bool, typer.Option("--again", help="Also run the cases that are finished.")] = False,
    file: Annotated[str | None, typer.Option("--output", metavar="FILE", help="Write the table.")] = None,
    plot: Plot = None,
) -> None:
    """Run a grid of networks, regimes, fractions, models and seeds. It resumes where it was stopped.

    Example: mux sweep sweeps/first.toml --output first.csv
    """
    from mux_graphdb.formats.export import output_format, write_table

    if file:
        output_format(file)
    with connect() as db:
        table = db.sweep(spec, scheduler, workers, again)
    if file:
        output.tell(f"Wrote {write_table(table, file)}.")
    failed = table["error"].notna()
    for (network, error), count in table[failed].groupby(["network", "error"]).size().items():
        output.tell(f"Error: {count} case(s) of {network}: {error}", "red")
    if not failed.all():
        output.draw(plot, table)
    if not output.for_programs(table):
        case = ["network", "measure", "regime", "fraction", "first_fraction", "model", "on"]
        case += ["property", "layer", "other"] if "property" in table else []
        case, values = ([name for name in names if name in table] for names in (case, _SUMMARISED))
        output.table(table[~failed].groupby(case, dropna=False, sort=False)[values].mean().reset_index())
        output.tell("These are means over the seeds and each curve. --csv, --json and --output give every row.")
    if failed.any():
        raise typer.Exit(1)
