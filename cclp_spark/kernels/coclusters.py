"""The map step of co-clustering, and the Bernoulli code that it shortens."""

from __future__ import annotations

import numpy as np

from cclp_spark.kernels.arrays import Graph
from cclp_spark.kernels.jit import kernel


def block_cells(row_group: np.ndarray, column_group: np.ndarray, groups: int) -> np.ndarray:
    return np.outer(np.bincount(row_group, minlength=groups), np.bincount(column_group, minlength=groups))


def densities(links: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return (links + 0.5) / (cells + 1)


def code_length(links: np.ndarray, cells: np.ndarray) -> float:
    """Bits for the matrix, with half a link and half a gap added to each block: `densities` minimises exactly this."""
    density = densities(links, cells)
    return float(-((links + 0.5) * np.log2(density) + (cells - links + 0.5) * np.log2(1 - density)).sum())


def move_costs(density: np.ndarray, other_group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What a row with no links costs in each group, and [other group, group] what each link adds to that."""
    gap = -np.log1p(-density)
    sizes = np.bincount(other_group, minlength=len(density))
    return (gap * sizes).sum(axis=1), np.ascontiguousarray((-np.log(density) - gap).T)


@kernel
def count_blocks(graph: Graph, rows: np.ndarray, groups: np.ndarray, other_group: np.ndarray, size: int) -> np.ndarray:
    """The links of `rows` by block, where rows[i] is in groups[i]."""
    links = np.zeros((size, size), np.int64)
    for i, row in enumerate(rows):
        for column in graph.indices[graph.indptr[row] : graph.indptr[row + 1]]:
            links[groups[i], other_group[column]] += 1
    return links


@kernel
def best_groups(
    graph: Graph, rows: np.ndarray, other_group: np.ndarray, empty_cost: np.ndarray, link_cost: np.ndarray
) -> np.ndarray:
    """The group in which each of `rows` has its shortest code."""
    best, cost = np.empty(len(rows), np.int32), np.empty_like(empty_cost)
    links, met = np.zeros(len(link_cost), np.int64), np.empty(len(link_cost) + 1, np.int32)
    for i, row in enumerate(rows):
        count = 0  # a row's links go to few groups, so they are counted first
        for edge in range(graph.indptr[row], graph.indptr[row + 1]):
            other = other_group[graph.indices[edge]]
            met[count] = other
            count += links[other] == 0
            links[other] += 1
        for group in range(len(cost)):
            cost[group] = empty_cost[group]
        for place in range(count):
            other = met[place]
            times, links[other] = float(links[other]), 0
            for group in range(len(cost)):
                cost[group] += times * link_cost[other, group]
        best[i] = np.argmin(cost)
    return best
