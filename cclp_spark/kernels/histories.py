"""Users' histories, packed four bytes to a rating.

An entry is  item << 5 | period << 3 | bin << 1 | tied.  The four periods end at 70, 80, 90 and 100% of the
ratings, so that one pass counts every snapshot. A time bin splits a period again, and `tied` marks a rating made at the
same time as the one before it. Period and bin together number the 16 time bins.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cclp_spark.kernels.arrays import Graph, offsets_of
from cclp_spark.kernels.jit import inner_kernel, kernel

PERIODS = 4
BINS = 4 * PERIODS
ITEM_SHIFT, PERIOD_SHIFT, BIN_SHIFT = 5, 3, 1
KIND_PLACE = 32 - ITEM_SHIFT
MOST_ITEMS = 2**KIND_PLACE
ITEM_BITS = MOST_ITEMS - 1
BIN_ENDS = np.add.outer([0.7, 0.8, 0.9, 1.0], [-0.05, -0.02, -0.005, 0.0]).ravel()  # as shares of all ratings


class Sorted(NamedTuple):
    """User u has rows[starts[u]:starts[u + 1]] of (time, draw << 32 | kind << KIND_PLACE | item), in that order."""

    starts: np.ndarray
    rows: np.ndarray
    items: int


@inner_kernel
def _bin_of(cuts: np.ndarray, time: int, draw: int) -> int:
    time_bin = 0
    for cut in range(len(cuts)):
        time_bin += (time > cuts[cut, 0]) | ((time == cuts[cut, 0]) & (draw > cuts[cut, 1]))
    return time_bin


@inner_kernel
def _merge_sort(events: np.ndarray, spare: np.ndarray) -> None:
    """Sort rows of two columns. Numba's own sorts take one key, and seconds to compile."""
    source, target, run, swapped = events, spare, 1, False
    while run < len(events) or swapped:
        for low in range(0, len(events), 2 * run):
            middle, high = min(low + run, len(events)), min(low + 2 * run, len(events))
            left, right = low, middle
            for place in range(low, high):
                other = min(right, high - 1)
                same_time = source[other, 0] == source[min(left, other), 0]
                earlier = source[other, np.int64(same_time)] < source[min(left, other), np.int64(same_time)]
                from_right = (left == middle) | ((right < high) & earlier)
                taken = right if from_right else left
                target[place, 0], target[place, 1] = source[taken, 0], source[taken, 1]
                left, right = left + 1 - from_right, right + from_right
        source, target, run, swapped = target, source, 2 * run, not swapped


def in_time_order(user: np.ndarray, item: np.ndarray, time: np.ndarray, draw: np.ndarray) -> Sorted:
    """Users are numbered from 0. An item may carry its event's kind, and `draw` orders ratings with equal times."""
    lengths = np.bincount(user)
    starts, spare = offsets_of(lengths), np.empty((lengths.max(), 2), np.int64)
    return Sorted(starts, _sort(user, starts, item, time, draw, spare), int((item & ITEM_BITS).max()) + 1)


@kernel
def _sort(
    user: np.ndarray, starts: np.ndarray, item: np.ndarray, time: np.ndarray, draw: np.ndarray, spare: np.ndarray
) -> np.ndarray:
    free, rows = starts.copy(), np.empty((len(user), 2), np.int64)
    for row, code in enumerate(user):
        rows[free[code], 0], rows[free[code], 1] = time[row], (np.int64(draw[row]) << 32) + item[row]
        free[code] += 1
    for code in range(len(starts) - 1):
        _merge_sort(rows[starts[code] : starts[code + 1]], spare[: starts[code + 1] - starts[code]])
    return rows


@kernel
def pack_histories(ratings: Sorted, cuts: np.ndarray, limit: int) -> tuple[Graph, np.ndarray]:
    """Each user's entries, and how many distinct items each had. Overwrites the rows of `ratings`.

    `cuts` holds the (time, draw) at which each time bin but the last ends. An item counts once, at its earliest time;
    a user keeps the latest `limit` items.
    """
    starts, rows, items = ratings
    offsets, entries = np.zeros(len(starts), np.int64), np.empty(len(rows), np.uint32)
    last_user, distinct = np.zeros(items, np.int32), np.zeros(len(starts) - 1, np.int32)
    for user in range(len(distinct)):
        history, count = rows[starts[user] : starts[user + 1]], 0
        for row in range(len(history)):
            if last_user[history[row, 1] & ITEM_BITS] != user + 1:
                last_user[history[row, 1] & ITEM_BITS] = user + 1
                history[count, 0], history[count, 1] = history[row, 0], history[row, 1]
                count += 1
        distinct[user], end, last_time, last_period = count, offsets[user], 0, -1
        for row in range(max(count - limit, 0), count):
            time, key = history[row, 0], history[row, 1]
            time_bin = _bin_of(cuts, time, key >> 32)
            tied = time == last_time and time_bin >> 2 == last_period
            entries[end] = (key & ITEM_BITS) << ITEM_SHIFT | time_bin << BIN_SHIFT | tied
            end, last_time, last_period = end + 1, time, time_bin >> 2
        offsets[user + 1] = end
    return Graph(offsets, entries[: offsets[-1]]), distinct


@kernel
def partitions_touched(histories: Graph, partition_of: np.ndarray, partitions: int) -> Graph:
    """For each user, the partitions that hold one of their items."""
    users = len(histories.indptr) - 1
    offsets, touched = np.zeros(users + 1, np.int64), np.empty(len(histories.indices), np.int32)
    last_user, end = np.full(partitions, -1, np.int32), 0
    for user in range(users):
        for entry in histories.indices[histories.indptr[user] : histories.indptr[user + 1]]:
            partition = partition_of[entry >> ITEM_SHIFT]
            if last_user[partition] != user:
                last_user[partition], touched[end] = user, partition
                end += 1
        offsets[user + 1] = end
    return Graph(offsets, touched[:end])


@kernel
def index_partition(histories: Graph, slot_of: np.ndarray, slots: int) -> tuple[np.ndarray, np.ndarray]:
    """For each item with a slot, the (user, place in their history) of its ratings, as offsets and rows."""
    starts = np.zeros(slots + 2, np.int64)
    for entry in histories.indices:
        starts[slot_of[entry >> ITEM_SHIFT] + 1] += 1
    starts[0] = 0  # items without a slot were counted here
    starts = np.cumsum(starts[: slots + 1])
    free, ratings = starts[:-1].copy(), np.empty((starts[-1], 2), np.int32)
    for user in range(len(histories.indptr) - 1):
        low = histories.indptr[user]
        for position in range(low, histories.indptr[user + 1]):
            slot = slot_of[histories.indices[position] >> ITEM_SHIFT]
            if slot >= 0:
                ratings[free[slot], 0], ratings[free[slot], 1] = user, position - low
                free[slot] += 1
    return starts, ratings


@kernel
def tally(histories: Graph, viewers: np.ndarray, work: np.ndarray, newcomers: np.ndarray) -> None:
    """Add up each item's users by time bin, the entries that counting its row will read, and users by first period."""
    for user in range(len(histories.indptr) - 1):
        history = histories.indices[histories.indptr[user] : histories.indptr[user + 1]]
        newcomers[history[0] >> PERIOD_SHIFT & (PERIODS - 1)] += 1
        for entry in history:
            viewers[entry >> ITEM_SHIFT, entry >> BIN_SHIFT & (BINS - 1)] += 1
            work[entry >> ITEM_SHIFT] += len(history)
