"""Plan how much of each layer to observe: by simulated observations, and by the formulas of Wu et al.

Their discrimination indicator (arXiv 2001.09809) forecasts the accuracy of their EM on two layers. The number of node
pairs cancels in rho * H, so the entropy is given per pair of nodes, and rho is scaled to match.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike
from scipy.special import entr

from mux_graphdb import limits
from mux_graphdb.analysis.sampling import graph_of
from mux_graphdb.errors import InputError, MuxWarning, check_choice, check_layer, check_range
from mux_graphdb.inference.diagnostics import calls
from mux_graphdb.inference.fit import Fit
from mux_graphdb.inference.fitting import FitOptions, fit
from mux_graphdb.inference.observing import observe
from mux_graphdb.limits import Model, RatioForm, Regime
from mux_graphdb.messages import option
from mux_graphdb.network import Evidence, Floats, Multiplex
from mux_graphdb.parallel import map_tasks

_FRACTIONS = np.linspace(0, 1, 21).round(2)
_MOST_LAYERS = 600
_SPLITS = 7  # This many splits between two layers are tried.
_FAVOURED = 8  # At most this many layers get a plan that favours them.
_TARGET_FRACTIONS = (0.01, 0.03, 0.06, 0.1, 0.15, 0.25, 0.35, 0.5, 0.65, 0.8, 0.95)


@dataclass(frozen=True, eq=False)
class ObservationTrials:
    """Simulated observations of one network, each followed by a fit."""

    network: Multiplex | Fit
    known: Evidence | None = None  # gives the rule of aggregation, the attributes, the weights and the order of layers
    model: Model = "auto"
    regime: Regime = "cells"
    repeats: int = 4
    seed: int = 0

    def __post_init__(self) -> None:
        check_choice("--model", self.model, Model)
        check_choice("--regime", self.regime, Regime)
        check_range("--repeats", self.repeats, 2, limits.SAMPLES)
        if self.known is not None and self.known.rule.unknown_off_aggregate:
            raise InputError(
                "Plans are simulated under OR and SUM, where the cells to observe are those of the aggregate."
            )

    def run(self, plans: Sequence[Floats]) -> pd.DataFrame:
        """A row per plan (a fraction per layer) and repeat. All plans meet the same networks and random numbers."""
        tasks = [(at, plan, repeat) for at, plan in enumerate(plans) for repeat in range(self.repeats)]
        return pd.DataFrame(map_tasks(self._trial, tasks, "Simulating observations"))

    @property
    def basis(self) -> str:
        return "truth" if isinstance(self.network, Multiplex) else "reconstruction"

    def _whole(self, seed: int | list[int]) -> Multiplex:
        network = self.network
        return network if isinstance(network, Multiplex) else network.sample(np.random.default_rng(seed))

    def _trial(self, task: tuple[int, Floats, int]) -> dict[str, float]:
        at, plan, repeat = task
        seed = self.seed * 1000 + repeat
        truth = self._whole([seed, 1])
        evidence = observe(truth, list(plan), self.regime, seed, self.known.aggregation if self.known else "or")
        with warnings.catch_warnings(action="ignore", category=MuxWarning):
            q = fit(evidence.informed_by(self.known), FitOptions(self.model, seed, restarts=1, missing=0)).reliability
        wrong = float(np.abs(calls(q) - truth.member).sum())
        accuracy, overall = 1 - wrong / max(int(evidence.scored.sum()), 1), 1 - wrong / q.size
        return {"plan": at, "repeat": repeat, "wrong_cells": wrong, "accuracy": accuracy, "overall_accuracy": overall}

    def of_pair(self, first: str, second: str) -> ObservationTrials:
        """The paper's EM on two layers alone, which is what the indicator forecasts."""
        whole = self._whole(self.seed)
        member = whole.member[:, [whole.layer_position(first), whole.layer_position(second)]]
        pair = replace(whole, layers=(first, second), ends=whole.ends[member.any(1)], member=member[member.any(1)])
        return replace(self, network=pair, known=None, model="configuration")

    def by_fraction(self, fractions: Sequence[float]) -> pd.DataFrame:
        """Mean outcomes with the same fraction in each layer."""
        found = self.run([np.array([fraction]) for fraction in fractions]).drop(columns="repeat").groupby("plan")
        means = found.mean().assign(accuracy_se=found["accuracy"].sem())
        return means.set_axis(pd.Index(fractions, name="fraction")).reset_index()


