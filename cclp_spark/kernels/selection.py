"""Top-k selection without sorting everything."""

from __future__ import annotations

import numpy as np

from cclp_spark.kernels.arrays import Graph, SparseRows, offsets_of
from cclp_spark.kernels.jit import inner_kernel, kernel


@inner_kernel
def _sink(scores: np.ndarray, nodes: np.ndarray, size: int, slot: int, score: float, node: int) -> None:
    """Place an entry at or below `slot` in a heap whose root is the worst."""
    while 2 * slot + 1 < size:
        child = 2 * slot + 1
        other = min(child + 1, size - 1)
        child += (scores[other] < scores[child]) | ((scores[other] == scores[child]) & (nodes[other] > nodes[child]))
        if scores[child] > score or (scores[child] == score and nodes[child] < node):
            break
        scores[slot], nodes[slot] = scores[child], nodes[child]
        slot = child
    scores[slot], nodes[slot] = score, node


@inner_kernel
def keep_best(scores: np.ndarray, nodes: np.ndarray, count: int, limit: int) -> int:
    """Overwrite the front with the `limit` best of the first `count` entries, the worst of them first.

    Ties go to the smaller node. Returns how many were kept.
    """
    kept = min(count, limit)
    if kept == 0:
        return 0
    for slot in range(kept // 2 - 1, -1, -1):
        _sink(scores, nodes, kept, slot, scores[slot], nodes[slot])
    for i in range(kept, count):
        if scores[i] > scores[0] or (scores[i] == scores[0] and nodes[i] < nodes[0]):
            _sink(scores, nodes, kept, 0, scores[i], nodes[i])
    return kept


@inner_kernel
def best_above(
    floor: float, values: np.ndarray, names: np.ndarray, limit: int, scores: np.ndarray, nodes: np.ndarray
) -> int:
    """Write the `limit` best of the `names` whose value is above `floor`, and return how many there are.

    Ties go to the smaller name. If the limit is reached, the worst comes first.
    """
    count, worst, last = 0, floor, -1
    for place in range(len(values)):
        value, name = values[place], names[place]
        if (value > worst) | ((value == worst) & (name < last)):
            if count == limit:
                _sink(scores, nodes, count, 0, value, name)
            else:
                scores[count], nodes[count] = value, name
                count += 1
                if count < limit:
                    continue
                keep_best(scores, nodes, count, limit)
            worst, last = scores[0], nodes[0]
    return count


@inner_kernel
def best_first(scores: np.ndarray, nodes: np.ndarray, count: int, limit: int) -> int:
    """As `keep_best`, but in order from the best."""
    kept = keep_best(scores, nodes, count, limit)
    for last in range(kept - 1, 0, -1):
        score, node = scores[last], nodes[last]
        scores[last], nodes[last] = scores[0], nodes[0]
        _sink(scores, nodes, last, 0, score, node)
    return kept


def first_of_each(offsets: np.ndarray, priority: np.ndarray, limit: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows with each list's `limit` lowest priorities, in order, and their places from 0. Ties keep their order."""
    lengths = np.minimum(np.diff(offsets), limit)
    starts = offsets_of(lengths)
    places = np.arange(starts[-1]) - np.repeat(starts[:-1], lengths)
    return _first_rows(offsets, np.negative(priority, dtype=np.float64), starts), places


@kernel
def _first_rows(offsets: np.ndarray, scores: np.ndarray, starts: np.ndarray) -> np.ndarray:
    rows, nodes = np.empty(starts[-1], np.int64), np.empty(len(scores), np.int32)
    for i in range(len(offsets) - 1):
        length = offsets[i + 1] - offsets[i]
        for place in range(length):
            nodes[place] = place
        for place in range(best_first(scores[offsets[i] :], nodes, length, starts[i + 1] - starts[i])):
            rows[starts[i] + place] = offsets[i] + nodes[place]
    return rows


@inner_kernel
def _bar(rows: Graph, row: int, barred: np.ndarray, flag: bool) -> None:
    for entry in range(rows.indptr[row], rows.indptr[row + 1]):
        barred[rows.indices[entry]] = flag


@inner_kernel
def bar_known(graph: Graph, query: int, barred: np.ndarray, flag: bool) -> None:
    """Set `barred` for the query and its neighbours, which are no candidates."""
    barred[query] = flag
    _bar(graph, query, barred, flag)


@inner_kernel
def write_best(
    totals: np.ndarray, nodes: np.ndarray, count: int, barred: np.ndarray, scores: np.ndarray, best: np.ndarray
) -> None:
    """Fill `best` with the unbarred among nodes[:count] that have the highest `totals`, and zero those totals."""
    allowed = 0
    for i in range(count):
        node = nodes[i]
        if not barred[node]:
            scores[allowed], nodes[allowed] = totals[node], node
            allowed += 1
        totals[node] = 0
    for place in range(best_first(scores, nodes, allowed, len(best))):
        best[place] = nodes[place]


@kernel
def best_listed(excluded: Graph, size: int, rows: SparseRows, width: int) -> np.ndarray:
    """The `width` best nodes of each row that have a value above 0 and are not in its `excluded`, padded with -1."""
    best = np.full((len(rows.indptr) - 1, width), -1, np.int32)
    barred, scores, nodes = np.zeros(size, np.bool_), np.empty(size), np.empty(size, np.int32)
    for i in range(len(best)):
        _bar(excluded, i, barred, True)
        count = 0
        for entry in range(rows.indptr[i], rows.indptr[i + 1]):
            if rows.values[entry] > 0 and not barred[rows.indices[entry]]:
                scores[count], nodes[count] = rows.values[entry], rows.indices[entry]
                count += 1
        for place in range(best_first(scores, nodes, count, width)):
            best[i, place] = nodes[place]
        _bar(excluded, i, barred, False)
    return best


@kernel
def first_new(excluded: Graph, order: np.ndarray, width: int) -> np.ndarray:
    """For each row of `excluded`, the first `width` others in `order`, which has every node. Padded with -1."""
    best, barred = np.full((len(excluded.indptr) - 1, width), -1, np.int32), np.zeros(len(order), np.bool_)
    for i in range(len(best)):
        _bar(excluded, i, barred, True)
        count = 0
        for node in order:
            if count == width:
                break
            if not barred[node]:
                best[i, count] = node
                count += 1
        _bar(excluded, i, barred, False)
    return best


@kernel
def fuse(proposals: np.ndarray, weights: np.ndarray, size: int, limit: int) -> tuple[np.ndarray, np.ndarray]:
    """Merge each row of proposed nodes, where column c adds weights[c], into its `limit` best, padded with -1.

    Also returns the first column that proposed each.
    """
    best, origins = np.full((len(proposals), limit), -1, np.int32), np.zeros((len(proposals), limit), np.int32)
    totals, barred, first = np.zeros(size), np.zeros(size, np.bool_), np.zeros(size, np.int32)
    scores, nodes = np.empty(len(weights)), np.empty(len(weights), np.int32)
    for i in range(len(proposals)):
        count = 0
        for column in range(len(weights)):
            node = proposals[i, column]
            if node >= 0:
                if totals[node] == 0:
                    nodes[count], first[node] = node, column
                    count += 1
                totals[node] += weights[column]
        write_best(totals, nodes, count, barred, scores, best[i])
        for place in range(min(count, limit)):
            origins[i, place] = first[best[i, place]]
    return best, origins


@kernel
def best_columns(values: np.ndarray, queries: np.ndarray, names: np.ndarray, width: int) -> np.ndarray:
    """For each query's row of `values`, the names of the `width` best columns above 0 but its own, padded with -1."""
    best, scores, nodes = (
        np.full((len(queries), width), -1, np.int32),
        np.empty(width + 1),
        np.empty(width + 1, np.int32),
    )
    for i, query in enumerate(queries):
        count, filled = best_above(0.0, values[i], names, width + 1, scores, nodes), 0
        for node in nodes[: best_first(scores, nodes, count, count)]:
            if node != query and filled < width:
                best[i, filled] = node
                filled += 1
    return best
