"""How good a result expects to be, without the truth."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import betaincinv, ndtr

from mux_graphdb import limits
from mux_graphdb.inference.fitted import FittedModel
from mux_graphdb.inference.frequency import frequency_guess
from mux_graphdb.inference.labelling import Labelling
from mux_graphdb.inference.rows.chances import chances_of
from mux_graphdb.inference.typed.hints import hints
from mux_graphdb.messages import Remark
from mux_graphdb.model import PRESENT, Bools, Floats, Ints, Run
from mux_graphdb.model.arrays import blocks
from mux_graphdb.model.evidence import row_counts
from mux_graphdb.model.fit import Assessment, calls, edge_errors

_RANGE = np.array([0.05, 0.95])  # A range is meant to hold nine times in ten.
_ONE_LAYER = 1.1  # links per edge, up to which an edge is thought of as having one layer
_FEW = 30  # observed edges
_NOTABLE = 0.04  # A share of the edges that is worth a remark: in doubt, or wrongly labelled.


@dataclass(frozen=True, eq=False)
class Judge:
    """A model whose probabilities are taken as right."""

    run: Run
    model: FittedModel
    origin: dict[str, float] | None = None  # by `ORIGINS`, the chance that the labels arose so, if it can tell
    label_doubts: Floats | None = None  # (edges, layers) the chance that a cell's label is wrong; 0 where it has none
    anchored: bool = False  # a prior on degrees tells the layers apart


def assess(judge: Judge, reliability: Floats, labelling: Labelling) -> Assessment:
    """The errors that `reliability` has if the `judge` is right, the doubt about them, and what to keep in mind."""
    evidence, chance = judge.model.evidence, judge.model.reliability
    model = judge.model if reliability is chance else replace(judge.model, reliability=reliability, learned=None)
    run = _with_rates(judge.run, judge.model, labelling)
    scored, count = evidence.scored, max(int(np.count_nonzero(evidence.scored)), 1)
    by_frequency = frequency_guess(evidence, labelling.with_rates(_rates(judge.model, labelling)))

    def cost(said: Floats, edges: Ints | slice) -> Floats:
        """A link in a cell adds an error if the cell is not called one, and else it takes one away."""
        return np.asarray((1 - 2 * calls(said[edges])) * scored[edges] / count)

    def error_of(said: Floats) -> float:
        parts = ((calls(said[at]), chance[at], scored[at]) for at in blocks(*said.shape))
        return float(sum((called + link * (1 - 2 * called))[kept].sum() for called, link, kept in parts) / count)

    error, guessed = error_of(reliability), error_of(by_frequency)
    low, high = _range(error, _variance(judge.model, partial(cost, reliability))).tolist()
    wrong, unlinked = edge_errors(evidence, reliability, chance), row_counts(evidence.state == PRESENT) == 0
    likeliest, layers = np.where(unlinked, reliability.argmax(1), -1), np.arange(len(evidence.layers))
    edge_error = float(wrong.sum(dtype=float) / max(len(wrong), 1))
    variance = _variance(judge.model, lambda edges: (likeliest[edges, None] == layers) / max(len(wrong), 1))
    edge_low, edge_high = _range(edge_error, variance).tolist()
    degrees, sizes = judge.model.spreads
    if reliability is not chance:  # How far another model is from the judge adds to its doubt.
        off = reliability - chance
        degrees, sizes = degrees + evidence.at_sides(off) ** 2, sizes + off.sum(0, dtype=float) ** 2
    run = replace(
        run,
        expected_error=error,
        expected_error_low=low,
        expected_error_high=high,
        expected_edge_error=edge_error,
        expected_edge_error_low=edge_low,
        expected_edge_error_high=edge_high,
        guess_error=guessed,
        share_sd=(np.sqrt(sizes) / len(evidence.ends)).tolist(),
    )
    run = _with_unit(run, judge.model, reliability)
    origin, doubts = judge.origin, judge.label_doubts
    if origin is not None and doubts is not None:
        gain_sd = np.sqrt(_variance(judge.model, lambda edges: cost(by_frequency, edges) - cost(reliability, edges)))
        run = replace(
            run,
            structure=float(ndtr((guessed - error) / gain_sd)) if gain_sd else 0.0,
            chosen=origin["chosen"] > 0.5,
            clustered=origin["clustered"] > 0.5,
            wrong_labels=float(doubts.max(1)[row_counts(evidence.seen) > 0].mean()),
        )
    run = replace(run, remarks=run.remarks + _remarks(judge, run, labelling), notes=[])
    return Assessment(run, model, doubts, degrees)


def _with_unit(run: Run, judge: FittedModel, reliability: Floats) -> Run:
    """With the user's unit and, if that is the row, the error that `reliability` gives the rows."""
    evidence, own = judge.evidence, judge.row_reliability
    if evidence.by_rows and len(evidence.rows) * len(evidence.layers) <= limits.ROW_CELLS:
        unlabelled = np.flatnonzero(evidence.row_labels < 0)
        said, chances = (chances_of(evidence, q, own) for q in (reliability, judge.reliability))
        error = (1 - chances[unlabelled, said[unlabelled].argmax(1)]).sum() / max(len(unlabelled), 1)
        return replace(run, unit="rows", expected_row_error=float(error))
    # Where edges are in several layers, the likeliest one is a link of nearly all, and their error says little.
    links = judge.reliability.sum(dtype=float) / len(evidence.ends)
    return replace(run, unit="edges" if run.expected_edge_error and links <= _ONE_LAYER else "cells")


