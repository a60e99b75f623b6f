"""What a fit computes once, since it stays the same whichever observations are hidden."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from mux_graphdb.inference.aggregation import posterior
from mux_graphdb.inference.frequency import layer_odds
from mux_graphdb.inference.structured.covariates import covariates
from mux_graphdb.inference.structured.neighbourhood import Neighbourhood, likeness
from mux_graphdb.model import UNKNOWN, Bools, Evidence, Floats, Ints
from mux_graphdb.model.evidence import row_counts, settle

F32 = np.float32
_SHARPNESS = {"alike": 3.0, "twins": 12.0}  # of the kernels between edges that share an end


class Context:
    def __init__(self, evidence: Evidence, missed: Floats, rng: np.random.Generator) -> None:
        self.evidence, self.missed = evidence, missed
        self.near = near = Neighbourhood(evidence, rng)
        self.given = covariates(evidence)
        self.incidence = evidence.incidence.astype(F32).tocsc()
        self.source, self.target = np.ascontiguousarray(evidence.sides.T)
        self.rebase(layer_odds(evidence, missed))

        columns = near.edge_features() | self.given.edges
        self.reverse = evidence.find(*evidence.ends.T[::-1]) if evidence.directed else None
        if self.reverse is not None:
            out, into = np.log(np.maximum(self.incidence.sum(1), 1))[evidence.sides].T
            columns |= {"mutual": (self.reverse >= 0) * 1.0, "out degree": out, "in degree": into}
        self.edge_names = list(columns)
        self.edges = np.column_stack([_standard(column) for column in columns.values()])

        mine, theirs = near.companions(row_counts(evidence.seen) > 0, near.embedding @ near.embedding.std(0))
        alike = likeness(near.embedding, near.other[mine], near.other[theirs])
        pairs = sparse.csr_array((alike + 2, (mine // 2, theirs // 2)), (len(evidence.ends),) * 2)
        self.kernels = {
            name: sparse.csr_array(
                (np.exp(F32(sharpness) * np.minimum(pairs.data - 3, 0)), pairs.indices, pairs.indptr), pairs.shape
            )
            for name, sharpness in _SHARPNESS.items()
        }

    def rebase(self, odds: Floats) -> None:
        """Set the layers' odds, and the base rates that all features are measured from."""
        evidence, self.odds = self.evidence, odds
        self.base = self.first_guess(np.full(evidence.shape, UNKNOWN, np.int8), np.zeros(len(evidence.ends), bool))
        self.rate = np.clip(self.base.mean(0), 1e-4, 1 - 1e-4)  # (layers,)

    def first_guess(self, state: Ints, thinned: Bools) -> Floats:
        """(edges, layers) from the layers' frequencies and each edge's own cells."""
        odds = np.where(thinned[:, None], self.odds * self.missed, self.odds)
        least, most = self.evidence.least, self.evidence.most
        return posterior(odds / (1 + odds), settle(state, least, most), least, most).astype(F32)


def _standard(column: Floats) -> Floats:
    """Mean 0 and spread 1, with 0 where a value is missing."""
    known = column[~np.isnan(column)]
    if not len(known) or known.std() < 1e-6:
        return np.zeros(len(column), F32)
    return np.asarray(np.clip(np.nan_to_num((column - known.mean()) / known.std()), -4, 4).astype(F32))
