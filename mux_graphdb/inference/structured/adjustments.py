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
from mux_graphdb.inference.labelling import Labelling, rare_layers
from mux_graphdb.inference.structured.correction import CorrectionFit, HeldOutLabels
from mux_graphdb.inference.structured.predictor import StructuredParameters
from mux_graphdb.inference.uncertainty import Uncertainty
from mux_graphdb.network import PRESENT, UNKNOWN, Bools, Evidence, Floats, Ints
from mux_graphdb.network.evidence import row_counts

_LEEWAY = 1.2  # Rare layers may have this multiple of the links that their recording rate suggests.
_FEWEST_CHECKED = 12  # It takes this many checked edges to estimate the layers' sizes.
_OFF = 0.2  # the scale of the prior on a level that a random sample corrects, in log odds
_USUALLY_WRONG = 0.02  # the share of the labels that seems wrong where none is
_WRONG = 6.0  # how far wrong labels may move a level, in log odds for their share
_BETWEEN = np.geomspace(0.03, 2, 20)  # the standard deviations between groups that are weighed, in log odds
_FEWEST_NODES = 30  # An outcome needs values at this many nodes.
_MOST_DEGREES = 3  # One outcome measures at most this many degrees.
_FIRST, _FURTHER = 2.0, 3.5  # The first degree needs this z-score to enter, and each further one that.
_EVIDENCE = 4.0  # the log-likelihood that an outcome must gain, beside the logarithm of the number of tries
_MISFIT = 1.5  # A slope's standard error is inflated by this, since the expected degrees have errors too.
_LEAST_NOISE = 0.15  # At least this share of an outcome's residual variance is taken as noise.


def impose_known(
    evidence: Evidence,
    labelling: Labelling,
    known: DegreePrior | None,
    score: Floats,
    parameters: StructuredParameters,
    uncertainty: Uncertainty,
    typical: bool,
) -> tuple[StructuredParameters, Floats, Uncertainty]:
    """Shift the scores until known rates, known degrees and measured sizes hold.

    It gives the parameters with those shifts, the reliabilities, and the uncertainty that is left.
    """
    found, parameters, uncertainty = _hold_rare_layers(evidence, labelling, score, parameters, uncertainty)
    silent, rate = labelling.listed & ~evidence.seen, np.maximum(labelling.rate, 1e-6)
    whole = (row_counts(labelling.listed) == 0) & (row_counts(evidence.state == UNKNOWN) == 0)
    measured = labelling.estimated & (whole.sum() >= _FEWEST_CHECKED) & typical
    if known is None and not (labelling.given | measured).any():
        return parameters, found, uncertainty
    on_record, expected = (labelling.listed & (evidence.state == PRESENT)).sum(0), (found * silent).sum(0)
    # A rate tells the number of unrecorded links only as well as a count of those on record can.
    implied, implied_variance = on_record * (1 - rate) / rate, (on_record + 1) * (1 - rate) / rate**2
    reach = (found * (1 - found) * silent).sum(0)
    own = reach + (uncertainty.size * reach) ** 2
    if measured.any():
        # Edges that were checked beside a list are a sample of those that lack a layer. It tells how the sizes differ.
        share, sizes = (evidence.state[whole].sum(0) + 0.5) / (whole.sum() + 1), found.sum(0)
        lacking = len(found) - np.maximum(found.sum(1) - found.shape[1] + 1, found.prod(1) * (len(share) > 2)).sum()
        gap = (share - share.mean()) * lacking - (sizes - sizes.mean())
        implied, own = (
            np.where(measured, np.maximum(expected + gap, expected / 4), implied),
            np.maximum(own, measured * gap**2),
        )
        implied_variance = np.where(measured, share * (1 - share) / whole.sum() * lacking**2, implied_variance)
    weight = (labelling.given | measured) * own / (own + implied_variance)
    links = (1 - weight) * expected + weight * implied
    degrees = None if known is None else known.pull(evidence.incidence @ found)
    levels, shifts = np.zeros(len(rate)), parameters.shifts.copy()
    for _ in range(12 if known is None else 80):
        variance = found * (1 - found)
        gap = (links - (found * silent).sum(0)) / ((variance * silent).sum(0) + 0.05)
        levels += np.clip((0.6 if known is None else 0.2) * gap, -1, 1) * (weight > 0)
        if known is not None:
            gap = (degrees - evidence.incidence @ found) / (evidence.incidence @ variance + 0.05)
            shifts += np.clip(0.3 * gap, -0.5, 0.5) * (known.strength > 0)
        moved = levels[:, None] if known is None else (levels + shifts[evidence.sides].sum(1)).T
        found = reliabilities(evidence, score + moved.astype(score.dtype))
    uncertainty = replace(uncertainty, size=uncertainty.size * np.sqrt(1 - weight)).knowing(evidence, found, known)
    return replace(parameters, levels=parameters.levels + levels, shifts=shifts), found, uncertainty


