"""Random walks from a query, with bounded work.

A step may follow about `budget` links, shared among nodes by the probability that they hold. A node whose share is
less than its degree spreads its probability over a fixed sample of its neighbours; one with no share is dropped.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cclp_spark.kernels.arrays import Graph, Pairs, stride_of
from cclp_spark.kernels.jit import inner_kernel, kernel
from cclp_spark.kernels.selection import bar_known, write_best

STEPS = 5
DAMPING = 0.85


class Walk(NamedTuple):
    """After step s + 1 the walker is at reached[s, :counts[s]], each with probability mass[node, s]."""

    mass: np.ndarray
    reached: np.ndarray
    counts: np.ndarray


@kernel
def _new_walk(size: int) -> Walk:
    return Walk(np.zeros((size, STEPS), np.float32), np.empty((STEPS, size + 1), np.int32), np.zeros(STEPS, np.int64))


@inner_kernel
def _walk_from(graph: Graph, query: int, budget: int, walk: Walk) -> None:
    (indptr, indices), (mass, reached, counts) = graph, walk
    for step in range(STEPS):
        for place in range(counts[step]):
            mass[reached[step, place], step] = 0
        count = 0
        for place in range(counts[step - 1] if step else 1):
            source = reached[step - 1, place] if step else query
            held = mass[source, step - 1] if step else np.float32(1)
            share = int(held * budget + 0.5)
            if share == 0:
                continue
            low, degree = indptr[source], indptr[source + 1] - indptr[source]
            stride = stride_of(degree, share)
            edges = range(low + source % stride, low + degree, stride)
            passed = np.float32(held / max(len(edges), 1))
            for edge in edges:
                node = np.uint32(indices[np.uint64(edge)])
                reached[step, np.uint64(count)] = node
                count += mass[node, step] == 0
                mass[node, step] += passed
        counts[step] = count


@kernel
def walk_probabilities(graph: Graph, pairs: Pairs, budget: int, sample: int) -> np.ndarray:
    """For each pair, the chance of being at the candidate after 2, 3, ... STEPS + 1 steps from the query.

    The last step is taken backwards from the candidate, over `sample` of its neighbours, so it is never truncated.
    """
    indptr, indices = graph
    walk = _new_walk(len(indptr) - 1)
    mass, chances = walk.mass, np.zeros((len(pairs.candidates), STEPS), np.float32)
    for i, query in enumerate(pairs.queries):
        _walk_from(graph, query, budget, walk)
        for pair in range(pairs.offsets[i], pairs.offsets[i + 1]):
            low, high = indptr[pairs.candidates[pair]], indptr[pairs.candidates[pair] + 1]
            edges = range(low, high, stride_of(high - low, sample))
            scale = (high - low) / max(len(edges), 1)
            for edge in edges:
                node = np.uint32(indices[edge])
                share = np.float32(scale / (indptr[node + 1] - indptr[node]))
                for step in range(STEPS):
                    chances[pair, step] += share * mass[node, step]
    return chances


@kernel
def best_by_pagerank(graph: Graph, queries: np.ndarray, budget: int, width: int) -> np.ndarray:
    """Each query's `width` best new nodes by personalised PageRank, padded with -1."""
    size = len(graph.indptr) - 1
    walk, best = _new_walk(size), np.full((len(queries), width), -1, np.int32)
    totals, barred, scores = np.zeros(size), np.zeros(size, np.bool_), np.empty(size)
    nodes = np.empty(size + 1, np.int32)
    for i, query in enumerate(queries):
        _walk_from(graph, query, budget, walk)
        count = 0
        for step in range(1, STEPS):
            weight = DAMPING**step
            for node in walk.reached[step, : walk.counts[step]]:
                nodes[count] = node
                count += totals[node] == 0
                totals[node] += weight * walk.mass[node, step]
        bar_known(graph, query, barred, True)
        write_best(totals, nodes, count, barred, scores, best[i])
        bar_known(graph, query, barred, False)
    return best
