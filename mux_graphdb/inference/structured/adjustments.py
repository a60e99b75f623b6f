"""Shifts of the structured model's log odds for whole layers, for groups of nodes, and for single nodes.

- Known recording rates and degrees are imposed by Newton steps on the expected counts.
- A random sample of checked cells gives each layer an intercept, and each group a random intercept.
- An outcome is a numeric attribute of nodes that degrees predict, and so a noisy measurement of them. Cells that are
  drawn given that measurement are compatible with the outcome's regression (Bartlett et al. 2015), whose slope is then
  not attenuated.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from scipy.special import softmax

from mux_graphdb.inference.conditioning import chances, label_loss, reliabilities
from mux_graphdb.inference.configuration import DegreePrior
from mux_graphdb.inference.features import AROUND, OF_ENDS, Features
from mux_graphdb.inference.fit import Fit
from mux_graphdb.inference.labelling import Labelling, rare_layers
from mux_graphdb.inference.structured.correction import CorrectionFit, HeldOutLabels
from mux_graphdb.inference.uncertainty import Uncertainty
from mux_graphdb.network import PRESENT, UNKNOWN, Bools, Evidence, Floats, Ints
from mux_graphdb.network.evidence import row_counts

_LEEWAY = 1.2  # Rare layers may have this multiple of the links that their recording rate suggests.
_FEWEST_CHECKED = 12  # It takes this many checked edges to estimate the layers' sizes.
_INTERCEPT_SCALE = 0.2  # the scale of the prior on a layer's intercept, in log odds
_USUALLY_WRONG = 0.02  # the share of the labels that seems wrong where none is
_PER_WRONG_LABEL = 6.0  # Wrong labels may move an intercept by this multiple of their share.
_GROUP_SDS = np.geomspace(0.03, 2, 20)  # a grid for the standard deviation between groups, in log odds
_FEWEST_NODES = 30  # An outcome needs values at this many nodes.
_MOST_DEGREES = 3  # One outcome measures at most this many degrees.
_FIRST_Z, _FURTHER_Z = 2.0, 3.5  # The first degree needs this z-score to enter, and each further one that.
_LEAST_GAIN = 4.0  # the log-likelihood that an outcome must gain, beside the logarithm of the number of tries
_INFLATION = 1.5  # A slope's standard error is inflated by this, since the expected degrees have errors too.
_LEAST_NOISE = 0.15  # At least this share of an outcome's residual variance is taken as noise.


def impose_known(
    fit: Fit, labelling: Labelling, known: DegreePrior | None, score: Floats, representative: bool
) -> None:
    """Shift a `fit` that has this `score` until it agrees with known recording rates and `known` degrees.

    If the labels are `representative`, whole edges that were checked beside a list measure the layers' sizes too.
    """
    assert fit.parameters is not None
    evidence, found = fit.evidence, fit.reliability
    silent, rate = labelling.listed & ~evidence.seen, np.maximum(labelling.rate, 1e-6)
    whole = (row_counts(labelling.listed) == 0) & (row_counts(evidence.state == UNKNOWN) == 0)
    measured = labelling.estimated & (whole.sum() >= _FEWEST_CHECKED) & representative
    if known is None and not (labelling.given | measured).any():
        return
    on_record, expected = (labelling.listed & (evidence.state == PRESENT)).sum(0), (found * silent).sum(0)
    # The number of unrecorded links that a rate implies has the sampling error of the count on record.
    implied, implied_variance = on_record * (1 - rate) / rate, (on_record + 1) * (1 - rate) / rate**2
    independent = (found * (1 - found) * silent).sum(0)
    model_variance = independent + (fit.uncertainty.size * independent) ** 2
    if measured.any():
        # The checked edges are a sample of those that lack some layer. It shows how the layers' sizes differ.
        share, sizes = (evidence.state[whole].sum(0) + 0.5) / (whole.sum() + 1), found.sum(0)
        lacking = len(found) - np.maximum(found.sum(1) - found.shape[1] + 1, found.prod(1) * (len(share) > 2)).sum()
        gap = (share - share.mean()) * lacking - (sizes - sizes.mean())
        implied = np.where(measured, np.maximum(expected + gap, expected / 4), implied)
        implied_variance = np.where(measured, share * (1 - share) / whole.sum() * lacking**2, implied_variance)
        model_variance = np.maximum(model_variance, measured * gap**2)
    weight = (labelling.given | measured) * model_variance / (model_variance + implied_variance)
    links = (1 - weight) * expected + weight * implied
    degrees = None if known is None else known.posterior_mode(evidence.incidence @ found)
    levels, shifts = np.zeros(len(rate)), fit.parameters.shifts.copy()
    for _ in range(12 if known is None else 80):
        variance = found * (1 - found)
        gap = (links - (found * silent).sum(0)) / ((variance * silent).sum(0) + 0.05)
        levels += np.clip((0.6 if known is None else 0.2) * gap, -1, 1) * (weight > 0)
        if known is not None:
            gap = (degrees - evidence.incidence @ found) / (evidence.incidence @ variance + 0.05)
            shifts += np.clip(0.3 * gap, -0.5, 0.5) * (known.strength > 0)
        moved = levels[:, None] if known is None else (levels + shifts[evidence.sides].sum(1)).T
        fit.reliability = found = reliabilities(evidence, score + moved.astype(score.dtype))
    fit.parameters = replace(fit.parameters, levels=fit.parameters.levels + levels, shifts=shifts)
    uncertainty = replace(fit.uncertainty, size=fit.uncertainty.size * np.sqrt(1 - weight))
    fit.uncertainty = uncertainty.given_degrees(evidence, found, known)


def shrink_rare_layers(fit: Fit, labelling: Labelling, score: Floats) -> None:
    """Lower a `fit` and its `score` where a rare layer has more links than the others' recording rate implies.

    A few labels cannot show a lower rate, and they may as well be all the links there are. So the size is uncertain.
    """
    assert fit.parameters is not None
    links, sizes = (fit.evidence.state == PRESENT).sum(0), fit.reliability.sum(0, dtype=float)
    rare = rare_layers(links) & labelling.estimated
    unrecorded, least = sizes[links > 0].sum() / max(links.sum(), 1) - 1, 0.1
    if 2 * links[rare].sum() > links.sum():
        # There are too few other layers to go by, and the network overestimates each of thousands of rare ones.
        unrecorded, least = min(unrecorded, _LEEWAY / labelling.rate[rare].mean() - 1), 0.01
    # It is one step only, so that an edge whose layer the evidence pins down stays there.
    shift = np.log(np.clip(((links + 0.5) * unrecorded + 0.1) / (sizes - links + 0.1), least, 1)) * rare
    if shift.any():
        score += shift.astype(score.dtype)[:, None]
        fit.reliability = reliabilities(fit.evidence, score)
        fit.parameters = replace(fit.parameters, levels=fit.parameters.levels + shift)
    fit.uncertainty = replace(fit.uncertainty, size=np.maximum(fit.uncertainty.size, 1.5 * rare))


def layer_intercepts(
    held: HeldOutLabels, score: Floats, uncertainty: Uncertainty, weight: float
) -> tuple[Floats, Uncertainty]:
    """(layers,) intercepts under which the checked cells have the expected number of links, and the uncertainty left.

    `weight` is the probability that the cells are a random sample. Labels that seem wrong count in full here, since
    without them a layer that is hard to predict would shrink. Their share adds to the uncertainty.
    """
    checked, free, unlinked = held.checked > 0, held.free.T > 0, held.present.sum(0)[:, None] == 0
    links = (checked & (held.links > 0)).T

    def objective(levels: Floats) -> tuple[float, Floats]:
        loss, slope = label_loss(np.where(free, score.T + levels, -25), links, checked.T, unlinked)
        # The prior is Student's t, since the intercepts are usually near 0, and now and then far from it.
        prior, by_level = 2 * np.log1p((levels / _INTERCEPT_SCALE) ** 2), 4 * levels / (_INTERCEPT_SCALE**2 + levels**2)
        return weight * loss.sum() + prior.sum(), weight * slope.sum(0, where=free) + by_level

    levels = scipy.optimize.minimize(objective, np.zeros(len(score)), jac=True, method="L-BFGS-B").x
    chance = chances(np, score + levels[:, None], held.present, held.free)
    information = (checked * chance * (1 - chance)).sum(1)
    variance = weight / np.maximum(information, uncertainty.size**-2) + (1 - weight) * uncertainty.size**2
    wrong = _PER_WRONG_LABEL * max(1 - float(held.trusted.mean()) - _USUALLY_WRONG, 0)
    return levels, replace(uncertainty, size=np.sqrt(variance + wrong**2), error=uncertainty.error * (1 + wrong))


def group_intercepts(evidence: Evidence, edges: Ints, regression: CorrectionFit) -> tuple[Floats, Floats]:
    """(sides, layers) the posterior mean and standard deviation of the random intercept of each side's group.

    They are estimated from the residuals of a `regression` on the held-out labels of these `edges`.
    """
    group, score, slope = evidence.node_groups, regression.score, regression.loss(regression.score)[1]
    residuals, information, scores = np.zeros((3, group.max() + 2, len(score)))
    weight = np.abs(slope.T) / 4  # A residual's mean size is twice its variance, and each end has half.
    for end in evidence.ends[edges].T:
        for total, values in ((residuals, -slope.T / 2), (information, weight), (scores, weight * score.T)):
            np.add.at(total, group[end], values)
    precision = _GROUP_SDS[:, None, None] ** -2
    likelihood = (residuals**2 / (information + precision) - np.log1p(information / precision)).sum(1) / 2
    between = _GROUP_SDS**2 @ softmax(likelihood - np.log(_GROUP_SDS / 0.3)[:, None] ** 2 / 2, 0)
    # The scores already explain a part of the labelled groups' differences, which they cannot for a group without any.
    total = information.sum(0) + 1e-9
    explained = ((scores - information * scores.sum(0) / total) ** 2 / (information + 1e-9)).sum(0) / total
    # The mean of few labelled groups is uncertain too.
    count = max(int(np.count_nonzero(information.any(1))), 2)
    spread = (information + (count - 1) / (count + 1) / (between**0.5 + explained**0.5) ** 2) ** -0.5
    at = np.tile(group, 1 + evidence.directed)
    return (residuals / (information + 1 / between))[at] * (at >= 0)[:, None], spread[at] * (at >= 0)[:, None]


class _OutcomeRegression(NamedTuple):
    slopes: Floats  # (k,) 0 for the degrees that were not selected
    error: float  # the relative standard error of the first selected slope
    residuals: Floats  # (nodes,)
    variances: Floats  # (nodes,) of the residuals, and infinite where there is no value


def numeric_attributes(features: Features) -> dict[str, Floats]:
    """(nodes,) the attributes that could be outcomes, by key. A node's mean weight is none, since it is derived."""
    return {
        key: features.columns[key].to_numpy(float, na_value=np.nan)
        for key, attribute in features.attributes.items()
        if attribute.type == "number" and key.startswith(OF_ENDS) and key != OF_ENDS + AROUND
    }


