"""The facts that reasons quote. Most compare a layer's share among an edge's peers with its share among all edges.

Peers are the edges that resemble it in one way, such as those at the same node. `Tally.compare` words a comparison only
if the printed numbers point the way of the reason. Otherwise the reason is not given. Facts have placeholders for the
names of the two ends and of the layer, so that many cells share one, and a report stores it once.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import logit

from mux_graphdb.inference.attribute_learner import Learner
from mux_graphdb.inference.features import LENGTH, OF_ENDS, OUTLYING, OWN, Features, spoken_of
from mux_graphdb.messages import LAYER, SOURCE, TARGET, whole_percent
from mux_graphdb.network import Bools, Floats, Ints
from mux_graphdb.network.arrays import Names
from mux_graphdb.network.attribute_types import geographic_columns, list_items

_LEAST_GAP = 0.3  # Two shares must differ by this much in log odds for their comparison to be quoted.
_KILOMETRES = 111.2  # in a degree of latitude
_MOST_RANGES = 12  # A numeric attribute is cut into at most this many ranges.
_QUOTED, _READ = 3, 60  # So many words of one value are quoted, and so many are read.


class Cells(NamedTuple):
    """Some edges or rows, each with a layer, and with 1 if the reason is for that layer and -1 if it is against."""

    at: Ints
    layer: Ints
    sign: Ints

    def where(self, kept: Bools) -> Cells:
        return Cells(*(values[kept] for values in self))


def each(say: Callable[..., str], *columns: object) -> Names:
    """What `say` gives for each row of these `columns`. It is called once for each distinct row."""
    rows = pd.DataFrame(dict(enumerate(columns)))
    groups = rows.groupby(list(rows), dropna=False, sort=False).ngroup().to_numpy()
    distinct = rows.iloc[np.unique(groups, return_index=True)[1]]
    return np.asarray(np.array([say(*row) for row in distinct.itertuples(index=False)], object)[groups])


def _first_stated(preferred: Names, other: Names) -> Names:
    return np.asarray(np.where(preferred != "", preferred, other))


def clearly_differs(share: Floats, usual: Floats, sign: Ints) -> Bools:
    """Whether each `share`, as it is printed, is clearly above the `usual` one for a `sign` of 1, and below for -1."""
    ours, theirs = (np.floor(100 * values + 0.5) for values in (share, usual))
    gap = logit(ours.clip(1, 99) / 100) - logit(theirs.clip(1, 99) / 100)
    return np.asarray((gap * sign >= _LEAST_GAP) & (np.abs(ours - theirs) >= 2))


@dataclass(frozen=True, eq=False)
class Tally:
    """The links of each layer among edges or rows: either the labelled ones or, without `counted`, the expected."""

    links: Floats  # (examples, layers)
    counted: Bools | None = None  # (examples, layers) the cells that have a label
    noun: str = "edge"

    @cached_property
    def usual(self) -> Floats:
        """(layers,) each layer's share of all examples that are counted."""
        total = len(self.links) if self.counted is None else np.maximum(self.counted.sum(0), 1)
        return np.asarray(self.links.sum(0, dtype=float) / total)

    @cached_property
    def _basis(self) -> Names:
        """(layers,) the word for the examples that count. It is "checked" where layers have counts of their own."""
        if self.counted is None:
            return np.full(self.links.shape[1], "edges", object)
        return np.where((self.counted != self.counted.any(1, keepdims=True)).any(0), "checked", "labelled")

    def compare(self, cells: Cells, peers: sparse.csr_array, group: Ints, where: object, lead: object = "") -> Names:
        """(cells,) such as "5 of the 6 labelled edges at Central are metro (83%), compared with 20% of all labelled".

        Each cell has a `group` among the (groups, examples) `peers`. Without words for `where` those are,
        they are "such" as a `lead` has described.
        """
        groups, row = np.unique(group, return_inverse=True)
        peers = sparse.csr_array(peers[groups], dtype=np.float32)
        counted = np.broadcast_to(True, self.links.shape) if self.counted is None else self.counted
        own = peers[row, cells.at] * counted[cells.at, cells.layer]  # No edge is its own peer.
        links = (peers @ self.links)[row, cells.layer] - own * self.links[cells.at, cells.layer]
        total = (peers @ counted)[row, cells.layer] - own
        share, usual = (links.astype(float) / np.maximum(total, 1)).clip(0, 1), self.usual[cells.layer]
        stated = each(self._words, lead, where, share, total.astype(int), usual, own > 0, self._basis[cells.layer])
        return np.asarray(np.where((total > 0) & clearly_differs(share, usual, cells.sign), stated, ""))

    def alike(self, cells: Cells, kinds: Ints, lead: object, where: object = "") -> Names:
        """`compare` each cell with the examples that have the same one of the (examples,) `kinds`."""
        codes = np.unique(kinds, return_inverse=True)[1]
        peers = sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
        return self.compare(cells, peers, codes[cells.at], where, lead)

    def _words(self, lead: str, where: str, share: float, total: int, usual: float, other: bool, basis: str) -> str:
        adjectives = {"other": other, "such": not where, "labelled": basis == "labelled"}
        peers = [word for word, applies in adjectives.items() if applies]
        peers.append(f"{self.noun}{'s' if total > 1 else ''} {where}".rstrip())
        if basis == "checked":
            peers.append(f"that {'were' if total > 1 else 'was'} checked for {LAYER}")
        them, links, percent = " ".join(peers), round(share * total), whole_percent(share)
        if self.counted is None and total > 1:
            said = f"{percent} of the {total:,} {them} seem to be {LAYER}"
        elif self.counted is None:
            said = f"the one {them} is {percent} likely to be {LAYER}"
        elif total == 1:
            said = f"the one {them} is {'' if links else 'not '}{LAYER}"
        elif links:
            said = f"{links:,} of the {total:,} {them} {'are' if links > 1 else 'is'} {LAYER} ({percent})"
        else:
            said = f"none of the {total:,} {them} is {LAYER}"
        return f"{lead}{', and ' if lead else ''}{said}, compared with {whole_percent(usual)} of all {basis}"


