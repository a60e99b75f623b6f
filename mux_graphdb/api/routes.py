"""A route from one node to another, leg by leg."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mux_graphdb.choices import Fewest
from mux_graphdb.dynamics.journeys import best_route
from mux_graphdb.errors import InputError, check_choice, check_range, warn
from mux_graphdb.model import Fit, Multiplex
from mux_graphdb.model.names import find_nodes, with_labels


def route(fit: Fit, nodes: pd.DataFrame, source: str, target: str, fewest: Fewest, threshold: float) -> pd.DataFrame:
    """See `Result.route`. `nodes` has the ids and labels."""
    check_choice("--fewest", fewest, Fewest)
    check_range("--threshold", threshold, 0, 1)
    evidence, q = fit.evidence, fit.reliability
    first, last = evidence.node_positions(find_nodes(nodes, [source, target]))
    if first == last:
        raise InputError("The first and the last node are the same.")
    member = q >= (threshold or 0.5)
    member[np.arange(len(q)), q.argmax(1)] |= (evidence.least > 0) & (not threshold)
    network = Multiplex(
        nodes=evidence.nodes, layers=evidence.layers, ends=evidence.ends, directed=evidence.directed, member=member
    )
    here, there, layer = best_route(network, first, last, fewest == "changes")
    if not len(layer):
        way = (
            "Lower --threshold"
            if threshold
            else "If it is a timetable, import it with --interchange 300 to allow for walking"
        )
        warn(f"No links of the network lead from {source!r} to {target!r}. {way}.")
    hops = pd.DataFrame({"source": evidence.nodes[here], "target": evidence.nodes[there]}, dtype="str")
    hops = hops.assign(layer=pd.array(evidence.layers, "str").take(layer), sure=q[evidence.find(here, there), layer])
    legs = hops.groupby(np.cumsum(np.diff(layer, prepend=layer[:1]) != 0)).agg(
        layer=("layer", "first"),
        source=("source", "first"),
        target=("target", "last"),
        hops=("sure", "size"),
        reliability=("sure", "prod"),
        weakest_hop=("sure", "min"),
    )
    return with_labels(legs.rename_axis("changes").reset_index(), nodes)