def find_outcomes(
    evidence: Evidence,
    numbers: dict[str, Floats],
    score: Floats,
    uncertainty: Uncertainty,
    regression: CorrectionFit,
    edges: Ints,
) -> tuple[dict[str, Floats], Floats, Uncertainty]:
    """Select the `numbers` that degrees predict, each given the earlier ones and the degrees of the aggregate.

    The (layers, edges) `score` has seen no attribute. It comes from a `regression` on the held-out labels of `edges`.

    Returns:
        The (sides, layers) shifts of each outcome by its key, what they add to the (layers, rows) held-out scores, and
        the uncertainty once they have measured the degrees.
    """
    chance, size, held = reliabilities(evidence, score), len(evidence.nodes), regression.held
    residuals = chance[edges] - chances(np, regression.score, held.present, held.free).T
    own, shared = uncertainty.degree_variances(evidence, chance)
    degree, variance = evidence.at_sides(chance), own + shared
    ties = np.diff(evidence.incidence.indptr).reshape(-1, size)  # A directed network has two rows: out and in.
    given, shifts = [*ties, *np.log1p(ties)], {}
    precision, errors, offset = np.zeros(degree.shape), np.zeros(degree.shape), np.zeros(held.free.shape)
    for key, values in numbers.items():
        of_nodes = [np.hstack(np.split(table, len(ties))) for table in (degree, variance)]
        if (found := _regress(values, given, of_nodes[0], of_nodes[1], evidence.node_groups)) is None:
            continue
        residual, total = (np.tile(column, len(ties))[:, None] for column in (found.residuals, found.variances))
        slope = np.repeat(found.slopes.reshape(len(ties), -1), size, 0)
        pull, weight = slope * residual / total, slope**2 / total
        # A cell moves by more than its own likelihood says, since the other cells at its node move with it.
        gain = variance / (own + 1e-9)
        more = np.sum([gain[side] * (pull[side] + weight[side] * residuals) for side in evidence.sides[edges].T], 0).T
        # An attribute may correlate with degrees by chance, or for reasons that the scores hold already. So it must
        # also improve the prediction of held-out labels.
        losses = [regression.loss(regression.score + offset + step * more)[0] for step in (0, 0.6)]
        better = losses[0] - losses[1]
        if better <= 0 or found.error**-2 / 2 + 2 * better < _LEAST_GAIN + np.log(len(numbers) * len(found.slopes)):
            continue
        shifts[key], score = _shifted(evidence, score, degree + variance * pull, own, (slope != 0).max(0))
        precision += weight / (1 - weight * variance)
        errors += shifts[key] * min(_INFLATION * found.error, 0.6)
        degree, variance, offset = degree + variance * pull, variance * (1 - weight * variance), offset + more
        given.append(np.where(np.isfinite(values), values, values[np.isfinite(values)].mean()))
    return shifts, offset, replace(uncertainty, outcomes=errors.round(3), precision=precision.round(3))


