"""What a fit computes once, since it stays the same whichever observations are hidden."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mux_graphdb.inference import configuration
from mux_graphdb.inference.aggregation import posterior
from mux_graphdb.inference.frequency import layer_odds, odds_of_shares
from mux_graphdb.inference.labelling import Labelling
from mux_graphdb.inference.structured.covariates import covariates, standardised
from mux_graphdb.inference.structured.neighbourhood import Neighbourhood, likeness
from mux_graphdb.model import PRESENT, UNKNOWN, Evidence, Floats, Ints
from mux_graphdb.model.evidence import row_counts, settle

F32 = np.float32
_EM_STEPS, _EM_CELLS = 40, 40  # the EM's sizes count as much as this many cells
_SHARPNESS = {"alike": 3.0, "twins": 12.0}  # of the kernels between edges that share an end


class Context:
    """The aggregate's features, what the user knows beside it, and which labelled edges resemble each edge."""

    def __init__(self, evidence: Evidence, near: Neighbourhood | None = None) -> None:
        self.evidence = evidence
        self.near = near = near or Neighbourhood(evidence)
        self.given = covariates(evidence)
        self.incidence = evidence.incidence.astype(F32).tocsc()
        self.source, self.target = np.ascontiguousarray(evidence.sides.T)

        columns = near.edge_features()
        self.reverse = evidence.find(*evidence.ends.T[::-1]) if evidence.directed else None
        if self.reverse is not None:
            out, into = np.log(np.maximum(self.incidence.sum(1), 1))[evidence.sides].T
            columns |= {"mutual": (self.reverse >= 0) * 1.0, "out degree": out, "in degree": into}
        self.edge_names = list(columns)
        self.edges = np.column_stack([standardised(column) for column in columns.values()])

        mine, theirs = near.companions(row_counts(evidence.seen) > 0, near.embedding @ near.embedding.std(0))
        alike = likeness(near.embedding, near.other[mine], near.other[theirs])
        pairs = sparse.csr_array((alike + 2, (mine // 2, theirs // 2)), (len(evidence.ends),) * 2)
        self.kernels = {
            name: sparse.csr_array(
                (np.exp(F32(sharpness) * np.minimum(pairs.data - 3, 0)), pairs.indices, pairs.indptr), pairs.shape
            )
            for name, sharpness in _SHARPNESS.items()
        }


@dataclass(frozen=True, eq=False)
class BaseRates:
    """The layers' frequencies under some recording rates. All features are measured from them."""

    labelling: Labelling
    odds: Floats  # (layers,)
    cells: Floats  # (edges, layers) each cell's chance before any label
    share: Floats  # (layers,) of the edges

    @classmethod
    def of(cls, evidence: Evidence, labelling: Labelling) -> BaseRates:
        surveys_alone = labelling.regime == "nodes" and not labelling.listed.any()
        odds = _surveyed_odds(evidence) if surveys_alone else layer_odds(evidence, labelling)
        cells = given_own_labels(evidence, np.full(evidence.shape, UNKNOWN, np.int8), odds[None])
        return cls(labelling, odds, cells, np.clip(cells.mean(0), 1e-4, 1 - 1e-4))


def _surveyed_odds(evidence: Evidence) -> Floats:
    """A surveyed hub's many cells count as few, so the layers' sizes in the paper's EM serve as a prior for theirs."""
    step, start = configuration.Iteration(evidence), configuration.flat_start(evidence)
    in_the_em = configuration.iterate(step, start, None, 0, _EM_STEPS).degree.sum(0) / (2 * len(evidence.ends))
    cells, per_node = evidence.seen.sum(0), evidence.incidence @ evidence.seen.astype(float)
    independent = np.minimum(2 * cells**2 / np.maximum((per_node**2).sum(0), 1), cells)
    surveyed = (evidence.state == PRESENT).sum(0) / np.maximum(cells, 1)
    share = (surveyed * independent + in_the_em * _EM_CELLS) / (independent + _EM_CELLS)
    return odds_of_shares(evidence, share, independent)


def given_own_labels(evidence: Evidence, state: Ints, odds: Floats) -> Floats:
    """(edges, layers) each cell's chance from these odds and its edge's own labels."""
    least, most = evidence.least, evidence.most
    return posterior(odds / (1 + odds), settle(state, least, most), least, most).astype(F32)
