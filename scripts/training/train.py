"""Train the structured model's network on simulated labellings, and write its weights into the package.

    uv run --group training python scripts/training/train.py FOLDER

FOLDER holds real networks as source,target,layer tables. Each step takes a few cases in each of two processes. Then
run intervals.py.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import saving
import torch
from labels import training_case
from networks import training_network
from operations import Differentiable
from probe import probe
from scipy.special import expit
from threadpoolctl import threadpool_limits
from torch.nn import functional

from mux_graphdb.inference.conditioning import chances, reliabilities
from mux_graphdb.inference.structured import neural_network
from mux_graphdb.inference.structured.label_features import LabelFeatures, layer_inputs
from mux_graphdb.inference.structured.neural_network import (
    CELL_OUTPUTS,
    LAYER_OUTPUTS,
    WEIGHTS_FILE,
    Network,
    read_network,
)
from mux_graphdb.inference.structured.topology import Topology

CELL, HIDDEN, END, LAYER, TO_ENDS, TO_TRIANGLES, ROUNDS = 32, 64, 16, 48, 7, 3, 4  # widths, and the depth
PROCESSES, CELLS_PER_STEP = 2, 10_000  # Each process takes cases until it has so many cells.
POOL, CASES_PER_NETWORK = 1200, 10
TAUGHT, UNTAUGHT = 0.75, ("sought", "region apart")  # a teacher's share of the targets, and the ways that are new to it


def new_network(labels, ops):
    """With random weights, for the inputs that `labels` gives."""
    inputs = labels.of_pairs(labels.topology.blocks[0])
    names = {"end": [*inputs.end], "cell": [*inputs.cell], "edge": [*inputs.edge], "layer": [*layer_inputs(labels)]}

    def part(sizes):
        found = {name: torch.randn(rows, columns + 1) / columns**0.5 for name, (rows, columns) in sizes.items()}
        for name, matrix in found.items():
            matrix[:, -1] = 0
            matrix *= 0.3 if name in ("out", "layer out", "gain", "shift", "score") or len(matrix) < 8 else 1
        return {name: matrix.requires_grad_() for name, matrix in found.items()}

    def mix(end, width, own, edge):
        sizes = {"end": (width, end), "cell": (HIDDEN, own + 2 * width), "edge": (HIDDEN, edge), "out": (CELL, HIDDEN)}
        return sizes | {"shift": (HIDDEN, LAYER), "gain": (HIDDEN, LAYER), "layer out": (LAYER, 2 * LAYER)}

    view = 2 * LAYER + 3 * CELL
    first = mix(len(names["end"]), 2 * END, len(names["cell"]), len(names["edge"]))
    first["layer"] = (2 * LAYER, len(names["layer"]))
    each = mix(TO_ENDS + 4, END, CELL + TO_TRIANGLES + 4, CELL) | {"layer": (2 * LAYER, view + 1)}
    each |= {"score": (1, CELL), "to ends": (TO_ENDS, CELL), "to triangles": (TO_TRIANGLES, CELL)}
    last = {"summary": (LAYER, view), "layer": (len(LAYER_OUTPUTS), LAYER), "cell": (len(CELL_OUTPUTS), CELL)}
    return Network(names, part(first), [part(each) for _ in range(ROUNDS)], part(last), ops)


def copy_weights(former, network):
    """Give `network` the weights of a `former` one. An input or output that this lacked starts with weights of 0."""
    for key, values in saving.matrices(former).items():
        if (kind := key.removeprefix("first: ")) in network.names:
            had, rest = former.names[kind], values[:, len(former.names[kind]) :]
            columns = [values[:, had.index(name)] if name in had else 0 * rest[:, 0] for name in network.names[kind]]
            values = np.column_stack([*columns, rest])
        matrix = saving.matrices(network)[key].data.zero_()
        matrix[: len(values)] = torch.from_numpy(values)


def targets(labels, case, teacher):
    """The (layers, edges) links and wrong labels, and the facts.

    A `teacher` that knows this way of labelling gives most of each, since its chances are less noisy than the truth.
    """
    truth, wrong, facts = case.truth.T, case.evidence.state.T == ~case.truth.T, case.facts
    if teacher is None or case.way.startswith(UNTAUGHT):
        return truth, wrong, facts
    taught = teacher(labels)
    links = chances(np, taught.cells["score"], *(np.float32(value == labels.settled.T) for value in (1, -1))).clip(0, 1)
    known = {name: expit(taught.layers[name].mean()) for name in facts if name != "sought"}
    facts = {name: value + TAUGHT * (known.get(name, value) - value) for name, value in facts.items()}
    return truth + TAUGHT * (links - truth), wrong + TAUGHT * (expit(taught.cells["wrong"]) - wrong), facts


def loss_of(network, labels, case, teacher):
    """The log-loss of the open cells, and the whole loss, which has the further outputs too."""
    output, (truth, wrong, facts) = network(labels), targets(labels, case, teacher)
    truth, wrong = (torch.from_numpy(values.astype(np.float32)) for values in (truth, wrong))
    present, free = (torch.from_numpy((value == labels.settled.T).astype(np.float32)) for value in (1, -1))
    chance = chances(torch, output.cells["score"], present, free).clamp(1e-6, 1 - 1e-6)
    cells = (functional.binary_cross_entropy(chance, truth, reduction="none") * free).sum() / (free.sum() + 30)
    seen = torch.from_numpy(case.evidence.seen.T)
    mislabelled = functional.binary_cross_entropy_with_logits(output.cells["wrong"][seen], wrong[seen], reduction="sum")
    facts = sum(
        functional.binary_cross_entropy_with_logits(output.layers[name].mean(), torch.tensor(float(value)))
        * (3 if name == "sought" else 1)
        for name, value in facts.items()
    )
    uncertainty = uncertainty_loss(output.layers, labels, chance.detach().numpy().T, case.truth)
    return cells, cells + 1.5 * mislabelled / (seen.sum() + 30) + 0.02 * facts + 0.015 * uncertainty


def uncertainty_loss(outputs, labels, chance, truth):
    """How well three outputs predict by how much the layers' sizes, the degrees and the error will be off.

    Each is the logarithm of a standard deviation of a shift in log odds that many cells share.
    """
    free = labels.settled == -1
    miss, variance = (truth - chance) * free, chance * (1 - chance) * free

    def negative_log_density(off, own, reach, log_sd):
        """The negative log density of Student's t with six degrees of freedom."""
        off, own, reach = (torch.as_tensor(np.asarray(values, np.float32)) for values in (off, own, reach))
        spread = own + 0.3 + reach * torch.exp(2 * log_sd.clamp(-4, 3) - 2)
        return torch.log(spread / (own + 0.3)) / 2 + 3.5 * torch.log1p(off**2 / spread / 4)

    incidence = labels.topology.around.incidence
    own, known = incidence @ variance, incidence @ labels.evidence.seen.astype(np.float32)
    pairs = np.maximum(own**2 - incidence @ variance**2, 0) / (1 + known / 4)
    sizes = negative_log_density(miss.sum(0), variance.sum(0), variance.sum(0) ** 2, outputs["size"]).mean()
    degrees = negative_log_density(incidence @ miss, own, pairs, outputs["ends"] + 1).mean()
    off = (miss * np.where(chance > 0.5, -1, 1)).sum()
    return sizes + degrees + negative_log_density(off, 2 * variance.sum(), variance.sum() ** 2, outputs["error"].mean())


