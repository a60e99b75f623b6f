"""Fit a `Perceptron` by Adam (Kingma and Ba 2015), with its gradients written out."""

import numpy as np

from mux_graphdb.inference.structured.perceptron import Perceptron

DECAY = 0.05


def untrained(rng, inputs, units, outputs):
    """A perceptron that standardises rows like `inputs` (rows, inputs), with random weights."""

    def weights(rows, columns, size=1.0):
        return rng.normal(0, size / np.sqrt(rows), (rows, columns))

    first, second = units
    arrays = [inputs.mean(0, keepdims=True), inputs.std(0, keepdims=True) + 1e-3]
    arrays += [weights(inputs.shape[1], first), np.zeros((1, first))]
    arrays += [weights(first, second), weights(first, second), np.zeros((1, second))]
    arrays += [weights(second, outputs, 0.1), np.zeros((1, outputs))]
    return Perceptron(*(array.astype(np.float32) for array in arrays))


def gradients(model, inputs, importance, loss):
    """The loss, and its gradient by each weight matrix. `loss` gives its value and derivative from the outputs."""

    def flat(array):
        return array.reshape(-1, array.shape[-1])

    scaled, first, average, second, outputs = model.stages(inputs, importance)
    value, by_outputs = loss(outputs)
    by_outputs = flat(by_outputs).astype(np.float32)
    by_second = (by_outputs @ model.last.T) * (flat(second) > 0)
    by_sum = by_second.reshape(second.shape).sum(1)
    by_first = (by_second @ model.second.T).reshape(first.shape)
    by_first += importance[..., None] * (by_sum @ model.pooled.T)[:, None]
    by_first = flat(by_first * (first > 0))
    found = [flat(scaled).T @ by_first, by_first.sum(0)]
    found += [flat(first).T @ by_second, average.T @ by_sum, by_sum.sum(0)]
    return value, [*found, flat(second).T @ by_outputs, by_outputs.sum(0)]


def descend(model, next_batches, steps, rate=4e-3):
    """Change `model` in place. `next_batches()` gives one step's (inputs, importance, loss) triples."""
    weights = model.arrays()[2:]
    means, squares = ([np.zeros_like(matrix) for matrix in weights] for _ in range(2))
    recent = []
    for step in range(1, steps + 1):
        values, parts = zip(*(gradients(model, *batch) for batch in next_batches()), strict=True)
        size = rate * min(step / 100, 1) * (1 + np.cos(np.pi * step / steps)) / 2
        for matrix, mean, square, *slopes in zip(weights, means, squares, *parts, strict=True):
            slope = sum(slopes)
            mean += 0.1 * (slope - mean)
            square += 0.01 * (slope**2 - square)
            matrix -= size * (mean / (1 - 0.9**step) / (np.sqrt(square / (1 - 0.99**step)) + 1e-8) + DECAY * matrix)
        recent.append(np.mean(values))
        if step % (steps // 5) == 0:
            print(f"step {step} of {steps}: loss {np.mean(recent):.4f}", flush=True)
            recent = []
    return model