@dataclass(frozen=True)
class LayerPair:
    """What sets two layers apart. The first is the sparser. With arrays for numbers, it stands for many pairs."""

    ratio: float  # the ratio of the mean degrees, r
    overlap: float  # the Jaccard index of the links, v
    cosine: float  # the cosine between the degree sequences
    heterogeneity: float | None = None  # the ratio of the degrees' variances
    first: str = "sparser"
    second: str = "denser"

    def __post_init__(self) -> None:
        for name in ("ratio", "overlap", "cosine"):
            value = getattr(self, name)
            for extreme in (value.min(), value.max()) if isinstance(value, np.ndarray) else (value,):
                check_range(f"--{name}", extreme, 0, 1)

    def entropies(self, fraction: ArrayLike, form: RatioForm = "power") -> tuple[Floats, Floats, Floats]:
        """The estimate of r at each observed fraction, and each layer's entropy in nats."""
        check_choice("--ratio-form", form, RatioForm)
        c, r = np.asarray(fraction, float), np.maximum(self.ratio, 1e-12)
        unseen = (1 - r) * (1 - np.sqrt(c)) ** (2 / r)
        ratio, overlap = r**c if form == "power" else (2 * r + unseen) / (2 - unseen), c * self.overlap
        first, second = (np.minimum(p / (1 + ratio), 1) for p in (overlap + ratio, 1 + overlap * ratio))
        return ratio, entr(first) + entr(1 - first), entr(second) + entr(1 - second)

    def rho(self, fraction: ArrayLike, exponent: float | Floats | None = None) -> Floats:
        """The paper's weight on the entropy, at each observed `fraction`."""
        c = np.asarray(fraction, float)
        observed = np.where(c > 0, c ** (self.cosine if exponent is None else exponent), 0)
        return np.asarray((1 - (1 - self.overlap) / (1 + self.overlap) * observed) / (4 * np.log(2)))

    def curve(
        self, fractions: ArrayLike = _FRACTIONS, exponent: float | Floats | None = None, form: RatioForm = "power"
    ) -> pd.DataFrame:
        """The indicator 1 - rho * H by observed fraction. The exponent s is the cosine unless it is given."""
        c = np.atleast_1d(np.asarray(fractions, float))
        for fraction in (c.min(), c.max()):
            check_range("--fraction", fraction, 0, 1)
        ratio, first, second = self.entropies(c, form)
        rho, entropy = self.rho(c, exponent), first + second
        return pd.DataFrame(
            {"fraction": c, "ratio_estimate": ratio, "entropy": entropy, "rho": rho, "indicator": 1 - rho * entropy}
        )

    def fit_exponent(self, fractions: ArrayLike, accuracies: ArrayLike, form: RatioForm = "power") -> float:
        """The s with which the indicator is nearest to measured accuracies, by least squares."""

        def miss(exponent: float) -> float:
            return float(((self.curve(fractions, exponent, form)["indicator"] - np.asarray(accuracies)) ** 2).sum())

        return float(scipy.optimize.minimize_scalar(miss, bounds=(0, 5), method="bounded").x)


