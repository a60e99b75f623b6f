"""Imposing what the user knows on a model's scores: recording rates, degrees, and edges checked beside a list."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mux_graphdb.inference.configuration import DegreePrior
from mux_graphdb.inference.imputation.doubt import Doubt
from mux_graphdb.inference.labelling import Labelling, rare_layers
from mux_graphdb.inference.structured.predictor import Learned, reliabilities
from mux_graphdb.model import PRESENT, UNKNOWN, Evidence, Floats
from mux_graphdb.model.evidence import row_counts

_LEEWAY = 1.2  # times the links that the edges with no label, and those with several, suggest
_FEWEST_CHECKED = 12  # edges, that are a sample of the layers' sizes


def meet(
    evidence: Evidence,
    labelling: Labelling,
    known: DegreePrior | None,
    score: Floats,
    learned: Learned,
    doubt: Doubt,
    typical: bool,
) -> tuple[Learned, Floats, Doubt]:
    """Shift the scores until known rates, degrees and measured sizes hold. Gives reliabilities and the doubt left."""
    found, learned, doubt = _hold_rare_layers(evidence, labelling, score, learned, doubt)
    silent, rate = labelling.listed & ~evidence.seen, np.maximum(labelling.rate, 1e-6)
    whole = (row_counts(labelling.listed) == 0) & (row_counts(evidence.state == UNKNOWN) == 0)
    measured = labelling.learned & (whole.sum() >= _FEWEST_CHECKED) & typical
    if known is None and not (labelling.given | measured).any():
        return learned, found, doubt
    on_record, expected = (labelling.listed & (evidence.state == PRESENT)).sum(0), (found * silent).sum(0)
    # A rate tells the number of unrecorded links only as well as a count of those on record can.
    told, told_variance = on_record * (1 - rate) / rate, (on_record + 1) * (1 - rate) / rate**2
    reach = (found * (1 - found) * silent).sum(0)
    own = reach + (doubt.size * reach) ** 2
    if measured.any():
        # Edges that were checked beside a list are a sample of those that lack a layer. It tells how the sizes differ.
        share, sizes = (evidence.state[whole].sum(0) + 0.5) / (whole.sum() + 1), found.sum(0)
        lacking = len(found) - np.maximum(found.sum(1) - found.shape[1] + 1, found.prod(1) * (len(share) > 2)).sum()
        gap = (share - share.mean()) * lacking - (sizes - sizes.mean())
        told, own = (
            np.where(measured, np.maximum(expected + gap, expected / 4), told),
            np.maximum(own, measured * gap**2),
        )
        told_variance = np.where(measured, share * (1 - share) / whole.sum() * lacking**2, told_variance)
    weight = (labelling.given | measured) * own / (own + told_variance)
    links = (1 - weight) * expected + weight * told
    degrees = None if known is None else known.pull(evidence.incidence @ found)
    levels, shifts = np.zeros(len(rate)), learned.shifts.copy()
    for _ in range(12 if known is None else 80):
        variance = found * (1 - found)
        gap = (links - (found * silent).sum(0)) / ((variance * silent).sum(0) + 0.05)
        levels += np.clip((0.6 if known is None else 0.2) * gap, -1, 1) * (weight > 0)
        if known is not None:
            gap = (degrees - evidence.incidence @ found) / (evidence.incidence @ variance + 0.05)
            shifts += np.clip(0.3 * gap, -0.5, 0.5) * (known.strength > 0)
        moved = levels[:, None] if known is None else (levels + shifts[evidence.sides].sum(1)).T
        found = reliabilities(evidence, score + moved.astype(score.dtype))
    doubt = replace(doubt, size=doubt.size * np.sqrt(1 - weight)).knowing(evidence, found, known)
    return replace(learned, levels=learned.levels + levels, shifts=shifts), found, doubt


def _hold_rare_layers(
    evidence: Evidence, labelling: Labelling, score: Floats, learned: Learned, doubt: Doubt
) -> tuple[Floats, Learned, Doubt]:
    """Lower `score` in place, where a rare layer of a list has more links than if it were recorded as the others are.

    A few labels cannot show a lower rate, and they may as well be all the links there are. So the doubt is wide.
    """
    found, links = reliabilities(evidence, score), (evidence.state == PRESENT).sum(0)
    rare = rare_layers(links) & labelling.learned
    sizes = found.sum(0, dtype=float)
    unrecorded, least = sizes[links > 0].sum() / max(links.sum(), 1) - 1, 0.1
    if 2 * links[rare].sum() > links.sum():
        # There are no others to go by, and among thousands of such layers the network expects a link in ever more.
        unrecorded, least = min(unrecorded, _LEEWAY / labelling.rate[rare].mean() - 1), 0.01
    # It is one step only, so that an edge whose layer the evidence pins down stays there.
    shift = np.log(np.clip(((links + 0.5) * unrecorded + 0.1) / (sizes - links + 0.1), least, 1)) * rare
    if shift.any():
        score += shift.astype(score.dtype)[:, None]
        found, learned = reliabilities(evidence, score), replace(learned, levels=learned.levels + shift)
    return found, learned, replace(doubt, size=np.maximum(doubt.size, 1.5 * rare))
