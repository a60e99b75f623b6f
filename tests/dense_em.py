"""The algorithm of Wu et al. under OR, written down plainly with node-by-node arrays. It shares no code with ours."""

import numpy as np

EPSILON = 1e-12


def dense_problem(evidence):
    """The aggregate (nodes, nodes), and the observations (layers, nodes, nodes) with -1 for unknown."""
    size = len(evidence.nodes)
    aggregate = np.zeros((size, size), bool)
    observed = np.full((len(evidence.layers), size, size), -1)
    for i, j in [evidence.ends.T, evidence.ends.T[::-1]]:
        aggregate[i, j] = True
        observed[:, i, j] = evidence.state.T
    return aggregate, observed


def dense_em(aggregate, observed, degree, tolerance, max_iterations=1000):
    """From degrees (layers, nodes) to the settled degrees, the last reliabilities and the number of iterations."""
    for iteration in range(1, max_iterations + 1):  # noqa: B007
        total = np.maximum(degree.sum(1) - 1, 1)
        p = np.clip(degree[:, :, None] * degree[:, None, :] / total[:, None, None], EPSILON, 1 - EPSILON)
        p = np.where(observed == -1, p, 0)
        somewhere = -np.expm1(np.log1p(-p).sum(0))
        q = np.where((observed == 1).any(0), p, p / np.maximum(somewhere, 1e-300))
        q = np.where(observed == 1, 1, q) * aggregate
        former, degree = degree, q.sum(2)
        if np.abs(degree - former).mean() < tolerance:
            break
    return degree, q, iteration
