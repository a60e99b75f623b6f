"""Samples stacked below the data as observed, which is the long form of multiple imputation in R and Stata."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from mux_graphdb import limits, progress
from mux_graphdb.dynamics.simulation import realise
from mux_graphdb.errors import InputError, check_choice, check_range
from mux_graphdb.inference.gaps.shortfall import known_absent
from mux_graphdb.model import ABSENT, PRESENT, UNKNOWN, Bools, Evidence, Fit, Graph, Ints, Multiplex
from mux_graphdb.model.arrays import distinct, locate
from mux_graphdb.model.graph import decode_pairs


def stacked(fit: Fit, samples: int, seed: int, per: str) -> pd.DataFrame:
    """See `Result.stacked`."""
    check_choice("per", per, ("edge", "node"))
    check_range("--samples", samples, 1, limits.SAMPLES)
    check_range("--seed", seed, 0)
    own, values = (_by_edge if per == "edge" else _by_node)(fit, samples, seed)
    imputation, row = np.divmod(np.arange(len(values)), len(own))
    table = pd.concat(
        [pd.DataFrame({".imp": imputation, ".id": row + 1}), own.take(row).set_axis(values.index), values], axis=1
    )
    return table.set_axis(_apart(list(table.columns)), axis=1)


def _by_edge(fit: Fit, samples: int, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The pairs that are edges on record or in any sample, and their stacked cells."""
    evidence, layers = fit.evidence, fit.evidence.layers
    _check_size(len(evidence.ends) + round(fit.run.missing_edges), 2 + len(layers), samples)
    networks = list(_draws(fit, samples, seed))
    keys = distinct(np.concatenate([evidence.keys, *(network.keys for network in networks)]))
    _check_size(len(keys), 2 + len(layers), samples)
    pairs = Graph(nodes=evidence.nodes, layers=layers, ends=decode_pairs(keys, len(evidence.nodes)))
    observed = np.where(known_absent(evidence, pairs.ends), np.int8(ABSENT), np.int8(UNKNOWN))
    observed[locate(keys, evidence.keys)] = evidence.settled
    cells = np.vstack([observed, *(network.at(pairs.ends) for network in networks)])
    return pairs.pairs(np.arange(len(keys))), _with_blanks(cells, list(layers))


def _by_node(fit: Fit, samples: int, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The nodes, and their stacked degrees, ties and attributes."""
    evidence = fit.evidence
    ways = ("out_", "in_") if evidence.directed else ("",)
    names = [way + name for way in ways for name in (*(f"degree_{layer}" for layer in evidence.layers), "ties")]
    nodes = pd.DataFrame({"node": pd.array(evidence.nodes, "str")})
    _check_size(len(nodes), 1 + len(names) + evidence.attributes.shape[1], samples)
    observed = _settled_counts(evidence, fit.model.shortfall is not None or evidence.rule.unknown_off_aggregate)
    drawn = (
        _counts(network, network.member, np.ones(len(network.ends), bool)) for network in _draws(fit, samples, seed)
    )
    counts = np.vstack([np.hstack(np.split(by_side, len(ways))) for by_side in (observed, *drawn)])
    # The attributes come last, so that one with the name of a degree is the column that is renamed.
    attributes = pd.concat([evidence.attributes] * (samples + 1), ignore_index=True)
    return nodes, pd.concat([_with_blanks(counts, names), attributes], axis=1)


def _counts(graph: Graph, links: Bools, ties: Bools) -> Ints:
    """(sides, layers + 1) how many of the (edges, layers) `links` each side has, and of the (edges,) `ties`."""
    return graph.at_sides(np.column_stack([links, ties]).astype(np.float32)).astype(np.int32)


def _settled_counts(evidence: Evidence, beyond: bool) -> Ints:
    """As `_counts`, but unknown where a cell is. With links `beyond` these pairs, only respondents' are known."""
    links, unknown = evidence.settled == PRESENT, evidence.settled == UNKNOWN
    ties = links.any(1) | (evidence.least > 0)
    blank = _counts(evidence, unknown, ~ties & unknown.any(1)) > 0
    if beyond:
        named = np.zeros((evidence.n_sides, len(evidence.layers)), bool)
        named[: len(evidence.nodes)] = False if evidence.respondents is None else evidence.respondents
        blank |= ~np.column_stack([named, named.all(1)])
    return np.where(blank, UNKNOWN, _counts(evidence, links, ties))


def _draws(fit: Fit, samples: int, seed: int) -> Iterator[Multiplex]:
    with progress.task("Sampling networks", samples) as advance:
        for at in range(samples):
            yield realise(fit, seed, at)
            advance(1)


def _with_blanks(values: Ints, names: list[str]) -> pd.DataFrame:
    columns = (pd.arrays.IntegerArray(np.ascontiguousarray(column), column == UNKNOWN) for column in values.T)
    return pd.DataFrame(dict(zip(names, columns, strict=True)))


def _check_size(rows: int, columns: int, samples: int) -> None:
    each = rows * (2 + columns)
    if each * (samples + 1) > limits.STACKED_VALUES:
        most = limits.STACKED_VALUES // each - 1
        raise InputError(
            f"{samples:,} samples of {rows:,} rows would make {each * (samples + 1):,} values, and a table of samples "
            f"holds {limits.STACKED_VALUES:,} at most. "
            + (f"Give --samples {most} or fewer." if most > 0 else "Use a part of the network (mux subset).")
        )


def _apart(names: list[str]) -> list[str]:
    """Stata reads a name in lower case and without its punctuation. One that would then repeat gets underscores."""
    taken, found = set[str](), []
    for name in names:
        while (read := re.sub(r"\W", "", name).lower()) in taken:
            name += "_"
        taken.add(read)
        found.append(name)
    return found
