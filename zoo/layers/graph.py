"""Graph convolution with a learned weight on each edge, in time and memory linear in the edges."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn
from torch_geometric import EdgeIndex
from torch_geometric.utils import add_remaining_self_loops, get_laplacian, scatter, to_dense_adj, to_undirected


@contextmanager
def _without_sparse_notices() -> Iterator[None]:
    """Torch gives each once in a process, with its first sparse tensor of a kind."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sparse (CSR tensor support is in beta|invariant checks are implicitly)")
        yield


@_without_sparse_notices()
def hop_matrices(edge_index: Tensor, edge_weight: Tensor, size: int, hops: int) -> list[tuple[Tensor, Tensor]]:
    """The edges and weights of A, A², ..., each row summing to one. A is undirected and has self-loops."""
    edges, weights = to_undirected(edge_index, edge_weight, size, reduce="max")
    edges, weights = add_remaining_self_loops(edges, weights / weights.max() if len(weights) else weights, 1.0, size)
    adjacency = power = torch.sparse_coo_tensor(edges, weights, (size, size), device=edges.device).coalesce()
    matrices = []
    for hop in range(hops):
        power = torch.sparse.mm(power, adjacency).coalesce() if hop else power
        edges, weights = power.indices(), power.values()
        matrices.append((edges, weights / scatter(weights, edges[0], dim_size=size)[edges[0]]))
    return matrices


def dense_hops(edge_index: Tensor, edge_weight: Tensor, size: int, hops: int) -> Tensor:
    """`hop_matrices` as (hops, N, N)."""
    matrices = hop_matrices(edge_index, edge_weight, size, hops)
    return torch.cat([to_dense_adj(edges, edge_attr=weights, max_num_nodes=size) for edges, weights in matrices])


def chebyshev_polynomials(edge_index: Tensor, edge_weight: Tensor, size: int, order: int) -> Tensor:
    """(order, N, N) the first Chebyshev polynomials of the undirected graph's Laplacian, scaled to [-1, 1]."""
    edges, weights = get_laplacian(*to_undirected(edge_index, edge_weight, size, reduce="max"), num_nodes=size)
    laplacian = to_dense_adj(edges, edge_attr=weights, max_num_nodes=size)[0]
    identity = torch.eye(size, device=laplacian.device)
    polynomials = [identity, 2 * laplacian / torch.linalg.eigvalsh(laplacian)[-1].clamp(min=1e-12) - identity]
    while len(polynomials) < order:
        polynomials.append(2 * polynomials[1] @ polynomials[-1] - polynomials[-2])
    return torch.stack(polynomials[:order])


class EdgeConv(nn.Module):
    """`(W ⊙ A) x` for a stack of sparse N x N matrices A: from (..., N) to (..., matrices x N).

    W starts at one, so the layer begins as a mean over neighbours.
    """

    edges: Tensor
    strength: Tensor

    def __init__(self, matrices: list[tuple[Tensor, Tensor]], size: int) -> None:
        super().__init__()
        self.shape = (len(matrices) * size, size)
        rows = torch.cat([edges[0] + position * size for position, (edges, _) in enumerate(matrices)])
        columns = torch.cat([edges[1] for edges, _ in matrices])
        self.register_buffer("edges", torch.stack([rows, columns]), persistent=False)
        self.register_buffer("strength", torch.cat([weights for _, weights in matrices]), persistent=False)
        self.weight = nn.Parameter(torch.ones_like(self.strength))
        self._indices: dict[torch.device, EdgeIndex] = {}
        with _without_sparse_notices():  # here, so that no step has to touch the warning filters
            torch.sparse_coo_tensor(self.edges, self.strength, self.shape, device=rows.device).to_sparse_csr()

    def forward(self, signal: Tensor) -> Tensor:
        if torch.compiler.is_compiling() or torch.onnx.is_in_onnx_export():
            return self._edge_by_edge(signal)
        if signal.device not in self._indices:
            self._indices[signal.device] = EdgeIndex(
                self.edges.clone(), sparse_size=self.shape, sort_order="row"
            ).fill_cache_()
        columns = signal.reshape(-1, self.shape[1]).T.to(self.weight.dtype).contiguous()
        with torch.autocast(signal.device.type, enabled=False):  # sparse products lack half precision on CPUs
            product = _SparseProduct.apply(self.weight * self.strength, columns, self._indices[signal.device])
        return product.T.reshape(*signal.shape[:-1], -1)

    def _edge_by_edge(self, signal: Tensor) -> Tensor:
        """The same without sparse tensors, which neither ONNX nor `torch.compile` can multiply."""
        messages = signal.index_select(-1, self.edges[1]) * (self.weight * self.strength)
        sums = signal.new_zeros(*signal.shape[:-1], self.shape[0])
        return sums.scatter_add(-1, self.edges[0].expand_as(messages), messages)


class _SparseProduct(torch.autograd.Function):
    """Torch's own gradient for the values is a dense matrix, and message passing copies the signal per edge."""

    @staticmethod
    def forward(ctx: Any, values: Tensor, signal: Tensor, index: EdgeIndex) -> Tensor:
        ctx.index = index
        ctx.save_for_backward(values, signal)
        return index.to_sparse_csr(values) @ signal

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor | None, None]:
        (values, signal), index = ctx.saved_tensors, ctx.index
        gradient = gradient.contiguous()
        for_values = torch.sparse.sampled_addmm(index.to_sparse_csr(values), gradient, signal.T, beta=0).values()
        for_signal = index.to_sparse_csc(values).t() @ gradient if ctx.needs_input_grad[1] else None
        return for_values, for_signal, None
