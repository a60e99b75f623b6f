"""From the weights that are being trained to those that are shipped."""

import io

import numpy as np

from mux_graphdb.inference.structured.neural_network import Network, Operations


def written(network, scores):
    """A network and its `scores` of `probe`, as a file."""
    arrays = matrices(network) | {f"inputs: {kind}": np.array(names) for kind, names in network.names.items()}
    arrays["probe: scores"] = scores
    np.savez(file := io.BytesIO(), **arrays)
    return file.getvalue()


def matrices(network):
    """All weights, by their step and name."""
    parts = {"first": network.first, "last": network.last} | {f"round {at}": p for at, p in enumerate(network.rounds)}
    return {f"{step}: {name}": matrix for step, part in parts.items() for name, matrix in part.items()}


def on_numpy(network):
    """A network that is being trained, as users run it."""
    first, last, *rounds = (
        {name: matrix.detach().numpy() for name, matrix in part.items()}
        for part in (network.first, network.last, *network.rounds)
    )
    return Network(network.names, first, rounds, last, Operations())
