"""The pretrained message-passing neural network (Gilmer et al. 2017), and its shipped weights.

Each cell exchanges messages with its ends, its triangles, its edge and its layer. All layers share the weights, so any
number of them can come in any order. The forward pass is written once: it runs on numpy here, and the training script
gives it `Operations` that can be differentiated.
"""

from __future__ import annotations

import hashlib
import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from importlib import resources
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mux_graphdb.inference.conditioning import chances
from mux_graphdb.inference.structured.label_features import Inputs, LabelFeatures, layer_inputs
from mux_graphdb.inference.structured.topology import Named, Pairs, Topology
from mux_graphdb.network import Floats, arrays
from mux_graphdb.network.arrays import F32
from mux_graphdb.parallel import map_blocks
from mux_graphdb.progress import Advance

Array = Any  # of numpy, or of the library that trains
Part = Mapping[str, Array]  # the matrices of one step. The last column of each is its bias.
Settled = tuple[Floats, Floats]  # the `present` and `free` of `Inputs`

CELL_OUTPUTS = ("score", "wrong")
# Labels may name all layers of their edges, come from respondents, lie in a few regions, have been chosen for being
# hard to predict, or have been sought for their layers.
ORIGINS = ("complete", "by node", "clustered", "chosen", "sought")
LAYER_OUTPUTS = ("size", "ends", "error", *ORIGINS)
_STEPS = 4096  # A state that is held in 16 bits is multiplied by this and rounded.
WEIGHTS_FILE = "trained.npz"


class Operations:
    """What the forward pass needs beyond arithmetic. Features are on the first axis of every array."""

    xp: Any = np

    def array(self, values: np.ndarray) -> Array:
        return values

    def linear(self, matrix: Array, values: Array) -> Array:
        found = matrix[:, :-1] @ values.reshape(len(values), -1)
        found += matrix[:, -1:]
        return found.reshape(len(matrix), *values.shape[1:])

    def each(self, function: Callable[[int], Array], count: int) -> list[Array]:
        """Apply a `function` to the index of each of `count` blocks."""
        return map_blocks(function, range(count))

    def relu(self, values: Array) -> Array:
        return values.clip(0, np.inf, out=values)

    def normalised(self, values: Array) -> Array:
        return values / np.sqrt(np.einsum("i...,i...->...", values, values) / len(values) + F32(1e-5))

    def take(self, table: Array, rows: np.ndarray) -> Array:
        return table.take(rows, 0).astype(F32, copy=False)

    def table(self, rows: int, width: int, large: bool) -> Array:
        """An empty table of messages. That of a `large` network has half the precision."""
        return np.empty((rows, width), np.float16 if large else F32)

    def product(self, matrix: Any, table: Array) -> Array:
        """The product of a sparse matrix and a dense one."""
        if table.dtype != np.float16:
            return matrix @ table

        def of_rows(rows: slice) -> Array:
            part = matrix[rows]
            layout = part.data, np.arange(part.nnz), part.indptr
            return sparse.csr_array(layout, (part.shape[0], part.nnz)) @ self.take(table, part.indices)

        width = table.shape[1] * matrix.nnz // matrix.shape[0]
        return np.vstack(map_blocks(of_rows, arrays.blocks(matrix.shape[0], width)))

    def pool(self, state: Array, pooling: Array) -> Array:
        """(3 * width, layers) weighted sums over the pairs."""
        return (state.swapaxes(0, 1) @ pooling).reshape(len(pooling), -1).T

    def transposed(self, table: Array) -> Array:
        return np.ascontiguousarray(table.T)

    def split(self, values: Array, first: int) -> tuple[Array, Array]:
        """The first few features, and the others."""
        return values[:first], values[first:]

    def either_order(self, ends: Array) -> list[Array]:
        """Two (k, layers, pairs) summaries of (k, layers, 2, pairs) values that ignore which end comes first."""
        source, target = ends[:, :, 0], ends[:, :, 1]
        return [source + target, np.abs(source - target)]


