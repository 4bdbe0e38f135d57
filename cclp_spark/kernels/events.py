"""Users' events in time order, repeats included, packed six bytes to an event.

An entry is  item << 5 | kind << 2 | same basket << 1 | first,  where `first` marks a user's first with the item.
A mark is  when << 6 | gap.  `when` counts units of time, each a thousandth of all events. The gap is the time since the
event before, on a log scale.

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
BASKET_PLACE = 48  # with a basket column, a draw's upper half is the basket's hash


class UserEvents(NamedTuple):
    """User u has entries[offsets[u]:offsets[u + 1]], and those marks."""

    offsets: np.ndarray
    entries: np.ndarray
    marks: np.ndarray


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
def pack_events(ratings: Sorted, cuts: np.ndarray, limit: int, named_baskets: bool) -> UserEvents:
    """Each user's latest `limit` events. `cuts` holds the (time, draw) at which each unit of time but the last ends.

    Without `named_baskets`, a basket is a user's events with the same time.
    """
    starts, rows, items = ratings
    offsets, last_user = np.zeros(len(starts), np.int64), np.zeros(items, np.int32)
    entries, marks, end = np.empty(len(rows), np.uint32), np.empty(len(rows), np.uint16), 0
    for user in range(len(starts) - 1):
        low, when, group = max(starts[user], starts[user + 1] - limit), 0, 0
        for row in range(low, starts[user + 1]):
            time, key, before = rows[row, 0], rows[row, 1], max(row - 1, low)
            item, waited = key & ITEM_BITS, time - rows[before, 0]
            same = key >> BASKET_PLACE == rows[before, 1] >> BASKET_PLACE if named_baskets else waited == 0
            if row == low:
                gap, same = GAP_BITS, False
            elif waited:
                gap = min(2 + int(2 * np.log2(max(waited * 1e-6, 1.0))), GAP_BITS)
            else:
                gap = TIED if same and group < LONGEST_GROUP else SAME_TIME
            group, when = group + 1 if gap == TIED else 1, _time_unit_of(cuts, when, time, key >> 32)
            flags = SAME_BASKET * same | FIRST * (last_user[item] != user + 1)
            entries[end] = item << ITEM_SHIFT | (key >> KIND_PLACE & MOST_KINDS - 1) << KIND_SHIFT | flags
            marks[end], last_user[item] = when << TIME_SHIFT | gap, user + 1
            end += 1
        offsets[user + 1] = end
    return UserEvents(offsets, entries[:end], marks[:end])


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
