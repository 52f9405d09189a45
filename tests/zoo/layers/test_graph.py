import torch

from zoo.layers.graph import EdgeConv, hop_matrices


def test_the_sparse_convolution_has_the_dense_ones_values_and_gradients():
    torch.manual_seed(0)
    layer = EdgeConv(hop_matrices(torch.tensor([[0, 1, 2, 2], [1, 2, 3, 4]]), torch.rand(4), 6, hops=2), 6)
    torch.nn.init.normal_(layer.weight)
    signal, direction = torch.randn(3, 5, 6, requires_grad=True), torch.randn(3, 5, 12)
    dense = torch.zeros(12, 6).index_put(tuple(layer.edges), layer.weight * layer.strength)
    assert dense[0, 2] == 0 != dense[6, 2]  # two hops away
    results = [layer(signal), signal @ dense.T]
    torch.testing.assert_close(*results)
    torch.testing.assert_close(*(torch.autograd.grad(result, [signal, layer.weight], direction) for result in results))