class States:
    """The (width, layers, pairs) states of each block's cells. They are most of a fit's memory.

    A state has a mean square of 1, so none of its numbers passes 8. Those of a large network are held in 16 bits.
    """

    def __init__(self, topology: Topology) -> None:
        self._held: list[Array] = [None] * len(topology.blocks)
        self.packed = arrays.cell_type(topology.graph.shape) is F32

    def __getitem__(self, at: int) -> Array:
        return self._held[at] * F32(1 / _STEPS) if self.packed else self._held[at]

    def __setitem__(self, at: int, state: Array) -> None:
        self._held[at] = (state * F32(_STEPS)).round().astype(np.int16) if self.packed else state


class Messages(NamedTuple):
    """What all edges have sent in one round. A table has a row per edge or side, with its chances first."""

    to_ends: Array
    at_sides: Array
    to_triangles: Array
    share: Array  # (layers,) the mean chance
    layers: Array  # (width, layers) the state of each layer


class Received(NamedTuple):
    """What some pairs receive in one round."""

    ends: Array  # (k, layers, 2, pairs)
    triangles: Array  # (k, layers, pairs)
    reverse: Array  # (1, layers, pairs)


@dataclass(frozen=True, eq=False)
class Output:
    cells: dict[str, Array]  # (layers, edges) by `CELL_OUTPUTS`, as log odds
    states: States  # from which those follow
    layers: dict[str, Array]  # (layers,) by `LAYER_OUTPUTS`
    rounds: list[Messages]  # empty unless they were asked for


