"""Features from the attributes of edges, rows and nodes: dense numbers for trees, and sparse terms for a regression.

A number becomes its rank and a linear spline of that. Categories, lists and text become hashed terms (Weinberger et al.
2009), with TF-IDF weights for text, so a model needs no vocabulary and any script will do.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from mux_graphdb.network import Evidence, Floats, Ints
from mux_graphdb.network.arrays import Hashes, uniform
from mux_graphdb.network.attribute_types import (
    AttributeType,
    as_dates,
    as_vectors,
    attribute_type,
    list_items,
    positions,
)
from mux_graphdb.network.tables import TIMING, type_column

OWN, OF_ENDS = "own ", "ends "  # An attribute's key is one of these and its name.
LENGTH, OUTLYING, AROUND = "place: length", "place: outlying", "mean rank of the weights"
# These features compare a row with the others of its pair.
ROWS, AGAINST, REPEATS = "pair: rows", "pair: against ", "pair: repeats of "
_TYPICAL = 20_000  # An encoder is fitted on about this many values at most.
_MOST_LEVELS = 12  # The trees get at most this many levels of a category, or parts of a vector.
_KNOTS = np.linspace(0, 1, 6)
_WIDTH = 2**18
_LONGEST = 2000  # Only this many characters of a text are read.
Number = tuple[str, str]  # the key of an attribute, and the name of one of its numbers


class Encoded(NamedTuple):
    """The features of one attribute, for some examples."""

    numbers: dict[str, Floats]  # (examples,) each, NaN where it is missing
    terms: sparse.csr_array  # (examples, terms)


class Attribute:
    """An encoder that is fitted on one column of values, and then encodes any others."""

    def __init__(self, column: pd.Series, type: AttributeType, hashes: Hashes) -> None:
        """The `hashes` of the values choose the sample on which it is fitted."""
        self.type = type
        self.typical = column[uniform(hashes, 3) * len(column) < _TYPICAL].dropna()
        # Whole numbers are often codes of groups.
        self.groups = self.type == "category" or (column.dtype.kind != "f" and 2 * column.nunique() <= column.count())

    def describe(self, values: pd.Series) -> Encoded:
        """Encode some `values`."""
        codes, distinct = values.factorize(use_na_sentinel=False)
        distinct = pd.Series(distinct)
        words = distinct.astype("str").fillna("")
        numbers = {name: _ranks(raw, self._sorted[name]) for name, raw in self._numbers(distinct).items()}
        terms = [_spline_basis(rank) / np.sqrt(len(numbers)) for rank in numbers.values()]
        if self.type == "vector":
            centre, spread = self._centre_and_scale
            terms = [sparse.csr_array(np.nan_to_num((as_vectors(distinct, len(centre)) - centre) / spread))]
        elif self.type == "list":
            terms.append(_hashed(map(list_items, words)))
        elif self.type == "text":
            both = zip(self._tf_idf, _counts(words), strict=True)
            terms = [sparse.csr_array(weights.transform(counts)) for weights, counts in both]
        else:
            terms.append(_hashed([word] for word in words))
        if self.groups and self.type not in ("date", "vector"):
            numbers |= {f"is {level}": (words == level).to_numpy(float) for level in self._levels}
        by_example = sparse.hstack(terms, "csr", np.float32)[codes]
        return Encoded({name: found[codes] for name, found in numbers.items()}, by_example)

    def _numbers(self, values: pd.Series) -> dict[str, Floats]:
        """The numeric features of some `values` by name, before they are ranked."""
        if self.type == "number":
            return {"value": pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan)}
        if self.type == "vector":
            parts = as_vectors(values, len(self._centre_and_scale[0])).T
            return {f"part {at}": part for at, part in enumerate(parts) if len(parts) <= _MOST_LEVELS}
        if self.type == "date":
            clock = as_dates(values).dt
            hour = clock.hour + clock.minute / 60
            found = {"hour": hour, "weekday": clock.day_of_week, "day": clock.day, "month": clock.month}
            found["date"] = clock.year * 366 + clock.day_of_year + hour / 24
            return {name: part.to_numpy(float) for name, part in found.items()}
        if self.type == "category":
            return {}
        return {"length": values.astype("str").str.len().to_numpy(float, na_value=np.nan)}

    @cached_property
    def _sorted(self) -> dict[str, Floats]:
        return {name: np.sort(raw[~np.isnan(raw)]) for name, raw in self._numbers(self.typical).items()}

    @cached_property
    def _levels(self) -> list[str]:
        """The commonest values, each of which gets an indicator."""
        counts = self.typical.astype("str").value_counts().sort_index()
        return list(counts.sort_values(ascending=False, kind="stable").index[: min(_MOST_LEVELS, len(counts) - 1)])

    @cached_property
    def _centre_and_scale(self) -> tuple[Floats, float]:
        """The centre of the vectors, and their usual distance from it."""
        vectors = as_vectors(self.typical).astype(float)
        return np.nanmean(vectors, 0), float(np.sqrt(np.nanvar(vectors, 0).sum())) or 1.0

    @cached_property
    def _tf_idf(self) -> list[Any]:
        """The TF-IDF weights of each of the `_counts`."""
        from sklearn.feature_extraction.text import TfidfTransformer

        texts = self.typical.astype("str").drop_duplicates()
        return [TfidfTransformer(sublinear_tf=True).fit(counts) for counts in _counts(texts)]


class Features:
    """The attributes of a network's edges or rows, and of their ends. Each is encoded only when it is asked for."""

    def __init__(self, evidence: Evidence, own: pd.DataFrame, edges: Ints, hashes: Hashes, nodes: pd.DataFrame) -> None:
        """`own` has a row for each example, which lies on one of the `edges` and has one of the `hashes`."""
        self.ends, self.directed = evidence.ends[edges], evidence.directed
        self.place, self.group = positions(nodes), OF_ENDS + str(evidence.group)
        self._sample = np.flatnonzero(uniform(hashes, 3) * len(hashes) < _TYPICAL)
        self._usual: dict[str, dict[str, float]] = {}
        self.columns = {OWN + str(name): column for name, column in own.items()}
        self.columns |= self._geometry(self.ends)
        self.columns |= {OF_ENDS + str(name): column for name, column in nodes.items()}
        self.attributes: dict[str, Attribute] = {}
        for key, column in self.columns.items():
            if column.nunique(dropna=key.startswith(OF_ENDS)) > 1:
                kind: AttributeType = "category" if key == self.group else attribute_type(key, column)
                if kind != "id":
                    sampled_by = hashes if key.startswith(OWN) else evidence.node_hashes
                    self.attributes[key] = Attribute(column, kind, sampled_by)

    def add(self, values: pd.DataFrame) -> Ints:
        """Take in the `values` of further examples, and give the rows at which `describe` finds them."""
        at = len(self.ends) + np.arange(len(values))
        for name, column in values.set_axis(at).items():
            if (key := OWN + str(name)) in self.columns:
                self.columns[key] = pd.concat([self.columns[key], column])
        return at

    def as_learned(self, types: Mapping[str, AttributeType]) -> Features:
        """Give the attributes the `types` that they had in training, since further values may suggest others."""
        for key, attribute in self.attributes.items():
            attribute.type = attribute.type if types.get(key, "vector") == "vector" else types[key]
        return self

    def describe(self, at: Ints, keys: Iterable[str], ends: Ints | None = None) -> dict[str, Encoded]:
        """Encode the attributes with these `keys` for the examples `at` these rows. A new pair of `ends` has row -1."""
        ends, found = self.ends[at] if ends is None else ends, {}
        places = self._geometry(ends)
        for key in filter(self.attributes.__contains__, keys):
            if key == self.group:  # Groups are pooled, and not learned one by one.
                source, target = self.columns[key].factorize()[0][ends.T]
                found[key] = Encoded({"alike": (source == target) * 1.0}, sparse.csr_array((len(ends), 0)))
            elif key.startswith(OF_ENDS):
                found[key] = self._describe_ends(self.attributes[key], self.columns[key].iloc[ends.T.ravel()])
            else:
                found[key] = self.attributes[key].describe(places.get(key, self.columns[key].reindex(at)))
        return found

    def usual(self, key: str) -> dict[str, float]:
        """The mean of each number of one attribute, on a fixed sample of the examples."""
        if key not in self._usual:
            self._usual[key] = pd.DataFrame(self.describe(self._sample, [key])[key].numbers).mean().to_dict()
        return self._usual[key]

    def _describe_ends(self, attribute: Attribute, values: pd.Series) -> Encoded:
        """Encode a node attribute for some pairs, from its `values` at their sources and then at their targets."""
        (of_nodes, terms), size = attribute.describe(values), len(values) // 2
        numbers: dict[str, Floats] = {}
        for name, both in of_nodes.items():
            source, target = both[:size], both[size:]
            if self.directed:
                numbers |= {f"{name} at the source": source, f"{name} at the target": target}
            else:
                numbers[f"{name} at both ends"] = source + target
            if name == "value":
                numbers |= {"gap": np.abs(source - target)} | ({"rise": target - source} if self.directed else {})
        if attribute.groups or attribute.type in ("text", "list", "vector"):
            known = values.notna().to_numpy().reshape(2, -1).all(0)
            numbers["alike"] = np.where(known, (terms[:size] * terms[size:]).sum(1).round(4), np.nan)
        sides = [terms[:size], terms[size:]]
        return Encoded(numbers, sparse.hstack(sides, "csr") if self.directed else sides[0] + sides[1])

    def _geometry(self, ends: Ints) -> dict[str, pd.Series]:
        """The length of each pair of `ends` and its distance from the centre, if the nodes have positions."""
        if self.place is None:
            return {}
        source, target = self.place[ends.T]
        offsets = {LENGTH: source - target, OUTLYING: (source + target) / 2 - np.nanmedian(self.place, 0)}
        return {OWN + name: pd.Series(np.linalg.norm(offset, axis=1)) for name, offset in offsets.items()}


