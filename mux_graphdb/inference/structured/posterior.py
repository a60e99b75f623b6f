"""The posterior of the weights: a Gaussian prior, the most probable weights, and Laplace's approximation."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.optimize import minimize

from mux_graphdb.inference.structured.likelihood import TrainingRows, Weights
from mux_graphdb.model import Floats, Ints

_BLOCK_WEIGHTS = 260  # layers are grouped into blocks of this many weights, and blocks are taken as independent


@dataclass(frozen=True)
class Prior:
    mean: Weights
    shared: Floats  # the covariance of the weights that all layers share
    rate_variance: Floats  # (layers,)
    layer_variance: Floats  # (layers, edge features)

    @cached_property
    def precision(self) -> sparse.csr_array:
        own = sparse.diags_array(1 / np.append(self.rate_variance, self.layer_variance))
        return sparse.csr_array(sparse.block_diag([np.linalg.inv(self.shared), own]))


@dataclass(frozen=True)
class Posterior:
    """A Gaussian over the weights, with the log of the marginal likelihood of the labels."""

    mean: Weights
    blocks: list[tuple[Ints, Floats]]  # positions in `Weights.flat`, and a root of their covariance
    log_marginal: float = 0.0
    iterations: int = 0
    layer_variance: Floats = field(default_factory=lambda: np.zeros(0))  # of the prior, as it was learned

    def at(self, noise: Floats) -> Weights:
        """The weights that standard normal `noise` stands for."""
        flat = self.mean.flat()
        for positions, root in self.blocks:
            flat[positions] += root @ noise[positions]
        return self.mean.shaped(flat)

    @property
    def variance(self) -> Weights:
        flat = self.mean.flat()
        for positions, root in self.blocks:
            flat[positions] = (root**2).sum(1)
        return self.mean.shaped(flat)


def learn(
    training: TrainingRows, prior: Prior, rounds: tuple[int, ...] = (5, 6, 20), start: Weights | None = None
) -> Posterior:
    """Between rounds the curvature is measured anew, and each slope's prior widens or narrows to what it explains."""
    weights, first, iterations = start or prior.mean, prior.layer_variance[:, 1:], 0
    layers, positions = _blocks(weights)
    information = training.information(weights, layers)
    for steps in rounds:
        around = _laplace(weights, information, prior.precision, positions)
        if iterations:
            learned = (1 - around.variance.layer / prior.layer_variance).clip(0).sum(0)[1:]
            slopes = (((weights.layer - prior.mean.layer)[:, 1:] ** 2).sum(0) + first) / (learned + 1)
            prior = replace(prior, layer_variance=np.column_stack([prior.layer_variance[:, 0], slopes]))
        weights, value, done = _maximise(training, prior, around, steps)
        information, iterations = training.information(weights, layers), iterations + max(done, 1)
    precision = prior.precision
    found = _laplace(weights, information, precision, positions)
    for at, root in found.blocks:
        value += np.log(np.diag(root)).sum() + np.linalg.slogdet(precision[at][:, at].toarray())[1] / 2
    return replace(found, log_marginal=value, iterations=iterations, layer_variance=prior.layer_variance)


def _blocks(weights: Weights) -> tuple[list[Ints], list[Ints]]:
    """The layers of each block, and its positions in `Weights.flat`. The first has the shared weights too."""
    place = weights.shaped(np.arange(weights.flat().size, dtype=float))
    size, width = weights.layer.shape
    layers = np.array_split(np.arange(size), min(1 + size * (width + 1) // _BLOCK_WEIGHTS, size))
    positions = [np.append(place.rate[part], place.layer[part]) for part in layers]
    positions[0] = np.concatenate([place.cell, place.tie.ravel(), place.wrong, positions[0]])
    return [*layers], [block.astype(int) for block in positions]


def _laplace(weights: Weights, information: list[Floats], prior: sparse.csr_array, blocks: list[Ints]) -> Posterior:
    roots = []
    for positions, matrix in zip(blocks, information, strict=True):
        factor = np.linalg.cholesky(matrix + prior[positions][:, positions].toarray())
        roots.append(solve_triangular(factor, np.eye(len(factor)), lower=True).T)
    return Posterior(weights, list(zip(blocks, roots, strict=True)))


def _maximise(training: TrainingRows, prior: Prior, around: Posterior, steps: int) -> tuple[Weights, float, int]:
    """L-BFGS in coordinates in which `around` is a standard normal, so that few steps suffice."""
    precision, centre = prior.precision, prior.mean.flat()

    def loss(point: Floats) -> tuple[float, Floats]:
        weights = around.at(point)
        value, gradient = training.gradient(weights)
        pull = precision @ (offset := weights.flat() - centre)
        slope = gradient.flat() - pull
        for positions, root in around.blocks:
            slope[positions] = root.T @ slope[positions]
        return offset @ pull / 2 - value, -slope

    options = {"maxiter": steps, "gtol": 0.02, "ftol": 0}
    found = minimize(loss, np.zeros(len(centre)), jac=True, method="L-BFGS-B", options=options)
    return around.at(found.x), -float(found.fun), int(found.nit)