@dataclass(frozen=True, eq=False)
class Network:
    names: Mapping[str, Sequence[str]]  # of the inputs of each kind, in the order of the matrices' columns
    first: Part
    rounds: Sequence[Part]
    last: Part
    ops: Operations
    fingerprint: str = ""  # a hash of the file of weights, which a stored model must match

    def __call__(self, labels: LabelFeatures, keep: bool = False, advance: Advance = lambda _: None) -> Output:
        """Pass over all edges. With `keep`, further pairs can then be scored against the same messages."""
        ops, blocks, states, kept = self.ops, labels.topology.blocks, States(labels.topology), list[Messages]()
        layers, step = self.layer_state(labels), 1 / (len(self.rounds) + 1) / len(blocks)

        def embed(at: int) -> None:
            states[at] = self.embed(labels.of_pairs(blocks[at]), layers)
            advance(step)

        def update(part: Part, messages: Messages, at: int) -> None:
            pairs = blocks[at]
            received, settled = self.receive(messages, pairs), labels.settled_of(pairs)
            states[at] = self.update(part, states[at], pairs, settled, messages, received, labels)
            advance(step)

        def finish(at: int) -> tuple[Array, Array]:
            state = states[at]
            return self.outputs(state, labels), ops.pool(state, ops.array(labels.pooling(blocks[at])))

        ops.each(embed, len(blocks))
        if states.packed and not keep:
            labels.release()
        for part in self.rounds:
            messages = self._exchange(part, labels, states, layers)
            ops.each(partial(update, part, messages), len(blocks))
            layers = messages.layers
            if keep:
                kept.append(messages)
            del messages  # Their memory is needed for the next ones.
        outputs, pooled = zip(*ops.each(finish, len(blocks)), strict=True)
        summary = ops.relu(ops.linear(self.last["summary"], self._layer_view(layers, sum(pooled))))
        cells = ops.xp.concatenate(outputs, 2)
        by_layer = dict(zip(LAYER_OUTPUTS, ops.linear(self.last["layer"], summary), strict=True))
        return Output(dict(zip(CELL_OUTPUTS, cells, strict=True)), states, by_layer, kept)

    def stacked(self, kind: str, inputs: Named, shape: tuple[int, ...]) -> Array:
        """The inputs in the order that the weights were trained for, whatever order they come in."""
        if odd := set(inputs) ^ set(self.names[kind]):
            raise KeyError(f"The weights and the {kind} inputs differ in {sorted(odd)}. Train the network again.")
        found = np.empty((len(inputs), *shape), F32)
        for at, name in enumerate(self.names[kind]):
            found[at] = inputs[name]
        return self.ops.array(found)

    def layer_state(self, labels: LabelFeatures) -> Array:
        """(width, layers) what each layer's labels look like, before any message."""
        ops = self.ops
        hidden = ops.relu(ops.linear(self.first["layer"], self.stacked("layer", layer_inputs(labels), (labels.size,))))
        return ops.normalised(ops.linear(self.first["layer out"], hidden))

    def embed(self, inputs: Inputs, layers: Array) -> Array:
        """(width, layers, pairs) each cell's state before any message."""
        size, count = inputs.free.shape
        end, cell = self.stacked("end", inputs.end, (size, 2, count)), self.stacked("cell", inputs.cell, (size, count))
        edge = self.stacked("edge", inputs.edge, (count,))
        return self.ops.normalised(_mix(self.ops, self.first, [cell], end, edge, layers))

    def receive(self, messages: Messages, pairs: Pairs) -> Received:
        """What the other edges have sent to these pairs."""
        ops, size, count = self.ops, len(messages.share), len(pairs.edge)

        def sent_by(table: Array, edge: np.ndarray) -> Array:
            return ops.take(table, np.maximum(edge, 0)) * ops.array((edge >= 0).astype(F32))[:, None]

        at_sides = ops.take(messages.at_sides, pairs.sides.ravel()).reshape(2, count, -1)
        from_others = (at_sides - sent_by(messages.to_ends, pairs.edge)).reshape(2 * count, -1)
        ends = ops.transposed(from_others).reshape(-1, size, 2, count)
        legs = ops.take(messages.to_triangles, pairs.legs[0]) * ops.take(messages.to_triangles, pairs.legs[1])
        triangles = ops.transposed(ops.product(pairs.triangles, legs)).reshape(-1, size, count)
        return Received(ends, triangles, ops.transposed(sent_by(messages.to_triangles, pairs.reverse)[:, :size])[None])

    def update(
        self,
        part: Part,
        state: Array,
        pairs: Pairs,
        settled: Settled,
        messages: Messages,
        received: Received,
        labels: LabelFeatures,
    ) -> Array:
        """The cells' states after a round."""
        ops, xp, share, usual = self.ops, self.ops.xp, messages.share, messages.share[:, None, None]
        others, sampled = ops.array(pairs.others), ops.array(np.diff(pairs.triangles.indptr).astype(F32))
        (base, present, free), (ends, triangles, reverse) = map(ops.array, (labels.base, *settled)), received
        chance = chances(xp, ops.linear(part["score"], state)[0] + base[:, None], present, free)
        # Each end's expected degree in the layer, against what its number of edges would give.
        (degree, ends), (closed, triangles) = ops.split(ends, 1), ops.split(triangles, 1)
        degree = xp.clip(degree[0], 0, None)
        sharp = (degree + 0.1 * usual) / (others + 0.1) / usual
        soft = (degree + 2 * usual) / (others + 2) / usual
        lacking = xp.clip(others - degree, 0, None) / (others + 0.5) + 0.05
        amount = xp.broadcast_to(xp.log1p(others) / 2, soft.shape)
        sizes = xp.stack([xp.log(sharp) / 2, xp.log(soft), xp.log(lacking) / 2, amount])
        # The configuration model would share the edge among the layers like this.
        share = share[:, None]
        joint = sharp[:, 0] * sharp[:, 1] * share
        closed = (xp.clip(closed[0], 0, None) + 0.2 * share) / (sampled * share + 0.2) / share
        derived = xp.stack([chance, xp.log(closed) / 2, xp.log(joint / joint.sum(0) + 3e-4) / 3])
        own = [state, triangles / (sampled + 1), reverse, derived]
        edge = (state * (chance / (chance.sum(0) + 1e-6) + 1 / len(share))).sum(1) / 2
        end = xp.concatenate([ends * (others + 1) ** -0.8, sizes])
        return ops.normalised(state + _mix(ops, part, own, end, edge, messages.layers))

    def outputs(self, state: Array, labels: LabelFeatures) -> Array:
        """(outputs, layers, pairs) in the order of `CELL_OUTPUTS`."""
        score, wrong = self.ops.linear(self.last["cell"], state)
        return self.ops.xp.stack([score + self.ops.array(labels.base)[:, None], wrong - 4])

    def states_of(
        self, labels: LabelFeatures, rounds: list[Messages], pairs: Pairs, inputs: Inputs, received: list[Received]
    ) -> Array:
        """The last states of pairs that receive the messages of these `rounds` of a pass, and send none."""
        state = self.embed(inputs, self.layer_state(labels))
        for part, messages, in_round in zip(self.rounds, rounds, received, strict=True):
            state = self.update(part, state, pairs, (inputs.present, inputs.free), messages, in_round, labels)
        return state

    def _exchange(self, part: Part, labels: LabelFeatures, states: States, layers: Array) -> Messages:
        ops, xp, base, blocks = self.ops, self.ops.xp, self.ops.array(labels.base), labels.topology.blocks
        names = ("to ends", "to triangles")
        tables = [ops.table(len(labels.links), (1 + len(part[name])) * labels.size, states.packed) for name in names]
        to_ends, to_triangles = tables

        def send(at: int) -> tuple[Array, Array]:
            state, pairs = states[at], blocks[at]
            score = ops.linear(part["score"], state)[0] + base[:, None]
            chance = chances(xp, score, *map(ops.array, labels.settled_of(pairs)))
            for name, table in zip(names, tables, strict=True):
                sent = xp.concatenate([chance[None], ops.linear(part[name], state)])
                table[pairs.edge[0] : pairs.edge[-1] + 1] = sent.reshape(-1, len(pairs.edge)).T
            return ops.pool(state, ops.array(labels.pooling(pairs))), chance.sum(1)

        pooled, links = (sum(parts) for parts in zip(*ops.each(send, len(blocks)), strict=True))
        share = links / len(to_ends) + 1e-4
        view = xp.concatenate([self._layer_view(layers, pooled), xp.log(share)[None] / 2])
        layers = ops.normalised(layers + ops.linear(part["layer out"], ops.relu(ops.linear(part["layer"], view))))
        return Messages(to_ends, ops.product(labels.topology.around.incidence, to_ends), to_triangles, share, layers)

    def _layer_view(self, layers: Array, pooled: Array) -> Array:
        """Each layer's state and its cells' summaries, beside the mean of all layers' states."""
        xp = self.ops.xp
        return xp.concatenate([layers, pooled, xp.broadcast_to(layers.mean(1)[:, None], layers.shape)])


