"""Counting one item's row of the co-view matrix for every period at once, and how strongly its users tie two items."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cclp_spark.kernels.arrays import Graph
from cclp_spark.kernels.histories import ITEM_SHIFT, PERIOD_SHIFT, PERIODS
from cclp_spark.kernels.jit import LINE, inner_kernel, kernel, prefetch

LONGEST_BASKET = 48  # each way, among ratings made at the same time
WINDOW = 12  # each way, beyond those
FINE = 2**16  # the closeness of two ratings in a row
NOW = PERIODS - 1
AHEAD = 4  # ratings: histories lie far apart, so each is asked for before its turn


class Row(NamedTuple):
    """One item's row. Only `counters` is indexed by node; the rest go by a partner's place, to stay in the cache."""

    counters: np.ndarray  # [node * PERIODS + period]: common users while they are counted; then the node's place, once
    partners: np.ndarray
    both: np.ndarray  # [period, place]: common users up to the period's end
    nearby: np.ndarray  # [period, place]: closeness up to the period's end


def new_row(size: int) -> Row:
    return Row(
        np.zeros(size * PERIODS, np.int32),
        np.empty(size, np.int32),
        np.zeros((PERIODS, size), np.int32),
        np.zeros((PERIODS, size), np.int64),
    )


@inner_kernel
def place_of(row: Row, node: int) -> int:
    return row.counters[np.uint64(node * PERIODS)]


@inner_kernel
def _count(histories: Graph, ratings: np.ndarray, counters: np.ndarray) -> int:
    """Count common users by the period in which they first had both items. Returns the entries read."""
    (offsets, entries), last, work = histories, len(ratings) - 1, 0
    for rating in range(len(ratings)):
        prefetch(offsets, ratings[min(rating + 2 * AHEAD, last), 0])
        soon = min(rating + AHEAD, last)
        prefetch(entries, offsets[ratings[soon, 0]] + ratings[soon, 1])
        low, high = offsets[ratings[rating, 0]], offsets[ratings[rating, 0] + 1]
        period = np.uint32(entries[low + ratings[rating, 1]] >> PERIOD_SHIFT & NOW)
        coming = offsets[ratings[min(rating + 1, last), 0]] - low
        whole_lines = high - (high - low) % LINE
        for start in range(low, whole_lines, LINE):
            prefetch(entries, start + coming)
            for step in range(LINE):
                counter = np.uint32(
                    entries[np.uint64(start + step)] >> PERIOD_SHIFT
                )  # unsigned: no test for wrap-around
                counters[max(counter, np.uint32(counter & ~NOW | period))] += 1
        prefetch(entries, whole_lines + coming)
        for position in range(np.uint64(whole_lines), np.uint64(high)):
            counter = np.uint32(entries[position] >> PERIOD_SHIFT)
            counters[max(counter, np.uint32(counter & ~NOW | period))] += 1
        work += high - low
    return work


@inner_kernel
def _gather(histories: Graph, ratings: np.ndarray, work: int, row: Row) -> int:
    """Give each partner a place, and return how many there are. Looks at the entries read, or at all nodes if fewer."""
    (offsets, entries), (counters, partners, both, _) = histories, row
    listed = found = 0
    if work > len(partners):
        listed = len(partners)
        for node in range(listed):
            partners[node] = node
    else:
        for rating in range(len(ratings)):
            for position in range(np.uint64(offsets[ratings[rating, 0]]), np.uint64(offsets[ratings[rating, 0] + 1])):
                partners[np.uint64(listed)] = entries[position] >> ITEM_SHIFT
                listed += 1
    for i in range(listed):
        prefetch(counters, partners[min(i + LINE, listed - 1)] * PERIODS)
        node, counted = partners[i], 0
        for period in range(PERIODS):
            counted |= counters[np.uint64(node * PERIODS + period)]
        if counted:
            total = 0
            for period in range(PERIODS):
                total += counters[np.uint64(node * PERIODS + period)]
                counters[np.uint64(node * PERIODS + period)], both[period, np.uint64(found)] = 0, total
            partners[np.uint64(found)] = node
            found += 1
    for place in range(found):
        counters[np.uint64(partners[place] * PERIODS)] = place
    return found


@inner_kernel
def _count_nearby(histories: Graph, ratings: np.ndarray, row: Row) -> None:
    """Weigh partners by how close they are in each history."""
    (offsets, entries), nearby = histories, row.nearby
    for rating in range(len(ratings)):
        prefetch(offsets, ratings[min(rating + 2 * AHEAD, len(ratings) - 1), 0])
        soon = min(rating + AHEAD, len(ratings) - 1)
        for side in (-WINDOW, 0, WINDOW):
            prefetch(entries, offsets[ratings[soon, 0]] + ratings[soon, 1] + side)
        low, high = offsets[ratings[rating, 0]], offsets[ratings[rating, 0] + 1]
        at = first = last = low + ratings[rating, 1]
        period = entries[at] >> PERIOD_SHIFT & NOW
        while entries[first] & 1 and at - first < LONGEST_BASKET:
            first -= 1
        while last + 1 < high and entries[last + 1] & 1 and last - at < LONGEST_BASKET:
            last += 1
        share = FINE // (last - first + 1)
        for position in range(first, last + 1):  # the chance of being adjacent in a basket
            nearby[period, place_of(row, entries[position] >> ITEM_SHIFT)] += 2 * share
        for distance in range(1, min(WINDOW, first - low) + 1):
            nearby[period, place_of(row, entries[first - distance] >> ITEM_SHIFT)] += np.int64(share / distance)
        for distance in range(1, min(WINDOW, high - 1 - last) + 1):
            entry = entries[last + distance]
            nearby[entry >> PERIOD_SHIFT & NOW, place_of(row, entry >> ITEM_SHIFT)] += np.int64(share / distance)


@inner_kernel
def count_row(item: int, histories: Graph, ratings: np.ndarray, row: Row) -> int:
    """Fill a clean `row` from the item's ratings, and return its number of places. The item's own holds zeros."""
    found = _gather(histories, ratings, _count(histories, ratings, row.counters), row)
    both, nearby = row.both, row.nearby
    _count_nearby(histories, ratings, row)
    for period in range(1, PERIODS):
        for place in range(found):
            nearby[period, place] += nearby[period - 1, place]
    for period in range(PERIODS):
        both[period, place_of(row, item)] = nearby[period, place_of(row, item)] = 0
    return found


@inner_kernel
def clean_row(row: Row, found: int) -> None:
    counters, partners, _, nearby = row
    for place in range(found):
        counters[np.uint64(partners[place] * PERIODS)] = 0
    for period in range(PERIODS):
        for place in range(found):
            nearby[period, place] = 0


STRENGTHS = ("count", "cosine", "jaccard", "llr")
COUNT, COSINE, JACCARD, LLR = range(4)


@inner_kernel
def _x_log_x(x: float) -> float:
    return x * math.log(x) if x > 0 else 0.0


@inner_kernel
def _log_likelihood_ratio(both: float, first: float, second: float, users: float) -> float:
    """Dunning's G², negative for items that meet less often than chance."""
    cells = (
        _x_log_x(both) + (_x_log_x(first - both) + _x_log_x(second - both)) + _x_log_x(users - first - second + both)
    )
    margins = (_x_log_x(first) + _x_log_x(users - first)) + (_x_log_x(second) + _x_log_x(users - second))
    ratio = max(2 * (cells - margins + _x_log_x(users)), 0.0)
    return ratio if both * users >= first * second else -ratio


@inner_kernel
def cosine(both: float, first: float, second: float) -> float:
    return math.sqrt(both * both / max(first * second, 1.0))  # one division, so that equal ratios tie exactly


@inner_kernel
def strength(kind: int, both: float, first: float, second: float, users: float) -> float:
    """`both` users in common, of the `first` and `second` that each item has, among `users` in all."""
    if both == 0 or kind == COUNT:
        return both
    if kind == COSINE:
        return cosine(both, first, second)
    if kind == JACCARD:
        return both / (first + second - both)
    return _log_likelihood_ratio(both, first, second, users)


@kernel
def strengths(kind: int, both: np.ndarray, first: np.ndarray, second: np.ndarray, users: float) -> np.ndarray:
    result = np.empty(len(both))
    for i in range(len(both)):
        result[i] = strength(kind, float(both[i]), float(first[i]), float(second[i]), users)
    return result
