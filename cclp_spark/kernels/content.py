"""Cosines of features, and searches by them that never scan the catalogue."""

from __future__ import annotations

import numpy as np

from cclp_spark.kernels.arrays import Graph, Pairs, SparseRows, sample_row, stride_of
from cclp_spark.kernels.jit import LINE, inner_kernel, inner_vector_kernel, kernel, prefetch, vector_kernel
from cclp_spark.kernels.selection import bar_known, best_first, keep_best, write_best

COSINE, MEAN_TO_QUERY_SIDE, BEST_TO_QUERY_SIDE, MEAN_TO_CANDIDATE_SIDE, BEST_TO_CANDIDATE_SIDE = range(5)
CLOSE_TO_QUERY_SIDE, CLOSE_TO_CANDIDATE_SIDE = 5, 6  # sums of fourth powers, to which only close matches add


@inner_kernel
def _prefetch_row(rows: SparseRows, node: int) -> None:
    """Its start. The processor follows a longer row by itself."""
    for entry in range(rows.indptr[node], min(rows.indptr[node + 1], rows.indptr[node] + 4 * LINE) + LINE, LINE):
        prefetch(rows.indices, entry)
        prefetch(rows.values, entry)


@inner_vector_kernel
def _dot(rows: SparseRows, node: int, dense: np.ndarray) -> np.float32:
    low, high, dot = np.uint64(rows.indptr[node]), np.uint64(rows.indptr[node + 1]), np.float32(0)
    if high - low == len(dense):  # a full row, as of an embedding, needs no look-up of its columns
        for column in range(np.uint64(len(dense))):
            dot += dense[column] * rows.values[low + column]
    else:
        for entry in range(low, high):
            dot += dense[np.uint32(rows.indices[entry])] * rows.values[entry]
    return dot