def edge_features(evidence: Evidence, without_types: bool = False) -> Features:
    """The features of the edges. The values of parallel rows are left to the row model, as their mean says little."""
    own, weight, nodes = evidence.edge_attributes, evidence.weight, evidence.attributes
    nodes = nodes.drop(columns=type_column(nodes)) if without_types and type_column(nodes) else nodes
    if evidence.parallel:
        own = own.filter(regex=f"^{TIMING}")
    elif weight is not None:
        own = own.assign(weight=weight)
        rank = own["weight"].rank(pct=True).fillna(0.5).to_numpy()
        total, count = (evidence.per_node(evidence.incidence @ values) for values in (rank, np.ones(len(rank))))
        around = total / np.maximum(count, 1)
        nodes = nodes.assign(**{AROUND: around}) if np.ptp(rank) else nodes
    return Features(evidence, own, np.arange(len(evidence.ends)), evidence.edge_hashes, nodes)


def spoken_of(key: str) -> str:
    """What a run calls the attribute with this key."""
    name = key.partition(" ")[2].removeprefix(REPEATS).removeprefix(AGAINST)
    ours = {LENGTH: "positions", OUTLYING: "positions", AROUND: "edge weights", "weight": "edge weights"}
    ours[ROWS] = "the sizes of pairs"
    return "the times of events" if name.startswith(TIMING) else ours.get(name, name)


