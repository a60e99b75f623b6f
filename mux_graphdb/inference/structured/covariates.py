"""What the user knows beside the structure: weights, and attributes of edges and of nodes.

Each is computed only for the pairs that are asked about, so that any number of attributes can be offered.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import pandas as pd
import scipy
from scipy import sparse

from mux_graphdb.inference.structured.inputs import MOST_ROWS, Labels
from mux_graphdb.model import Evidence, Floats, Ints
from mux_graphdb.model.constraints import type_column
from mux_graphdb.model.hashing import uniform
from mux_graphdb.model.positions import position_columns, positions
from mux_graphdb.model.tables import TIMING

MOST_TRIED = 12  # of anything: levels of a category, nodes nearby, combinations of layers, halved attributes


class Rows:
    """Some pairs of nodes. Indexing by a column's name gives its values, NaN where they are missing."""

    def __init__(self, given: Covariates, ends: Ints, edge: Ints) -> None:
        self.given, self.ends, self.edge = given, ends, edge  # (2, pairs), and (pairs,) with -1 for no edge
        self._values: dict[str, Floats] = {}

    def __getitem__(self, name: str) -> Floats:
        if name not in self._values:
            self._values[name] = np.asarray(self.given.columns[name](self), np.float32)
        return self._values[name]


class Covariates:
    """`columns` give a number per pair. `pools` give the (layers, pairs) log odds from the labels on similar edges."""

    def __init__(self, evidence: Evidence, without_types: bool = False) -> None:
        self.evidence = evidence
        self.columns: dict[str, Callable[[Rows], Floats]] = {}
        self.pools: dict[str, Callable[[Labels, Rows], Floats]] = {}
        self.used: list[str] = []
        self.origins: dict[str, tuple[str, str]] = {}  # by column or pool, the kind and the name of what it is made of
        # The values of parallel rows speak through the model of rows. A mean of them would say little.
        if evidence.weight is not None and not evidence.parallel:
            self._add_weights(evidence.weight)
            self._note_origin("weight", "weight")
        for name, column in evidence.edge_attributes.items():
            if column.nunique(dropna=False) > 1 and (str(name).startswith(TIMING) or not evidence.parallel):
                self._add_edge_attribute(str(name), column)
                self._note_origin("edge", name)
        attributes = evidence.attributes
        if (place := positions(attributes)) is not None:
            self._add_positions(place)
            self.origins |= {name: ("place", name) for name in ("length", "outlying")} | {
                "nodes nearby": ("nearby", "")
            }
            attributes = attributes.drop(columns=list(position_columns(attributes) or ()))
        for name, column in attributes.items():
            if column.nunique() > 1 and not (without_types and name == type_column(attributes)):
                self._add_node_attribute(str(name), column)
                self._note_origin("node", name)

    def of_edges(self, edges: Ints) -> Rows:
        return Rows(self, self.evidence.ends[edges].T, edges)

    @cached_property
    def typical(self) -> Rows:
        """The edges on which a column's mean and spread are measured."""
        return self.of_edges(
            np.flatnonzero(uniform(self.evidence.edge_hashes, 3) * len(self.evidence.ends) < MOST_ROWS)
        )

    def _note_origin(self, kind: str, name: str) -> None:
        """Of all that was just added."""
        self.origins = dict.fromkeys([*self.columns, *self.pools], (kind, name)) | self.origins

    def _add_own(self, name: str, values: Floats) -> None:
        self.columns[name] = lambda rows: np.where(rows.edge >= 0, values[rows.edge], np.nan)

    def _add_of_ends(self, name: str, values: Floats | Ints, combine: Callable[..., Floats]) -> None:
        self.columns[name] = lambda rows: combine(*values[rows.ends])

    def _add_weights(self, weight: Floats) -> None:
        if len(np.unique(known := weight[~np.isnan(weight)])) < 2:
            return
        self.used.append("edge weights")
        self._add_own("weight rank", _ranks(weight))
        if known.min() > 0:
            self._add_own("log weight", np.log(weight))
            self._add_own("least weight", np.where(np.isnan(weight), np.nan, weight == known.min()))
            incidence, per_node = self.evidence.incidence, self.evidence.per_node
            typical = per_node(incidence @ np.nan_to_num(np.log(weight), nan=np.log(known).mean()))
            self._add_of_ends("weight around", typical / np.maximum(per_node(incidence.sum(1)), 1), np.add)

    def _add_edge_attribute(self, name: str, column: pd.Series) -> None:
        shown = "the times of events" if name.startswith(TIMING) else name
        self.used += [shown] * (shown not in self.used)
        if column.isna().any():
            self._add_own(f"edge {name}: missing", column.isna().to_numpy())
        if column.dtype.kind in "iufb":
            self._add_own(f"edge {name}", _ranks(column.to_numpy(float, na_value=np.nan)))
            return
        codes, levels = column.astype("str").factorize(sort=True)
        for level in _commonest(codes):
            self._add_own(f"edge {name}: {levels[level]}", codes == level)
        if len(levels) > MOST_TRIED:
            self.pools[f"edges of one {name}"] = partial(_of_one_level, _membership(codes, len(levels)))

    def _add_positions(self, place: Floats) -> None:
        self.used.append("positions")
        least = np.nanmean(np.append(np.linalg.norm(np.subtract(*place[self.evidence.ends.T]), axis=1), 1e-9)) * 0.05
        centre, known = np.nanmedian(place, 0), np.flatnonzero(~np.isnan(place).any(1))
        self._add_of_ends("length", place, lambda a, b: np.log(np.linalg.norm(a - b, axis=1) + least))
        self._add_of_ends("outlying", place, lambda a, b: np.log(np.linalg.norm((a + b) / 2 - centre, axis=1) + least))
        count = min(MOST_TRIED, len(known))
        near = known[scipy.spatial.KDTree(place[known]).query(place[known], count)[1].ravel()]
        nearby = np.ones(len(near), np.float32), (np.repeat(known, count), near)
        self.nearby = sparse.csr_array(nearby, (len(place),) * 2)
        self.pools["nodes nearby"] = partial(_of_peers, self.nearby, sparse.eye_array(len(place), format="csr"))

    def _add_node_attribute(self, name: str, column: pd.Series) -> None:
        before = len(self.columns)
        if column.dtype.kind in "iuf":
            values = _ranks(column.to_numpy(float, na_value=np.nan))
            self._add_of_ends(f"{name}: sum", values, np.add)
            self._add_of_ends(f"{name}: gap", values, lambda a, b: np.abs(a - b))
            if self.evidence.directed:
                self._add_of_ends(f"{name}: rise", values, lambda a, b: b - a)
        codes, levels = column.astype("str").factorize(sort=True)
        # Whole numbers are often codes of groups. A text that most nodes have alone is a label, and groups nothing.
        if column.dtype.kind != "f" and 2 * len(levels) <= np.count_nonzero(codes >= 0):
            self._add_of_ends(f"{name}: same", codes, lambda a, b: np.where((a < 0) | (b < 0), np.nan, a == b))
            for level in _commonest(codes)[: len(levels) - 1]:
                if self.evidence.directed:
                    self._add_of_ends(f"{name}: {levels[level]} at the source", codes == level, lambda a, _: a)
                    self._add_of_ends(f"{name}: {levels[level]} at the target", codes == level, lambda _, b: b)
                else:
                    self._add_of_ends(f"{name}: {levels[level]} at an end", codes == level, lambda a, b: a * 1.0 + b)
            member = _membership(codes, len(levels))
            self.pools[f"nodes of one {name}"] = partial(_of_peers, member, member)
        self.used += [name] * (len(self.columns) > before)