def cases(rng, paths, network):
    """Labelled networks without end. Each network is kept for a while, and labelled anew each time."""
    pool, count = [], 0
    while True:
        if count % CASES_PER_NETWORK == 0 or len(pool) < 30:
            truth, ordered = training_network(rng, paths)
            pool = [*pool[-POOL:], (truth, ordered, Topology(truth, 10**9))]
        truth, ordered, shape = pool[rng.integers(len(pool))]

        def reliability(evidence, shape=shape):
            labels = LabelFeatures(shape, evidence, np.full(len(evidence.layers), np.nan))
            return reliabilities(evidence, saving.on_numpy(network())(labels).cells["score"])

        case = training_case(rng, truth, ordered, shape.blocks[0].common, reliability)
        if case.evidence.seen.any():
            count += 1
            shape = shape if case.evidence.ends is truth.ends else Topology(case.evidence, 10**9)
            yield LabelFeatures(shape, case.evidence, case.coverage), case


def orthogonalised(slope):
    """The nearest matrix whose singular values are about 1, by the Newton-Schulz steps of Muon (Jordan et al. 2024)."""
    tall = slope.shape[-2] > slope.shape[-1]
    found = slope.mT if tall else slope
    found = found / (found.norm(dim=(-2, -1), keepdim=True) + 1e-12)
    for _ in range(5):
        square = found @ found.mT
        found = 3.4445 * found + (-4.775 * square + 2.0315 * square @ square) @ found
    return found.mT if tall else found


