"""Posterior expected errors of a fit, their ranges, and notes on its labels. None of these needs the truth.

A cell is *called* a link if its reliability is above a half. An expected error is the mean loss of those calls under
the fit's own probabilities. Its range is that of a beta distribution with the variance that `Uncertainty` implies.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import betaincinv, ndtr

from mux_graphdb import limits
from mux_graphdb.inference.fit import Fit
from mux_graphdb.inference.labelling import RARE, Labelling, frequency_guess, rare_layers
from mux_graphdb.inference.row_model import chances_of
from mux_graphdb.inference.structured.blend import Blend, TypePairs
from mux_graphdb.network import ABSENT, PRESENT, UNKNOWN, Bools, Evidence, Floats, Ints, Run
from mux_graphdb.network.arrays import blocks
from mux_graphdb.network.evidence import row_counts
from mux_graphdb.network.run import Note

_RANGE = np.array([0.05, 0.95])  # A range is meant to hold nine times in ten.
_ONE_LAYER = 1.1  # Up to this many links per edge, errors are counted by edge.
_FEW = 30  # Fewer observed edges than this get a note.
_NOTABLE = 0.04  # A share of uncertain or mislabelled edges above this gets a note.
_ENOUGH = 20  # It takes this many labelled links to show a pattern.


def assess(fit: Fit, reference: Fit, labelling: Labelling, has_prior: bool = False) -> Fit:
    """Estimate the errors of a `fit`, taking the probabilities of the `reference` as right.

    Args:
        fit: its run and reliabilities are assessed.
        reference: the same fit or, for the EM, the structured model. It is changed if it is the same.
        labelling: how the labels arose.
        has_prior: a prior on degrees tells the layers apart, even if there are no labels.

    Returns:
        The fit with its expected errors and notes, and with the uncertainty of the reference.
    """
    evidence, chance, reliability = reference.evidence, reference.reliability, fit.reliability
    run = _with_recording_rates(fit.run, reference, labelling)
    scored, count = evidence.scored, max(int(np.count_nonzero(evidence.scored)), 1)
    by_frequency = frequency_guess(evidence, labelling.with_rates(_recording_rates(reference, labelling)))

    def cost(predicted: Floats, edges: Ints | slice) -> Floats:
        """(edges, layers) how much a link in each cell adds to the error rate, which is negative if it was called."""
        return np.asarray((1 - 2 * calls(predicted[edges])) * scored[edges] / count)

    def error_of(predicted: Floats) -> float:
        parts = ((calls(predicted[at]), chance[at], scored[at]) for at in blocks(*predicted.shape))
        return float(sum((called + link * (1 - 2 * called))[kept].sum() for called, link, kept in parts) / count)

    error, guessed = error_of(reliability), error_of(by_frequency)
    low, high = _range(error, _variance(reference, partial(cost, reliability))).tolist()
    wrong, unlinked = edge_errors(evidence, reliability, chance), row_counts(evidence.state == PRESENT) == 0
    likeliest, layers = np.where(unlinked, reliability.argmax(1), -1), np.arange(len(evidence.layers))
    edge_error = float(wrong.sum(dtype=float) / max(len(wrong), 1))
    variance = _variance(reference, lambda edges: (likeliest[edges, None] == layers) / max(len(wrong), 1))
    edge_low, edge_high = _range(edge_error, variance).tolist()
    degrees, sizes = reference.sample_variances
    if fit is not reference:  # The mean squared error is the variance plus the squared bias.
        bias = reliability - chance
        degrees, sizes = degrees + evidence.at_sides(bias) ** 2, sizes + bias.sum(0, dtype=float) ** 2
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
    run = _with_unit(run, reference, reliability)
    if reference.label_doubts is not None:
        gain_sd = np.sqrt(_variance(reference, lambda edges: cost(by_frequency, edges) - cost(reliability, edges)))
        run = replace(
            run,
            structure=float(ndtr((guessed - error) / gain_sd)) if gain_sd else 0.0,
            chosen=reference.run.chosen,
            clustered=reference.run.clustered,
            wrong_labels=float(reference.label_doubts.max(1)[row_counts(evidence.seen) > 0].mean()),
        )
    run = replace(run, notes=run.notes + _notes(reference, run, labelling, has_prior))
    if fit is not reference:
        fit = replace(reference, reliability=reliability, parameters=None)
    fit.run, fit.given_variance = run, degrees
    return fit


def _with_unit(run: Run, reference: Fit, reliability: Floats) -> Run:
    """Set the unit of the `run` and, if that is the row, the expected error of the rows under `reliability`."""
    evidence, own = reference.evidence, reference.row_reliability
    if evidence.by_rows and len(evidence.rows) * len(evidence.layers) <= limits.ROW_CELLS:
        unlabelled = np.flatnonzero(evidence.row_labels < 0)
        predicted, chances = (chances_of(evidence, q, own) for q in (reliability, reference.reliability))
        error = (1 - chances[unlabelled, predicted[unlabelled].argmax(1)]).sum() / max(len(unlabelled), 1)
        return replace(run, unit="rows", expected_row_error=float(error))
    # Where edges are in several layers, the likeliest layer is nearly always a link, so the edge error says little.
    links = reference.reliability.sum(dtype=float) / len(evidence.ends)
    return replace(run, unit="edges" if run.expected_edge_error and links <= _ONE_LAYER else "cells")


def _variance(model: Fit, weights: Callable[[slice], Floats]) -> float:
    """The variance of a weighted sum of cells. `weights` gives the weights for a block of edges."""
    own = shared = 0.0
    for at in blocks(*model.reliability.shape):
        weight, variance = np.abs(weights(at)), model.reliability[at] * (1 - model.reliability[at])
        own, shared = own + (weight**2 * variance).sum(dtype=float), shared + (weight * variance).sum(dtype=float)
    return float(2 * own + (model.uncertainty.error * shared) ** 2)


def _range(mean: Floats | float, variance: Floats | float) -> Floats:
    """(2, ...) the range of a share, from the beta distribution with this mean and variance."""
    most = mean * (1 - np.asarray(mean))
    uncertain = (most > 0) & (variance > 0)
    weight, centre = np.maximum(most / np.where(uncertain, variance, 1) - 1, 1), np.where(uncertain, mean, 0.5)
    low, high = (betaincinv(centre * weight, (1 - centre) * weight, level) for level in _RANGE)
    return np.where(uncertain, [np.minimum(low, mean), np.maximum(high, mean)], mean)


def _expected_links(model: Fit, cells: Bools) -> Floats:
    """(layers,) the links that are expected in these cells."""
    return np.asarray(model.reliability.sum(0, dtype=float, where=cells))


def _recording_rates(model: Fit, labelling: Labelling) -> Floats:
    """(layers,) the share of the links in the listed cells that is on record."""
    on_record = ((model.evidence.state == PRESENT) & labelling.listed).sum(0)
    return np.where(labelling.given, labelling.rate, on_record / (_expected_links(model, labelling.listed) + 1e-9))


def _with_recording_rates(run: Run, model: Fit, labelling: Labelling) -> Run:
    """Add the recording rates that can be estimated, and how many checked edges would settle the layers' sizes."""
    evidence, listed = model.evidence, labelling.listed
    if not listed.any() or run.regime == "none":
        return run
    on_record, cells = ((evidence.state == PRESENT) & listed).sum(0), np.maximum(listed.sum(0), 1)
    silent = listed & ~evidence.seen
    room = np.maximum(silent.sum(0), 1)
    variance = model.sample_variances.sizes / room**2
    unrecorded = room * _range(_expected_links(model, silent) / room, variance)
    high, low = np.where(labelling.given, labelling.rate, on_record / (on_record + unrecorded + 1e-9))
    # Only unlabelled edges show that links go unrecorded. A range wider than a half is not worth giving.
    unlabelled = np.mean(row_counts(evidence.settled == PRESENT) < evidence.least)
    estimable = labelling.given | ((on_record > 0) & (unlabelled > _NOTABLE) & (high - low < 0.5))
    estimable = np.flatnonzero(estimable & listed.any(0))

    uncertain = labelling.estimated & (np.sqrt(variance) * room / cells > _NOTABLE)
    count = 0
    if uncertain.any():
        # Of the shares within the range, that nearest to a half takes the most edges to measure.
        share = np.clip(0.5, *((on_record + unrecorded) / cells))[uncertain]
        needed, checked = (share * (1 - share)).max() / (0.75 * _NOTABLE) ** 2, np.sum(row_counts(listed) == 0)
        needed = np.ceil((needed / (1 + needed / len(listed)) - checked) / 10) * 10
        count = int(np.clip(needed, 0, len(listed) - checked))
    return replace(
        run,
        recorded_layers=[evidence.layers[at] for at in estimable],
        recording_rates=_recording_rates(model, labelling)[estimable].tolist(),
        recording_rates_low=low[estimable].tolist(),
        recording_rates_high=high[estimable].tolist(),
        edges_to_settle=count,
    )