def _hold_rare_layers(
    evidence: Evidence, labelling: Labelling, score: Floats, parameters: StructuredParameters, uncertainty: Uncertainty
) -> tuple[Floats, StructuredParameters, Uncertainty]:
    """Lower `score` in place, where a rare layer of a list has more links than if it were recorded as the others are.

    A few labels cannot show a lower rate, and they may as well be all the links there are. So the size is uncertain.
    """
    found, links = reliabilities(evidence, score), (evidence.state == PRESENT).sum(0)
    rare = rare_layers(links) & labelling.estimated
    sizes = found.sum(0, dtype=float)
    unrecorded, least = sizes[links > 0].sum() / max(links.sum(), 1) - 1, 0.1
    if 2 * links[rare].sum() > links.sum():
        # There are no others to go by, and among thousands of such layers the network expects a link in ever more.
        unrecorded, least = min(unrecorded, _LEEWAY / labelling.rate[rare].mean() - 1), 0.01
    # It is one step only, so that an edge whose layer the evidence pins down stays there.
    shift = np.log(np.clip(((links + 0.5) * unrecorded + 0.1) / (sizes - links + 0.1), least, 1)) * rare
    if shift.any():
        score += shift.astype(score.dtype)[:, None]
        found, parameters = reliabilities(evidence, score), replace(parameters, levels=parameters.levels + shift)
    return found, parameters, replace(uncertainty, size=np.maximum(uncertainty.size, 1.5 * rare))


def levels_of_sample(
    held: HeldOutLabels, score: Floats, uncertainty: Uncertainty, worth: float
) -> tuple[Floats, Uncertainty]:
    """(layers,) intercepts under which the checked cells have the expected number of links, and the uncertainty left.

    The cells are `worth` this share of a random sample. Labels that seem wrong count in full here, since without them a
    layer that is hard to predict would shrink. Their share adds to the uncertainty.
    """
    checked, free, unlinked = held.checked > 0, held.free.T > 0, held.present.sum(0)[:, None] == 0
    links = (checked & (held.links > 0)).T

    def objective(levels: Floats) -> tuple[float, Floats]:
        loss, slope = label_loss(np.where(free, score.T + levels, -25), links, checked.T, unlinked)
        # The prior is Student's t, since the levels are nearly right as a rule, and now and then far off.
        prior = 2 * np.log1p((levels / _OFF) ** 2).sum()
        return worth * loss.sum() + prior, worth * slope.sum(0, where=free) + 4 * levels / (_OFF**2 + levels**2)

    levels = scipy.optimize.minimize(objective, np.zeros(len(score)), jac=True, method="L-BFGS-B").x
    chance = chances(np, score + levels[:, None], held.present, held.free)
    information = (checked * chance * (1 - chance)).sum(1)
    variance = worth / np.maximum(information, uncertainty.size**-2) + (1 - worth) * uncertainty.size**2
    wrong = _WRONG * max(1 - float(held.trusted.mean()) - _USUALLY_WRONG, 0)
    return levels, replace(uncertainty, size=np.sqrt(variance + wrong**2), error=uncertainty.error * (1 + wrong))