def _variance(model: FittedModel, weights: Callable[[slice], Floats]) -> float:
    """Of a count of errors, which is a sum of links. The `weights` give those of the cells of some edges."""
    own = reach = 0.0
    for at in blocks(*model.reliability.shape):
        weight, variance = np.abs(weights(at)), model.reliability[at] * (1 - model.reliability[at])
        own, reach = own + (weight**2 * variance).sum(dtype=float), reach + (weight * variance).sum(dtype=float)
    return float(2 * own + (model.doubt.error * reach) ** 2)


def _range(mean: Floats | float, variance: Floats | float) -> Floats:
    """(2, ...) the range of a share, from the beta distribution with this mean and variance."""
    most = mean * (1 - np.asarray(mean))
    doubtful = (most > 0) & (variance > 0)
    weight, centre = np.maximum(most / np.where(doubtful, variance, 1) - 1, 1), np.where(doubtful, mean, 0.5)
    low, high = (betaincinv(centre * weight, (1 - centre) * weight, level) for level in _RANGE)
    return np.where(doubtful, [np.minimum(low, mean), np.maximum(high, mean)], mean)


def _sum(model: FittedModel, cells: Bools) -> Floats:
    """(layers,) the links that are expected in these cells."""
    return np.asarray(model.reliability.sum(0, dtype=float, where=cells))


def _rates(model: FittedModel, labelling: Labelling) -> Floats:
    """(layers,) the share of the links in the listed cells that is on record."""
    on_record = ((model.evidence.state == PRESENT) & labelling.listed).sum(0)
    return np.where(labelling.given, labelling.rate, on_record / (_sum(model, labelling.listed) + 1e-9))