def standardised(column: Floats, typical: Floats) -> Floats:
    """Scale a `column` by the mean and spread of `typical` without its outliers. A missing value becomes 0."""
    known = typical[~np.isnan(typical)]
    if not len(known) or known.std() < 1e-6:
        return np.zeros(len(column), np.float32)
    if (winsorised := known.clip(*np.quantile(known, [0.005, 0.995]))).std() > 0.05 * known.std():
        known = winsorised
    return np.asarray(np.clip(np.nan_to_num((column - known.mean()) / known.std()), -4, 4).astype(np.float32))


def _ranks(values: Floats, ordered: Floats) -> Floats:
    """The quantile of each of the `values` among the `ordered` ones."""
    below = np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")
    return np.where(np.isnan(values), np.nan, below / max(2 * len(ordered), 1))


def _spline_basis(ranks: Floats) -> sparse.csr_array:
    """(values, knots) the basis of a linear spline: how near each rank is to each knot."""
    return sparse.csr_array(np.fmax(1 - np.abs(ranks[:, None] - _KNOTS) / _KNOTS[1], 0))


def _hashed(lists: Iterable[list[str]]) -> sparse.csr_array:
    """(lists, terms) the hashed items of each list, as a unit vector."""
    from sklearn.feature_extraction import FeatureHasher
    from sklearn.preprocessing import normalize

    return sparse.csr_array(normalize(FeatureHasher(_WIDTH, input_type="string").transform(lists)))


