"""What the user knows beside the structure: weights, and attributes of edges and of nodes."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from mux_graphdb.model import Evidence, Floats, Ints
from mux_graphdb.model.positions import position_columns, positions

_MOST_ATTRIBUTES = 8
_MOST_LEVELS = 6  # of one category that get a feature of their own
_MOST_EDGE_LEVELS = 12
_NEAREST = 8


@dataclass
class Covariates:
    edges: dict[str, Floats] = field(default_factory=dict)  # (edges,) each, NaN where a value is missing
    own: list[str] = field(default_factory=list)  # those of `edges` that come from the edge, and not from its ends
    groups: dict[str, sparse.csr_array] = field(default_factory=dict)  # (edges, levels) of an edge's category
    # Two factors, (nodes, k) and (k, nodes), whose product sums over the nodes like each node.
    peers: dict[str, tuple[sparse.csr_array, sparse.csr_array]] = field(default_factory=dict)
    used: list[str] = field(default_factory=list)


def covariates(evidence: Evidence) -> Covariates:
    found, ends = Covariates(), evidence.ends
    if evidence.weight is not None and len(np.unique(known := evidence.weight[~np.isnan(evidence.weight)])) > 1:
        found.used.append("edge weights")
        found.edges["weight rank"] = _ranks(evidence.weight)
        if known.min() > 0:
            found.edges["log weight"] = np.log(evidence.weight)
            found.edges["least weight"] = np.where(np.isnan(evidence.weight), np.nan, evidence.weight == known.min())
            typical = evidence.incidence @ np.nan_to_num(found.edges["log weight"], nan=np.log(known).mean())
            typical /= np.maximum(evidence.incidence.sum(1), 1)
            found.edges["weight around"] = typical[evidence.sides].sum(1)

    for name, column in evidence.edge_attributes.items():
        if column.nunique(dropna=False) > 1:
            _edge_attribute(found, str(name), column)

    found.own = [name for name in found.edges if name != "weight around"]

    attributes = evidence.attributes
    if (place := positions(attributes)) is not None:
        found.used.append("positions")
        length = np.linalg.norm(place[ends[:, 0]] - place[ends[:, 1]], axis=1)
        middle = place[ends].mean(1)
        found.edges["length"] = np.log(length + np.nanmean(np.append(length, 1e-9)) * 0.05)
        found.edges["outlying"] = _ranks(np.linalg.norm(middle - np.nanmedian(place, 0), axis=1))
        found.peers["position"] = _nearest(place)
        attributes = attributes.drop(columns=list(position_columns(attributes) or ()))

    count = 0
    for name, column in attributes.items():
        if count < _MOST_ATTRIBUTES and column.nunique() > 1:
            added = (_number if column.dtype.kind in "iuf" else _category)(found, str(name), column, evidence)
            found.used += [str(name)] * added
            count += added
    return found


def standardised(column: Floats) -> Floats:
    """Mean 0 and spread 1, with 0 where a value is missing. A few outliers have no say in the scale."""
    known = column[~np.isnan(column)]
    if not len(known) or known.std() < 1e-6:
        return np.zeros(len(column), np.float32)
    if (tamed := known.clip(*np.quantile(known, [0.005, 0.995]))).std() > 0.05 * known.std():
        known = tamed
    return np.asarray(np.clip(np.nan_to_num((column - known.mean()) / known.std()), -4, 4).astype(np.float32))


def _edge_attribute(found: Covariates, name: str, column: pd.Series) -> None:
    shown = "the times of events" if name.startswith("events: ") else name
    found.used += [shown] * (shown not in found.used)
    if column.isna().any():
        found.edges[f"edge {name}: missing"] = column.isna().to_numpy(np.float32)
    if column.dtype.kind in "iufb":
        found.edges[f"edge {name}"] = _ranks(column.to_numpy(float, na_value=np.nan))
        return
    codes, levels = column.astype("str").factorize(sort=True)
    for level in np.argsort(-np.bincount(codes[codes >= 0]), kind="stable")[:_MOST_EDGE_LEVELS]:
        found.edges[f"edge {name}: {levels[level]}"] = (codes == level).astype(np.float32)
    if len(levels) > _MOST_EDGE_LEVELS:
        found.groups[name] = _membership(codes, len(levels))


def _membership(codes: Ints, levels: int) -> sparse.csr_array:
    """(codes, levels) with a one at each code that is not -1."""
    known = np.flatnonzero(codes >= 0)
    return sparse.csr_array((np.ones(len(known), np.float32), (known, codes[known])), (len(codes), levels))


def _number(found: Covariates, name: str, column: pd.Series, evidence: Evidence) -> bool:
    values = _ranks(column.to_numpy(float, na_value=np.nan))
    first, second = values[evidence.ends].T
    found.edges |= {f"{name}: sum": first + second, f"{name}: gap": np.abs(first - second)}
    if evidence.directed:
        found.edges[f"{name}: rise"] = second - first
    if column.dtype.kind != "f":  # whole numbers are often codes of groups
        _category(found, name, column, evidence)
    return True


def _category(found: Covariates, name: str, column: pd.Series, evidence: Evidence) -> bool:
    codes, levels = column.astype("str").factorize(sort=True)
    known = np.flatnonzero(codes >= 0)
    if 2 * len(levels) > len(known):  # a label, which groups nothing
        return False
    first, second = codes[evidence.ends].T
    found.edges[f"{name}: same"] = np.where((first < 0) | (second < 0), np.nan, first == second)
    for level in np.argsort(-np.bincount(codes[known]), kind="stable")[: min(_MOST_LEVELS, len(levels) - 1)]:
        found.edges[f"{name}: {levels[level]} at an end"] = (first == level) * 1.0 + (second == level)
    member = _membership(codes, len(levels))
    found.peers[name] = member, member.T.tocsr()
    return True


def _nearest(place: Floats) -> tuple[sparse.csr_array, sparse.csr_array]:
    known = np.flatnonzero(~np.isnan(place).any(1))
    count = min(_NEAREST + 1, len(known))
    near = known[KDTree(place[known]).query(place[known], count)[1].ravel()]
    size = len(place)
    matrix = sparse.csr_array((np.ones(len(near), np.float32), (np.repeat(known, count), near)), (size, size))
    return matrix, sparse.eye_array(size, dtype=np.float32, format="csr")


def _ranks(values: Floats) -> Floats:
    return np.asarray(pd.Series(values).rank().to_numpy() / len(values))
