"""The villages, classes or other groups that a node attribute divides a network into."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.model.arrays import Ints
from mux_graphdb.model.evidence import Evidence
from mux_graphdb.model.graph import Multiplex

WHOLE = ""  # what a table's column of groups has in the rows of the whole network


def with_groups(evidence: Evidence, attribute: str | None) -> Evidence:
    """With the groups of this `attribute`, if one is named. One that makes no groups is refused."""
    if attribute is None:
        return evidence
    if attribute not in ("id", *evidence.attributes):
        names = ", ".join(map(repr, evidence.attributes.columns))
        advice = f"They have {names}." if names else "They have none: import a table of them with --nodes."
        raise InputError(f"--group is {attribute!r}, which is no attribute of the nodes. {advice}")
    values = pd.Series(evidence.nodes) if attribute == "id" else evidence.attributes[attribute].dropna()
    if (count := values.nunique()) < 2:
        has = f"only the value {str(values.iloc[0])!r}" if count else "no values"
        raise InputError(f"--group is {attribute!r}, which has {has}. It takes two groups at least.")
    if 2 * count > len(values):
        raise InputError(
            f"--group is {attribute!r}, which has {count:,} values on {len(values):,} nodes, as an id has. "
            "Name an attribute that the nodes of a village or class share."
        )
    return replace(evidence, group=attribute)


def group_names(evidence: Evidence) -> pd.Series | None:
    """By the nodes' ids, the value that names each one's group. None if there are no groups."""
    if evidence.group is None or evidence.group not in evidence.attributes:
        return None
    return evidence.attributes[evidence.group].convert_dtypes().set_axis(evidence.nodes)


def whole_and_groups(network: Multiplex, names: pd.Series | None) -> Iterator[tuple[str, Multiplex]]:
    """The `network` itself and then, for each group of `group_names`, its nodes and the edges among them."""
    yield WHOLE, network
    if names is None:
        return
    group, values = names.reindex(network.nodes).factorize(sort=True)
    first, second = group[network.ends].T
    members, inner = _positions(group, len(values)), _positions(np.where(first == second, first, -1), len(values))
    for value, nodes, edges in zip(values, members, inner, strict=True):
        ends, member = np.searchsorted(nodes, network.ends[edges]), network.member[edges]
        part = replace(network, nodes=network.nodes[nodes], ends=ends, member=member, link_weights=None)
        if network.link_weights is not None:  # They go by the numbers of the cells, which depend on the nodes.
            edge, layer = np.nonzero(member)
            old, new = (keys[edge] * len(network.layers) + layer for keys in (network.keys[edges], part.keys))
            part = replace(part, link_weights=network.link_weights.reindex(old).set_axis(new).dropna())
        yield str(value), part


def _positions(group: Ints, count: int) -> Sequence[Ints]:
    """For each of `count` groups, where it is in `group`, in order. Those of -1 are left out."""
    order = np.argsort(group, kind="stable")
    return np.split(order, np.searchsorted(group[order], np.arange(count)))[1:]
