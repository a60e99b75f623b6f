"""What the types of its two ends, an edge's *kind*, say of its layers.

A layer's labels fall on the kinds like draws from an urn that gets a ball more of each kind drawn (a Dirichlet-
multinomial). If the urn starts with few balls, a layer keeps to the kinds on which it was seen.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import gammaln, softmax, xlogy

from mux_graphdb.model import PRESENT, Evidence, Floats, Ints
from mux_graphdb.model.arrays import locate

DOUBT = 2.75  # log odds against any effect, before the labels are seen


class Kinds:
    """The labelled links of some evidence, counted by kind. A missing type is one more type."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence = evidence
        self.codes, self.names = pd.factorize(evidence.types, sort=True, use_na_sentinel=False)
        self.keys, kind, self.edges = np.unique(self._key(evidence.ends), return_inverse=True, return_counts=True)
        edge, layer = np.nonzero(evidence.state == PRESENT)
        shape = len(self.keys), len(evidence.layers)
        self.links = sparse.coo_array((np.ones(len(edge)), (kind[edge], layer)), shape).toarray()  # (kinds, layers)

    @staticmethod
    def offered(evidence: Evidence) -> bool:
        """Whether the nodes have types, and few enough for these to be kinds and not names."""
        return bool(1 < evidence.types.nunique(dropna=False) <= min(len(evidence.nodes) / 2, 300))

    def concentration(self) -> float | None:
        """The likeliest number of balls to start with, or None if all layers fall on the kinds alike."""
        kind, layer = np.nonzero(self.links)
        count, sizes = self.links[kind, layer], self.links.sum(0)
        # The pool is that of the labels, so a type that only tells who was asked says nothing.
        pool, balls = self.links.sum(1)[kind] / max(sizes.sum(), 1), np.geomspace(0.3, 300, 10)[:, None]
        factors = (gammaln(count + balls * pool) - gammaln(balls * pool)).sum(1) - count @ np.log(pool)
        factors += (gammaln(balls) - gammaln(balls + sizes)).sum(1)
        return float(balls[factors.argmax(), 0]) if factors.max() > DOUBT else None

    def lift(self, ends: Ints, balls: float) -> Floats:
        """(layers, pairs) the logarithm of how much likelier each layer is on these pairs' kinds than on any."""
        sizes, share, usual = self.links.sum(0), self.edges[:, None] / self.edges.sum(), 1.0
        # A kind with no labels goes by what each of its two types shows with other partners.
        for types in np.divmod(self.keys, len(self.names)) if self.evidence.directed else ():
            member = sparse.csr_array((np.ones(len(types)), (types, np.arange(len(types)))))
            usual = usual * ((member @ self.links)[types] / (member @ share)[types] + balls) / (sizes + balls)
        usual = usual / (share * usual).sum(0)
        lift = (self.links / share + balls * usual) / (sizes + balls)
        lift /= lift @ ((sizes + 0.5) / (sizes + 0.5).sum())[:, None]
        return self._of(np.log(lift), ends).T

    def unrecorded(self, ends: Ints) -> Floats:
        """(pairs,) the share of their kinds' edges that is in layers with no label at all, for a list of links.

        It is what a kind lacks of the labels that it would have if it were recorded like the others.
        """
        on_record, shares = self.links.sum(1), np.linspace(0, 1, 51)
        prior, rate = np.log(0.005 + 0.5 * (shares == 0) + 0.25 * (shares == 1)), on_record.sum() / self.edges.sum()
        for _ in range(20):
            expected = rate * self.edges[:, None] * np.maximum(1 - shares, 1e-3)
            # Kinds are recorded at somewhat different rates anyway, so the counts are negative binomial.
            fits = xlogy(on_record[:, None], expected) - (on_record[:, None] + 20) * np.log(expected + 20)
            found = softmax(prior + fits, axis=1) @ shares
            rate = on_record.sum() / (self.edges @ (1 - found))
        return self._of(found[:, None], ends)[:, 0]

    def _of(self, table: Floats, ends: Ints) -> Floats:
        """The rows of the pairs' kinds, and zeros for a kind that no edge has."""
        at = locate(self.keys, self._key(ends))
        return np.asarray(table.astype(np.float32)[at] * (at >= 0)[:, None])

    def _key(self, ends: Ints) -> Ints:
        codes = self.codes[ends]
        return np.asarray((codes if self.evidence.directed else np.sort(codes)) @ [len(self.names), 1])
