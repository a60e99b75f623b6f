"""Simulate observations: aggregate a known multiplex, and reveal a random part of its cells."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mux_graphdb.errors import InputError, check_choice, check_range
from mux_graphdb.limits import Aggregation, Regime
from mux_graphdb.messages import Message, option
from mux_graphdb.network import ABSENT, UNKNOWN, Evidence, Floats, Graph, Multiplex
from mux_graphdb.network.arrays import distinct
from mux_graphdb.network.graph import pair_count, random_pairs
from mux_graphdb.network.tables import RULES

Fraction = float | Sequence[float] | Mapping[str, float]

_MOST_PAIRS_UNDER_AND = 2_000_000


def layer_fractions(graph: Graph, fraction: Fraction) -> Floats:
    """(layers,) from one number, a number per layer, or numbers by name, where a layer not named gets 0."""
    if isinstance(fraction, Mapping):
        shares = np.zeros(len(graph.layers))
        shares[[graph.layer_position(name) for name in fraction]] = list(fraction.values())
    else:
        shares = np.atleast_1d(np.asarray(fraction, float))
        if len(shares) not in (1, len(graph.layers)):
            raise InputError(
                option("--fraction") + f" has {len(shares)} values for the layers {', '.join(graph.layers)}."
            )
    for share in shares:
        check_range("--fraction", share, 0, 1)
    return np.broadcast_to(shares, len(graph.layers))


def observe(
    truth: Multiplex, fraction: Fraction, regime: Regime = "cells", seed: int = 0, aggregation: Aggregation = "or"
) -> Evidence:
    """Hide the layers of a known network, and reveal a part.

    Args:
        truth: the network.
        fraction: the share to reveal, c in the paper: one number, one per layer, or numbers by the layers' names.
        regime: "cells" reveals each cell with that chance, "edges" all cells of an edge, and "links" each link but no
            absence. "nodes" is the paper's way: in each layer, all cells among a share sqrt(c) of the nodes.
        seed: with one seed, a larger fraction reveals all that a smaller one does.
        aggregation: how the layers make the aggregate.

    Returns:
        The aggregate and the observations, which `reconstruct` takes.

    Raises:
        InputError: if a fraction is not between 0 and 1, or is for a layer that is not there.

    Examples:
        >>> import mux_graphdb
        >>> truth = mux_graphdb.generate(nodes=100, overlap=0)
        >>> mux_graphdb.observe(truth, {"layer1": 1.0})
        <Evidence: 100 nodes, 500 edges, 2 layers, 500 observed cells>
    """
    check_choice("--regime", regime, Regime)
    check_choice("--aggregation", aggregation, Aggregation)
    shares, rng = layer_fractions(truth, fraction), np.random.default_rng(seed)
    member, size = truth.member, len(truth.layers)
    count = member.sum(1)
    surveyed = None
    if regime == "nodes":
        surveyed = rng.random((len(truth.nodes), size)) < np.sqrt(shares)
        seen = surveyed[truth.ends[:, 0]] & surveyed[truth.ends[:, 1]]
    else:
        seen = rng.random((len(member), 1 if regime == "edges" else size)) < shares
        seen = seen & member if regime == "links" else seen
    rule = RULES[aggregation]
    is_edge = count >= rule.links_for_edge(size)
    least, most = rule.bounds(is_edge, size, count)
    # A pair that is listed although nothing is known of it would give away that it holds a link.
    kept = is_edge | (seen.any(1) & rule.unknown_off_aggregate)
    evidence = Evidence(
        nodes=truth.nodes,
        layers=truth.layers,
        ends=truth.ends[kept],
        directed=truth.directed,
        state=np.where(seen, member, UNKNOWN).astype(np.int8)[kept],
        least=least[kept],
        most=most[kept],
        aggregation=aggregation,
        surveyed=surveyed,
    )
    if rule.unknown_off_aggregate and regime in ("cells", "edges"):
        return _with_empty_pairs(evidence, truth, shares, regime, rng)
    return evidence


def _with_empty_pairs(
    evidence: Evidence, truth: Multiplex, shares: Floats, regime: str, rng: np.random.Generator
) -> Evidence:
    """Add observations of pairs that hold no link, since under AND any pair may be observed."""
    size = len(truth.nodes)
    total = pair_count(size, truth.directed)
    if total * shares.sum() > _MOST_PAIRS_UNDER_AND:
        raise InputError(
            Message(
                "Under AND, {regime} draws among all {total:,} pairs of nodes, and the limit is {most:,} observations. "
                "Use {--regime nodes}, or a smaller {--fraction}.",
                regime=option("--regime", regime),
                total=total,
                most=_MOST_PAIRS_UNDER_AND,
            )
        )

    def draw(share: float) -> np.ndarray:
        keys = random_pairs(size, rng.binomial(total, share), rng, truth.directed)
        return keys[~np.isin(keys, truth.keys)]

    if regime == "edges":
        keys = draw(shares.max())
        level = rng.random(len(keys)) * shares.max()
        drawn = [keys[level < share] for share in shares]
    else:
        drawn = [draw(share) for share in shares]
    wider = evidence.with_pairs(distinct(np.concatenate(drawn)))
    absent = np.column_stack([np.isin(wider.keys, keys) for keys in drawn])
    return replace(wider, state=np.where(absent, ABSENT, wider.state).astype(np.int8))
