"""Users' events in time order, repeats included, packed seven bytes to an event.

An entry is  item << 5 | kind << 2 | same basket << 1 | first,  where `first` marks a user's first with the item.
A mark is  when << 6 | gap.  `when` counts units of time, each a thousandth of all events. The gap is the time since the
event before, on a log scale.

A weight is  share << 4 | repeat,  two places in `WEIGHTS` that bound what one user can do. The second falls as the user
repeats the item within a week or so, and the first as the user makes more than a tenth of all recent events.

Events made at the same time have no order, and form a group: all but its first have the gap `TIED`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cclp_spark.kernels.histories import ITEM_BITS, ITEM_SHIFT, KIND_PLACE, Sorted
from cclp_spark.kernels.jit import inner_kernel, kernel

TIME_UNITS = 1000
TIME_UNIT_ENDS = np.arange(1, TIME_UNITS) / TIME_UNITS
TIME_SHIFT, GAP_BITS = 6, 63
KIND_SHIFT, MOST_KINDS = 2, 8
FIRST, SAME_BASKET = 1, 2
TIED, SAME_TIME = 0, 1  # the second starts another group at the same time
LONGEST_GROUP = 64
GAP_SECONDS = np.r_[0, 0, 2.0 ** (np.arange(GAP_BITS - 1) / 2)]
LEVELS, SHARE_SHIFT = 16, 4
WEIGHTS = np.r_[0.5 ** (np.arange(LEVELS - 1) / 2), 0]
FREE_REPEATS, REPEAT_HALF_LIFE = 2, 7 * 86_400e6  # in microseconds
MOST_SHARE, SHARE_HALF_LIFE, ALWAYS_ALLOWED = 0.1, 5, 30  # of recent events; in units of time; events


class UserEvents(NamedTuple):
    """User u has entries[offsets[u]:offsets[u + 1]], and the same range of the others."""

    offsets: np.ndarray
    entries: np.ndarray
    marks: np.ndarray
    weights: np.ndarray
    baskets: np.ndarray  # equal within a basket; empty unless a list predicts baskets


@inner_kernel
def _level(excess: float) -> int:
    """The place in `WEIGHTS` of one over `excess`."""
    return min(int(2 * np.log2(excess) + 0.5), LEVELS - 1) if excess > 1 else 0


@inner_kernel
def _bound_share(marks: np.ndarray, weights: np.ndarray, allowed: float) -> None:
    """Weigh down one user's events wherever they had more than `allowed` of late."""
    recent, start = 0.0, 0
    while start < len(marks):
        end, when = start, np.int64(marks[start] >> TIME_SHIFT)
        recent *= 0.5 ** ((when - np.int64(marks[max(start - 1, 0)] >> TIME_SHIFT)) / SHARE_HALF_LIFE)
        while end < len(marks) and marks[end] >> TIME_SHIFT == when:
            recent, end = recent + WEIGHTS[weights[end]], end + 1
        for at in range(start, end):
            weights[at] |= _level(recent / allowed) << SHARE_SHIFT
        start = end


@inner_kernel
def _time_unit_of(cuts: np.ndarray, low: int, time: int, draw: int) -> int:
    high = len(cuts)
    while low < high:
        middle = (low + high) >> 1
        if time > cuts[middle, 0] or (time == cuts[middle, 0] and draw > cuts[middle, 1]):
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def pack_events(ratings: Sorted, baskets: np.ndarray, cuts: np.ndarray, limit: int, total: int) -> UserEvents:
    """Each user's latest `limit` events. `cuts` holds the (time, draw) at which each unit of time but the last ends.

    There are `total` events in all. Without `baskets`, a basket is a user's events with the same time.
    """
    starts, rows, items = ratings
    offsets, last_user, end = np.zeros(len(starts), np.int64), np.zeros(items, np.int32), 0
    entries, marks, weights = (
        np.empty(len(rows), np.uint32),
        np.empty(len(rows), np.uint16),
        np.empty(len(rows), np.uint8),
    )
    kept_baskets, repeats, last_time = np.empty_like(baskets), np.empty(items), np.empty(items, np.int64)
    allowed = max(MOST_SHARE * SHARE_HALF_LIFE / np.log(2) * total / TIME_UNITS, ALWAYS_ALLOWED)
    for user in range(len(starts) - 1):
        low, when, group = max(starts[user], starts[user + 1] - limit), 0, 0
        for row in range(low, starts[user + 1]):
            time, key, before = rows[row, 0], rows[row, 1], max(row - 1, low)
            item, waited = key & ITEM_BITS, time - rows[before, 0]
            same = baskets[row] == baskets[before] if len(baskets) else waited == 0
            if row == low:
                gap, same = GAP_BITS, False
            elif waited:
                gap = min(2 + int(2 * np.log2(max(waited * 1e-6, 1.0))), GAP_BITS)
            else:
                gap = TIED if same and group < LONGEST_GROUP else SAME_TIME
            group, when = group + 1 if gap == TIED else 1, _time_unit_of(cuts, when, time, key >> 32)
            is_first = last_user[item] != user + 1
            repeats[item] = 1 if is_first else 1 + repeats[item] * 0.5 ** ((time - last_time[item]) / REPEAT_HALF_LIFE)
            entries[end] = (
                item << ITEM_SHIFT
                | (key >> KIND_PLACE & MOST_KINDS - 1) << KIND_SHIFT
                | SAME_BASKET * same
                | FIRST * is_first
            )
            marks[end], weights[end] = when << TIME_SHIFT | gap, _level(repeats[item] / FREE_REPEATS)
            last_user[item], last_time[item] = user + 1, time
            if len(baskets):
                kept_baskets[end] = baskets[row]
            end += 1
        offsets[user + 1] = end
        if end - offsets[user] > allowed:
            _bound_share(marks[offsets[user] : end], weights[offsets[user] : end], allowed)
    return UserEvents(offsets, entries[:end], marks[:end], weights[:end], kept_baskets[:end])


@inner_kernel
def pair_weight(weight: int) -> float:
    """What an event counts for in the sums of its pairs."""
    return WEIGHTS[weight & LEVELS - 1]


@inner_kernel
def full_weight(weight: int) -> float:
    """What it counts for in its item's trend, and as a label."""
    return pair_weight(weight) * WEIGHTS[weight >> SHARE_SHIFT]


@inner_kernel
def end_before(marks: np.ndarray, low: int, high: int, when: int) -> int:
    """Where the events of [low, high) that came before `when` end."""
    if marks[high - 1] >> TIME_SHIFT < when:
        return high
    while low < high:
        middle = (low + high) >> 1
        if marks[middle] >> TIME_SHIFT < when:
            low = middle + 1
        else:
            high = middle
    return low


@inner_kernel
def group_start(marks: np.ndarray, at: int) -> int:
    while marks[at] & GAP_BITS == TIED:
        at -= 1
    return at


@inner_kernel
def group_end(marks: np.ndarray, at: int, high: int) -> int:
    at += 1
    while at < high and marks[at] & GAP_BITS == TIED:
        at += 1
    return at


@inner_kernel
def basket_around(entries: np.ndarray, at: int, high: int) -> tuple[int, int]:
    """The start and end of an event's basket, within `LONGEST_GROUP` events each way."""
    start, end = at, at + 1
    while entries[start] & SAME_BASKET and at - start < LONGEST_GROUP:
        start -= 1
    while end < high and entries[end] & SAME_BASKET and end - at <= LONGEST_GROUP:
        end += 1
    return start, end