def _mix(ops: Operations, part: Part, own: list[Array], end: Array, edge: Array, layers: Array) -> Array:
    """A perceptron on a cell's own values, its two ends in either order, and its edge, gated by its layer's state."""
    ends = ops.either_order(ops.relu(ops.linear(part["end"], end)))
    hidden = ops.linear(part["cell"], ops.xp.concatenate([*own, *ends]))
    hidden = hidden + ops.linear(part["edge"], edge)[:, None] + ops.linear(part["shift"], layers)[:, :, None]
    return ops.linear(part["out"], ops.relu(hidden) * (1 + ops.xp.tanh(ops.linear(part["gain"], layers)))[:, :, None])


@cache
def shipped_network() -> Network:
    """The network with the weights that come with the package."""
    return read_network(resources.files(__package__).joinpath(WEIGHTS_FILE).read_bytes())


def read_network(data: bytes) -> Network:
    """The network in the bytes of a file that training wrote."""
    parts: dict[str, dict[str, Any]] = {}
    for key, values in np.load(io.BytesIO(data)).items():
        part, name = key.split(": ")
        parts.setdefault(part, {})[name] = values
    names = {kind: found.tolist() for kind, found in parts["inputs"].items()}
    rounds = [parts[part] for part in sorted(parts) if part.startswith("round")]
    return Network(names, parts["first"], rounds, parts["last"], Operations(), hashlib.sha256(data).hexdigest()[:12])