def at_end(end: int, directed: bool) -> str:
    """The words for where the peers at the source (0) or the target (1) are."""
    return f"{('from', 'to')[end] if directed else 'at'} {(SOURCE, TARGET)[end]}"


@dataclass(frozen=True, eq=False)
class AttributeFacts:
    """The facts about attributes, of edges or of rows."""

    tally: Tally
    features: Features
    learner: Learner
    nodes: pd.DataFrame  # the nodes' attributes
    groups: Ints  # (layers,) the learner's column for each layer

    def of(self, key: str, cells: Cells) -> Names:
        """(cells,) the fact about the attribute with this `key`."""
        attribute, column, name = self.features.attributes[key], self.features.columns[key], key.partition(" ")[2]
        if name in (LENGTH, OUTLYING):
            scale, unit = (_KILOMETRES, " km") if geographic_columns(self.nodes) else (1, "")
            words = "it is {} long" if name == LENGTH else "it lies {} from the centre"
            return self._of_values(words, _rounded(column * scale, 2), cells, unit)
        if spoken_of(key) != name and name != "weight":  # It is a derived feature, whose value is not worth quoting.
            return each(f"{{}} suit {LAYER} {{}}".format, spoken_of(key), np.where(cells.sign > 0, "well", "badly"))
        if attribute.type not in ("number", "category"):
            return self._of_words(key, cells)
        if key.startswith(OF_ENDS):
            return self.of_ends(name, column, cells, attribute.groups)
        words = f"its {name} is {{}}"
        if attribute.type == "category":
            return self._of_values(words, column, cells)
        numbers = pd.to_numeric(column, errors="coerce").astype(float)
        numbers = numbers.where(numbers.round(2) == numbers, _rounded(numbers, 3))
        return _first_stated(self._of_values(words, numbers, cells, ""), self._of_values(words, numbers, cells))

    def of_ends(self, name: str, column: pd.Series, cells: Cells, has_groups: bool = False) -> Names:
        """(cells,) the fact about a node attribute: whether both ends share a group of it, or else their values."""
        many_numbers = column.dtype.kind in "iuf" and column.nunique() > _MOST_RANGES
        codes, levels = _ranges(column.astype(float), 3, "") if many_numbers else _levels(column)
        ends, values = codes[self.features.ends], column.factorize()[0][self.features.ends]
        kinds = (ends if self.features.directed else np.sort(ends)) @ np.array([len(levels), 1])
        source, target = levels[ends[cells.at].T]
        lead = f"the {name} is " + source + f" at {SOURCE} and " + target + f" at {TARGET}"
        stated = self.tally.alike(cells, kinds, lead)
        if not has_groups:
            return stated
        alike = np.where((values >= 0).all(1), values[:, 0] == values[:, 1], 2)
        leads = np.array([f"its ends differ in {name}", f"its ends have the same {name}", f"an end has no {name}"])
        return _first_stated(self.tally.alike(cells, alike, leads[alike[cells.at]]), stated)

    def _of_values(self, words: str, column: pd.Series, cells: Cells, unit: str | None = None) -> Names:
        """The `words` with each value in their last braces. Its peers have that value or, with a `unit`, its range."""
        (before, _, after), (codes, levels) = words.rpartition("{}"), _levels(column)
        lead = before + levels[codes[cells.at]] + (unit or "") + after
        if unit is None:
            return self.tally.alike(cells, codes, lead)
        assert self.tally.counted is not None
        count = np.clip(np.sqrt(self.tally.counted.sum(0).mean()) / 2, 2, _MOST_RANGES)
        codes, ranges = _ranges(column, int(count), unit)
        stated = self.tally.alike(cells, codes, lead, ("of " if after else "with ") + ranges[codes[cells.at]])
        return np.asarray(np.where(column.notna().to_numpy()[cells.at], stated, ""))

    def _of_words(self, key: str, cells: Cells) -> Names:
        """(cells,) quote the words of a text or a list that move each layer most in the reason's direction."""
        features, name, own = self.features, key.partition(" ")[2], key.startswith(OWN)
        attribute, column = features.attributes[key], features.columns[key]
        whose = f"its {name}" if own else f"the {name} at its ends"
        found = np.where(cells.sign > 0, f"{whose} suits {LAYER} well", f"{whose} suits {LAYER} badly").astype(object)
        if key not in self.learner.terms or attribute.type not in ("text", "list"):
            return found
        for side, rows in enumerate([cells.at] if own else features.ends[cells.at].T):
            values = column.iloc[rows].astype("str").fillna("").reset_index(drop=True)
            words = values.map(list_items) if attribute.type == "list" else values.str.findall(r"[^\s,.;:!?()\"]+")
            words = words.map(lambda all: list(dict.fromkeys(all))[:_READ]).explode().dropna().astype("str")
            if words.empty:
                continue
            # Each word is scored as if it were the whole value. The terms of a target come after those of a source.
            codes, distinct = words.factorize()
            terms = attribute.describe(pd.Series(distinct)).terms
            kept = self.learner.terms[key] - (side * terms.shape[1] if features.directed else 0)
            here = (kept >= 0) & (kept < terms.shape[1])
            effect = terms[:, kept[here]] @ self.learner.weights(key)[here]
            effect = (effect - effect.mean(1, keepdims=True))[codes, self.groups[cells.layer[words.index]]]
            effect *= cells.sign[words.index]
            best = (
                words.iloc[np.argsort(-effect, kind="stable")[: (effect > 0.05).sum()]].groupby(level=0).head(_QUOTED)
            )
            quoted = ('"' + best.str.slice(0, 40) + '"').groupby(level=0).agg(", ".join)
            whose = whose if own else f"the {name} of {(SOURCE, TARGET)[side]}"
            found[quoted.index] = (f"{whose} has " + quoted).to_numpy(object)
        return found


def _rounded(values: pd.Series, digits: int) -> pd.Series:
    """Round to so many significant `digits`, or to a whole number if that has more."""
    scale = 10.0 ** (digits - 1 - np.floor(np.log10(values.abs() + 1e-300))).clip(0, 300)
    return (values * scale).round() / scale


def _levels(column: pd.Series) -> tuple[Ints, Names]:
    """A code for each value, and the words for each code."""
    codes, levels = column.convert_dtypes().astype("str").fillna("blank").factorize()
    return codes, np.asarray(levels, object)


def _ranges(column: pd.Series, count: int, unit: str) -> tuple[Ints, Names]:
    """As `_levels`, for up to `count` ranges that hold about as many values each."""
    cuts = np.unique(_rounded(column.quantile(np.arange(1, count) / count), 2))
    inner = [f"{low:.12g} to under {high:.12g}{unit}" for low, high in pairwise(cuts)]
    words = [f"under {cuts[0]:.12g}{unit}", *inner, f"{cuts[-1]:.12g}{unit} or more", "blank"]
    return np.where(column.isna(), len(cuts) + 1, np.searchsorted(cuts, column, "right")), np.array(words, object)