def levels_of_groups(evidence: Evidence, edges: Ints, score: Floats, slope: Floats) -> tuple[Floats, Floats]:
    """(sides, layers) the posterior mean and standard deviation of a random intercept of each one's group.

    The labels of some `edges` were hidden, and got the (layers, edges) `score`, by which their loss has this `slope`.
    """
    group = evidence.node_groups
    pulled, information, scores = np.zeros((3, group.max() + 2, len(score)))
    weight = np.abs(slope.T) / 4  # A residual's mean size is twice its variance, and each end has half.
    for end in evidence.ends[edges].T:
        for total, values in ((pulled, -slope.T / 2), (information, weight), (scores, weight * score.T)):
            np.add.at(total, group[end], values)
    precision = _BETWEEN[:, None, None] ** -2
    likelihood = (pulled**2 / (information + precision) - np.log1p(information / precision)).sum(1) / 2
    between = _BETWEEN**2 @ softmax(likelihood - np.log(_BETWEEN / 0.3)[:, None] ** 2 / 2, 0)
    # The scores have followed the labels of each group already, as they cannot in a group that has none.
    total = information.sum(0) + 1e-9
    followed = ((scores - information * scores.sum(0) / total) ** 2 / (information + 1e-9)).sum(0) / total
    # The mean of few labelled groups is uncertain too.
    count = max(int(np.count_nonzero(information.any(1))), 2)
    spread = (information + (count - 1) / (count + 1) / (between**0.5 + followed**0.5) ** 2) ** -0.5
    at = np.tile(group, 1 + evidence.directed)
    return (pulled / (information + 1 / between))[at] * (at >= 0)[:, None], spread[at] * (at >= 0)[:, None]


class Outcomes(NamedTuple):
    shifts: dict[str, Floats]  # (sides, layers) log odds, by the key of an attribute
    uncertainty: Uncertainty  # with the degrees that they measure
    hidden: Floats  # (layers, rows) what they add to the scores of edges whose labels are hidden


class _OutcomeRegression(NamedTuple):
    slopes: Floats  # (k,) 0 for the degrees that were not chosen
    error: float  # the standard error of the first that was, as a share of it
    residuals: Floats  # (nodes,)
    variances: Floats  # (nodes,) of those, and infinite where there is no value


def numeric_attributes(features: Features) -> dict[str, Floats]:
    """(nodes,) by key, those that could be outcomes. The mean weight at a node is none, since its edges make it."""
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
) -> Outcomes:
    """Those of the `numbers` that degrees predict, each given the earlier ones and the degrees of the aggregate.

    The (layers, edges) `score` has seen no attribute. It is that of a `regression` on the hidden labels of `edges`.
    """
    chance, size, held = reliabilities(evidence, score), len(evidence.nodes), regression.held
    residuals = chance[edges] - chances(np, regression.score, held.present, held.free).T
    own, shared = uncertainty.degree_variances(evidence, chance)
    degree, variance = evidence.at_sides(chance), own + shared
    ties = np.diff(evidence.incidence.indptr).reshape(-1, size)  # A directed network has two rows: out and in.
    given, shifts = [*ties, *np.log1p(ties)], {}
    precision, errors, hidden = np.zeros(degree.shape), np.zeros(degree.shape), np.zeros(held.free.shape)
    for key, values in numbers.items():
        of_nodes = [np.hstack(np.split(table, len(ties))) for table in (degree, variance)]
        if (found := _regress(values, given, of_nodes[0], of_nodes[1], evidence.node_groups)) is None:
            continue
        residual, total = (np.tile(column, len(ties))[:, None] for column in (found.residuals, found.variances))
        slope = np.repeat(found.slopes.reshape(len(ties), -1), size, 0)
        pull, weight = slope * residual / total, slope**2 / total
        # A cell moves by more than its own pull, since the other cells at its node move with it.
        gain = variance / (own + 1e-9)
        more = np.sum([gain[side] * (pull[side] + weight[side] * residuals) for side in evidence.sides[edges].T], 0).T
        # An attribute may go with degrees by chance, or for reasons that the scores hold already, so the shifts must
        # also improve the prediction of held-out labels.
        losses = [held.loss(regression.score + hidden + step * more, regression.recording)[0] for step in (0, 0.6)]
        better = losses[0] - losses[1]
        if better <= 0 or found.error**-2 / 2 + 2 * better < _EVIDENCE + np.log(len(numbers) * len(found.slopes)):
            continue
        shifts[key], score = _shifted(evidence, score, degree + variance * pull, own, (slope != 0).max(0))
        precision += weight / (1 - weight * variance)
        errors += shifts[key] * min(_MISFIT * found.error, 0.6)
        degree, variance, hidden = degree + variance * pull, variance * (1 - weight * variance), hidden + more
        given.append(np.where(np.isfinite(values), values, values[np.isfinite(values)].mean()))
    return Outcomes(shifts, replace(uncertainty, outcomes=errors.round(3), precision=precision.round(3)), hidden)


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
        if deviations.max() < (_FURTHER if chosen else _FIRST):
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
