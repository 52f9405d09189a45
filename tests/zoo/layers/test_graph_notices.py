import pytest

from tests.support import python

USE = """
import warnings, torch, torch_geometric
warnings.filterwarnings("error", "Sparse")
before = list(warnings.filters)
from zoo.layers.graph import EdgeConv, hop_matrices
layer = EdgeConv(hop_matrices(torch.tensor([[0], [1]]), torch.ones(1), 2, hops=1), 2)
layer(torch.ones(3, 2, requires_grad=True)).sum().backward()
assert warnings.filters == before
"""


@pytest.mark.slow
def test_the_graph_layers_are_quiet_and_leave_the_warning_filters_alone():
    python("-c", USE)
