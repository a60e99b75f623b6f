"""A known network as a result, so that its analyses can be compared with exact ones."""

import pandas as pd

import mux_graphdb


def as_known(network):
    nodes = pd.DataFrame({"id": network.nodes})
    return mux_graphdb.reconstruct(
        network.links, layers=network.layers, directed=network.directed, nodes=nodes, known=True
    )
