"""A prior on degrees, from a strength or from degrees that the user knows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError, check_range
from mux_graphdb.inference.configuration import DegreePrior
from mux_graphdb.inference.frequency import frequency_guess
from mux_graphdb.inference.labelling import Labelling
from mux_graphdb.model import PRESENT, Evidence

KNOWN_STRENGTH = 100.0
_TELLING_LINKS = 100


def degree_prior(evidence: Evidence, strength: float | None, known: pd.DataFrame | None) -> DegreePrior | None:
    """`known` has node, layer and degree or, if directed, out_degree and in_degree.

    A strength alone pulls each node toward its aggregate degree, shared out by the layers' frequencies.
    """
    if strength is not None:
        check_range("--prior-strength", strength, 0, 1e9)
    if known is None:
        if not strength:
            return None
        guess = (
            (evidence.settled == PRESENT) * 1.0 if evidence.rule.unknown_off_aggregate else frequency_guess(evidence)
        )
        mean = evidence.at_sides(guess)
        return DegreePrior(mean, np.full(mean.shape, strength))

    columns = ["out_degree", "in_degree"] if evidence.directed else ["degree"]
    if not set(columns) & set(known.columns):
        raise InputError(f"The known degrees need the columns node, layer and {' or '.join(columns)}.")
    node = evidence.node_positions(known["node"].tolist())
    codes, names = known["layer"].factorize()
    layer = np.array([evidence.layer_position(name) for name in names], int)[codes]
    mean = np.full((evidence.n_sides, len(evidence.layers)), np.nan)
    for side, column in enumerate(columns):
        if column in known:
            mean[node + side * len(evidence.nodes), layer] = known[column]
    return DegreePrior(np.nan_to_num(mean), ~np.isnan(mean) * (KNOWN_STRENGTH if strength is None else strength))


def with_known_sizes(evidence: Evidence, labelling: Labelling, degrees: DegreePrior) -> Labelling:
    """Where known degrees account for some dozens of a layer's links, they give its recording rate."""
    known = degrees.strength > 0
    on_record = (evidence.incidence @ ((evidence.state == PRESENT) & labelling.listed) * known).sum(0)
    checked = (evidence.incidence @ ((evidence.state == PRESENT) & ~labelling.listed) * known).sum(0)
    links = (degrees.mean * known).sum(0) - checked
    told = labelling.learned & (links > _TELLING_LINKS)
    rates = labelling.with_rates(np.where(told, (on_record + 0.5) / np.maximum(links + 1, 1), labelling.rate))
    return replace(rates, given=labelling.given | told)
