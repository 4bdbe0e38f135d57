"""The array layouts that kernels share."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cclp_spark.kernels.jit import inner_kernel, kernel


class Graph(NamedTuple):
    """Row i holds indices[indptr[i]:indptr[i + 1]], in rising order."""

    indptr: np.ndarray
    indices: np.ndarray


class SparseRows(NamedTuple):
    """A sparse matrix: a `Graph` with a value for each index."""

    indptr: np.ndarray
    indices: np.ndarray
    values: np.ndarray


class Pairs(NamedTuple):
    """Pairs grouped by query: queries[i] goes with candidates[offsets[i]:offsets[i + 1]]."""

    queries: np.ndarray
    offsets: np.ndarray
    candidates: np.ndarray

    @staticmethod
    def of(left: np.ndarray, right: np.ndarray) -> Pairs:
        """Keep the given order; runs of equal `left` share their query's work."""
        starts = np.flatnonzero(np.diff(left, prepend=-1))
        return Pairs(left[starts].astype(np.int32), np.append(starts, len(left)), right.astype(np.int32))

    @property
    def lists(self) -> np.ndarray:
        """The position in `queries` of each pair's query."""
        return np.repeat(np.arange(len(self.queries)), np.diff(self.offsets))

    @property
    def left(self) -> np.ndarray:
        return np.repeat(self.queries, np.diff(self.offsets))

    @property
    def rows(self) -> Graph:
        return Graph(self.offsets, self.candidates)

    def where(self, kept: np.ndarray) -> Pairs:
        """The same queries with only the pairs marked in `kept`."""
        return Pairs(self.queries, offsets_of(kept)[self.offsets], self.candidates[kept])


def offsets_of(lengths: np.ndarray) -> np.ndarray:
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def uniform(seed: int, *keys: np.ndarray | int) -> np.ndarray:
    """A number in [0, 1) fixed by the seed and keys alone (SplitMix64), so that no sample depends on partitioning."""
    state = np.array([seed % 2**64], np.uint64)
    for key in keys:
        state = (state ^ np.asarray(key).astype(np.uint64)) + np.uint64(0x9E3779B97F4A7C15)
        state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        state ^= state >> np.uint64(31)
    return (state >> np.uint64(11)) / 2.0**53


def seeded_sample(seed: int, size: int, count: int) -> np.ndarray:
    """`count` of the numbers below `size`, or all of them, in rising order."""
    return lowest(uniform(seed, np.arange(size)), count)


def lowest(draws: np.ndarray, count: int) -> np.ndarray:
    """The positions of the `count` lowest, in rising order."""
    return np.arange(len(draws)) if count >= len(draws) else np.sort(np.argpartition(draws, count)[:count])


@inner_kernel
def position_of(indices: np.ndarray, low: int, high: int, target: int) -> int:
    """Where `target` is in the sorted indices[low:high], or -1."""
    length = high - low
    while length > 1:  # with no branch to mispredict, one search overlaps the next
        half = length >> 1
        low += half & (int(indices[np.uint64(low + half)]) - target - 1) >> 63
        length -= half
    return low if length == 1 and indices[low] == target else -1


@kernel
def positions(graph: Graph, pairs: Pairs) -> np.ndarray:
    """Where each pair is in `graph.indices`, or -1."""
    indptr, indices = graph
    found = np.empty(len(pairs.candidates), np.int64)
    for i, query in enumerate(pairs.queries):
        for pair in range(pairs.offsets[i], pairs.offsets[i + 1]):
            found[pair] = position_of(indices, indptr[query], indptr[query + 1], pairs.candidates[pair])
    return found


@inner_kernel
def stride_of(length: int, limit: int) -> int:
    """The step that visits at most `limit` of a row's entries: the fixed sample of a hub's neighbours."""
    return 1 if length <= limit else (length + limit - 1) // limit


@inner_kernel
def sample_row(graph: Graph, node: int, limit: int, sample: np.ndarray) -> int:
    """Write that sample of a node's neighbours, and return its size. Their own data can then be prefetched."""
    low, high, count = graph.indptr[node], graph.indptr[node + 1], 0
    for edge in range(low, high, stride_of(high - low, limit)):
        sample[np.uint64(count)] = graph.indices[np.uint64(edge)]
        count += 1
    return count
