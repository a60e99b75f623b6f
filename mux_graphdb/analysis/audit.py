"""Design-based estimates of a result's errors, from a simple random sample of edges or rows that a person checks.

Whole edges are drawn without replacement among those that the labels and the aggregation rule leave open. The others
enter each figure as they are. A row is treated as an edge that is in exactly one layer. The error is a ratio estimate,
and a layer's size is a difference estimate (Cochran 1977). No interval here rests on the model.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError, StateError, check_range
from mux_graphdb.inference.diagnostics import calls
from mux_graphdb.inference.fit import Fit
from mux_graphdb.inference.row_sampler import RowSampler
from mux_graphdb.messages import option
from mux_graphdb.network import ABSENT, PRESENT, UNKNOWN, Bools, Evidence, Floats, Ints, Run
from mux_graphdb.network.evidence import settle
from mux_graphdb.network.row_identity import first_of
from mux_graphdb.network.tables import PAIR

_MISS = 0.1  # the share of intervals that may miss
_STREAM = 0xA0D17  # This keeps a draw apart from that of the observations with the same seed.
_SAMPLES = 60  # The run's own ranges for rows are measured on this many samples.
_EXPECTED = [f"expected_{of}error{end}" for of in ("", "edge_") for end in ("", "_low", "_high")]  # fields of a `Run`

_Interval = tuple[float | None, float | None]


@dataclass(frozen=True, kw_only=True)
class Totals:
    """What a verdict needs of the whole result, as plain values. Each list has an entry per layer."""

    unit: str = "edges"  # or "rows", which the other names then speak of too
    layers: list[str]
    directed: bool
    seed: int
    stale: bool
    open_edges: int  # the edges that could be drawn
    unobserved_cells: int
    cells_on_open_edges: int  # the unobserved ones
    settled_wrong_cells: float  # on the other edges; only a stale result has any
    unlinked_edges: int  # the edges with no known link
    open_unlinked_edges: int
    settled_wrong_edges: int
    known_links: list[int]
    open_cells: list[int]
    open_links: list[float]  # the sum of the open cells' reliabilities
    open_squares: list[float]  # and of their squares
    expected_error: float | None
    expected_error_low: float | None
    expected_error_high: float | None
    expected_edge_error: float | None
    expected_edge_error_low: float | None
    expected_edge_error_high: float | None
    expected_sizes: list[float]
    size_sd: list[float] | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Draw:
    """The drawn edges as they stood then. Their order is random, so the first few are a random sample too."""

    totals: Totals
    pairs: pd.DataFrame  # source, target and, of a row, its mark
    state: Ints  # (drawn, layers)
    reliability: Floats  # (drawn, layers)
    least: Ints  # (drawn,)
    most: Ints  # (drawn,)
    sheet: pd.DataFrame | None = None  # Only an audit of rows keeps its sheet.


@dataclass(frozen=True, eq=False, kw_only=True)
class Verdict:
    """What an audit found of a result, as that stood at the draw. Each interval holds nine times in ten.

    Attributes:
        unit: "edges" or "rows". Of rows, `error` and `edge_error` are both the share that is not in its likeliest
            layer, and the counts and sizes are of rows.
        drawn: how many edges were drawn.
        answered: how many of them are answered in every layer. The figures rest on these.
        removed: how many have left the network since.
        open_edges: how many they were drawn from.
        error: the share of the unobserved cells that is wrong, at a threshold of 0.5.
        error_low: the lower end of its interval.
        error_high: the upper end.
        edge_error: the share of the edges with no known link whose likeliest layer is no link. None if no such edge
            was answered.
        edge_error_low: the lower end of its interval.
        edge_error_high: the upper end.
        expected_error: what the run expected `error` to be, if it said.
        expected_error_low: the lower end of the run's range.
        expected_error_high: the upper end.
        expected_edge_error: what the run expected `edge_error` to be, if it said.
        layers: a row per layer, with its number of links as `size`, `low` and `high`; the run's as `expected`,
            `expected_low` and `expected_high`; and whether the audit `contradicts` that.
        contradictions: where the run is shown to be wrong about itself, in plain words.
        notes: what to keep in mind.
    """

    unit: str
    drawn: int
    answered: int
    removed: int
    open_edges: int
    error: float
    error_low: float
    error_high: float
    edge_error: float | None
    edge_error_low: float | None
    edge_error_high: float | None
    expected_error: float | None
    expected_error_low: float | None
    expected_error_high: float | None
    expected_edge_error: float | None
    layers: pd.DataFrame
    contradictions: list[str]
    notes: list[str]

    def __repr__(self) -> str:
        interval = f"{self.error_low:.1%} to {self.error_high:.1%}"
        return f"<Verdict on {self.answered:,} of {self.drawn:,} {self.unit}: error {self.error:.1%} ({interval})>"

    def to_dict(self) -> dict[str, Any]:
        """What `mux audit --json` prints.

        Returns:
            The attributes as plain values, and `contradicts`, which says whether there is any contradiction.
        """
        values = {part.name: getattr(self, part.name) for part in fields(self)}
        return values | {"layers": self.layers.to_dict("records"), "contradicts": bool(self.contradictions)}


def draw(evidence: Evidence, reliability: Floats, run: Run, count: int, seed: int = 0, stale: bool = False) -> Draw:
    """Up to `count` open edges. With one seed, a larger count draws the edges of a smaller one first."""
    _check_draw(count, seed)
    if evidence.rule.unknown_off_aggregate:
        raise InputError(
            "An audit draws edges, and under AND an edge is in every layer, so there is nothing on it to check. "
            "The unknown cells lie off the aggregate."
        )
    is_open = (evidence.settled == UNKNOWN).any(1)
    if not is_open.any():
        raise StateError("Every cell is known already, so there is nothing to audit.")
    expected = {name: getattr(run, name) for name in _EXPECTED}
    expected["expected_sizes"] = reliability.sum(0, dtype=float).tolist()
    has_sd = len(run.share_sd) == len(evidence.layers)
    expected["size_sd"] = [float(sd) * len(reliability) for sd in run.share_sd] if has_sd else None
    totals = _totals(evidence, reliability, evidence.state, evidence.settled, seed=int(seed), stale=stale, **expected)
    edges = _shuffled(np.flatnonzero(is_open), count, seed)
    return Draw(
        totals=totals,
        pairs=evidence.pairs(edges),
        state=evidence.state[edges],
        reliability=reliability[edges].astype(float),
        least=evidence.least[edges],
        most=evidence.most[edges],
    )


def _totals(evidence: Evidence, reliability: Floats, state: Ints, settled: Ints, **others: Any) -> Totals:
    """Count the (edges, layers) cells, which may also be those of rows. The `others` are the remaining fields."""
    unknown, unobserved = settled == UNKNOWN, state == UNKNOWN
    is_open, unlinked = unknown.any(1), ~(state == PRESENT).any(1)
    wrong_cells, wrong_edges = _mistakes(reliability[~is_open], settled[~is_open], unobserved[~is_open])
    predicted = np.where(unknown, reliability, 0).astype(float)
    return Totals(
        layers=list(evidence.layers),
        directed=bool(evidence.directed),
        open_edges=int(is_open.sum()),
        unobserved_cells=int(unobserved.sum()),
        cells_on_open_edges=int(unobserved[is_open].sum()),
        settled_wrong_cells=float(wrong_cells.sum()),
        unlinked_edges=int(unlinked.sum()),
        open_unlinked_edges=int((unlinked & is_open).sum()),
        settled_wrong_edges=int(wrong_edges[unlinked[~is_open]].sum()),
        known_links=(settled == PRESENT).sum(0).tolist(),
        open_cells=unknown.sum(0).tolist(),
        open_links=predicted.sum(0).tolist(),
        open_squares=(predicted**2).sum(0).tolist(),
        **others,
    )


def _check_draw(count: int, seed: int) -> None:
    for flag, number, least in (("--count", count, 1), ("--seed", seed, 0)):
        check_range(flag, number, least)
        if number % 1:
            raise InputError(option(flag) + f" is {number}; it must be a whole number.")


def _shuffled(positions: Ints, count: int, seed: int) -> Ints:
    """Up to `count` of the `positions`, in random order."""
    return np.random.default_rng([int(seed), _STREAM]).permutation(positions)[: int(count)]


def verdict_on_edges(drawn: Draw, state: Ints, settled: Ints, removed: Bools) -> Verdict:
    """The verdict, from what is known of the drawn edges now.

    Args:
        drawn: the edges.
        state: (drawn, layers) their labels, old and new.
        settled: the same, with the cells that the aggregation rule forces.
        removed: (drawn,) those that are no longer edges.
    """
    totals, unobserved = drawn.totals, drawn.state == UNKNOWN
    counted = _answered(unobserved, state, settled, removed)
    if not counted.any():
        message = f"None of the {len(counted):,} drawn {totals.unit} is answered yet."
        if totals.unit == "edges":
            message += (
                " An edge counts once each of its rows on the sheet has a yes or a no; links alone, with no absence, "
                "are no answer."
            )
        if removed.any():
            message += f" {removed.sum():,} of them have left the network."
        raise StateError(message)
    q, before, truth = drawn.reliability[counted], drawn.state[counted], settled[counted]
    wrong_cells, wrong_edges = _mistakes(q, truth, unobserved[counted])
    error = _error(totals, wrong_cells, unobserved[counted].sum(1))
    edge_error = _edge_error(totals, wrong_edges[~(before == PRESENT).any(1)])
    if totals.unit == "rows" and edge_error[0] is not None:
        error = edge_error
    layers = _sizes(totals, q, truth == PRESENT, settle(before, drawn.least[counted], drawn.most[counted]) == UNKNOWN)
    overruled = int((~unobserved & (state != UNKNOWN) & (state != drawn.state))[counted].sum())
    return Verdict(
        unit=totals.unit,
        drawn=len(counted),
        answered=len(q),
        removed=int(removed.sum()),
        open_edges=totals.open_edges,
        error=error[0],
        error_low=error[1],
        error_high=error[2],
        edge_error=edge_error[0],
        edge_error_low=edge_error[1],
        edge_error_high=edge_error[2],
        expected_error=totals.expected_error,
        expected_error_low=totals.expected_error_low,
        expected_error_high=totals.expected_error_high,
        expected_edge_error=totals.expected_edge_error,
        layers=layers,
        contradictions=_contradictions(totals, error[1:], edge_error[1:], layers),
        notes=_notes(totals, counted, removed, overruled),
    )


def _answered(unobserved: Bools, state: Ints, settled: Ints, removed: Bools) -> Bools:
    """(drawn,) the edges whose unobserved cells are all known now, other than by links that came from elsewhere.

    A later list of links completes only the edges that are in all the layers asked about, and those are no random
    sample. So the sheet is taken to be answered as far as its last "no", and on from there up to the first gap.
    """
    complete = ~(unobserved & (settled == UNKNOWN)).any(1) & ~removed
    gap, denials = ~complete & ~removed, np.flatnonzero((unobserved & (state == ABSENT)).any(1))
    if not gap.any():
        return np.asarray(complete)
    if not len(denials):
        return np.zeros(len(gap), bool)
    gap[: denials[-1] + 1] = False
    return np.asarray(complete & (gap.cumsum() == 0))


def _mistakes(reliability: Floats, truth: Ints, unobserved: Bools) -> tuple[Floats, Bools]:
    """(edges,) how many unobserved cells are wrong, and whether the likeliest layer is no link."""
    cells = np.abs(calls(reliability) - (truth == PRESENT)).sum(1, where=unobserved)
    return cells, truth[np.arange(len(truth)), reliability.argmax(1)] != PRESENT


def wilson_margin(residuals: Floats, extreme: Floats | float, population: int, miss: float = _MISS) -> Floats:
    """How far above 0 the population's mean may lie, for each column of a sample's centred `residuals`.

    This is Wilson's score interval, widened to any distribution. A higher mean is taken to come from a share of edges
    whose residual is as high as the sample's highest, or as `extreme` if that is higher. The margin is where the mean
    of this mixture lies z of its own standard errors away. A sample with no spread therefore still gets a margin.
    """
    size = len(residuals)
    unsampled = (population - size) / max(population - 1, 1)
    c = NormalDist().inv_cdf(1 - miss / 2) ** 2 * unsampled / size
    step, variance = np.maximum(np.maximum(residuals.max(0), extreme), 1e-9), residuals.var(0)
    # The margin m solves m² = c (1 - m / step) (variance + m step).
    linear = c * (step - variance / step)
    return np.asarray((linear + np.sqrt(linear**2 + 4 * (1 + c) * c * variance)) / (2 * (1 + c)))


def _error(totals: Totals, wrong: Floats, cells: Ints) -> tuple[float, float, float]:
    """The share of wrong cells with its interval, from each answered edge's `wrong` and unobserved `cells`."""
    ratio, mean_cells, whole = wrong.sum() / cells.sum(), cells.mean(), totals.cells_on_open_edges
    residuals = wrong - ratio * cells
    # An edge that is put into the wrong layer has two wrong cells.
    above = wilson_margin(residuals, min(2, (1 - ratio) * mean_cells), totals.open_edges)
    below = wilson_margin(-residuals, ratio * mean_cells, totals.open_edges)
    counts = (ratio + np.array([0, -below, above]) / mean_cells) * whole
    counts = counts.clip(wrong.sum(), wrong.sum() + whole - cells.sum())
    estimate, low, high = ((counts + totals.settled_wrong_cells) / totals.unobserved_cells).tolist()
    return estimate, low, high