def layer_pairs(network: Multiplex | Fit) -> list[LayerPair]:
    """Each pair of layers that have links: as they are in a truth, or as a reconstruction expects them."""
    if isinstance(network, Multiplex):
        names, q, degree = network.layers, network.member.astype(float), network.degrees
        both, variance = q.T @ q, np.zeros(len(names))
    else:
        evidence, q = network.evidence, network.reliability
        names, degree, variance = evidence.layers, evidence.per_node(network.degree), network.degree_variance.sum(0)
        # One link of an edge is certain, and only what its reliabilities hold beyond that can be shared.
        first = q / np.maximum(q.sum(1, keepdims=True), 1) * (q < 1).all(1, keepdims=True)
        more = np.clip((q - first) / np.maximum(1 - first, 1e-12), 0, 1)
        both = first.T @ more + more.T @ first + more.T @ more - (first * more).T @ more - more.T @ (first * more)
    links, products = q.sum(0), degree.T @ degree
    squares = np.diag(products) + variance
    spread = squares / len(degree) - degree.mean(0) ** 2
    order = [at for at in np.argsort(links, kind="stable") if links[at] > 0]
    if len(order) < 2:
        raise InputError("This needs two layers that have links.")
    if len(order) > _MOST_LAYERS:
        raise InputError(
            f"{len(order):,} layers have {len(order) * (len(order) - 1) // 2:,} pairs, and the limit is the pairs of "
            f"{_MOST_LAYERS}. Make a network of some of them with `mux subset --layers`."
        )
    return [
        LayerPair(
            ratio=float(links[a] / links[b]),
            overlap=float(np.clip(both[a, b] / (links[a] + links[b] - both[a, b]), 0, 1)),
            cosine=float(min(products[a, b] / np.sqrt(squares[a] * squares[b]), 1)),
            heterogeneity=float(spread[a] / spread[b]) if spread[b] > 0 else None,
            first=names[a],
            second=names[b],
        )
        for at, a in enumerate(order)
        for b in order[at + 1 :]
    ]


@dataclass(frozen=True, eq=False)
class Indicator:
    """The paper's forecast of its EM's accuracy, for each pair of layers.

    Attributes:
        source: what it was computed from: "numbers", "truth" or "observations".
        fraction: the observed share that `pairs` is for.
        exponent_from: whether s is the "cosine", was "given", or was "fitted".
        pairs: a row per pair of layers, with its ratio, overlap, cosine, exponent, entropy, rho and indicator.
        curve: the same at fractions from 0 to 1.
    """

    source: str
    fraction: float
    exponent_from: str
    pairs: pd.DataFrame
    curve: pd.DataFrame

    def __repr__(self) -> str:
        return f"<Indicator: {self.indicator:.3f} at a fraction of {self.fraction:g}>"

    @property
    def indicator(self) -> float:
        """The mean over the pairs."""
        return float(self.pairs["indicator"].mean())

    def to_dict(self) -> dict[str, object]:
        """What `mux indicator --json` prints.

        Returns:
            The attributes and, if there is one pair of layers, its values.
        """
        alone = self.pairs.to_dict("records")[0] if len(self.pairs) == 1 else {}
        return {**alone, **vars(self), "indicator": self.indicator}

    @classmethod
    def of(
        cls, exponents: dict[LayerPair, float], fraction: float, form: RatioForm, source: str, exponent_from: str
    ) -> Indicator:
        """Compute the indicator.

        Args:
            exponents: s, for each pair of layers.
            fraction: the observed share.
            form: the estimate of r.
            source: what the pairs were measured on.
            exponent_from: where s came from.

        Returns:
            Its values at that fraction, and its curves.
        """
        pairs = pd.DataFrame([vars(pair) | {"exponent": s} for pair, s in exponents.items()])

        def at(fractions: ArrayLike) -> pd.DataFrame:
            rows = pairs.loc[pairs.index.repeat(np.size(fractions))].reset_index(drop=True)
            every = LayerPair(*(rows[name].to_numpy() for name in ("ratio", "overlap", "cosine")))
            curves = every.curve(np.tile(fractions, len(pairs)), rows["exponent"].to_numpy(), form)
            return curves.join(rows).set_index(["first", "second"]).reset_index()

        curve = at(_FRACTIONS).drop(columns=["ratio", "overlap", "cosine", "heterogeneity", "exponent"])
        return cls(source, fraction, exponent_from, at(fraction), curve)


def indicator(
    ratio: float,
    overlap: float,
    fraction: float,
    cosine: float,
    exponent: float | None = None,
    form: RatioForm = "power",
) -> Indicator:
    """Forecast the accuracy of the paper's EM on two layers, from four numbers.

    Args:
        ratio: r, the sparser layer's mean degree over the denser one's.
        overlap: v, the Jaccard index of their links.
        fraction: c, the share that is observed.
        cosine: of their degree sequences.
        exponent: s. The default is the cosine.
        form: which of the paper's two estimates of r to use.

    Returns:
        The indicator at that fraction, and as a curve.

    Raises:
        InputError: if one of the four is not between 0 and 1.

    Examples:
        >>> import mux_graphdb
        >>> mux_graphdb.indicator(ratio=0.5, overlap=0.1, fraction=0.25, cosine=0.8)
        <Indicator: 0.637 at a fraction of 0.25>
    """
    if exponent is not None:
        check_range("--exponent", exponent, 0)
    exponents = {LayerPair(ratio, overlap, cosine): cosine if exponent is None else exponent}
    return Indicator.of(exponents, fraction, form, "numbers", "cosine" if exponent is None else "given")


