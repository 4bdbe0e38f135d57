"""What describes a pair however far apart its ends are: distances to landmarks, and sums over one end's links."""

from __future__ import annotations

import numpy as np

from cclp_spark.kernels.arrays import Graph, Pairs
from cclp_spark.kernels.jit import kernel

UNREACHED = 255


@kernel
def landmark_distances(graph: Graph, landmarks: np.ndarray) -> np.ndarray:
    """[node, landmark], for up to 63 landmarks. One breadth-first search serves them all, with a bit for each."""
    (indptr, indices), size = graph, len(graph.indptr) - 1
    distances = np.full((size, len(landmarks)), UNREACHED, np.uint8)
    seen, arriving = np.zeros(size, np.int64), np.zeros(size, np.int64)
    for bit, node in enumerate(landmarks):
        arriving[node] = 1 << bit
    for distance in range(UNREACHED):
        new = arriving & ~seen
        if not new.any():
            break
        seen |= new
        for node in range(size):
            if new[node]:
                for bit in range(len(landmarks)):
                    if new[node] >> bit & 1:
                        distances[node, bit] = distance
                for edge in range(indptr[node], indptr[node + 1]):
                    arriving[np.uint32(indices[edge])] |= new[node]
    return distances


@kernel
def landmark_bounds(distances: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """For each pair: its distance at most and at least, and the mean square gap between its ends' distances."""
    found = np.zeros((len(left), 3), np.float32)
    for pair in range(len(left)):
        at_most, at_least, squares, count = UNREACHED, 0, 0, 0
        for landmark in range(distances.shape[1]):
            one, other = distances[left[pair], landmark] + 0, distances[right[pair], landmark] + 0
            if max(one, other) < UNREACHED:
                at_most, at_least = min(at_most, one + other), max(at_least, abs(one - other))
                squares, count = squares + (one - other) ** 2, count + 1
        found[pair, 0], found[pair, 1], found[pair, 2] = at_most, at_least, squares / max(count, 1)
    return found


@kernel
def neighbour_totals(graph: Graph, table: np.ndarray, pairs: Pairs) -> np.ndarray:
    """For each pair, the sum of the candidate's row of `table` over the query's neighbours."""
    totals = np.zeros(len(pairs.candidates), np.float32)
    for i, query in enumerate(pairs.queries):
        for pair in range(pairs.offsets[i], pairs.offsets[i + 1]):
            row, total = table[pairs.candidates[pair]], np.float32(0)
            for edge in range(graph.indptr[query], graph.indptr[query + 1]):
                total += row[np.uint32(graph.indices[edge])]
            totals[pair] = total
    return totals