def _edge_error(totals: Totals, wrong: Bools) -> tuple[float, float, float] | tuple[None, None, None]:
    """The share of wrong edges with its interval, from whether each answered edge with no known link is `wrong`."""
    if not len(wrong):
        return None, None, None
    share, whole = wrong.mean(), totals.open_unlinked_edges
    above, below = wilson_margin(wrong - share, 1 - share, whole), wilson_margin(share - wrong, share, whole)
    counts = ((share + np.array([0, -below, above])) * whole).clip(wrong.sum(), whole - (~wrong).sum())
    estimate, low, high = ((counts + totals.settled_wrong_edges) / totals.unlinked_edges).tolist()
    return estimate, low, high


def _sizes(totals: Totals, reliability: Floats, links: Bools, unknown: Bools) -> pd.DataFrame:
    """The table of `Verdict.layers`, from the (answered, layers) cells, of which those `unknown` at the draw count."""
    known, cells = np.array(totals.known_links), np.array(totals.open_cells)
    predicted, squares, edges = np.array(totals.open_links), np.array(totals.open_squares), totals.open_edges
    residuals = (links - reliability) * unknown
    mean = residuals.mean(0)
    size = known + predicted + edges * mean
    # These are the typical residuals of a link that the result does not expect, and of one that it wrongly expects.
    missed_link = (cells - 2 * predicted + squares) / np.maximum(cells - predicted, 1e-9)
    false_link = squares / np.maximum(predicted, 1e-9)
    fewest, most = known + (links & unknown).sum(0), known + cells - (~links & unknown).sum(0)

    def interval(miss: float) -> tuple[Floats, Floats]:
        below = wilson_margin(mean - residuals, false_link + mean, edges, miss)
        above = wilson_margin(residuals - mean, missed_link - mean, edges, miss)
        return (size - edges * below).clip(fewest, most), (size + edges * above).clip(fewest, most)

    expected = np.array(totals.expected_sizes)
    reach = np.nan if totals.size_sd is None else NormalDist().inv_cdf(1 - _MISS / 2) * np.array(totals.size_sd)
    # Among many layers some interval misses by chance, so the test for a contradiction has a Bonferroni correction.
    (low, high), (lowest, highest) = interval(_MISS), interval(_MISS / len(size))
    return pd.DataFrame(
        {
            "layer": pd.array(totals.layers, "str"),
            "size": size.clip(fewest, most),
            "low": low,
            "high": high,
            "expected": expected,
            "expected_low": np.maximum(expected - reach, 0),
            "expected_high": expected + reach,
            "contradicts": (lowest > expected + reach + 0.5) | (highest < expected - reach - 0.5),
        }
    )