def _notes(model: Fit, run: Run, labelling: Labelling, has_prior: bool) -> list[Note]:
    """The notes on how far the labels support the `run`."""
    evidence, found = model.evidence, list[Note]()
    labelled, present = int(np.count_nonzero(row_counts(evidence.seen))), evidence.state == PRESENT
    if run.model == "exact":
        return []
    error, edge_error, guessed = run.expected_error or 0, run.expected_edge_error or 0, run.guess_error or 0
    if run.regime == "none" and not has_prior:
        found.append(Note("no labels"))
    elif evidence.rule.unknown_off_aggregate:
        found.append(Note("independent layers"))
    elif run.model == "configuration":
        found.append(Note("overconfident"))
    elif edge_error > _NOTABLE and (error > 0.95 * guessed or labelled < 5):
        found.append(Note("thin"))
    elif labelled < _FEW and edge_error:
        found.append(Note("few", edges=labelled))
    if run.chosen:
        found.append(Note("chosen"))
    origin = []
    if model.parameters is not None and not evidence.parallel:
        origin = _origin_notes(model, model.parameters.origin, run, labelling)
    if run.clustered and not origin:
        found.append(Note("clustered"))
    if run.wrong_labels > _NOTABLE:
        found.append(Note("wrong labels", share=run.wrong_labels))
    found += origin
    if run.edges_to_settle and not evidence.parallel:
        found.append(Note("sizes", edges=run.edges_to_settle))
    whole = np.flatnonzero((present.mean(0) >= 0.9) & labelling.listed.any(0))
    if len(whole):
        found.append(Note("whole layer", layer=evidence.layers[whole[0]]))
    if run.regime != "none" and not present.any(0).all():
        unseen = [evidence.layers[at] for at in np.flatnonzero(~present.any(0))]
        found.append(Note("unseen layers", layers=unseen))
    if evidence.elsewhere is not None:
        found.append(Note("elsewhere"))
    return found + (_layer_notes(model, model.parameters.blend) if model.parameters else [])


