"""A small perceptron over the layers of an edge or of a network, for any number of layers in any order.

Its first stage sees each layer alone. Its second sees each layer beside the average of all, and so beside its rivals.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cache

import numpy as np

from mux_graphdb.model import Floats

_REACH = 6  # inputs are cut off this many standard deviations from their mean in training


@dataclass(frozen=True, eq=False)
class Perceptron:
    centre: Floats  # (1, inputs)
    scale: Floats  # (1, inputs)
    first: Floats  # (inputs, units)
    first_bias: Floats  # (1, units)
    second: Floats  # (units, units)
    pooled: Floats  # (units, units)
    second_bias: Floats  # (1, units)
    last: Floats  # (units, outputs)
    last_bias: Floats  # (1, outputs)

    def __call__(self, inputs: Floats, importance: Floats) -> Floats:
        """(rows, layers, outputs) from (rows, layers, inputs). `importance` weighs the layers in their average."""
        return self.stages(inputs, importance)[-1]

    def stages(self, inputs: Floats, importance: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """The scaled inputs, the first stage, its average, the second stage and the outputs."""
        scaled = inputs - self.centre
        scaled /= self.scale
        np.clip(scaled, -_REACH, _REACH, out=scaled)
        first = _product(scaled, self.first)
        first += self.first_bias
        np.maximum(first, 0, out=first)
        average = (importance[..., None, :].astype(first.dtype) @ first)[:, 0]
        second = _product(first, self.second)
        second += (average @ self.pooled + self.second_bias)[:, None]
        np.maximum(second, 0, out=second)
        return scaled, first, average, second, _product(second, self.last) + self.last_bias

    @staticmethod
    def from_text(text: str) -> Perceptron:
        """From the matrices of `matrices`, in the order of the fields."""
        return Perceptron(*matrices(text))

    def arrays(self) -> list[Floats]:
        return [getattr(self, part.name) for part in fields(self)]


@cache
def matrices(text: str) -> list[Floats]:
    """Each paragraph is one matrix: its number of rows, and then its values row by row."""
    numbers = [np.array(paragraph.split(), np.float32) for paragraph in text.strip().split("\n\n")]
    return [values[1:].reshape(int(values[0]), -1) for values in numbers]


def _product(values: Floats, matrix: Floats) -> Floats:
    """One large product is several times as fast as one per row."""
    return np.asarray((values.reshape(-1, values.shape[-1]) @ matrix).reshape(*values.shape[:-1], -1))
