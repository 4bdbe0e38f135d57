"""Cutting and filling lists under caps and pins."""

from __future__ import annotations

import numpy as np

from cclp_spark.kernels.arrays import Graph, Pairs, position_of
from cclp_spark.kernels.jit import inner_kernel, kernel

MISSING = -1  # the code of a missing value, which equals nothing


@inner_kernel
def _within_caps(node: int, taken: np.ndarray, codes: np.ndarray, caps: np.ndarray) -> bool:
    for column in range(len(caps)):
        code, count = codes[column, node], 0
        for other in taken:
            count += codes[column, other] == code
        if code != MISSING and count >= caps[column]:
            return False
    return True


@kernel
def cut_lists(pairs: Pairs, wished: np.ndarray, codes: np.ndarray, caps: np.ndarray, top_k: int) -> Graph:
    """Each list's rows in their final order. The pairs come best first, and pinned ones before all others.

    `wished` is the rank that a pair is pinned to, or 0. `codes` is [capped column, item].
    """
    offsets, rows = np.zeros(len(pairs.offsets), np.int64), np.empty(len(pairs.candidates), np.int64)
    taken, found, pins = np.empty(top_k, np.int32), np.empty(top_k, np.int64), np.empty(top_k, np.int64)
    for i in range(len(pairs.queries)):
        count = placed = others = 0
        for pair in range(pairs.offsets[i], pairs.offsets[i + 1]):
            if count < top_k and _within_caps(pairs.candidates[pair], taken[:count], codes, caps):
                taken[count], count = pairs.candidates[pair], count + 1
                if wished[pair] > 0:
                    pins[placed], placed = pair, placed + 1
                else:
                    found[others], others = pair, others + 1
        pin = other = 0
        for place in range(count):
            # A pin takes its rank, or an earlier one if it would otherwise fall off the end.
            is_due = pin < placed and (wished[pins[pin]] <= place + 1 or other == others)
            rows[offsets[i] + place] = pins[pin] if is_due else found[other]
            pin, other = pin + is_due, other + (not is_due)
        offsets[i + 1] = offsets[i] + count
    return Graph(offsets, rows[: offsets[-1]])


@kernel
def fill_lists(
    queries: np.ndarray,
    groups: np.ndarray,
    members: Graph,
    known: Graph,
    blocked: Graph,
    different: np.ndarray,
    codes: np.ndarray,
    caps: np.ndarray,
    width: int,
) -> np.ndarray:
    """For each query, the first `width` members of its group that could stand in its list together, padded with -1."""
    best = np.full((len(queries), width), -1, np.int32)
    for i, query in enumerate(queries):
        count = 0
        for member in range(members.indptr[groups[i]], members.indptr[groups[i] + 1]) if groups[i] >= 0 else range(0):
            node = members.indices[member]
            barred = node == query
            for rows in (known, blocked):
                barred |= position_of(rows.indices, rows.indptr[query], rows.indptr[query + 1], node) >= 0
            for column in range(len(different)):
                barred |= different[column, node] == different[column, query] != MISSING
            if not barred and _within_caps(node, best[i, :count], codes, caps):
                best[i, count] = node
                count += 1
                if count == width:
                    break
    return best