def paper_forecast(pair: LayerPair, first: ArrayLike, second: ArrayLike) -> Floats:
    """F(c1, c2), with c1 the sparser layer's. The estimates of r and v, undefined here, go by the mean fraction."""
    c1, c2 = np.asarray(first, float), np.asarray(second, float)
    ratio, h1, h2 = pair.entropies((c1 + c2) / 2)
    share = (1 - c1) / np.maximum(1 - c1 + (1 - c2) / ratio, 1e-300)
    return np.where((c1 == 1) & (c2 == 1), 1, 1 - share * pair.rho(c2) * h1 - (1 - share) * pair.rho(c1) * h2)


def paper_threshold(pair: LayerPair) -> float | None:
    """The least mean fraction from which F has its minimum between the two lopsided splits."""
    budget = np.arange(1, 200)[:, None] / 200
    low = np.maximum(2 * budget - 1, 0)
    first = low + (np.minimum(2 * budget, 1) - low) * np.linspace(0, 1, 101)
    lowest = paper_forecast(pair, first, np.clip(2 * budget - first, 0, 1)).argmin(1)
    inside = np.flatnonzero((lowest > 0) & (lowest < 100))
    return float(budget[inside[0], 0]) if len(inside) else None


@dataclass(frozen=True, eq=False)
class Budget:
    """How to split a budget of observations between layers.

    Attributes:
        budget: the share of each layer that it would pay for.
        simulated_on: "truth" or "reconstruction".
        splits: a row per split: its name, its fractions, its simulated outcomes and, for two layers, the paper's F.
        recommended: the fraction to observe of each layer.
        advice: that in words, with its reason.
        paper_advice: what the paper would do.
        paper_threshold: the budget from which the paper forecasts a mixed split to be the worst, if there is one.
    """

    budget: float
    simulated_on: str
    splits: pd.DataFrame
    recommended: dict[str, float]
    advice: str
    paper_advice: str
    paper_threshold: float | None

    def __repr__(self) -> str:
        return f"<Budget of {self.budget:g}: {self.advice}>"


@dataclass(frozen=True, eq=False)
class Target:
    """How much observation an accuracy takes.

    Attributes:
        target: the accuracy.
        simulated_on: "truth" or "reconstruction".
        fraction: at which the unobserved cells reach it, or None if they never do.
        overall_fraction: at which all cells together do, the observed ones included.
        curve: the simulated outcomes, with a row per fraction.
        advice: the answer in words.
    """

    target: float
    simulated_on: str
    fraction: float | None
    overall_fraction: float
    curve: pd.DataFrame
    advice: str

    def __repr__(self) -> str:
        return f"<Target of {self.target:g}: fraction {self.fraction}, or {self.overall_fraction} over all cells>"


