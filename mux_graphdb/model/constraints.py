"""What the user declares of the layers: the types of node that they join, and which are symmetric or exclusive."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd

from mux_graphdb.model.arrays import Bools, Ints

LABELS = ":"  # joins the types of a node that has several, as Cypher joins labels


@dataclass(frozen=True)
class Constraints:
    """Declared facts about the layers.

    Attributes:
        allowed: rows of a layer, a type of source and a type of target, where "" is any type. A layer that has rows
            joins only such nodes. A node with no type may be of any.
        symmetric: the layers whose links go both ways.
        exclusive: every edge is in exactly one layer.
    """

    allowed: tuple[tuple[str, str, str], ...] = ()
    symmetric: tuple[str, ...] = ()
    exclusive: bool = False

    def __bool__(self) -> bool:
        return bool(self.allowed or self.symmetric or self.exclusive)

    def __or__(self, other: Constraints) -> Constraints:
        allowed, symmetric = sorted({*self.allowed, *other.allowed}), sorted({*self.symmetric, *other.symmetric})
        return Constraints(tuple(allowed), tuple(symmetric), self.exclusive or other.exclusive)

    def without(self, other: Constraints) -> Constraints:
        """With what `other` declares withdrawn."""
        allowed, symmetric = sorted({*self.allowed} - {*other.allowed}), sorted({*self.symmetric} - {*other.symmetric})
        return Constraints(tuple(allowed), tuple(symmetric), self.exclusive and not other.exclusive)

    def text(self) -> str | None:
        """As JSON, or None if nothing is declared."""
        return json.dumps(asdict(self), ensure_ascii=False) if self else None

    @classmethod
    def of(cls, text: str | None) -> Constraints:
        """The reverse of `text`."""
        found = json.loads(text or "{}")
        allowed, symmetric = tuple(map(tuple, found.get("allowed", ()))), tuple(found.get("symmetric", ()))
        return cls(allowed, symmetric, found.get("exclusive", False))

    def ruled_out(self, types: pd.Series, ends: Ints, layers: tuple[str, ...], directed: bool) -> Bools:
        """(pairs, layers) the cells that `allowed` forbids, given each node's type and the (pairs, 2) `ends`."""
        codes, names = pd.factorize(types.fillna(""))
        kinds, kind = np.unique(codes[ends] @ [len(names), 1], return_inverse=True)
        source, target = np.divmod(kinds, max(len(names), 1))
        held = [{name, *name.split(LABELS)} for name in names]
        fits = {
            wanted: np.array([not wanted or wanted in own or own == {""} for own in held], bool)
            for wanted in {name for row in self.allowed for name in row[1:]}
        }
        place, named = {layer: at for at, layer in enumerate(layers)}, {row[0] for row in self.allowed}
        forbidden = np.tile([layer in named for layer in layers], (len(kinds), 1))
        for layer, first, second in self.allowed:
            if layer in place:
                joins = fits[first][source] & fits[second][target]
                if not directed or layer in self.symmetric:
                    joins |= fits[first][target] & fits[second][source]
                forbidden[joins, place[layer]] = False
        return np.asarray(forbidden[kind])


def type_column(attributes: pd.DataFrame) -> str | None:
    """The attribute that holds the nodes' types: `type` in any case, or else the `labels` of a graph database."""
    names = {str(name).casefold(): name for name in attributes.columns}
    return "type" if "type" in attributes else names.get("type", names.get("labels"))


def node_types(attributes: pd.DataFrame, count: int) -> pd.Series:
    """Each of `count` nodes' type as text, which is missing where it has none."""
    if (name := type_column(attributes)) is None:
        return pd.Series(index=range(count), dtype="str")
    types = attributes[name].convert_dtypes().astype("str").reset_index(drop=True)
    return types.str.replace(";", LABELS) if name == "labels" else types
