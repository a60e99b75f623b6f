"""Which effects of the attributes enter the model: slopes, U-shapes, thresholds, and thresholds within thresholds.

An effect enters only if its Bayes factor outweighs the number of effects that were tried, so an attribute that says
nothing costs next to nothing. The factor follows from the slopes of the likelihood, without a fit.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mux_graphdb.inference.structured.covariates import standardised
from mux_graphdb.model import Bools, Floats, Ints

_BINS = 128
_DEPTH = 3
_MOST_ROWS = 20_000
_MOST_COMPONENTS = 8
_MOST_HALVED = 12  # attributes whose halves are searched even if they say nothing alone
_STEP, _SLOPE = 1.5, 0.6  # the usual size, in log odds, of a step and of a slope per standard deviation
_DOUBT, _DOUBT_OF_STEPS = 3.0, 2.5  # log odds against any effect, and against a step, which may lie anywhere

Condition = tuple[str, float, bool]  # an attribute, a threshold, and whether values must lie above it


@dataclass(frozen=True)
class Effect:
    """A power of one attribute or, where there are conditions, a step for the edges that meet them all."""

    attribute: str
    power: int = 0
    conditions: tuple[Condition, ...] = ()


class Attributes:
    """Numbers per edge, NaN where missing, and the effects that they offer."""

    def __init__(self, columns: dict[str, Floats], own: Sequence[str] = ()) -> None:
        self.own = own
        self.columns = {name: np.asarray(column, np.float32) for name, column in columns.items()}
        self._standard = {name: standardised(column) for name, column in self.columns.items()}

    def of_edges_alone(self) -> Attributes:
        """Without what comes from the ends. That would learn the labelled nodes by heart, as the structure does."""
        return Attributes({name: self.columns[name] for name in self.own})

    def values(self, effects: list[Effect], edges: Ints) -> Floats:
        """(edges, effects) scaled so that a weight of about 1 is usual."""
        found = np.empty((len(edges), len(effects)), np.float32)
        for at, effect in enumerate(effects):
            if effect.conditions:
                found[:, at] = _STEP * (self.meets(effect.conditions, edges) - self._share(effect.conditions))
            else:
                found[:, at] = _SLOPE * (self._standard[effect.attribute][edges] ** effect.power - effect.power + 1)
        return found

    def choose(self, chosen: list[Effect], edges: Ints, slopes: Floats, count: int) -> list[Effect]:
        """Up to `count` more effects, from the (edges, k) slopes of the likelihood of a fit with those `chosen`."""
        edges, slopes = edges[:_MOST_ROWS], slopes[:_MOST_ROWS].astype(float)
        sizes, directions = np.linalg.eigh(slopes.T @ slopes / len(edges))
        kept = np.flatnonzero(sizes > max(0.02 * sizes[-1], 1e-9))[-_MOST_COMPONENTS:]
        if not len(kept) or not self.columns:
            return []
        # In these directions the slopes are independent, and each row holds the same information in all of them.
        residual = slopes @ directions[:, kept] * np.sqrt(sizes[kept].mean() / sizes[kept])
        information = (residual**2).mean(1)
        smooth = [Effect(name, power) for name in self.columns for power in (1, 2)]
        curves = self.values(smooth, edges)
        curves = curves - information @ curves / information.sum()
        steps, added = _Steps(self, edges), list[Effect]()
        while len(added) < count:
            factors = _log_factor(curves.T @ residual, information @ curves**2) - np.log(len(smooth)) - _DOUBT
            best = (factors.max(), smooth[factors.argmax()])
            factor, effect = max(best, steps.best(chosen + added, residual, information), key=lambda pair: pair[0])
            if factor <= 0 or effect in chosen + added:
                break
            added.append(effect)
            # One step of Newton's method takes out of the slopes what the effects so far explain.
            basis = np.column_stack([np.ones(len(edges)), self.values(chosen + added, edges)])
            curvature = (basis.T * information) @ basis + 1e-2 * np.eye(basis.shape[1])
            residual = residual - information[:, None] * (basis @ np.linalg.solve(curvature, basis.T @ residual))
        return added

    def meets(self, conditions: tuple[Condition, ...], edges: Ints | slice) -> Bools:
        met = np.ones(len(next(iter(self.columns.values()))[edges]), bool)
        for name, threshold, above in conditions:
            met &= self.columns[name][edges] > threshold if above else self.columns[name][edges] <= threshold
        return met

    def _share(self, conditions: tuple[Condition, ...]) -> float:
        size = len(next(iter(self.columns.values())))
        return float(self.meets(conditions, slice(None, None, 1 + size // _MOST_ROWS)).mean())


class _Steps:
    """All thresholds of all attributes on some edges, as one sparse matrix of bins."""

    def __init__(self, attributes: Attributes, edges: Ints) -> None:
        self.attributes, self.edges, self.names = attributes, edges, list(attributes.columns)
        self.thresholds = np.full((len(self.names), _BINS), np.inf, np.float32)
        self.halves: list[tuple[Condition, ...]] = []
        bins = np.empty((len(edges), len(self.names)), int)
        for at, name in enumerate(self.names):
            values = attributes.columns[name][edges]
            known = np.sort(values[~np.isnan(values)])
            levels = np.unique(known[np.linspace(0, len(known) - 1, _BINS - 1 if len(known) else 0).astype(int)])
            following = known[np.searchsorted(known, levels[:-1], side="right")]
            self.thresholds[at, : len(following)] = (levels[:-1] + following) / 2
            bins[:, at] = np.where(np.isnan(values), _BINS - 1, np.searchsorted(self.thresholds[at], values))
            if len(following) and len(self.halves) < _MOST_HALVED:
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
            inside = np.flatnonzero(self.attributes.meets(parent, self.edges))
            below = (self.bins[:, inside] @ values[inside]).reshape(len(self.names), _BINS, -1).cumsum(1)
            whole = below[:, -1:]
            share = below[:, :, -1] / np.maximum(whole[:, :, -1], 1e-12)
            slope = _STEP * (below[:, :, :-1] - share[:, :, None] * whole[:, :, :-1])
            odds = _log_factor(slope, _STEP**2 * below[:, :, -1] * (1 - share))
            odds -= np.log(len(self.names) * (len(parents) if parent else 1)) + _DOUBT
            odds -= _DOUBT_OF_STEPS * np.isfinite(self.thresholds[:, 1:2])
            at = np.unravel_index(np.where(np.isfinite(self.thresholds), odds, -np.inf).argmax(), odds.shape)
            if odds[at] > best[0] and np.isfinite(self.thresholds[at]):
                condition = (self.names[at[0]], float(self.thresholds[at]), False)
                best = (float(odds[at]), Effect(condition[0], conditions=(*parent, condition)))
        return best


def _log_factor(slope: Floats, information: Floats) -> Floats:
    """The log Bayes factor of standard normal weights with these (..., k) slopes and this information in each."""
    return np.asarray(((slope**2).sum(-1) / (1 + information) - slope.shape[-1] * np.log1p(information)) / 2)