def _counts(texts: pd.Series) -> list[sparse.csr_array]:
    """(texts, terms) counts of words and their pairs, and of runs of letters, which find stems and need no blanks."""
    from sklearn.feature_extraction.text import HashingVectorizer

    plain = {"n_features": _WIDTH, "alternate_sign": False, "norm": None, "dtype": np.float32, "lowercase": False}
    texts = texts.str.slice(0, _LONGEST).str.lower().reset_index(drop=True)
    words = HashingVectorizer(token_pattern=r"\w+|[^\w\s]", ngram_range=(1, 2), **plain).transform(texts)
    # The letters of each distinct word are counted once.
    pieces = texts.str.split().explode().fillna("")
    codes, distinct = pieces.factorize()
    letters = HashingVectorizer(analyzer="char_wb", ngram_range=(2, 4), **plain).transform(distinct)
    return [words, sparse.csr_array((np.ones(len(codes), np.float32), (pieces.index, codes))) @ letters]


@dataclass(frozen=True, eq=False)
class Effects:
    """Terms in the log odds for node attributes, beside the learner, which keeps only what improves prediction.

    A weak effect that was dropped would be missing from every sample, so each covariate gets a slope that is shrunk and
    never dropped. Groups and outcomes shift all the cells at a node.
    """

    slopes: dict[Number, Floats] = field(default_factory=dict)  # (layers,) for each of the `covariates`
    shifts: dict[str, Floats] = field(default_factory=dict)  # (sides, layers) by the key of an attribute

    def __bool__(self) -> bool:
        return bool(self.slopes or self.shifts)

    def parts(self, features: Features, ends: Ints, sides: Ints) -> dict[str, Floats]:
        """(pairs, layers) by attribute, what it adds to pairs with these (pairs, 2) `ends` and `sides`."""
        found = {key: shifts[sides].sum(1) for key, shifts in self.shifts.items()}
        keys = sorted({key for key, _ in self.slopes})
        for number, values in covariates(features, keys, np.full(len(ends), -1), ends).items():
            if number in self.slopes:
                found[number[0]] = found.get(number[0], 0) + np.outer(values, self.slopes[number])
        return found


def covariates(features: Features, keys: Iterable[str], at: Ints, ends: Ints | None = None) -> dict[Number, Floats]:
    """(examples,) each numeric feature of these attributes, centred, for the examples of `Features.describe`.

    They are ranks and indicators, so none needs scaling, and a rare level counts for little. That the ends are alike
    is scaled up, since homophily is the usual effect. A blank is 0.
    """
    keys = [key for key in keys if key in features.attributes]
    keys = [key for key in keys if features.attributes[key].type in ("number", "category", "date")]
    return {
        (key, name): np.nan_to_num((3 if name == "alike" else 2) * (values - features.usual(key)[name]))
        for key, (numbers, _) in features.describe(at, keys, ends).items()
        for name, values in numbers.items()
    }