def _origin_notes(model: Fit, origin: dict[str, float], run: Run, labelling: Labelling) -> list[Note]:
    """Name the option that would describe a list, if the list leaves the layers' sizes or many cells uncertain."""
    if not labelling.estimated.any():
        return []
    q, linked = model.reliability, row_counts(model.evidence.state == PRESENT) > 0
    sizes = np.linalg.norm(np.array(run.share_sd)[labelling.estimated]) * len(q) / q.sum()
    # If the labels look like complete answers, the user could settle many open cells by saying so.
    answers = max(origin["by node"], origin["complete"]) > 0.5 and (run.expected_error or 0) > 2 * _NOTABLE
    if not (run.edges_to_settle or sizes > _NOTABLE or answers):
        return []
    if origin["by node"] > 0.5:
        return [Note("respondents")]
    complete = linked.mean() > 1 - _NOTABLE or origin["complete"] > 0.5
    return [Note("complete labels" if complete else "coverage")]


def _layer_notes(model: Fit, blend: Blend) -> list[Note]:
    """Notes on layers with few labels, and on constraints that the labels follow but that nobody declared."""
    evidence, found = model.evidence, list[Note]()
    present, layers = evidence.state == PRESENT, np.array(evidence.layers, object)
    links, linked, is_open = present.sum(0), row_counts(present), (evidence.settled == UNKNOWN).any(0)
    if (rare := rare_layers(links) & is_open).any():
        found.append(Note("rare layers", links=RARE, layers=layers[rare].tolist()))
    if blend.of_types and blend.unrecorded:
        count = int(np.count_nonzero(TypePairs(evidence).unrecorded(evidence.ends[linked == 0]) > 0.5))
        if count:
            found.append(Note("unrecorded", edges=count, layers=layers[list(blend.unrecorded)].tolist()))
    # This matters only while the result still expects some edges in two layers.
    extra = model.reliability.sum(dtype=float) / len(linked) - 1
    if linked.max() == 1 and linked.sum() >= 5 * _ENOUGH and extra > 0.02 and evidence.most.max() > 1:
        found.append(Note("exclusive", edges=int(linked.sum())))
    if evidence.directed:
        edge, layer = np.nonzero(present)
        reverse = evidence.reverse[edge]
        one_way = np.bincount(layer, (reverse < 0) | (evidence.state[reverse, layer] == ABSENT), len(links))
        agree = np.bincount(layer, present[reverse, layer], len(links))
        both_ways = (one_way == 0) & (agree >= RARE) & (links >= _ENOUGH)
        both_ways &= agree >= 0.97 * np.bincount(layer, linked[reverse] > 0, len(links))
        both_ways[evidence.symmetric] = False
        if (both_ways & is_open).any():
            found.append(Note("symmetric", layers=layers[both_ways & is_open].tolist()))
    return found


def edge_errors(evidence: Evidence, reliability: Floats, links: Floats) -> Floats:
    """For each edge with no known link, 1 if its likeliest layer is no link. `links` may be chances of links."""
    edges = np.flatnonzero((row_counts(evidence.state == PRESENT) == 0) & evidence.on_aggregate)
    return np.asarray(1.0 - links[edges, reliability.argmax(1)[edges]])


def calls(reliability: Floats, threshold: float = 0.5) -> Floats:
    """1 for a cell whose `reliability` reaches `threshold`, and else 0. At 0.5, a cell of just 0.5 is half of each."""
    return np.where((reliability == 0.5) & (threshold == 0.5), 0.5, reliability >= threshold)