def split_budget(
    trials: ObservationTrials, budget: float, costs: Sequence[float] | Mapping[str, float] | None = None
) -> Budget:
    """Compare splits of `budget` by `trials`. See `Database.budget` for that and for `costs`."""
    check_range("--budget", budget, 0.001, 1)
    network, layers = trials.network, graph_of(trials.network).layers
    links = (network.member if isinstance(network, Multiplex) else network.reliability).sum(0)
    if isinstance(costs, Mapping):
        for layer in costs:
            check_layer(layer, layers)
        costs = [costs.get(layer, 1.0) for layer in layers]
    cost = np.ones(len(layers)) if costs is None else np.asarray(costs, float)
    if len(cost) != len(layers) or not (np.isfinite(cost) & (cost > 0)).all():
        raise InputError(option("--costs") + f" needs a positive number for each of the layers {', '.join(layers)}.")
    plans = _plans(layers, links, cost, budget)
    fractions = np.array(list(plans.values()))
    outcomes = trials.run(list(fractions))
    grouped = outcomes.drop(columns="repeat").groupby("plan")
    by_layer = [dict(zip(layers, row.round(4).tolist(), strict=True)) for row in fractions]
    splits = pd.DataFrame({"split": list(plans), "fractions": by_layer}).join(grouped.mean())
    splits["wrong_cells_se"] = grouped["wrong_cells"].sem()

    threshold = None
    if len(layers) == 2:
        (pair,) = layer_pairs(network)
        first, second = (fractions[:, layers.index(name)] for name in (pair.first, pair.second))
        splits["paper_forecast"] = paper_forecast(pair, first, second)
        threshold = paper_threshold(pair)

    # A split changes which cells are left to score, so splits are compared by their counts of wrong cells.
    wrong, even = outcomes.pivot_table("wrong_cells", "repeat", "plan"), list(plans).index("even")
    best = int(wrong.mean().idxmin())
    gain = wrong[even] - wrong[best]
    if best != even and gain.mean() > 2 * gain.sem():
        advice = (
            f"Use the split '{splits['split'][best]}': {wrong[best].mean():,.0f} wrong cells, "
            f"against {wrong[even].mean():,.0f} if even."
        )
    else:
        best, advice = even, "Split evenly: no other split did clearly better in the simulation."
    paper = f"The paper would spend as much as possible on the sparsest layer, {layers[int(np.argmin(links))]}."
    return Budget(budget, trials.basis, splits, splits["fractions"][best], advice, paper, threshold)


def reach_target(trials: ObservationTrials, target: float) -> Target:
    """The fraction, the same in each layer, at which the simulated accuracy reaches `target`."""
    check_range("--target", target, 0.5, 1)
    curve = trials.by_fraction(_TARGET_FRACTIONS)

    def crossing(fractions: Floats, values: Floats) -> float | None:
        rising = np.maximum.accumulate(values)
        if rising[-1] < target:
            return None
        at = int(np.argmax(rising >= target))
        span = slice(max(at - 1, 0), at + 1)
        return round(float(np.interp(target, rising[span], fractions[span])), 3)

    fractions = curve["fraction"].to_numpy()
    fraction = crossing(fractions, curve["accuracy"].to_numpy())
    overall = crossing(np.append(fractions, 1), np.append(curve["overall_accuracy"], 1)) or 1.0
    if fraction is None:
        best = curve["accuracy"].max()
        advice = f"No fraction gets the unobserved cells to {target:.1%}: they reach {best:.1%} at best."
    else:
        advice = f"Observing {fraction:.0%} gets the unobserved cells to an accuracy of {target:.1%}."
    advice += f" Counting the observed cells too, it takes {overall:.0%}."
    return Target(target, trials.basis, fraction, overall, curve, advice)


def _plans(layers: tuple[str, ...], links: Floats, cost: Floats, budget: float) -> dict[str, Floats]:
    """The splits of a `budget` to try, by name. Each has the (layers,) fractions to observe."""
    total, even, by_size = budget * cost.sum(), np.full(len(layers), budget), np.argsort(links, kind="stable")

    def in_turn(order: np.ndarray) -> Floats:
        fractions = np.zeros(len(layers))
        fractions[order] = np.clip((total - np.cumsum(cost[order]) + cost[order]) / cost[order], 0, 1)
        return fractions

    def favouring(layer: int) -> Floats:
        own = min(total / cost[layer], 1)
        others = (total - own * cost[layer]) / (cost.sum() - cost[layer])
        return np.where(np.arange(len(layers)) == layer, own, others).clip(0, 1)

    plans = {"even": even}
    favoured = by_size if len(layers) <= _FAVOURED else np.r_[by_size[:2], by_size[2 - _FAVOURED :]]
    plans |= {f"{layers[layer]} first": favouring(layer) for layer in favoured}
    if len(layers) == 2:
        for step, layer in product(range(1, _SPLITS // 2), favoured):
            share = step / (_SPLITS // 2)
            plans[f"{share:.0%} toward {layers[layer]}"] = (1 - share) * even + share * favouring(layer)
        return dict(sorted(plans.items(), key=lambda plan: plan[1][by_size[0]]))
    plans |= {"sparsest in turn": in_turn(by_size), "densest in turn": in_turn(by_size[::-1])}
    return plans | ({"cheapest in turn": in_turn(np.argsort(cost, kind="stable"))} if np.ptp(cost) else {})
