"""The network's operations for torch. Each keeps its arrays contiguous, which makes a step nearly twice as fast."""

import numpy as np
import torch

from mux_graphdb.inference.structured.neural_network import Operations


class SparseProduct(torch.autograd.Function):
    @staticmethod
    def forward(context, matrix, table):
        context.matrix = matrix
        return torch.from_numpy(matrix @ table.contiguous().numpy())

    @staticmethod
    def backward(context, slope):
        return None, torch.from_numpy(context.matrix.T @ slope.contiguous().numpy())


class Linear(torch.autograd.Function):
    """numpy's products of such small matrices are faster than torch's."""

    @staticmethod
    def forward(context, matrix, values):
        context.inputs = matrix.numpy(), values.numpy()
        return torch.from_numpy(Operations().linear(*context.inputs))

    @staticmethod
    def backward(context, slope):
        (matrix, values), slope = context.inputs, slope.reshape(len(slope), -1).contiguous().numpy()
        by_matrix = np.column_stack([slope @ values.reshape(len(values), -1).T, slope @ np.ones_like(slope[0])])
        if not context.needs_input_grad[1]:
            return torch.from_numpy(by_matrix), None
        return torch.from_numpy(by_matrix), torch.from_numpy((matrix[:, :-1].T @ slope).reshape(values.shape))


class Pool(torch.autograd.Function):
    @staticmethod
    def forward(context, state, pooling):
        context.shape, context.pooling = state.shape, pooling.numpy()
        return torch.from_numpy(Operations().pool(state.numpy(), context.pooling).copy())

    @staticmethod
    def backward(context, slope):
        found, (width, layers, _) = np.empty(context.shape, np.float32), context.shape
        np.matmul(slope.numpy().T.reshape(layers, width, -1).copy(), context.pooling.mT, out=found.swapaxes(0, 1))
        return torch.from_numpy(found), None


class Normalised(torch.autograd.Function):
    @staticmethod
    def forward(context, values):
        scale = torch.rsqrt((values * values).mean(0) + 1e-5)
        context.save_for_backward(found := values * scale, scale)
        return found

    @staticmethod
    def backward(context, slope):
        found, scale = context.saved_tensors
        return torch.addcmul(slope, found, (slope * found).mean(0), value=-1).mul_(scale)


class Transposed(torch.autograd.Function):
    @staticmethod
    def forward(context, table):
        return torch.from_numpy(table.numpy().T.copy())

    @staticmethod
    def backward(context, slope):
        return torch.from_numpy(slope.numpy().T.copy())


class Differentiable(Operations):
    xp = torch

    def array(self, values):
        return torch.from_numpy(values)

    def linear(self, matrix, values):
        return Linear.apply(matrix, values)

    def each(self, function, count):
        return [function(at) for at in range(count)]

    def table(self, rows, width, large):
        return torch.empty(rows, width)

    def relu(self, values):
        return torch.relu(values)

    def pool(self, state, pooling):
        return Pool.apply(state, pooling)

    def normalised(self, values):
        return Normalised.apply(values)

    def transposed(self, table):
        return Transposed.apply(table)

    def split(self, values, first):
        return values.split([first, len(values) - first])

    def either_order(self, ends):
        source, target = ends.unbind(2)
        return [source + target, (source - target).abs()]

    def take(self, table, rows):
        return table.index_select(0, torch.from_numpy(rows))

    def product(self, matrix, table):
        return SparseProduct.apply(matrix, table)
