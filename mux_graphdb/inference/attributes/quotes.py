"""The words that counted in a text or a list, for a reason to quote."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mux_graphdb.inference.attributes.features import OWN, Features
from mux_graphdb.inference.attributes.learner import Learner
from mux_graphdb.model import Ints
from mux_graphdb.model.arrays import Names
from mux_graphdb.model.attributes import list_items
from mux_graphdb.notes import LAYER

_QUOTED, _READ = 3, 60  # words of one value


def quoting(learner: Learner, features: Features, key: str, at: Ints, layer: Ints, sign: Ints) -> Names:
    """(examples,) the attribute of this `key`, with those of its words that move each `layer` most by that `sign`."""
    attribute, column, name = features.attributes[key], features.columns[key], key.partition(" ")[2]
    own = key.startswith(OWN)
    whose = f"its {name}" if own else f"the {name} at its ends"
    found = np.where(sign > 0, f"{whose} suits {LAYER} well", f"{whose} suits {LAYER} badly").astype(object)
    found[column.iloc[at].isna().to_numpy() if own else []] = f"its {name} is blank"
    if key not in learner.terms or attribute.type not in ("text", "list"):
        return found
    for side, rows in enumerate([at] if own else features.ends[at].T):
        values = column.iloc[rows].astype("str").fillna("").reset_index(drop=True)
        words = values.map(list_items) if attribute.type == "list" else values.str.findall(r"[^\s,.;:!?()\"]+")
        words = words.map(lambda all: list(dict.fromkeys(all))[:_READ]).explode().dropna().astype("str")
        if words.empty:
            continue
        # Each word is judged as if it were the whole value. The terms of a target come after those of a source.
        codes, distinct = words.factorize()
        terms = attribute.describe(pd.Series(distinct)).terms
        kept = learner.terms[key] - (side * terms.shape[1] if features.directed else 0)
        here = (kept >= 0) & (kept < terms.shape[1])
        said = terms[:, kept[here]] @ learner.weights(key)[here]
        said = (said - said.mean(1, keepdims=True))[codes, layer[words.index]] * sign[words.index]
        best = words.iloc[np.argsort(-said, kind="stable")[: (said > 0.05).sum()]].groupby(level=0).head(_QUOTED)
        quoted = ('"' + best.str.slice(0, 40) + '"').groupby(level=0).agg(", ".join)
        whose = (
            f"its {name}" if own else f"the {name} of its {('source', 'target')[side] if features.directed else 'end'}"
        )
        found[quoted.index] = (f"{whose} has " + quoted).to_numpy(object)
    return found