def _contradictions(totals: Totals, of_cells: _Interval, of_edges: _Interval, layers: pd.DataFrame) -> list[str]:
    """A sentence wherever the audit's interval and the run's range have nothing in common."""
    found = []
    for what, (low, high), least, most in (
        ("rows" if totals.unit == "rows" else "cells", of_cells, totals.expected_error_low, totals.expected_error_high),
        ("unlabelled edges", of_edges, totals.expected_edge_error_low, totals.expected_edge_error_high),
    ):
        if low is None or high is None or least is None or most is None:
            continue
        if low > most + 1e-9 or high < least - 1e-9:
            found.append(
                f"The result is {'worse' if low > most else 'better'} than the run expected: "
                f"{low:.1%} to {high:.1%} of the {what} are wrong, and not {least:.1%} to {most:.1%}."
            )
    links = "rows" if totals.unit == "rows" else "links"
    return found + [
        f"The layer {row.layer!r} is {'larger' if row.size > row.expected else 'smaller'} than the run expected: "
        f"it has {row.low:,.0f} to {row.high:,.0f} {links}, "
        f"and not {row.expected_low:,.0f} to {row.expected_high:,.0f}."
        for row in layers[layers["contradicts"]].itertuples()
    ]


def _notes(totals: Totals, counted: Bools, removed: Bools, overruled: int) -> list[str]:
    notes, of_rows = [], totals.unit == "rows"
    if (~counted & ~removed).any():
        answered = f"Only {counted.sum():,} of the {len(counted):,} drawn {totals.unit} are answered"
        harmless = "That does no harm if the sheet was filled in from the top."
        notes.append(
            f"{answered}. {harmless} If hard rows were skipped, the figures are biased."
            if of_rows
            else f"{answered} in every layer. {harmless} If hard edges were skipped, or a no was left out, the "
            "figures are biased, and their intervals do not allow for it."
        )
    if removed.any():
        notes.append(
            f"{removed.sum():,} drawn row(s) have changed or gone, and are not counted."
            if of_rows
            else f"{removed.sum():,} drawn edge(s) have left the network, and are not counted. If the check found them "
            "to be no edges, the result is worse than these figures say."
        )
    if overruled:
        notes.append(
            f"The answers overrule {overruled:,} older label(s). Only cells that were unobserved are scored, and the "
            "sizes take the older labels as right."
        )
    if totals.stale and not of_rows:
        notes.append("The result was stale at the draw, so the run's expectations were of somewhat other cells.")
    return notes


