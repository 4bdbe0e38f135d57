"""Building adjacency rows from streamed links, and multiplying by them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from cclp_spark.kernels.arrays import Graph, SparseRows, offsets_of
from cclp_spark.kernels.jit import kernel

LEVELS = 127
Rows = TypeVar("Rows", Graph, SparseRows)


@kernel
def _count_ends(src: np.ndarray, dst: np.ndarray, degree: np.ndarray) -> None:
    for i in range(len(src)):
        degree[src[i]] += 1
        degree[dst[i]] += 1


@kernel
def _place_ends(src: np.ndarray, dst: np.ndarray, free: np.ndarray, indices: np.ndarray) -> None:
    for i in range(len(src)):
        indices[free[src[i]]], indices[free[dst[i]]] = dst[i], src[i]
        free[src[i]] += 1
        free[dst[i]] += 1


@kernel
def transposed(graph: Graph, indptr: np.ndarray) -> np.ndarray:
    """The indices of the transpose, given its `indptr`. Its rows come out sorted."""
    free, indices = indptr[:-1].copy(), np.empty(len(graph.indices), np.int32)
    for row in range(len(graph.indptr) - 1):
        for column in graph.indices[graph.indptr[row] : graph.indptr[row + 1]]:
            indices[free[column]] = row
            free[column] += 1
    return indices


def adjacency(batches: Callable[[], Iterable[tuple[np.ndarray, np.ndarray]]], size: int) -> Graph:
    """Both directions of distinct links. `batches` yields (src, dst) in any order, and is read twice."""
    degree = np.zeros(size, np.int64)
    for src, dst in batches():
        _count_ends(src.astype(np.int32), dst.astype(np.int32), degree)
    indptr = offsets_of(degree)
    free, indices = indptr[:-1].copy(), np.empty(indptr[-1], np.int32)
    for src, dst in batches():
        _place_ends(src.astype(np.int32), dst.astype(np.int32), free, indices)
    return Graph(indptr, transposed(Graph(indptr, indices), indptr))  # symmetric, so this only sorts the rows


@kernel
def neighbour_sums(graph: Graph, vectors: np.ndarray, weights: np.ndarray, start: int, stop: int) -> np.ndarray:
    """For each node from `start` to `stop`, the weighted sum of its own vector and its neighbours'."""
    result = np.empty((stop - start, vectors.shape[1]), np.float32)
    for node in range(start, stop):
        total = result[node - start]
        for j in range(vectors.shape[1]):
            total[j] = weights[node] * np.float32(vectors[node, j])
        for other in graph.indices[graph.indptr[node] : graph.indptr[node + 1]]:
            weight = weights[other]
            for j in range(vectors.shape[1]):
                total[j] += weight * np.float32(vectors[other, j])
    return result


def spread(graph: Graph, vectors: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """S·(A + I)·S·vectors, where A is the adjacency matrix and S the diagonal of `scale`."""
    return neighbour_sums(graph, vectors, scale, 0, len(vectors)) * scale[:, None]


def unit_rows(vectors: np.ndarray) -> np.ndarray:
    """Scale each row to length 1; a zero row stays zero."""
    lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
    return np.ascontiguousarray(vectors / np.maximum(lengths, 1e-12)[:, None], np.float32)


def entries_of(indptr: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The offsets and the positions of the entries of the given rows."""
    lengths = indptr[rows + 1] - indptr[rows]
    offsets = offsets_of(lengths)
    return offsets, np.arange(offsets[-1]) + np.repeat(indptr[rows] - offsets[:-1], lengths)


def rows_at(rows: Rows, places: np.ndarray) -> Rows:
    """A copy of the given rows."""
    offsets, entries = entries_of(rows.indptr, places)
    return type(rows)(offsets, *(array[entries] for array in rows[1:]))


def as_bytes(vectors: np.ndarray) -> np.ndarray:
    """Unit vectors in a byte a number. Their products are exact in any order."""
    return np.rint(LEVELS * vectors).astype(np.int8)


def unit_of(vectors: np.ndarray) -> float:
    """What an entry of 1 stands for, in unit vectors that may be `as_bytes`."""
    return 1 / LEVELS if vectors.dtype == np.int8 else 1.0


def sampled_entries(indptr: np.ndarray, rows: np.ndarray, limit: int) -> tuple[np.ndarray, np.ndarray]:
    """As `entries_of`, with a row of more than `limit` entries sampled at a fixed stride."""
    starts, lengths = indptr[rows], indptr[rows + 1] - indptr[rows]
    stride = np.maximum(-(-lengths // limit), 1)
    offsets = offsets_of(-(-lengths // stride))
    owner = np.repeat(np.arange(len(rows)), np.diff(offsets))
    return offsets, starts[owner] + (np.arange(len(owner)) - offsets[owner]) * stride[owner]
