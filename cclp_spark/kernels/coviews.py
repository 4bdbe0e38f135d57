"""Whole rows of the co-view matrix, counted for every snapshot at once and cut before they leave the task."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cclp_spark.kernels.arrays import Graph
from cclp_spark.kernels.histories import ITEM_SHIFT, PERIOD_SHIFT, PERIODS
from cclp_spark.kernels.jit import inner_kernel, kernel
from cclp_spark.kernels.selection import keep_best
from cclp_spark.kernels.strengths import strength

PARTNER, COVIEWS, EARLIER, NEARBY = range(4)  # a near link: the count now and one period earlier, and closeness
NEARBY_UNIT = 256  # the closeness of two ratings in a row
LONGEST_BASKET = 48  # each way, among ratings made at the same time
WINDOW = 12  # each way, beyond those
FINE = 2**16  # closeness is summed in finer units than it is stored
NOW = PERIODS - 1


class Rule(NamedTuple):
    """Which partners become links, and how many more are kept as near links."""

    kind: int
    min_coviews: int
    max_neighbours: int
    near: int
    snapshots: int
    viewers: np.ndarray  # [period, item]: its users up to the end of that period
    users: np.ndarray  # [period]


class Row(NamedTuple):
    """One item's row, as scratch indexed by partner."""

    counts: np.ndarray  # [partner, period]
    cells: np.ndarray  # the same, flat
    nearby: np.ndarray  # [partner, period]
    steps: np.ndarray  # [partner, period]: how often it came next
    partners: np.ndarray
    linked: np.ndarray  # a bit for each snapshot in which this item chooses the partner
    kept: np.ndarray
    strengths: np.ndarray
    scores: np.ndarray
    nodes: np.ndarray


def new_row(size: int) -> Row:
    counts = np.zeros((size, PERIODS), np.int32)
    return Row(
        counts,
        counts.reshape(-1),
        np.zeros((size, PERIODS), np.int64),
        np.zeros((size, PERIODS), np.int32),
        np.empty(size + 1, np.int32),
        np.zeros(size, np.int32),
        np.zeros(size, np.bool_),
        np.empty(size),
        np.empty(size),
        np.empty(size, np.int32),
    )


@inner_kernel
def _count(histories: Graph, ratings: np.ndarray, row: Row) -> int:
    """Count common users by the period in which they first had both items. Returns the number of partners."""
    (offsets, entries), counts, partners, seen = histories, row.cells, row.partners, row.kept
    work, found = 0, 0
    for rating in range(len(ratings)):
        low, high = offsets[ratings[rating, 0]], offsets[ratings[rating, 0] + 1]
        period = np.uint32(entries[low + ratings[rating, 1]] >> PERIOD_SHIFT & NOW)
        for position in range(np.uint64(low), np.uint64(high)):  # unsigned, or Numba tests for wrap-around
            cell = np.uint32(entries[position] >> PERIOD_SHIFT)
            counts[max(cell, np.uint32(cell & ~NOW | period))] += 1
        work += high - low
    if work > len(seen):
        for node in range(len(seen)):
            partners[found] = node
            found += (counts[4 * node] | counts[4 * node + 1] | counts[4 * node + 2] | counts[4 * node + 3]) > 0
        return found
    for rating in range(len(ratings)):
        for position in range(offsets[ratings[rating, 0]], offsets[ratings[rating, 0] + 1]):
            node = entries[position] >> ITEM_SHIFT
            partners[found] = node
            found += not seen[node]
            seen[node] = True
    for i in range(found):
        seen[partners[i]] = False
    return found


@inner_kernel
def _count_nearby(histories: Graph, ratings: np.ndarray, row: Row) -> None:
    """Weigh partners by how close they are in each history, and count what came next within a period."""
    (offsets, entries), nearby, steps = histories, row.nearby, row.steps
    for rating in range(len(ratings)):
        low, high = offsets[ratings[rating, 0]], offsets[ratings[rating, 0] + 1]
        at = first = last = low + ratings[rating, 1]
        period = entries[at] >> PERIOD_SHIFT & NOW
        while entries[first] & 1 and at - first < LONGEST_BASKET:
            first -= 1
        while last + 1 < high and entries[last + 1] & 1 and last - at < LONGEST_BASKET:
            last += 1
        share = FINE // (last - first + 1)
        for position in range(first, last + 1):
            nearby[entries[position] >> ITEM_SHIFT, period] += 2 * share  # the chance of being adjacent in a basket
        for distance in range(1, min(WINDOW, first - low) + 1):
            nearby[entries[first - distance] >> ITEM_SHIFT, period] += np.int64(share / distance)
        for distance in range(1, min(WINDOW, high - 1 - last) + 1):
            entry = entries[last + distance]
            nearby[entry >> ITEM_SHIFT, entry >> PERIOD_SHIFT & NOW] += np.int64(share / distance)
        if at + 1 < high and entries[at + 1] >> PERIOD_SHIFT & NOW == period:
            steps[entries[at + 1] >> ITEM_SHIFT, period] += 1