def draw_rows(fit: Fit, count: int, seed: int, stale: bool) -> tuple[Draw, Ints]:
    """Up to `count` unlabelled rows, with their positions in the evidence."""
    _check_draw(count, seed)
    evidence, size = fit.evidence, len(fit.evidence.layers)
    # What was labelled since a stale result is known, and is not asked again.
    label = pd.Index(evidence.layers, dtype="str").get_indexer(evidence.rows["layer"]) if stale else evidence.row_labels
    chances, rows = fit.row_chances(), np.flatnonzero(label < 0)
    if not len(rows):
        raise StateError("Every row has a label already, so there is nothing to audit.")
    drawn, predicted, known = (
        _shuffled(rows, count, seed),
        chances[rows],
        np.bincount(label[label >= 0], minlength=size),
    )
    sampler, rng = RowSampler(fit), np.random.default_rng(0)
    error, errors, sizes = float(1 - predicted.max(1).mean()), [], []
    for _ in range(_SAMPLES):
        layers = sampler.draw(rng)[np.isin(sampler.rows, rows)]
        errors.append(np.mean(layers != predicted.argmax(1)))
        sizes.append(np.bincount(layers, minlength=size))
    # The labels measure a model's own error only so well, and samples do not hold that uncertainty.
    reach = 1.645 * float(np.sqrt(np.var(errors) + error * (1 - error) / (known.sum() + 1)))
    bounds = error, max(error - reach, 0.0), min(error + reach, 1.0)
    expected: dict[str, Any] = dict.fromkeys(_EXPECTED)
    if fit.run.expected_error is not None:
        expected.update(zip(_EXPECTED, (*bounds, error), strict=False))
    expected |= {"expected_sizes": (known + predicted.sum(0)).tolist(), "size_sd": np.std(sizes, 0).tolist()}
    state = np.where(label[:, None] < 0, np.int8(UNKNOWN), label[:, None] == np.arange(size))
    totals = _totals(evidence, chances, state, state, unit="rows", seed=int(seed), stale=stale, **expected)
    pairs, one = evidence.rows.iloc[drawn][[*PAIR, "mark"]].reset_index(drop=True), np.ones(len(drawn), int)
    return Draw(totals=totals, pairs=pairs, state=state[drawn], reliability=chances[drawn], least=one, most=one), drawn


def verdict_on_rows(drawn: Draw, rows: pd.DataFrame, whole: bool) -> Verdict:
    """The verdict from the `mark` and `layer` of some `rows`. If they are the `whole` network's, no other is left."""
    at, layers = first_of(rows["mark"], drawn.pairs["mark"]), pd.Index(drawn.totals.layers, dtype="str")
    said = rows["layer"].array.take(at, allow_fill=True, fill_value="")
    # A row in a layer that the result did not have is in none of its own, and so was wrong.
    cells = layers.get_indexer(said)[:, None] == np.arange(len(layers))
    state = np.where(np.asarray(said != "")[:, None], cells, UNKNOWN).astype(np.int8)
    return verdict_on_edges(drawn, state, state, (at < 0) & whole)
