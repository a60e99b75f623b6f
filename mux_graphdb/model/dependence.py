"""How the errors of a result's cells go together. Samples and the degrees' variances both follow from this.

Each cell is decided by one standard normal noise, so its reliability holds whatever that noise shares with others. It
shares a part with its whole layer, for the doubt about the layer's size, and a part with the edges at each of its ends.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mux_graphdb.model.arrays import Bools, Floats
from mux_graphdb.model.evidence import PRESENT, Evidence, row_counts

_CLASSES = np.array([2, 4, 16, 64])  # the highest degrees of nodes whose likeness is measured together
_USUAL_LIKENESS, _PRIOR_NODES = 0.25, 4.0
_ON_NOISE = 2.0  # normal noises must be this much more alike than the yes and no that they decide
_MOST_AT_END, _MOST_IN_LAYER = 0.45, 0.5
_SIZE_MISFIT = 0.6  # of a layer's share, as a multiple of the error of a random sample of the labels' size


@dataclass(frozen=True, eq=False)
class Dependence:
    """Shares of the variance of a cell's noise."""

    in_layer: Floats  # (layers,)
    at_side: Floats  # (sides, layers) of what `in_layer` leaves
    likeness: Floats  # (sides,) the correlation between the layers of two edges there, before any label
    added_variance: Floats  # (sides, layers) of the degrees, beside that of independent cells

    @classmethod
    def of(cls, evidence: Evidence, reliability: Floats, share_sd: Floats | None) -> Dependence:
        """`share_sd` (layers,) is the doubt about each layer's share of the edges, if the model tells it."""
        incidence, labelled = evidence.incidence, row_counts(evidence.seen) > 0
        likeness = _likeness(evidence, reliability, labelled)
        known = incidence @ evidence.seen.astype(np.float32)
        at_side = np.minimum(_ON_NOISE * likeness[:, None] / (1 + known * likeness[:, None]), _MOST_AT_END)

        share = reliability.mean(0)
        of_sample = np.sqrt(share * (1 - share) / (labelled.sum() + 2)) * (1 - evidence.seen.mean(0))
        doubt = of_sample if share_sd is None else np.hypot(share_sd, _SIZE_MISFIT * of_sample)
        # How far each cell's chance moves with each of the noises that decide it.
        first, further = chances(evidence, reliability)
        slopes = [_density(first) * (1 - further), _density(further) * (1 - first)]
        reach = sum(slope.mean(0, dtype=float) ** 2 for slope in slopes)
        in_layer = np.minimum(doubt**2 / np.maximum(reach, 1e-12), _MOST_IN_LAYER)
        pairs = sum((incidence @ slope) ** 2 - incidence @ slope**2 for slope in slopes)
        return cls(in_layer, at_side, likeness, np.maximum(pairs, 0) * (in_layer + (1 - in_layer) * at_side))


def first_link(reliability: Floats, linked: Bools) -> Floats:
    """(edges, layers) where the one link lies that an edge must have; nowhere for those that are `linked` already."""
    return np.asarray(reliability / np.maximum(reliability.sum(1, keepdims=True), 1) * ~linked[:, None])


def chances(evidence: Evidence, reliability: Floats) -> tuple[Floats, Floats]:
    """(edges, layers) that a cell holds its edge's first link, and else that it holds a further one."""
    first = first_link(reliability, row_counts(evidence.state == PRESENT) > 0)
    return first, np.clip((reliability - first) / np.maximum(1 - first, 1e-12), 0, 1)


def _likeness(evidence: Evidence, reliability: Floats, labelled: Bools) -> Floats:
    """(sides,) measured on the labelled edges that meet, apart for nodes of small and of large degree."""
    incidence = evidence.incidence
    classes = np.searchsorted(_CLASSES, incidence.sum(1))
    if not labelled.any():
        return np.full(len(classes), _USUAL_LIKENESS)
    deviation = (reliability - reliability[labelled].mean(0)) * labelled[:, None]
    squares, count = incidence @ (deviation**2).sum(1), incidence @ labelled.astype(float)
    # A node counts once, however many pairs of labelled edges it has.
    together = (((incidence @ deviation) ** 2).sum(1) - squares) / np.maximum(count * (count - 1), 1)
    together /= max((deviation**2).sum() / labelled.sum(), 1e-9)
    sums, nodes = (np.bincount(classes, (count > 1) * values, len(_CLASSES) + 1) for values in (together, 1.0))
    overall = (sums.sum() + _PRIOR_NODES * _USUAL_LIKENESS) / (nodes.sum() + _PRIOR_NODES)
    return np.asarray(np.clip((sums + _PRIOR_NODES * overall) / (nodes + _PRIOR_NODES), 0, 0.95)[classes])


def _density(chance: Floats) -> Floats:
    """Of a standard normal, where it has this chance to be lower."""
    from scipy.special import ndtri  # Commands that only look at the database load this module, and need no scipy.

    return np.asarray(np.exp(-(ndtri(chance.astype(np.float32)) ** 2) / 2) / np.float32(np.sqrt(2 * np.pi)))
