"""Which effects of the attributes enter the model: slopes, U-shapes, thresholds, and thresholds within thresholds.

An effect enters only if its Bayes factor outweighs the number of effects that were tried, so an attribute that says
nothing costs next to nothing. The factor follows from the slopes of the likelihood, without a fit.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mux_graphdb.inference.structured.covariates import MOST_TRIED, Covariates, Rows, standardised
from mux_graphdb.model import Bools, Floats

_BINS = 128
_DEPTH = 3
_STEP, _SLOPE = 1.5, 0.6  # the usual size, in log odds, of a step and of a slope per standard deviation
DOUBT = 2.75  # log odds against any effect, and as much again against a step that may lie anywhere

Condition = tuple[str, float, bool]  # an attribute, a threshold, and whether values must lie above it


@dataclass(frozen=True)
class Effect:
    """A power of one attribute or, where there are conditions, a step for the edges that meet them all."""

    attribute: str
    power: int = 0
    conditions: tuple[Condition, ...] = ()


class Attributes:
    """The effects that the covariates offer."""

    def __init__(self, given: Covariates) -> None:
        self.given, self.names = given, list(given.columns)

    def values(self, effects: Sequence[Effect], rows: Rows) -> Floats:
        """(pairs, effects) scaled so that a weight of about 1 is usual. One whose attribute is gone gives 0."""
        found = np.zeros((len(rows.edge), len(effects)), np.float32)
        for at, effect in enumerate(effects):
            if not {effect.attribute, *(name for name, _, _ in effect.conditions)} <= self.given.columns.keys():
                continue
            if effect.conditions:
                share = _meets(effect.conditions, self.given.typical).mean()
                found[:, at] = _STEP * (_meets(effect.conditions, rows) - share)
            else:
                values = standardised(rows[effect.attribute], self.given.typical[effect.attribute])
                found[:, at] = _SLOPE * (values**effect.power - effect.power + 1)
        return found

    def choose(self, chosen: list[Effect], rows: Rows, slopes: Floats, count: int) -> list[Effect]:
        """Up to `count` more effects, from the (rows, k) slopes of the likelihood of a fit with those `chosen`."""
        slopes = slopes.astype(float)
        sizes, directions = np.linalg.eigh(slopes.T @ slopes / len(slopes))
        kept = np.flatnonzero(sizes > max(0.02 * sizes[-1], 1e-9))[-MOST_TRIED:]
        if not len(kept) or not self.names:
            return []
        # In these directions the slopes are independent, and each row holds the same information in all of them.
        residual = slopes @ directions[:, kept] * np.sqrt(sizes[kept].mean() / sizes[kept])
        information = (residual**2).mean(1)
        smooth = [Effect(name, power) for name in self.names for power in (1, 2)]
        curves = self.values(smooth, rows)
        curves = curves - information @ curves / information.sum()
        steps, added = _Steps(self.names, rows), list[Effect]()
        while len(added) < count:
            factors = log_factor(curves.T @ residual, information @ curves**2) - np.log(len(smooth)) - DOUBT
            best = (factors.max(), smooth[factors.argmax()])
            factor, effect = max(best, steps.best(chosen + added, residual, information), key=lambda pair: pair[0])
            if factor <= 0 or effect in chosen + added:
                break
            added.append(effect)
            # One step of Newton's method takes out of the slopes what the effects so far explain.
            basis = np.column_stack([np.ones(len(slopes)), self.values(chosen + added, rows)])
            curvature = (basis.T * information) @ basis + 1e-2 * np.eye(basis.shape[1])
            residual = residual - information[:, None] * (basis @ np.linalg.solve(curvature, basis.T @ residual))
        return added


def _meets(conditions: tuple[Condition, ...], rows: Rows) -> Bools:
    met = np.ones(len(rows.edge), bool)
    for name, threshold, above in conditions:
        met &= rows[name] > threshold if above else rows[name] <= threshold
    return met


class _Steps:
    """All thresholds of all attributes on some edges, as one sparse matrix of bins."""

    def __init__(self, names: list[str], rows: Rows) -> None:
        self.names, self.rows, edges = names, rows, rows.edge
        self.thresholds = np.full((len(self.names), _BINS), np.inf, np.float32)
        self.halves: list[tuple[Condition, ...]] = []
        bins = np.empty((len(edges), len(self.names)), int)
        for at, name in enumerate(self.names):
            values = rows[name]
            known = np.sort(values[~np.isnan(values)])
            levels = np.unique(known[np.linspace(0, len(known) - 1, _BINS - 1 if len(known) else 0).astype(int)])
            following = known[np.searchsorted(known, levels[:-1], side="right")]
            self.thresholds[at, : len(following)] = (levels[:-1] + following) / 2
            bins[:, at] = np.where(np.isnan(values), _BINS - 1, np.searchsorted(self.thresholds[at], values))
            if len(following) and len(self.halves) < MOST_TRIED:
                self.halves.append(((name, float(self.thresholds[at, len(following) // 2]), True),))
        bins += np.arange(len(self.names)) * _BINS
        starts = np.arange(0, bins.size + 1, len(self.names))
        self.bins = sparse.csc_array((np.ones(bins.size), bins.ravel(), starts), (self.thresholds.size, len(edges)))

    def best(self, chosen: list[Effect], residual: Floats, information: Floats) -> tuple[float, Effect]:
        """The step with the highest log odds, among all edges or within one side of a former step."""
        parents = list(self.halves)
        for effect in chosen:
            if 0 < len(effect.conditions) < _DEPTH:
                *outer, (name, threshold, _) = effect.conditions
                parents += [(*outer, (name, threshold, above)) for above in (False, True)]
        parents, best = list(dict.fromkeys(parents)), (-np.inf, Effect(""))
        values = np.column_stack([residual, information])
        for parent in [(), *parents]:
            inside = np.flatnonzero(_meets(parent, self.rows))
            below = (self.bins[:, inside] @ values[inside]).reshape(len(self.names), _BINS, -1).cumsum(1)
            whole = below[:, -1:]
            share = below[:, :, -1] / np.maximum(whole[:, :, -1], 1e-12)
            slope = _STEP * (below[:, :, :-1] - share[:, :, None] * whole[:, :, :-1])
            odds = log_factor(slope, _STEP**2 * below[:, :, -1] * (1 - share))
            odds -= np.log(len(self.names) * (len(parents) if parent else 1)) + DOUBT
            odds -= DOUBT * np.isfinite(self.thresholds[:, 1:2])
            at = np.unravel_index(np.where(np.isfinite(self.thresholds), odds, -np.inf).argmax(), odds.shape)
            if odds[at] > best[0] and np.isfinite(self.thresholds[at]):
                condition = (self.names[at[0]], float(self.thresholds[at]), False)
                best = (float(odds[at]), Effect(condition[0], conditions=(*parent, condition)))
        return best


def log_factor(slope: Floats, information: Floats) -> Floats:
    """The log Bayes factor of standard normal weights with these (..., k) slopes and this information in each."""
    return np.asarray(((slope**2).sum(-1) / (1 + information) - slope.shape[-1] * np.log1p(information)) / 2)
