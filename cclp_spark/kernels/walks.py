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
    """After step s + 1 the walker is at reached[s, :counts[s]], with the probabilities mass[s, :counts[s]]."""

    reached: np.ndarray
    mass: np.ndarray
    counts: np.ndarray
    arriving: np.ndarray  # [node]: zeros between steps. The rest go by place, to stay in the cache
    sources: np.ndarray  # the nodes that have a share of one step
    held: np.ndarray  # the probability at each
    followed: np.ndarray  # that step's links, and then the nodes that they lead to
    passed: np.ndarray  # the probability along a source's first link, and 0 along those that repeat it


@kernel
def _new_walk(graph: Graph, budget: int) -> Walk:
    size, most = len(graph.indptr) - 1, min(3 * budget, len(graph.indices)) + AHEAD + 1  # shares are rounded up
    places = min(most, size + AHEAD + 1)
    return Walk(
        np.zeros((STEPS, places), np.int32),
        np.empty((STEPS, places), np.float32),
        np.zeros(STEPS, np.int64),
        np.zeros(size, np.float32),
        np.zeros(places, np.int32),
        np.empty(places, np.float32),
        np.zeros(most, np.int64),
        np.empty(most, np.float32),
    )


@inner_kernel
def _choose_links(graph: Graph, count: int, budget: int, walk: Walk) -> int:
    """Write the links that `count` sources follow, and return how many they are."""
    (indptr, indices), sources, followed, passed, links = graph, walk.sources, walk.followed, walk.passed, 0
    for place in range(count):
        prefetch(indptr, sources[place + AHEAD])
        source, held = np.uint32(sources[place]), walk.held[place]
        low, high, first = indptr[source], indptr[source + 1], links
        stride = stride_of(high - low, int(held * budget + 0.5))
        edge = low + np.uint32(source % np.uint32(stride))
        while edge < high:
            prefetch(indices, edge)
            followed[np.uint64(links)], passed[np.uint64(links)] = edge, 0
            edge, links = edge + stride, links + 1
        passed[np.uint64(first)] = held / max(links - first, 1)
    return links


@inner_kernel
def _walk_from(graph: Graph, query: int, budget: int, walk: Walk) -> None:
    reached, mass, counts, arriving, sources, held, followed, passed = walk
    sources[0], held[0], going = query, 1, 1
    for step in range(STEPS):
        links, count, each = _choose_links(graph, going, budget, walk), 0, np.float32(0)
        for link in range(links):
            followed[link] = graph.indices[np.uint64(followed[link])]
        for link in range(links):
            prefetch(arriving, followed[link + AHEAD])
            node, each = np.uint32(followed[link]), passed[link] if passed[link] else each
            reached[step, np.uint64(count)] = node
            count += arriving[node] == 0
            arriving[node] += each
        counts[step], going = count, 0
        for place in range(count):
            node = np.uint32(reached[step, place])
            mass[step, place] = held[np.uint64(going)] = arriving[node]
            sources[np.uint64(going)], arriving[node] = node, 0
            going += mass[step, place] * budget >= 0.5


@kernel
def walk_probabilities(graph: Graph, pairs: Pairs, budget: int, sample: int) -> np.ndarray:
    """For each pair, the chance of being at the candidate after 2, 3, ... STEPS + 1 steps from the query.

    The last step is taken backwards from the candidate, over `sample` of its neighbours, so it is never truncated.
    """
    indptr, walk, others = graph.indptr, _new_walk(graph, budget), np.empty(min(sample, len(graph.indptr)), np.int32)
    reached, chances = walk.reached, np.zeros((len(pairs.candidates), STEPS), np.float32)
    # Only the nodes that a walk reaches get a row of `mass`; the others have row 0.
    row_of, mass = np.zeros(len(indptr), np.int32), np.zeros((reached.size + 2, STEPS), np.float32)
    for i, query in enumerate(pairs.queries):
        _walk_from(graph, query, budget, walk)
        rows = 1
        for step in range(STEPS):
            for place in range(walk.counts[step]):
                prefetch(row_of, reached[step, place + AHEAD])
                node = np.uint32(reached[step, place])
                is_new = row_of[node] == 0
                row_of[node] += rows * is_new
                mass[np.uint32(row_of[node]), step], rows = walk.mass[step, place], rows + is_new
        for pair in range(pairs.offsets[i], pairs.offsets[i + 1]):
            candidate = pairs.candidates[pair]
            count, met = sample_row(graph, candidate, sample, others), 0
            for place in range(count):
                others[np.uint64(met)] = others[place]
                met += row_of[np.uint32(others[place])] > 0
            for place in range(met):
                prefetch(indptr, others[place])
            scale = (indptr[candidate + 1] - indptr[candidate]) / max(count, 1)
            for place in range(met):
                node = np.uint32(others[place])
                share, own = np.float32(scale / (indptr[node + 1] - indptr[node])), np.uint32(row_of[node])
                for step in range(STEPS):
                    chances[pair, step] += share * mass[own, step]
        for step in range(STEPS):
            for place in range(walk.counts[step]):
                row_of[np.uint32(reached[step, place])] = 0
        for row in range(rows):
            for step in range(STEPS):
                mass[row, step] = 0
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
                node = np.uint32(walk.reached[step, place])
                nodes[np.uint64(count)] = node
                count += totals[node] == 0
                totals[node] += weight * walk.mass[step, place]
        bar_known(graph, query, barred, True)
        write_best(totals, nodes, count, barred, scores, best[i])
        bar_known(graph, query, barred, False)
    return best
