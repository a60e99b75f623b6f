"""What the attributes of nodes add to the log odds beside their learner, which keeps only what helps to predict.

A study needs more than that. A weak effect that is left out is missing from every sample, so each covariate gets a
slope, which is shrunk and never dropped. Groups and outcomes shift all the cells at a node.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from mux_graphdb.inference.attributes.features import Features
from mux_graphdb.model import Floats, Ints

Number = tuple[str, str]  # the key of an attribute, and the name of one of its numbers


@dataclass(frozen=True, eq=False)
class Effects:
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
    """(examples,) each number of these attributes about its usual value, for the examples of `Features.describe`.

    Numbers are ranks and indicators, so none needs scaling, and a rare level counts for little. That the ends are
    alike counts for more, since homophily is the usual effect. A blank is 0.
    """
    keys = [key for key in keys if key in features.attributes]
    keys = [key for key in keys if features.attributes[key].type in ("number", "category", "date")]
    return {
        (key, name): np.nan_to_num((3 if name == "alike" else 2) * (values - features.usual(key)[name]))
        for key, (numbers, _) in features.describe(at, keys, ends).items()
        for name, values in numbers.items()
    }
