"""How layers make edges. Every rule is a bound on a pair's number of links."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mux_graphdb.choices import Aggregation
from mux_graphdb.model.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Rule:
    """What an aggregation rule means. `Evidence.rule` and `Rules.rule` give one of `OR`, `SUM` and `AND`.

    Attributes:
        name: as `aggregation` spells it.
        link_implies_edge: one link is enough to make its pair an edge. Otherwise it takes a link in every layer.
        counts_links: the aggregate says how many links each edge has.
    """

    name: Aggregation
    link_implies_edge: bool = True
    counts_links: bool = False

    def __str__(self) -> str:
        return self.name.upper()

    @property
    def unknown_off_aggregate(self) -> bool:
        """Whether the cells to infer are those of the pairs that are no edges, since an edge is in every layer."""
        return not self.link_implies_edge

    def links_for_edge(self, layers: int) -> int:
        """The fewest links that make a pair an edge, with so many `layers`."""
        return 1 if self.link_implies_edge else layers

    def aggregate(self, links: Ints, layers: int) -> Ints:
        """What the aggregate shows of pairs with so many `links` in so many `layers`: 0 for no edge, 1, or a count."""
        return links if self.counts_links else (links >= self.links_for_edge(layers)).astype(int)

    def bounds(self, is_edge: Bools, layers: int, count: Floats | Ints | None = None) -> tuple[Ints, Ints]:
        """The fewest and the most links that pairs can have.

        Args:
            is_edge: (pairs,) which of them are in the aggregate.
            layers: how many there are.
            count: (pairs,) their numbers of links, NaN where unknown. Only a rule that counts links looks at it.

        Returns:
            Two arrays of shape (pairs,).
        """
        needed = self.links_for_edge(layers)
        least, most = np.where(is_edge, needed, 0), np.where(is_edge, layers, needed - 1)
        if not self.counts_links or count is None:
            return least, most
        unknown = np.isnan(count)
        return np.where(unknown, least, count).astype(int), np.where(unknown, most, count).astype(int)


OR = Rule("or")
SUM = Rule("sum", counts_links=True)
AND = Rule("and", link_implies_edge=False)
RULES = {rule.name: rule for rule in (OR, SUM, AND)}
