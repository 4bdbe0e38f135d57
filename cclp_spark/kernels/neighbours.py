"""Triangles and common-neighbour scores."""

from __future__ import annotations

import numpy as np

from cclp_spark.kernels.arrays import Graph, Pairs, position_of, stride_of
from cclp_spark.kernels.jit import LINE, inner_kernel, kernel, prefetch
from cclp_spark.kernels.selection import bar_known, write_best

FIXED_POINT = 2.0**36  # scores are summed as integers, so that neither order nor route changes them
SEARCH_ABOVE = 16  # a row this many times longer than the query's is searched, not scanned


def neighbour_weights(degree: np.ndarray) -> np.ndarray:
    """What each node adds, as a common neighbour, to the count, Adamic-Adar and resource allocation."""
    shared = np.maximum(degree, 2).astype(np.float64)  # a common neighbour of two nodes has two links
    terms = np.column_stack([np.ones(len(degree)), 1 / np.log(shared), 1 / shared])
    return np.floor(terms * FIXED_POINT).astype(np.int64)


@inner_kernel
def _prefetch_rows(graph: Graph, nodes: np.ndarray, at: int) -> None:
    """Candidates lie far apart, so the links of those after nodes[at] are asked for, in two stages."""
    prefetch(graph.indptr, nodes[min(at + 4, len(nodes) - 1)])
    start = graph.indptr[nodes[min(at + 2, len(nodes) - 1)]]
    prefetch(graph.indices, start)
    prefetch(graph.indices, start + LINE)


@kernel
def count_triangles(graph: Graph, nodes: np.ndarray) -> np.ndarray:
    indptr, indices = graph
    marked, triangles = np.zeros(len(indptr) - 1, np.uint8), np.zeros(len(nodes), np.int64)
    for i, node in enumerate(nodes):
        own = indices[indptr[node] : indptr[node + 1]]
        for middle in own:
            marked[middle] = 1
        total = 0
        for place, middle in enumerate(own):  # each triangle once, by its smaller other corner
            low, high = indptr[middle], indptr[middle + 1]
            if high - low > SEARCH_ABOVE * len(own):
                for earlier in range(place):
                    total += position_of(indices, low, high, own[earlier]) >= 0
            else:
                for edge in range(low, high):
                    if indices[edge] > middle:
                        break
                    total += marked[np.uint32(indices[edge])]
        triangles[i] = total
        for middle in own:
            marked[middle] = 0
    return triangles


@kernel
def common_neighbour_sums(graph: Graph, weights: np.ndarray, pairs: Pairs) -> np.ndarray:
    """For each pair, the exact sums of the three `neighbour_weights` over its common neighbours."""
    indptr, indices = graph
    marked, shared = np.zeros(len(indptr) - 1, np.uint8), np.empty(len(indptr), np.int32)
    sums = np.zeros((len(pairs.candidates), 3), np.int64)
    for i, query in enumerate(pairs.queries):
        own = indices[indptr[query] : indptr[query + 1]]
        for middle in own:
            marked[middle] = 1
        for pair in range(pairs.offsets[i], pairs.offsets[i + 1]):
            _prefetch_rows(graph, pairs.candidates, pair)
            low, high, count = indptr[pairs.candidates[pair]], indptr[pairs.candidates[pair] + 1], 0
            if high - low > SEARCH_ABOVE * len(own):
                for middle in own:
                    shared[count] = middle
                    count += position_of(indices, low, high, middle) >= 0
            else:
                for edge in range(low, high):
                    shared[count] = indices[edge]
                    count += marked[np.uint32(indices[edge])]
            for place in range(count):
                for column in range(3):
                    sums[pair, column] += weights[shared[place], column]
        for middle in own:
            marked[middle] = 0
    return sums


@kernel
def best_two_hop(graph: Graph, weights: np.ndarray, queries: np.ndarray, sample: int, width: int) -> np.ndarray:
    """Each query's `width` best new nodes by the summed (positive) weights of common neighbours, padded with -1.

    At most `sample` neighbours of any node are followed.
    """
    indptr, indices = graph
    size = len(indptr) - 1
    best = np.full((len(queries), width), -1, np.int32)
    totals, barred, scores = np.zeros(size), np.zeros(size, np.bool_), np.empty(size)
    nodes = np.empty(size + 1, np.int32)
    for i, query in enumerate(queries):
        count = 0
        for first in range(indptr[query], indptr[query + 1], stride_of(indptr[query + 1] - indptr[query], sample)):
            middle = indices[first]
            low, high, weight = indptr[middle], indptr[middle + 1], weights[middle]
            for edge in range(low, high, stride_of(high - low, sample)):
                node = np.uint32(indices[np.uint64(edge)])  # unsigned, or Numba tests each index for wrap-around
                nodes[np.uint64(count)] = node
                count += totals[node] == 0
                totals[node] += weight
        bar_known(graph, query, barred, True)
        write_best(totals, nodes, count, barred, scores, best[i])
        bar_known(graph, query, barred, False)
    return best


@kernel
def neighbour_likeness(graph: Graph, pairs: Pairs, sample: int, reach: int) -> np.ndarray:
    """How like each end is to the other's neighbours, by the squared cosine of their rows of links.

    Columns: the sum and the best over the query's neighbours, then over the candidate's. At most `sample` of an end's
    neighbours count, up to 64, and `reach` of theirs.
    """
    indptr, indices = graph
    # Bit j of a node's mask says that it is linked to the query's j-th neighbour.
    masks, found = np.zeros(len(indptr) - 1, np.int64), np.zeros((len(pairs.candidates), 4), np.float32)
    common, touched = np.zeros(64, np.int64), np.empty(64 * reach, np.int32)
    for i, query in enumerate(pairs.queries):
        stride, count = stride_of(indptr[query + 1] - indptr[query], min(sample, 64)), 0
        own = indices[indptr[query] : indptr[query + 1] : stride].copy()
        for j, node in enumerate(own):
            for edge in range(indptr[node], indptr[node + 1], stride_of(indptr[node + 1] - indptr[node], reach)):
                masks[indices[edge]] |= 1 << j
                touched[count], count = indices[edge], count + 1
        masks[query] = 0
        degrees = (indptr[own + 1] - indptr[own]).astype(np.float32)
        for pair in range(pairs.offsets[i], pairs.offsets[i + 1]):
            _prefetch_rows(graph, pairs.candidates, pair)
            candidate = pairs.candidates[pair]
            low, high = indptr[candidate], indptr[candidate + 1]
            step = stride_of(high - low, sample)
            for edge in range(low, high, step):
                other = indices[edge]
                mask, shared = masks[other], 0
                if mask:
                    for j in range(len(own)):
                        common[j] += mask >> j & 1
                        shared += mask >> j & 1
                    square = min(shared * shared * stride / (len(own) * (indptr[other + 1] - indptr[other])), 1.0)
                    found[pair, 2], found[pair, 3] = found[pair, 2] + step * square, max(found[pair, 3], square)
            for j in range(len(own)):
                if common[j] and own[j] != candidate:
                    square = min((common[j] * step) ** 2 / (degrees[j] * (high - low)), 1.0)
                    found[pair, 0], found[pair, 1] = found[pair, 0] + stride * square, max(found[pair, 1], square)
                common[j] = 0
        for place in range(count):
            masks[touched[place]] = 0
    return found


def clustering(degree: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    return 2 * triangles / np.maximum(degree * (degree - 1), 1)