@inner_kernel
def _choose_links(item: int, rule: Rule, snapshot: int, row: Row, found: int) -> float:
    """Mark the item's links in one snapshot. Returns the strength of the weakest if no more would fit, else 0."""
    counts, _, _, _, partners, linked, kept, strengths, scores, nodes = row
    period, count = NOW - snapshot, 0
    viewers, users = rule.viewers[period], float(rule.users[period])
    for node in partners[:found]:
        both = counts[node, period]
        strengths[node] = strength(rule.kind, float(both), float(viewers[item]), float(viewers[node]), users)
        scores[count], nodes[count] = strengths[node], node
        count += both >= rule.min_coviews
    if rule.max_neighbours:
        count = keep_best(scores, nodes, count, rule.max_neighbours)
    cutoff = scores[0] if 0 < rule.max_neighbours == count else 0.0
    for i in range(count):
        linked[nodes[i]] |= 1 << snapshot
    for i in range(keep_best(scores, nodes, count, rule.near)):
        kept[nodes[i]] = True
    return cutoff


@kernel
def _near_links(rule: Rule, snapshot: int, row: Row, found: int) -> np.ndarray:
    """The strongest links, and the next partners by strength, by count and by closeness."""
    counts, _, nearby, _, partners, linked, kept, strengths, scores, nodes = row
    period = NOW - snapshot
    for measure in range(3):
        count = 0
        for node in partners[:found]:
            both = counts[node, period]
            if measure == 0:  # a strength that rests on too few users is discounted
                score = strengths[node] * min(both / rule.min_coviews, 1.0)
            else:
                score = both + 1e-6 * strengths[node] if measure == 1 else float(nearby[node, period])
            scores[count], nodes[count] = score, node
            count += (score > 0) & (linked[node] >> snapshot & 1 == 0)
        for i in range(keep_best(scores, nodes, count, rule.near)):
            kept[nodes[i]] = True
    near, count = np.empty((4 * rule.near, 4), np.int32), 0
    for node in partners[:found]:
        if kept[node]:
            kept[node] = False
            near[count, PARTNER], near[count, COVIEWS] = node, counts[node, period]
            near[count, EARLIER] = counts[node, period - 1]
            near[count, NEARBY] = min(nearby[node, period] // (FINE // NEARBY_UNIT), 2**31 - 1)
            count += 1
    return near[:count]


@kernel
def _next_items(rule: Rule, snapshot: int, row: Row, found: int) -> np.ndarray:
    """The (item, times) most often opened next in the period after the snapshot. These are labels, never signals."""
    count = 0
    for node in row.partners[: found if snapshot else 0]:
        row.scores[count], row.nodes[count] = row.steps[node, NOW - snapshot + 1], node
        count += row.scores[count] > 0
    following = np.empty((keep_best(row.scores, row.nodes, count, 4 * rule.near), 2), np.int32)
    for i in range(len(following)):
        following[i, 0], following[i, 1] = row.nodes[i], row.scores[i]
    return following


@kernel
def _links(item: int, rule: Rule, row: Row, found: int) -> np.ndarray:
    """Rows of (partner, snapshots, co-views now). Without a cap both ends agree, so only the smaller reports a link."""
    count = 0
    for node in row.partners[:found]:
        row.nodes[count] = node
        count += row.linked[node] > 0 and (rule.max_neighbours > 0 or node > item)
    links = np.empty((count, 3), np.int32)
    for i, node in enumerate(row.nodes[:count]):
        links[i, 0], links[i, 1], links[i, 2] = node, row.linked[node], row.counts[node, NOW]
    return links


@kernel
def count_row(
    item: int, histories: Graph, ratings: np.ndarray, rule: Rule, row: Row
) -> tuple[np.ndarray, list[tuple[float, np.ndarray, np.ndarray]]]:
    """The item's links, and for each snapshot its cut-off, near links and next items. Leaves `row` clean."""
    found = _count(histories, ratings, row)
    _count_nearby(histories, ratings, row)
    counts, nearby, steps = row.counts, row.nearby, row.steps
    for period in range(PERIODS):
        counts[item, period] = nearby[item, period] = 0
    for node in row.partners[:found]:
        for period in range(1, PERIODS):
            counts[node, period] += counts[node, period - 1]
            nearby[node, period] += nearby[node, period - 1]
    snapshots = []
    for snapshot in range(rule.snapshots):
        cutoff = _choose_links(item, rule, snapshot, row, found)
        snapshots.append((cutoff, _near_links(rule, snapshot, row, found), _next_items(rule, snapshot, row, found)))
    links = _links(item, rule, row, found)
    for node in row.partners[:found]:
        row.linked[node] = 0
        for period in range(PERIODS):
            counts[node, period] = nearby[node, period] = steps[node, period] = 0
    return links, snapshots