def train(rank, options, meeting):
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(options.seed)
    threadpool_limits(1)
    torch.distributed.init_process_group("gloo", f"file://{meeting}", rank=rank, world_size=PROCESSES)
    paths = sorted(options.folder.glob("*.csv"))
    network = new_network(probe(), Differentiable())
    matrices, teacher = saving.matrices(network), None
    if options.teacher:
        copy_weights(read_network(options.teacher.read_bytes()), teacher := new_network(probe(), Differentiable()))
        teacher = saving.on_numpy(teacher)
    if options.start:
        copy_weights(read_network(options.start.read_bytes()), network)
    stream = cases(np.random.default_rng([options.seed, rank]), paths, lambda: network)
    wide = [matrix for matrix in matrices.values() if len(matrix) >= 16]
    adam = torch.optim.Adam([matrix for matrix in matrices.values() if len(matrix) < 16], betas=(0.9, 0.99))
    momenta, losses, start = [torch.zeros_like(matrix) for matrix in wide], [], time.time()
    for step in range(options.steps):
        work = 0
        while work < CELLS_PER_STEP:
            labels, case = next(stream)
            work += case.truth.size + 1000  # The smallest case takes some time too.
            cells, loss = loss_of(network, labels, case, teacher)
            if torch.isfinite(loss):
                loss.backward()
                losses.append(cells.item())
        slopes = torch.cat([matrix.grad.ravel() for matrix in matrices.values()]).nan_to_num(0, 0, 0)
        slopes /= max(slopes.norm().item() / 3, 1)
        torch.distributed.all_reduce(slopes)
        rate = options.rate * min(1, (step + 1) / 60, 1.25 * (1 - step / options.steps))
        with torch.no_grad():
            for matrix, slope in zip(
                matrices.values(), slopes.split([m.numel() for m in matrices.values()]), strict=True
            ):
                matrix.grad = slope.reshape(matrix.shape)
            for matrix, momentum in zip(wide, momenta, strict=True):
                momentum.mul_(0.95).add_(matrix.grad)
                direction = orthogonalised(matrix.grad + 0.95 * momentum) * 0.2 * max(matrix.shape) ** 0.5
                matrix -= rate * (direction + 0.02 * matrix)
            adam.param_groups[0]["lr"] = rate / 2
            adam.step()
        for matrix in matrices.values():
            matrix.grad.zero_()
        if rank == 0 and (step + 1) % 100 == 0:
            print(f"step {step + 1}: log-loss {np.mean(losses[-1500:]):.4f}, {time.time() - start:.0f} s", flush=True)
        if rank == 0 and ((step + 1) % 500 == 0 or step + 1 == options.steps):
            with torch.no_grad():
                scores = network(probe()).cells["score"].numpy()
            options.output.write_bytes(saving.written(saving.on_numpy(network), scores))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--steps", type=int, default=22_000)
    parser.add_argument("--rate", type=float, default=2.5e-3)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--start", type=Path, help="weights to go on from")
    parser.add_argument("--teacher", type=Path, help="weights whose skills are to be kept while new ways are learned")
    parser.add_argument("--output", type=Path, default=Path(neural_network.__file__).with_name(WEIGHTS_FILE))
    with tempfile.TemporaryDirectory() as folder:
        torch.multiprocessing.spawn(train, (parser.parse_args(), Path(folder) / "meeting"), PROCESSES)
