"""What both learners see. A node is a place if the labels are a log, and else a column; a cell is a node at a step."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from datamodules.graphs import Graph
from datamodules.places import Places

_MOST_NEIGHBOURS = 3  # of each kind; a road has no more branches, and more would blur each other
_LARGEST = 8.0  # inputs are of about unit size, and a wild reading must not become a wild score


@dataclass(frozen=True, eq=False)
class Inputs:
    """
    Attributes:
        table: (T, nodes, F), zero where nothing is known.
        told: How many of the first inputs a node's neighbours see too.
        neighbours: (relations, nodes, K), with -1 for none.
    """

    table: Tensor
    told: int
    neighbours: Tensor

    @classmethod
    def of(cls, told: list[Tensor], private: list[Tensor], neighbours: Tensor) -> "Inputs":
        """From tables that broadcast to the first one's (T, nodes)."""
        table = torch.stack([each.float().expand_as(told[0]) for each in told + private], dim=2)
        return cls(table.nan_to_num_().clamp_(-_LARGEST, _LARGEST), len(told), neighbours)

    def around(self, cells: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """For (C,) cells: their (C, F) inputs; and for each of E edges into them, the (E, told) inputs at its source,
        its cell's position and its relation."""
        rows, node = self.table.flatten(0, 1), cells % self.table.shape[1]
        others = self.neighbours.index_select(1, node)
        relation, target, which = (others >= 0).nonzero(as_tuple=True)
        sources = (cells - node)[target] + others[relation, target, which]
        return rows.index_select(0, cells), rows[:, : self.told].index_select(0, sources), target, relation

    def flat(self, cells: Tensor) -> Tensor:
        """(C, F + relations x told) each cell's inputs, and the mean of its neighbours' by relation."""
        own, heard, target, relation = self.around(cells)
        group, groups = target * len(self.neighbours) + relation, len(cells) * len(self.neighbours)
        total = own.new_zeros(groups, self.told).index_add_(0, group, heard)
        means = total.div_(torch.bincount(group, minlength=groups).clamp(min=1)[:, None])
        return torch.cat([own, means.view(len(cells), len(self.neighbours) * self.told)], dim=1)


def relations(sites: Places, departures: np.ndarray, by_place: bool) -> np.ndarray:
    """(relations, nodes, K): the nodes just behind, just ahead and two ahead. Without a direction, those beside; and
    without a graph, those whose (T, nodes) `departures` are most alike. A column also hears the rest of its place."""
    if sites.downstream.size:
        ahead = Graph.from_edges(sites.downstream, len(sites)).adjacency()
        matrices = [ahead.T, ahead, ahead @ ahead]
    elif sites.graph is not None:
        matrices = [sites.graph.undirected().adjacency()]
    else:
        alike = Graph.from_correlations(departures if by_place else departures[:, sites.first], _MOST_NEIGHBOURS)
        matrices = [alike.adjacency()]
    edges = [sparse.coo_array(each) for each in matrices]
    if not by_place and len(sites) < len(sites.of):
        edges = [_among_columns(each, sites, same_quantity=True) for each in edges]
        edges.append(_among_columns(sparse.eye_array(len(sites)), sites, same_quantity=False))
    return np.stack([_heaviest(each) for each in edges])


def _among_columns(matrix: sparse.sparray, sites: Places, same_quantity: bool) -> sparse.coo_array:
    edges = sparse.coo_array(sparse.csr_array(matrix)[sites.of][:, sites.of])
    edges.data = edges.data * ((sites.quantities[edges.row] == sites.quantities[edges.col]) == same_quantity)
    return edges


def _heaviest(edges: sparse.coo_array) -> np.ndarray:
    order = np.lexsort((-edges.data, edges.row))
    order = order[((edges.data > 0) & (edges.row != edges.col))[order]]
    row, column = edges.row[order], edges.col[order]
    rank, table = np.arange(len(row)) - np.searchsorted(row, row), np.full((edges.shape[0], _MOST_NEIGHBOURS), -1)
    table[row[rank < _MOST_NEIGHBOURS], rank[rank < _MOST_NEIGHBOURS]] = column[rank < _MOST_NEIGHBOURS]
    return table