def _with_rates(run: Run, model: FittedModel, labelling: Labelling) -> Run:
    """With the recording rates that can be told, and the number of edges that would settle the layers' sizes."""
    evidence, listed = model.evidence, labelling.listed
    if not listed.any() or run.regime == "none":
        return run
    on_record, cells = ((evidence.state == PRESENT) & listed).sum(0), np.maximum(listed.sum(0), 1)
    silent = listed & ~evidence.seen
    room = np.maximum(silent.sum(0), 1)
    variance = model.spreads.sizes / room**2
    unrecorded = room * _range(_sum(model, silent) / room, variance)
    high, low = np.where(labelling.given, labelling.rate, on_record / (on_record + unrecorded + 1e-9))
    # The edges without a label are what shows that links go unrecorded. A range of more than a half says nothing.
    unlabelled = np.mean(row_counts(evidence.settled == PRESENT) < evidence.least)
    told = labelling.given | ((on_record > 0) & (unlabelled > _NOTABLE) & (high - low < 0.5))
    told = np.flatnonzero(told & listed.any(0))

    doubtful = labelling.learned & (np.sqrt(variance) * room / cells > _NOTABLE)
    count = 0
    if doubtful.any():
        # Of the shares within the range, that nearest to a half takes the most edges to measure.
        share = np.clip(0.5, *((on_record + unrecorded) / cells))[doubtful]
        needed, checked = (share * (1 - share)).max() / (0.75 * _NOTABLE) ** 2, np.sum(row_counts(listed) == 0)
        needed = np.ceil((needed / (1 + needed / len(listed)) - checked) / 10) * 10
        count = int(np.clip(needed, 0, len(listed) - checked))
    return replace(
        run,
        recorded_layers=[evidence.layers[at] for at in told],
        recording_rates=_rates(model, labelling)[told].tolist(),
        recording_rates_low=low[told].tolist(),
        recording_rates_high=high[told].tolist(),
        edges_to_settle=count,
    )


def _remarks(judge: Judge, run: Run, labelling: Labelling) -> list[Remark]:
    evidence, found = judge.model.evidence, list[Remark]()
    labelled, present = int(np.count_nonzero(row_counts(evidence.seen))), evidence.state == PRESENT
    if run.model == "exact":
        return []
    error, edge_error, guessed = run.expected_error or 0, run.expected_edge_error or 0, run.guess_error or 0
    if run.regime == "none" and not judge.anchored:
        found.append({"kind": "no labels"})
    elif evidence.rule.unknown_off_aggregate:
        found.append({"kind": "independent layers"})
    elif run.model == "configuration":
        found.append({"kind": "overconfident"})
    elif edge_error > _NOTABLE and (error > 0.95 * guessed or labelled < 5):
        found.append({"kind": "thin"})
    elif labelled < _FEW and edge_error:
        found.append({"kind": "few", "edges": labelled})
    if run.chosen:
        found.append({"kind": "chosen"})
    origin = [] if judge.origin is None or evidence.parallel else _origin(judge.model, judge.origin, run, labelling)
    if run.clustered and not origin:
        found.append({"kind": "clustered"})
    if run.wrong_labels > _NOTABLE:
        found.append({"kind": "wrong labels", "share": run.wrong_labels})
    found += origin
    if run.edges_to_settle and not evidence.parallel:
        found.append({"kind": "sizes", "edges": run.edges_to_settle})
    whole = np.flatnonzero((present.mean(0) >= 0.9) & labelling.listed.any(0))
    if len(whole):
        found.append({"kind": "whole layer", "layer": evidence.layers[whole[0]]})
    if run.regime != "none" and not present.any(0).all():
        unseen = [evidence.layers[at] for at in np.flatnonzero(~present.any(0))]
        found.append({"kind": "unseen layers", "layers": unseen})
    if evidence.elsewhere is not None:
        found.append({"kind": "elsewhere"})
    return found + (hints(judge.model) if judge.origin is not None else [])


def _origin(model: FittedModel, origin: dict[str, float], run: Run, labelling: Labelling) -> list[Remark]:
    """What the user could say of a list, if it leaves the layers' sizes in doubt, or many cells that it may settle."""
    if not labelling.learned.any():
        return []
    q, linked = model.reliability, row_counts(model.evidence.state == PRESENT) > 0
    sizes = np.linalg.norm(np.array(run.share_sd)[labelling.learned]) * len(q) / q.sum()
    # Labels that look like whole answers leave cells open that a word from the user would settle.
    answers = max(origin["by node"], origin["complete"]) > 0.5 and (run.expected_error or 0) > 2 * _NOTABLE
    if not (run.edges_to_settle or sizes > _NOTABLE or answers):
        return []
    if origin["by node"] > 0.5:
        return [{"kind": "respondents"}]
    complete = linked.mean() > 1 - _NOTABLE or origin["complete"] > 0.5
    return [{"kind": "complete labels" if complete else "coverage"}]