def _regress(
    values: Floats, given: list[Floats], degree: Floats, variance: Floats, groups: Ints
) -> _OutcomeRegression | None:
    """The regression of the `values` on those (nodes, k) expected degrees that are significant, if any is.

    The slope on an expected degree is that on the degree itself, whose `variance` joins the residual's (Berkson 1950).
    """
    if (kept := np.isfinite(values)).sum() < _FEWEST_NODES:
        return None
    table = pd.DataFrame(np.column_stack([values, degree, *given])[kept])
    table = (table - table.groupby(groups[kept]).transform("mean")) / table.std().clip(lower=1e-12)
    both, others = np.split(table.to_numpy(), [1 + degree.shape[1]], 1)
    # Forward selection. A hub's degrees and values vary the most, so it counts for less.
    chosen, design, weight = list[int](), others, 1 / (1 + degree[kept].sum(1, keepdims=True)) ** 0.5
    for _ in range(_MOST_DEGREES):
        rest = weight * (both - design @ np.linalg.lstsq(weight * design, weight * both)[0])
        products = rest[:, :1] * rest[:, 1:]
        deviations = np.abs(products.sum(0)) / (products.std(0) * np.sqrt(len(rest)) + 1e-6)
        if deviations.max() < (_FURTHER_Z if chosen else _FIRST_Z):
            break
        chosen.append(int(deviations.argmax()))
        design = np.hstack([design, both[:, [1 + chosen[-1]]]])
    if not chosen:
        return None
    slopes, total = np.zeros(degree.shape[1]), np.ones(len(design))
    for _ in range(3):  # A node whose degree is better known counts for more.
        fitted = np.linalg.lstsq(design / total[:, None] ** 0.5, both[:, 0] / total**0.5)[0]
        slopes[chosen] = fitted[others.shape[1] :] / degree[kept][:, chosen].std(0, ddof=1)
        residual, unseen = both[:, 0] - design @ fitted, variance[kept] @ slopes**2
        noise = np.average(residual**2 - unseen, weights=total**-2)
        total = unseen + max(noise, _LEAST_NOISE * np.mean(residual**2), 1e-9)
    residuals, totals = np.zeros(len(values)), np.full(len(values), np.inf)
    residuals[kept], totals[kept] = residual.clip(-4 * total**0.5, 4 * total**0.5), total
    first = others.shape[1]
    error = np.sqrt(np.linalg.pinv(design.T / total @ design)[first, first]) / abs(fitted[first])
    return _OutcomeRegression(slopes, float(error), residuals, totals)


def _shifted(evidence: Evidence, score: Floats, wanted: Floats, own: Floats, layers: Bools) -> tuple[Floats, Floats]:
    """The (sides, layers) log odds that bring the degrees in these `layers` near those `wanted`, and the new scores."""
    shifts, moved = np.zeros(wanted.shape), score
    for _ in range(20):
        # The small ridge keeps a shift finite where the open cells cannot give what is wanted.
        gap = wanted - evidence.at_sides(reliabilities(evidence, moved)) - 0.01 * (own + 0.5) * shifts
        shifts += np.clip(0.5 * gap / (own + 0.05), -1, 1) * layers
        moved = score + shifts[evidence.sides].sum(1).T.astype(score.dtype)
    return shifts.round(3), moved
