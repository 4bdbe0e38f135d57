"""Exact counts for reasons. The sums that rank are weighted and sampled, so no reader could check those."""

from __future__ import annotations

import numpy as np

from cclp_spark.kernels.arrays import Graph
from cclp_spark.kernels.events import FIRST, GAP_BITS, SAME_TIME, UserEvents
from cclp_spark.kernels.histories import ITEM_SHIFT
from cclp_spark.kernels.jit import inner_kernel, kernel, prefetch

NAMES = ("users_both", "users_next", "baskets")
BOTH, NEXT, BASKETS = range(len(NAMES))
UNKNOWN = 2**16 - 1
MOST_READS, READS_PER_EVENT = 4_000_000, 100  # an item that would take more than both gets no counts


@inner_kernel
def _same_time(marks: np.ndarray, at: int, high: int) -> int:
    """Where the events end that have the time of the one `at`."""
    at += 1
    while at < high and marks[at] & GAP_BITS <= SAME_TIME:
        at += 1
    return at


@inner_kernel
def _add(node: int, column: int, stamp: int, slot_of: np.ndarray, stamps: np.ndarray, counts: np.ndarray) -> None:
    """Count a partner once for each stamp."""
    slot = slot_of[np.uint32(node)]
    if slot >= 0 and stamps[slot, column] != stamp:
        stamps[slot, column], counts[slot, column] = stamp, min(counts[slot, column] + 1, UNKNOWN)


@inner_kernel
def _add_next(
    events: UserEvents, at: int, high: int, stamp: int, slot_of: np.ndarray, stamps: np.ndarray, counts: np.ndarray
) -> None:
    """Equal times have no order, so where they leave it open whether a partner came next, its count is unknown."""
    entries, marks, first = events.entries, events.marks, at
    while marks[first] & GAP_BITS <= SAME_TIME:
        first -= 1
    last = _same_time(marks, at, high)
    end = _same_time(marks, last, high) if last < high else last
    if last - first == 1 and end - last == 1:
        _add(entries[last] >> ITEM_SHIFT, NEXT, stamp, slot_of, stamps, counts)
        return
    for position in range(first, end):
        if slot_of[entries[position] >> ITEM_SHIFT] >= 0:
            counts[slot_of[entries[position] >> ITEM_SHIFT], NEXT] = UNKNOWN


@kernel
def exact_counts(
    events: UserEvents, starts: np.ndarray, found: np.ndarray, partners: Graph, slot_of: np.ndarray
) -> np.ndarray:
    """[partner, one of `NAMES`]. Item i has found[starts[i]:starts[i + 1]], and `slot_of` holds -1 for every node."""
    (offsets, entries, _, _, baskets), shape = events, (len(partners.indices), len(NAMES))
    counts, stamps = np.zeros(shape, np.int32), np.full(shape, -1, np.int64)
    for i in range(len(starts) - 1):
        own, slots, reads = found[starts[i] : starts[i + 1]], range(partners.indptr[i], partners.indptr[i + 1]), 0
        for user, place in own:
            if len(baskets) or entries[offsets[user] + place] & FIRST:
                reads += offsets[user + 1] - offsets[user]
        if reads > max(MOST_READS, READS_PER_EVENT * len(own)):
            counts[slots.start : slots.stop] = UNKNOWN
            continue
        for slot in slots:
            slot_of[partners.indices[slot]] = slot
        for j, (user, place) in enumerate(own):
            prefetch(entries, offsets[own[min(j + 2, len(own) - 1), 0]])
            low, high, is_new_basket = offsets[user], offsets[user + 1], len(baskets) > 0
            if entries[low + place] & FIRST:
                for position in range(low, high):
                    _add(entries[position] >> ITEM_SHIFT, BOTH, user, slot_of, stamps, counts)
            _add_next(events, low + place, high, user, slot_of, stamps, counts)
            for position in range(low, low + place * is_new_basket):
                is_same_item = entries[position] >> ITEM_SHIFT == entries[low + place] >> ITEM_SHIFT
                is_new_basket &= not (is_same_item and baskets[position] == baskets[low + place])
            for position in range(low, high if is_new_basket else low):
                if baskets[position] == baskets[low + place]:
                    _add(entries[position] >> ITEM_SHIFT, BASKETS, j, slot_of, stamps, counts)
        for slot in slots:
            slot_of[partners.indices[slot]] = -1
    return counts