def standardised(column: Floats, typical: Floats) -> Floats:
    """With the mean and spread of `typical` as 0 and 1, and 0 where a value is missing. Outliers have no say."""
    known = typical[~np.isnan(typical)]
    if not len(known) or known.std() < 1e-6:
        return np.zeros(len(column), np.float32)
    if (tamed := known.clip(*np.quantile(known, [0.005, 0.995]))).std() > 0.05 * known.std():
        known = tamed
    return np.asarray(np.clip(np.nan_to_num((column - known.mean()) / known.std()), -4, 4).astype(np.float32))


def _of_one_level(member: sparse.csr_array, labels: Labels, rows: Rows) -> Floats:
    """From the other edges with the same level. `member` is (edges, levels)."""
    own = member[rows.edge]
    votes = own @ (member.T @ labels.votes) - labels.votes[rows.edge] * own.sum(1)[:, None]
    return labels.lift((votes * (rows.edge >= 0)[:, None]).T.reshape(2, labels.size, -1), 4)


def _of_peers(left: sparse.csr_array, right: sparse.csr_array, labels: Labels, rows: Rows) -> Floats:
    """From the edges at the nodes that are like each end. `left @ right.T` says which nodes are like which."""
    found, size = np.zeros((labels.size, len(rows.edge))), len(labels.evidence.nodes)
    for end, other, at_sides in zip(
        rows.ends, rows.ends[::-1], (labels.at_sides[:size], labels.at_sides[-size:]), strict=True
    ):
        at_nodes, peers = at_sides[:, : 2 * labels.size], left[end]
        votes = peers @ (right.T @ at_nodes) - at_nodes[end] * (peers * right[end]).sum(1)[:, None]
        if not labels.evidence.directed:  # The other end may be a peer, and it has this edge's vote too.
            votes -= labels.votes[rows.edge] * ((peers * right[other]).sum(1) * (rows.edge >= 0))[:, None]
        found += labels.lift(votes.T.reshape(2, labels.size, -1), 4)
    return found


def _commonest(codes: Ints) -> Ints:
    return np.argsort(-np.bincount(codes[codes >= 0]), kind="stable")[:MOST_TRIED]


def _membership(codes: Ints, levels: int) -> sparse.csr_array:
    """(codes, levels) with a one at each code that is not -1."""
    known = np.flatnonzero(codes >= 0)
    return sparse.csr_array((np.ones(len(known), np.float32), (known, codes[known])), (len(codes), levels))


def _ranks(values: Floats) -> Floats:
    return np.asarray(pd.Series(values).rank().to_numpy(np.float32) / len(values))
