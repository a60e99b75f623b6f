"""Outcomes: the numeric attributes of nodes that degrees predict.

Its regression on degrees makes an outcome a noisy measurement of them. Cells that are drawn given that measurement are
compatible with the regression (Bartlett et al. 2015), whose slope is then not pulled toward zero.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mux_graphdb.inference.attributes.features import AROUND, OF_ENDS, Features
from mux_graphdb.inference.imputation.doubt import Doubt
from mux_graphdb.inference.structured.correction import Regression
from mux_graphdb.inference.structured.network import chances
from mux_graphdb.inference.structured.predictor import reliabilities
from mux_graphdb.model import Bools, Evidence, Floats, Ints

_FEWEST_NODES = 30  # with a value, for a regression
_MOST_DEGREES = 3  # that one outcome measures
_FIRST, _FURTHER = 2.0, 3.5  # standard errors that the first of those must show, and each further one
_EVIDENCE = 4.0  # the log-likelihood that an outcome must gain, beside the logarithm of the number of tries
_MISFIT = 1.5  # times its standard error may a slope be off, since the expected degrees are not quite right either
_LEAST_NOISE = 0.15  # of an outcome's residual variance, which its degrees are never taken to explain


class Outcomes(NamedTuple):
    shifts: dict[str, Floats]  # (sides, layers) log odds, by the key of an attribute
    doubt: Doubt  # with the degrees that they measure
    hidden: Floats  # (layers, rows) what they add to the scores of edges whose labels are hidden


class _Fit(NamedTuple):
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
    evidence: Evidence, numbers: dict[str, Floats], score: Floats, doubt: Doubt, regression: Regression, edges: Ints
) -> Outcomes:
    """Those of the `numbers` that degrees predict, each given the earlier ones and the degrees of the aggregate.

    The (layers, edges) `score` has seen no attribute. It is that of a `regression` on the hidden labels of `edges`.
    """
    chance, size, held = reliabilities(evidence, score), len(evidence.nodes), regression.held
    surprise = chance[edges] - chances(np, regression.score, held.present, held.free).T
    own, shared = doubt.degree_variances(evidence, chance)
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
        more = np.sum([gain[side] * (pull[side] + weight[side] * surprise) for side in evidence.sides[edges].T], 0).T
        # An attribute may go with degrees by chance, or for reasons that the scores know already. Hidden labels tell.
        losses = [held.loss(regression.score + hidden + step * more, regression.recording)[0] for step in (0, 0.6)]
        better = losses[0] - losses[1]
        if better <= 0 or found.error**-2 / 2 + 2 * better < _EVIDENCE + np.log(len(numbers) * len(found.slopes)):
            continue
        shifts[key], score = _shifted(evidence, score, degree + variance * pull, own, (slope != 0).max(0))
        precision += weight / (1 - weight * variance)
        errors += shifts[key] * min(_MISFIT * found.error, 0.6)
        degree, variance, hidden = degree + variance * pull, variance * (1 - weight * variance), hidden + more
        given.append(np.where(np.isfinite(values), values, values[np.isfinite(values)].mean()))
    return Outcomes(shifts, replace(doubt, outcomes=errors.round(3), precision=precision.round(3)), hidden)


def _regress(values: Floats, given: list[Floats], degree: Floats, variance: Floats, groups: Ints) -> _Fit | None:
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
    return _Fit(slopes, float(error), residuals, totals)


def _shifted(evidence: Evidence, score: Floats, wanted: Floats, own: Floats, layers: Bools) -> tuple[Floats, Floats]:
    """The (sides, layers) log odds that bring the degrees in these `layers` near those `wanted`, and the new scores."""
    shifts, moved = np.zeros(wanted.shape), score
    for _ in range(20):
        # The small ridge keeps a shift finite where the open cells cannot give what is wanted.
        gap = wanted - evidence.at_sides(reliabilities(evidence, moved)) - 0.01 * (own + 0.5) * shifts
        shifts += np.clip(0.5 * gap / (own + 0.05), -1, 1) * layers
        moved = score + shifts[evidence.sides].sum(1).T.astype(score.dtype)
    return shifts.round(3), moved
