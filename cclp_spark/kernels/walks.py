"""Random walks from a query, with bounded work.

A step may follow about `budget` links, shared among nodes by the probability that they hold. A node whose share is
less than its degree spreads its probability over a fixed sample of its neighbours; one with no share is dropped.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cclp_spark.kernels.arrays import Graph, Pairs, sample_row, stride_of
from cclp_spark.kernels.jit import inner_kernel, kernel, prefetch
from cclp_spark.kernels.selection import bar_known, write_best

STEPS = 5
DAMPING = 0.85
AHEAD = 16  # nodes lie far apart in a large graph, so each is asked for before its turn


class Walk(NamedTuple):
    """After step s + 1 the walker is at reached[s, :counts[s]], each with probability mass[node, s]."""

    mass: np.ndarray
    reached: np.ndarray
    counts: np.ndarray
    followed: np.ndarray  # one step's links, and then the nodes that they lead to
    passed: np.ndarray  # the probability along each


@kernel
def _new_walk(graph: Graph, budget: int) -> Walk:
    size, most = len(graph.indptr) - 1, min(3 * budget, len(graph.indices)) + AHEAD + 1  # shares are rounded up
    mass, reached = np.zeros((size, STEPS), np.float32), np.zeros((STEPS, min(most, size + AHEAD + 1)), np.int32)
    return Walk(mass, reached, np.zeros(STEPS, np.int64), np.zeros(most, np.int64), np.empty(most, np.float32))


@inner_kernel
def _choose_links(graph: Graph, query: int, step: int, budget: int, walk: Walk) -> int:
    """Write the links that a step follows, and return how many they are."""
    (indptr, indices), (mass, reached, counts, followed, passed), links = graph, walk, 0
    for place in range(counts[step - 1] if step else 1):
        prefetch(indptr, reached[step - 1, place + AHEAD])
        source = np.uint32(reached[step - 1, place] if step else query)
        held = mass[source, step - 1] if step else np.float32(1)
        share = int(held * budget + 0.5)
        if share == 0:
            continue
        low, degree = indptr[source], indptr[source + 1] - indptr[source]
        stride = stride_of(degree, share)
        edges = range(low + source % stride, low + degree, stride)
        each = np.float32(held / max(len(edges), 1))
        for edge in edges:
            prefetch(indices, edge)
            followed[np.uint64(links)], passed[np.uint64(links)] = edge, each
            links += 1
    return links


@inner_kernel
def _walk_from(graph: Graph, query: int, budget: int, walk: Walk) -> None:
    mass, reached, counts, followed, passed = walk
    for step in range(STEPS):
        for place in range(counts[step]):
            prefetch(mass, reached[step, place + AHEAD] * STEPS + step)
            mass[np.uint32(reached[step, place]), step] = 0
        links, count = _choose_links(graph, query, step, budget, walk), 0
        for link in range(links):
            followed[link] = graph.indices[np.uint64(followed[link])]
        for link in range(links):
            prefetch(mass, followed[link + AHEAD] * STEPS + step)
            node = np.uint32(followed[link])
            reached[step, np.uint64(count)] = node
            count += mass[node, step] == 0
            mass[node, step] += passed[link]
        counts[step] = count


@kernel
def walk_probabilities(graph: Graph, pairs: Pairs, budget: int, sample: int) -> np.ndarray:
    """For each pair, the chance of being at the candidate after 2, 3, ... STEPS + 1 steps from the query.

    The last step is taken backwards from the candidate, over `sample` of its neighbours, so it is never truncated.
    """
    indptr, walk, others = graph.indptr, _new_walk(graph, budget), np.empty(min(sample, len(graph.indptr)), np.int32)
    mass, chances = walk.mass, np.zeros((len(pairs.candidates), STEPS), np.float32)
    for i, query in enumerate(pairs.queries):
        _walk_from(graph, query, budget, walk)
        for pair in range(pairs.offsets[i], pairs.offsets[i + 1]):
            candidate = pairs.candidates[pair]
            count = sample_row(graph, candidate, sample, others)
            for place in range(count):
                prefetch(indptr, others[place])
                prefetch(mass, others[place] * STEPS)
            scale = (indptr[candidate + 1] - indptr[candidate]) / max(count, 1)
            for place in range(count):
                node = np.uint32(others[place])
                share = np.float32(scale / (indptr[node + 1] - indptr[node]))
                for step in range(STEPS):
                    chances[pair, step] += share * mass[node, step]
    return chances


@kernel
def best_by_pagerank(graph: Graph, queries: np.ndarray, budget: int, width: int) -> np.ndarray:
    """Each query's `width` best new nodes by personalised PageRank, padded with -1."""
    size = len(graph.indptr) - 1
    walk, best = _new_walk(graph, budget), np.full((len(queries), width), -1, np.int32)
    totals, barred, scores = np.zeros(size), np.zeros(size, np.bool_), np.empty(size)
    nodes = np.empty(size + 1, np.int32)
    for i, query in enumerate(queries):
        _walk_from(graph, query, budget, walk)
        count = 0
        for step in range(1, STEPS):
            weight = DAMPING**step
            for place in range(walk.counts[step]):
                prefetch(totals, walk.reached[step, place + AHEAD])
                prefetch(walk.mass, walk.reached[step, place + AHEAD] * STEPS + step)
                node = np.uint32(walk.reached[step, place])
                nodes[np.uint64(count)] = node
                count += totals[node] == 0
                totals[node] += weight * walk.mass[node, step]
        bar_known(graph, query, barred, True)
        write_best(totals, nodes, count, barred, scores, best[i])
        bar_known(graph, query, barred, False)
    return best
