"""How to split a budget of observations between layers, and how large it must be."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mux_graphdb.errors import InputError, check_layer, check_range
from mux_graphdb.model import Floats, Multiplex
from mux_graphdb.planning.indicator import LayerPair, layer_pairs
from mux_graphdb.planning.trials import ObservationTrials

_SPLITS = 7  # between two layers
_FAVOURED = 8  # layers that get a plan of their own, at most
_TARGET_FRACTIONS = (0.01, 0.03, 0.06, 0.1, 0.15, 0.25, 0.35, 0.5, 0.65, 0.8, 0.95)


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
    network = trials.network
    layers, links = (
        (network.layers, network.member.sum(0))
        if isinstance(network, Multiplex)
        else (network.evidence.layers, network.reliability.sum(0))
    )
    if isinstance(costs, Mapping):
        for layer in costs:
            check_layer(layer, layers)
        costs = [costs.get(layer, 1.0) for layer in layers]
    cost = np.ones(len(layers)) if costs is None else np.asarray(costs, float)
    if len(cost) != len(layers) or not (np.isfinite(cost) & (cost > 0)).all():
        raise InputError(f"--costs needs a positive number for each of the layers {', '.join(layers)}.")
    plans = _plans(layers, links, cost, budget)
    fractions = np.array(list(plans.values()))
    outcomes = trials.run(list(fractions))
    grouped = outcomes.drop(columns="repeat").groupby("plan")
    splits = pd.DataFrame(
        {
            "split": list(plans),
            "fractions": [dict(zip(layers, row.round(4).tolist(), strict=True)) for row in fractions],
        }
    )
    splits = splits.join(grouped.mean()).assign(wrong_cells_se=grouped["wrong_cells"].sem())

    threshold = None
    if len(layers) == 2:
        (pair,) = layer_pairs(network)
        splits["paper_forecast"] = paper_forecast(
            pair, *(fractions[:, layers.index(name)] for name in (pair.first, pair.second))
        )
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
        advice = (
            f"No fraction gets the unobserved cells to {target:.1%}: they reach {curve['accuracy'].max():.1%} at best."
        )
    else:
        advice = f"Observing {fraction:.0%} gets the unobserved cells to an accuracy of {target:.1%}."
    advice += f" Counting the observed cells too, it takes {overall:.0%}."
    return Target(target, trials.basis, fraction, overall, curve, advice)


def _plans(layers: tuple[str, ...], links: Floats, cost: Floats, budget: float) -> dict[str, Floats]:
    total, even, by_size = budget * cost.sum(), np.full(len(layers), budget), np.argsort(links, kind="stable")

    def in_turn(order: np.ndarray) -> Floats:
        fractions = np.zeros(len(layers))
        fractions[order] = np.clip((total - np.cumsum(cost[order]) + cost[order]) / cost[order], 0, 1)
        return fractions

    def favouring(layer: int) -> Floats:
        own = min(total / cost[layer], 1)
        return np.where(
            np.arange(len(layers)) == layer, own, (total - own * cost[layer]) / (cost.sum() - cost[layer])
        ).clip(0, 1)

    plans = {"even": even}
    favoured = by_size if len(layers) <= _FAVOURED else np.r_[by_size[:2], by_size[2 - _FAVOURED :]]
    plans |= {f"{layers[layer]} first": favouring(layer) for layer in favoured}
    if len(layers) == 2:
        for step in range(1, _SPLITS // 2):
            share = step / (_SPLITS // 2)
            plans |= {
                f"{share:.0%} toward {layers[layer]}": (1 - share) * even + share * favouring(layer)
                for layer in favoured
            }
        return dict(sorted(plans.items(), key=lambda plan: plan[1][by_size[0]]))
    plans |= {"sparsest in turn": in_turn(by_size), "densest in turn": in_turn(by_size[::-1])}
    return plans | ({"cheapest in turn": in_turn(np.argsort(cost, kind="stable"))} if np.ptp(cost) else {})
