"""An invented city's public transport, for the demo."""

from __future__ import annotations

from itertools import pairwise, product

import numpy as np
import pandas as pd
import scipy
from scipy.sparse import csgraph, csr_array

from mux_graphdb.model import Floats, Ints

_FIRST = (
    "Alder Anchor Beacon Birch Bramble Castle Cedar Copper Elm Fern Heron Juniper Lantern Linden Maple Mill Orchard \
Quarry Rowan Salt Swan Thistle Weaver Willow"
)
_SECOND = "Bridge Common Cross Fields Gardens Gate Green Hill Lane Market Park Square Wharf"
_RADIUS_KM = 7.0
_CENTRE = (45.0, -30.0)  # latitude and longitude, in open sea


def city(seed: int = 0, stops: int = 300) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The links (source, target, layer) and the stops (id, lat, lon) of a metro, trams and buses."""
    rng = np.random.default_rng(seed)
    # A sunflower's spiral spreads stops evenly, and the exponent crowds them toward the centre.
    turn, out = np.arange(stops) * np.pi * (3 - np.sqrt(5)), _RADIUS_KM * (np.arange(stops) / stops) ** 0.62
    place = _polar(out, turn) + rng.normal(0, 0.09, (stops, 2)) * (np.arange(stops) > 0)[:, None]
    tree, streets = scipy.spatial.KDTree(place), _streets(place)

    def drive(*via: int) -> Ints:
        path = [via[0]]
        for goal in via[1:]:
            _, toward = csgraph.dijkstra(streets, directed=False, indices=goal, return_predecessors=True)
            while path[-1] != goal:
                path.append(toward[path[-1]])
        return np.array(path)

    along, ring = np.linspace(-1, 1, 11), np.linspace(0, 2 * np.pi, 13)
    metro = [tree.query(_polar(along * 6.6, angle + 0.25 * along))[1] for angle in np.arange(5) * np.pi / 5 + 0.2]
    tram = [drive(*tree.query(_polar(np.full(13, radius), ring))[1]) for radius in (1.5, 2.9)]
    tram += [
        drive(*tree.query(_polar(np.array([-2.9, 0.6, 2.9]), angle + np.array([0, 1.5, 0])))[1])
        for angle in (0.5, 1.6, 2.6)
    ]
    bus = [drive(*tree.query(_polar(np.full(13, radius), ring))[1]) for radius in (4.6, 6.3)]
    bus += [
        drive(*tree.query(_polar(np.array([2.9, 4.2, 5.5, 6.9]), angle + rng.normal(0, 0.09, 4)))[1])
        for angle in np.arange(20) * np.pi / 10
    ]

    names = np.array(
        ["Central", *rng.permutation([" ".join(words) for words in product(_FIRST.split(), _SECOND.split())])]
    )
    lines = [(layer, line) for layer, group in (("metro", metro), ("tram", tram), ("bus", bus)) for line in group]
    hops = [(*sorted(names[[a, b]]), layer) for layer, line in lines for a, b in pairwise(line) if a != b]
    links = pd.DataFrame(hops, columns=["source", "target", "layer"]).drop_duplicates(ignore_index=True)
    lat, lon = _CENTRE[0] + place[:, 1] / 111.2, _CENTRE[1] + place[:, 0] / (111.2 * np.cos(np.radians(_CENTRE[0])))
    nodes = pd.DataFrame({"id": names[:stops], "lat": lat.round(5), "lon": lon.round(5)})
    return links, nodes[nodes["id"].isin(links[["source", "target"]].stack())].reset_index(drop=True)


def _polar(radius: Floats, angle: Floats) -> Floats:
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])


def _streets(place: Floats) -> csr_array:
    """Neighbouring stops, at a cost that favours many short hops over one long one."""
    starts, target = scipy.spatial.Delaunay(place).vertex_neighbor_vertices
    source = np.repeat(np.arange(len(place)), np.diff(starts))
    return csr_array((np.linalg.norm(place[source] - place[target], axis=1) ** 2, target, starts))