@kernel
def _query_side(
    graph: Graph, profiles: SparseRows, query: int, sample: int, slots: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The profiles of the query (column 0) and its neighbours as a dense [slot, node] matrix, and the slots' features.

    Sets `slots` for each feature that one of them has. Slot 0, where all others point, is zeros.
    """
    (indptr, indices), (starts, features, values) = graph, profiles
    stride = stride_of(indptr[query + 1] - indptr[query], sample)
    nodes, entries = np.empty(1 + (indptr[query + 1] - indptr[query] + stride - 1) // stride, np.int32), 0
    for column in range(len(nodes)):
        nodes[column] = indices[indptr[query] + (column - 1) * stride] if column else query
        entries += starts[nodes[column] + 1] - starts[nodes[column]]
    dense, used, count = (
        np.zeros((1 + min(entries, len(slots)), len(nodes)), np.float32),
        np.empty(entries, np.int32),
        0,
    )
    for column, node in enumerate(nodes):
        for entry in range(starts[node], starts[node + 1]):
            if slots[features[entry]] == 0:
                used[count], slots[features[entry]] = features[entry], count + 1
                count += 1
            dense[slots[features[entry]], column] = values[entry]
    return dense, used[:count]


@vector_kernel
def profile_cosines(graph: Graph, profiles: SparseRows, width: int, pairs: Pairs, sample: int) -> np.ndarray:
    """For each pair of unit profiles: their cosine, and each one's cosines to the other's neighbours."""
    (starts, features, values), size = profiles, len(graph.indptr) - 1
    slots, own, dots = np.zeros(width, np.int32), np.zeros(width, np.float32), np.empty(sample + 1, np.float32)
    known_for, known, others = np.zeros(size, np.int32), np.empty(size, np.float32), np.empty(sample, np.int32)
    cosines = np.zeros((len(pairs.candidates), 7), np.float32)
    for i, query in enumerate(pairs.queries):
        side, used = _query_side(graph, profiles, query, sample, slots)
        for feature in used:
            own[feature] = side[slots[feature], 0]
        for pair in range(pairs.offsets[i], pairs.offsets[i + 1]):
            candidate = pairs.candidates[pair]
            _prefetch_row(profiles, pairs.candidates[min(pair + 1, len(cosines) - 1)])
            count = sample_row(graph, candidate, sample, others)
            for place in range(count):
                prefetch(known_for, others[place])
                prefetch(known, others[place])
                prefetch(starts, others[place])
            for column in range(side.shape[1]):
                dots[column] = 0
            for entry in range(starts[candidate], starts[candidate + 1]):
                slot, value = slots[features[entry]], values[entry]
                for column in range(side.shape[1] if slot else 0):
                    dots[column] += side[slot, column] * value
            cosines[pair, COSINE] = dots[0]
            for column in range(1, side.shape[1]):
                cosines[pair, MEAN_TO_QUERY_SIDE] += dots[column] / (side.shape[1] - 1)
                cosines[pair, BEST_TO_QUERY_SIDE] = max(cosines[pair, BEST_TO_QUERY_SIDE], dots[column])
                cosines[pair, CLOSE_TO_QUERY_SIDE] += dots[column] ** 4
            for place in range(count):
                if known_for[others[place]] != i + 1:
                    _prefetch_row(profiles, others[place])
            for place in range(count):
                node = others[place]
                if known_for[node] != i + 1:
                    known_for[node], known[node] = i + 1, _dot(profiles, node, own)
                cosines[pair, MEAN_TO_CANDIDATE_SIDE] += known[node] / count
                cosines[pair, BEST_TO_CANDIDATE_SIDE] = max(cosines[pair, BEST_TO_CANDIDATE_SIDE], known[node])
                cosines[pair, CLOSE_TO_CANDIDATE_SIDE] += known[node] ** 4
        for feature in used:
            slots[feature] = own[feature] = 0
    return cosines


@kernel
def best_by_postings(
    graph: Graph,
    tokens: SparseRows,
    postings: SparseRows,
    favour: np.ndarray,
    queries: np.ndarray,
    budget: int,
    width: int,
) -> np.ndarray:
    """Each query's `width` best new nodes by the weight of shared tokens times `favour`, padded with -1.

    A query reads about `budget` postings, shared among its tokens, from the front of each token's list.
    """
    size = len(graph.indptr) - 1
    best = np.full((len(queries), width), -1, np.int32)
    totals, barred, scores = np.zeros(size), np.zeros(size, np.bool_), np.empty(size)
    nodes = np.empty(size + 1, np.int32)
    for i, query in enumerate(queries):
        count, share = 0, 1 + budget // max(tokens.indptr[query + 1] - tokens.indptr[query], 1)
        for entry in range(tokens.indptr[query], tokens.indptr[query + 1]):
            token, weight = tokens.indices[entry], tokens.values[entry]
            low = postings.indptr[token]
            for posting in range(low, min(postings.indptr[token + 1], low + share)):
                node = np.uint32(postings.indices[np.uint64(posting)])
                nodes[np.uint64(count)] = node
                count += totals[node] == 0
                totals[node] += weight * postings.values[np.uint64(posting)] * favour[node]
        bar_known(graph, query, barred, True)
        write_best(totals, nodes, count, barred, scores, best[i])
        bar_known(graph, query, barred, False)
    return best


@vector_kernel
def sparse_dots(rows: SparseRows, weights: np.ndarray, pairs: Pairs) -> np.ndarray:
    """Each pair's inner product, with a weight for each column."""
    (starts, columns, values), own = rows, np.zeros(len(weights), np.float32)
    dots = np.empty(len(pairs.candidates), np.float32)
    for i, query in enumerate(pairs.queries):
        for entry in range(starts[query], starts[query + 1]):
            own[columns[entry]] = values[entry] * weights[columns[entry]]
        for pair in range(pairs.offsets[i], pairs.offsets[i + 1]):
            _prefetch_row(rows, pairs.candidates[min(pair + 2, len(dots) - 1)])
            dots[pair] = _dot(rows, pairs.candidates[pair], own)
        for entry in range(starts[query], starts[query + 1]):
            own[columns[entry]] = 0
    return dots


@vector_kernel
def pair_dots(left_vectors: np.ndarray, right_vectors: np.ndarray, pairs: Pairs) -> np.ndarray:
    dots = np.empty(len(pairs.candidates), np.float32)
    for i, query in enumerate(pairs.queries):
        for pair in range(pairs.offsets[i], pairs.offsets[i + 1]):
            prefetch(right_vectors, pairs.candidates[min(pair + 8, len(dots) - 1)] * right_vectors.shape[1])
            candidate, dot = pairs.candidates[pair], np.float32(0)
            for j in range(left_vectors.shape[1]):
                dot += np.float32(left_vectors[query, j]) * np.float32(right_vectors[candidate, j])
            dots[pair] = dot
    return dots


@vector_kernel
def best_in_cluster(
    graph: Graph, vectors: np.ndarray, cluster_of: np.ndarray, clusters: Graph, queries: np.ndarray, width: int
) -> np.ndarray:
    """Each query's `width` best new nodes by cosine among those listed for its cluster, padded with -1.

    Ties go to the node listed first.
    """
    best = np.full((len(queries), width), -1, np.int32)
    barred, scores, places = np.zeros(len(vectors), np.bool_), np.empty(len(vectors)), np.empty(len(vectors), np.int32)
    for i, query in enumerate(queries):
        if cluster_of[query] < 0:
            continue
        bar_known(graph, query, barred, True)
        count, end, own = 0, clusters.indptr[cluster_of[query] + 1], vectors[query].astype(np.float32)
        for place in range(clusters.indptr[cluster_of[query]], end):
            coming = clusters.indices[min(place + LINE // 2, end - 1)]
            prefetch(vectors, coming * len(own))
            prefetch(vectors, (coming + 1) * len(own) - 1)
            prefetch(barred, coming)
            node, dot = np.uint32(clusters.indices[place]), np.float32(0)
            for j in range(len(own)):
                dot += own[j] * np.float32(vectors[node, j])
            scores[count], places[count] = dot, place
            count += int(dot > 0) & int(not barred[node])
        for rank in range(best_first(scores, places, count, width)):
            best[i, rank] = clusters.indices[places[rank]]
        bar_known(graph, query, barred, False)
    return best


@kernel
def mean_of_best(cosines: np.ndarray, columns: np.ndarray, first_row: int, count: int) -> np.ndarray:
    """The mean of each row's `count` highest values, leaving out the column that is the row's own item."""
    means, scores, nodes = np.zeros(len(cosines), np.float32), np.empty(len(columns)), np.empty(len(columns), np.int32)
    for row in range(len(cosines)):
        for j in range(len(columns)):
            scores[j], nodes[j] = cosines[row, j] * (columns[j] != first_row + row), j
        kept = keep_best(scores, nodes, len(columns), count)
        for j in range(kept):
            means[row] += scores[j] / kept
    return means
