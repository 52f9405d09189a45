import numpy as np
import pytest

from datamodules import Graph, InputError
from datamodules.graphs import to_metres


def test_a_degree_of_latitude_is_111_km():
    points = to_metres(np.array([[50.0, 7.0], [51.0, 7.0]]))
    assert np.linalg.norm(points[0] - points[1]) == pytest.approx(111_195, rel=1e-3)


def test_coordinates_join_the_nearest_and_leave_the_unplaced_alone():
    coordinates = np.array([[50, 7], [50.001, 7], [51, 7], [51.001, 7], [np.nan, np.nan]])
    graph = Graph.from_coordinates(coordinates, neighbours=1)
    assert sorted(graph.edge_index.T.tolist()) == [[0, 1], [1, 0], [2, 3], [3, 2]]


def test_correlations_join_the_sensors_that_share_a_signal():
    random = np.random.default_rng(0)
    values = random.normal(size=(500, 2))[:, [0, 1, 0, 1]] + random.normal(0, 0.3, (500, 4))
    values[random.random(values.shape) < 0.2] = np.nan
    graph = Graph.from_correlations(np.column_stack([values, np.ones(500)]), neighbours=1)
    assert sorted(graph.edge_index.T.tolist()) == [[0, 2], [1, 3], [2, 0], [3, 1]]


def test_torch_geometric_gets_the_same_matrix():
    from torch_geometric.utils import to_dense_adj

    adjacency = np.array([[0, 0.5, 0], [0, 0, 2], [0, 0, 0]])
    graph = Graph.from_adjacency(adjacency).to_pyg()
    assert graph.validate()
    np.testing.assert_array_equal(to_dense_adj(graph.edge_index, edge_attr=graph.edge_weight)[0], adjacency)


@pytest.mark.parametrize("adjacency", [np.ones((2, 3)), -np.ones((2, 2)), np.full((2, 2), np.nan)])
def test_a_bad_adjacency_matrix_is_refused(adjacency):
    with pytest.raises(InputError, match="adjacency matrix must"):
        Graph.from_adjacency(adjacency)
