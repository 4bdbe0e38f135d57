"""Short, unsorted rows of a batch of queries: looking pairs up in them, and taking one more step along others."""

from __future__ import annotations

import numpy as np

from cclp_spark.kernels.arrays import Graph, Pairs, SparseRows, offsets_of
from cclp_spark.kernels.jit import kernel, prefetch
from cclp_spark.kernels.selection import first_of_each
from cclp_spark.kernels.sparse import entries_of, sampled_entries

FILTER_BITS = 2**14 - 1


@kernel
def places_in(rows: Graph, pairs: Pairs, size: int) -> np.ndarray:
    """Where each pair is in `rows.indices`, or -1. The queries of `pairs` number the rows."""
    place, found = np.empty(size, np.int32), np.empty(len(pairs.candidates), np.int64)
    wanted = np.zeros(FILTER_BITS + 1, np.bool_)  # by a node's last bits: it stays in the cache, and `place` does not
    for i, row in enumerate(pairs.queries):
        low, own = rows.indptr[row], range(pairs.offsets[i], pairs.offsets[i + 1])
        for pair in own:
            wanted[pairs.candidates[pair] & FILTER_BITS], place[pairs.candidates[pair]] = True, -1
        for entry in range(np.uint64(low), np.uint64(rows.indptr[row + 1])):
            if wanted[rows.indices[entry] & FILTER_BITS]:
                place[rows.indices[entry]] = np.int64(entry) - low
        for pair in own:
            candidate = pairs.candidates[pair]
            wanted[candidate & FILTER_BITS], found[pair] = (
                False,
                low + place[candidate] if place[candidate] >= 0 else -1,
            )
    return found


@kernel
def row_products(first: SparseRows, middle: np.ndarray, second: SparseRows, size: int) -> tuple[SparseRows, np.ndarray]:
    """The product of two sparse matrices, and for each of its entries the column of `first` that adds most to it.

    Entry e of `first` goes on along row middle[e] of `second`.
    """
    most = 0
    for row in middle:
        most += second.indptr[row + 1] - second.indptr[row]
    indptr, indices, via = np.zeros(len(first.indptr), np.int64), np.empty(most, np.int32), np.empty(most, np.int32)
    values, largest, place = np.empty(most, np.float32), np.empty(size, np.float32), np.zeros(size, np.int32)
    for row in range(len(indptr) - 1):
        start, count = indptr[row], 0
        for entry in range(first.indptr[row], first.indptr[row + 1]):
            coming = middle[min(entry + 1, len(middle) - 1)]
            for step in range(np.uint64(second.indptr[coming]), np.uint64(second.indptr[coming + 1])):
                prefetch(place, second.indices[step])
            weight, through = first.values[entry], first.indices[entry]
            for step in range(np.uint64(second.indptr[middle[entry]]), np.uint64(second.indptr[middle[entry] + 1])):
                node, part = np.uint32(second.indices[step]), weight * second.values[step]
                own = np.uint64(start + min(place[node], count))
                if indices[own] == node and place[node] < count:  # or else the place is of an earlier row
                    values[own] += part
                    if part > largest[np.uint32(place[node])]:
                        largest[np.uint32(place[node])], via[own] = part, through
                else:
                    own, place[node], largest[np.uint64(count)] = np.uint64(start + count), count, part
                    indices[own], values[own], via[own] = node, part, through
                    count += 1
        indptr[row + 1] = start + count
    return SparseRows(indptr, indices[: indptr[-1]], values[: indptr[-1]]), via[: indptr[-1]]


@kernel
def seeded_sums(seeds: SparseRows, rows: SparseRows) -> tuple[SparseRows, np.ndarray]:
    """The rows of each query's seeds, added up for each column of the seeds' weights and each of the rows' values.

    The result's values are [entry, weight, value]. Also gives the seed that adds most to each entry.
    """
    most, (ways, width) = 0, (seeds.values.shape[1], rows.values.shape[1])
    for entry, seed in enumerate(seeds.indices):
        most += (rows.indptr[seed + 1] - rows.indptr[seed]) * (seeds.values[entry, ways - 1] > 0)
    most = min(most, (len(seeds.indptr) - 1) * (len(rows.indptr) - 1))
    indptr, indices, via = np.zeros(len(seeds.indptr), np.int64), np.empty(most, np.int32), np.empty(most, np.int32)
    sums, largest, end = np.zeros((most, ways, width), np.float32), np.zeros(most, np.float32), 0
    place = np.full(len(rows.indptr) - 1, -1, np.int64)
    for query in range(len(indptr) - 1):
        for entry in range(seeds.indptr[query], seeds.indptr[query + 1]):
            seed, weights = seeds.indices[entry], seeds.values[entry]
            for step in range(rows.indptr[seed], rows.indptr[seed + 1] if weights[ways - 1] > 0 else 0):
                node, total = rows.indices[step], np.float32(0)
                if place[node] < indptr[query]:
                    place[node], indices[end], via[end], end = end, node, seed, end + 1
                for way in range(ways):
                    for column in range(width):
                        part = weights[way] * rows.values[step, column]
                        sums[place[node], way, column] += part
                        total += part
                if total > largest[place[node]]:
                    largest[place[node]], via[place[node]] = total, seed
        indptr[query + 1] = end
    return SparseRows(indptr, indices[:end], sums[:end]), via[:end]


def row_maxima(indptr: np.ndarray, values: np.ndarray) -> np.ndarray:
    """0 for an empty row."""
    filled, maxima = np.diff(indptr) > 0, np.zeros(len(indptr) - 1, np.float32)
    maxima[filled] = np.maximum.reduceat(values[: indptr[-1]], indptr[:-1][filled])
    return maxima


def next_step(
    first: SparseRows, width: int, steps: SparseRows, sample: int | None = None
) -> tuple[SparseRows, np.ndarray]:
    """`row_products` of each row's `width` largest entries. `steps` has a row for every item, and any float type.

    A row of more than `sample` steps is sampled, and those count for the rest.
    """
    kept, _ = first_of_each(first.indptr, -first.values, width)
    cut = SparseRows(offsets_of(np.minimum(np.diff(first.indptr), width)), first.indices[kept], first.values[kept])
    distinct, middle = np.unique(cut.indices, return_inverse=True)
    offsets, entries = sampled_entries(steps.indptr, distinct, sample) if sample else entries_of(steps.indptr, distinct)
    values = steps.values[entries].astype(np.float32)
    if sample:
        lengths, taken = steps.indptr[distinct + 1] - steps.indptr[distinct], np.diff(offsets)
        values *= np.repeat((lengths / taken.clip(1)).astype(np.float32), taken)
    return row_products(cut, middle, SparseRows(offsets, steps.indices[entries], values), len(steps.indptr) - 1)


def as_shares(rows: SparseRows) -> SparseRows:
    """Scale each row to sum to 1."""
    owner = np.repeat(np.arange(len(rows.indptr) - 1), np.diff(rows.indptr))
    totals = np.maximum(np.bincount(owner, rows.values), 1e-30).astype(np.float32)
    return rows._replace(values=rows.values / totals[owner])
