"""The posterior of an edge's cells, given independent priors, the observed cells and bounds on its number of links.

That number has a Poisson binomial distribution, which is computed by recursion over the layers. Symmetric layers add
the constraint that an edge and its reverse have the same cell.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mux_graphdb.network import PRESENT, UNKNOWN, Bools, Evidence, Floats, Ints
from mux_graphdb.network.arrays import by_blocks, locate
from mux_graphdb.network.evidence import row_counts

TINY = 1e-12  # Priors are kept this far inside (0, 1).
BLOCK_CELLS = 16_384  # A block's arrays stay in the processor's cache.
LIMITS = 1e-9, 1 - 1e-7  # An open cell's reliability stays within these.


def posterior(prior: Floats, state: Ints, least: Ints, most: Ints) -> Floats:
    """(edges, layers) the probability of each cell, given its edge's observed cells and bounds."""
    return condition(prior, state, least, most)[0]


def condition(prior: Floats, state: Ints, least: Ints, most: Ints) -> tuple[Floats, Floats]:
    """The posterior, and (edges,) the prior probability that the unknown cells keep within the bounds."""
    unknown, present = state == UNKNOWN, state == PRESENT
    links, free = row_counts(present), row_counts(unknown)
    low, high = np.maximum(least - links, 0), np.minimum(most - links, free)
    p = np.clip(prior, TINY, 1 - TINY) * unknown
    chance = np.ones(len(p))

    some = np.flatnonzero((low == 1) & (high == free))  # OR
    chance[some] = -np.expm1(np.log1p(-p[some]) @ np.ones(p.shape[1]))
    p[some] /= chance[some, None]

    counted = (low > 1) | (high < free)
    # Counts above `top` need not be told apart, since they are all allowed or all forbidden.
    top = np.where(high < free, high + 1, low)
    for size in np.unique(top[counted]):
        rows = np.flatnonzero(counted & (top == size))
        for block in np.array_split(rows, 1 + len(rows) * (size + 1) // BLOCK_CELLS):
            counts = np.arange(size + 1)[:, None]
            p[block], chance[block] = _by_count(p[block], (counts >= low[block]) & (counts <= high[block]))
    return np.minimum(p, 1) + present, chance


def label_loss(score: Floats, links: Bools, known: Bools, needs_link: Bools | bool = True) -> tuple[Floats, Floats]:
    """(edges,) the negative log-likelihood of the `links` among the `known` cells, and its gradient by the `score`.

    Cells are (edges, layers), and independent, given that an edge which `needs_link` (edges, 1) has one somewhere.
    """
    odds = np.exp(score := np.clip(score, -25, 15))
    each, elsewhere = np.log1p(odds), needs_link & ~links.any(1, keepdims=True)
    # These are the odds of some link in any cell, and in one that is not known.
    anywhere = np.where(needs_link, np.expm1(each.sum(1, keepdims=True).clip(None, 60)), np.inf)
    unknown = np.where(elsewhere, np.expm1((each * ~known).sum(1, keepdims=True).clip(1e-20, 60)), np.inf)
    loss = (each * known - score * links).sum(1) + (np.log1p(1 / unknown) - np.log1p(1 / anywhere))[:, 0]
    return loss, (odds / (1 + odds) * (known + 1 / anywhere - ~known / unknown) - links).astype(score.dtype)


def _count_tables(p: Floats, allowed: Floats) -> Floats:
    """(layers + 1, counts, edges) the chance that an edge ends with an allowed count, given the count before a layer.

    `allowed` is (counts, edges), and its last row stands for that count and all higher ones. These are the
    elementary symmetric polynomials of the odds, in a form that cannot overflow.
    """
    after = np.empty((p.shape[1] + 1, *allowed.shape))
    after[-1] = allowed
    for layer in reversed(range(p.shape[1])):
        later, link = after[layer + 1], p[:, layer]
        after[layer, :-1] = later[:-1] * (1 - link) + later[1:] * link
        after[layer, -1] = later[-1]
    return after


def _tilt(p: Floats, target: Floats) -> tuple[Floats, Floats]:
    """Scale each edge's odds by one factor so that it expects about `target` links. Also gives the log factor."""
    odds, factor = p / (1 - p), np.ones((len(p), 1))
    target = np.clip(target, 0.5, np.maximum((p > 0).sum(1) - 0.5, 0.5))[:, None]
    for _ in range(4):
        factor *= target / np.maximum((odds * factor / (1 + odds * factor)).sum(1, keepdims=True), TINY**2)
    return np.minimum(odds * factor / (1 + odds * factor), 1 - TINY), np.log(factor[:, 0])


def meet_counts(chance: Floats, count: Ints) -> Floats:
    """Shift each edge's log odds by one amount, so that its (edges, layers) chances add up to its `count`."""
    with np.errstate(divide="ignore"):
        log_odds = np.log(chance) - np.log1p(-chance)
    for step in range(100):
        gap = count - chance.sum(1)
        if np.abs(gap).max(initial=0) < 1e-9:
            break
        # The limit on Newton's step shrinks, so that it cannot swing back and forth for ever.
        log_odds += np.clip(gap / ((chance * (1 - chance)).sum(1) + TINY), -3 * 0.95**step, 3 * 0.95**step)[:, None]
        chance = (1 + np.tanh(log_odds / 2)) / 2
    return chance


def _by_count(p: Floats, allowed: np.ndarray) -> tuple[Floats, Floats]:
    # Many links from tiny priors would underflow. Given an exact count, a common factor on the odds changes nothing.
    """`condition` for (edges, layers) priors `p`, given the (counts, edges) numbers of links that are `allowed`."""
    exact = (allowed.sum(0) == 1) & ~allowed[-1] & ~allowed[0] & (len(allowed) > 12)
    log_scale = np.zeros(len(p))
    if exact.any():
        count, plain, p = allowed.argmax(0)[exact], p[exact], p.copy()
        p[exact], factor = _tilt(plain, count.astype(float))
        log_scale[exact] = (np.log1p(-plain) - np.log1p(-p[exact])).sum(1) - count * factor

    after = _count_tables(p, allowed.astype(float))
    chance = np.maximum(after[0, 0], np.finfo(float).tiny)
    before = np.zeros(allowed.shape)
    before[0] = 1
    q = np.empty_like(p)
    for layer in range(p.shape[1]):
        moved = before * p[:, layer]
        q[:, layer] = (moved[:-1] * after[layer + 1, 1:]).sum(0) + moved[-1] * after[layer + 1, -1]
        before[:-1] *= 1 - p[:, layer]
        before[1:] += moved[:-1]
    return q / chance[:, None], chance * np.exp(log_scale)


def _symmetrised(evidence: Evidence, reliability: Floats) -> Floats:
    """Average the symmetric cells of each edge and its reverse, in place. Its other layers make up the difference."""
    layers, edges = evidence.symmetric, np.flatnonzero(evidence.reverse >= 0) if len(evidence.symmetric) else ()
    if not len(edges):
        return reliability
    q, settled, reverse = reliability[edges], evidence.settled[edges], np.searchsorted(edges, evidence.reverse[edges])
    others, linked = settled == UNKNOWN, (settled == PRESENT).any(1)
    others[:, layers] = False
    # An edge that can be in no other layer gets nearly all the weight.
    weight = np.where(others.any(1) | linked, 1, 1e12)[:, None]
    own, rest = q[:, layers], (q * others).sum(1)
    q[:, layers] = (weight * own + (weight * own)[reverse]) / (weight + weight[reverse])
    wanted = np.maximum(rest + (own - q[:, layers]).sum(1) * ~linked, 1e-9 * rest)
    reliability[edges] = np.where(others, np.minimum(q / (rest[:, None] + 1e-30) * wanted[:, None], 1 - 1e-7), q)
    return reliability


def mirror(evidence: Evidence, edges: Ints, member: Bools, rng: np.random.Generator, chance: Floats) -> None:
    """Copy the symmetric cells of a draw of some sorted `edges` onto their reverses, in place.

    A reverse that gains a link by that loses one elsewhere, and one that loses a link gains one, by its `chance`.
    """
    first = locate(edges, evidence.reverse[edges])
    rows = np.flatnonzero((first >= 0) & (first < np.arange(len(edges))))
    before, settled = member[rows].sum(1), evidence.settled[edges[rows]]
    member[np.ix_(rows, evidence.symmetric)] = member[np.ix_(first[rows], evidence.symmetric)]
    gained = (member[rows].sum(1) - before) * ~(settled == PRESENT).any(1)
    others = settled == UNKNOWN
    others[:, evidence.symmetric] = False
    noise = rng.gumbel(size=others.shape)
    for changed, value, odds in ((gained < 0, True, np.log(chance[edges[rows]] + 1e-30)), (gained > 0, False, 0)):
        eligible = others & (member[rows] != value) & changed[:, None]
        some = eligible.any(1)
        member[rows[some], np.where(eligible, odds + noise, -np.inf)[some].argmax(1)] = value


def conditioned(score: Floats, settled: Ints, least: Ints, most: Ints) -> Floats:
    """(pairs, layers) reliabilities from (layers, pairs) scores, given the cells that are settled and the bounds."""
    found = chances(np, score.astype(float), (settled.T == PRESENT) * 1.0, (settled.T == UNKNOWN) * 1.0).T
    # Rounding must not settle an open cell, or move one that is settled.
    found = np.where(settled == UNKNOWN, np.clip(found, *LIMITS), settled)
    counted = np.flatnonzero((least == most) & (row_counts(settled == UNKNOWN) > 0))
    found[counted] = meet_counts(found[counted], least[counted])
    return found


def reliabilities(evidence: Evidence, score: Floats) -> Floats:
    """(edges, layers) from the (layers, edges) scores, under the aggregate's rule and the constraints."""
    whole = evidence.somewhere

    def rows(block: slice) -> Floats:
        return conditioned(score[:, block], whole.settled[block], whole.least[block], whole.most[block])

    return as_allowed(evidence, by_blocks(evidence.shape, rows))


def as_allowed(evidence: Evidence, reliability: Floats) -> Floats:
    """Apply symmetry and left-out layers to the (edges, layers) reliabilities of `evidence.somewhere`, in place."""
    reliability = _symmetrised(evidence.somewhere, reliability)
    if evidence.elsewhere is not None:
        reliability *= evidence.chance_here[:, None]
    return reliability


def chances(xp: Any, score: Any, present: Any, free: Any) -> Any:
    """(layers, pairs) probabilities of independent cells with these log odds, given that each edge has some link.

    `xp` is the array library, which is torch in training.
    """
    odds = xp.exp(xp.clip(score, -16, 12)) * free
    linked = xp.clip(present.sum(0), 0, 1)
    some = linked - (1 - linked) * xp.expm1(-xp.log1p(odds).sum(0) - 1e-12)
    return present + odds / (1 + odds) / some
