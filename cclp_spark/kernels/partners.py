"""Cutting rows of the co-view matrix, before they leave the task, to each snapshot's links and runners-up."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cclp_spark.kernels.arrays import Graph
from cclp_spark.kernels.coviews import COSINE, FINE, NOW, Row, clean_row, cosine, count_row, place_of, strength
from cclp_spark.kernels.histories import PERIODS
from cclp_spark.kernels.jit import LINE, inner_kernel, kernel, prefetch
from cclp_spark.kernels.selection import best_above

PARTNER_WIDTH = 4  # int32 values in a partner's record
PARTNER, COVIEWS, EARLIER, NEARBY = range(PARTNER_WIDTH)  # the count now and one period earlier, and closeness
NEARBY_UNIT = 256  # the stored closeness of two ratings in a row
MEASURES = 4  # links, and the next partners by strength, by count and by closeness


class Rule(NamedTuple):
    """Which partners become links, and how many more are kept as runners-up."""

    kind: int
    min_coviews: int
    max_neighbours: int
    runners_up: np.ndarray  # [period, item]: by each measure
    snapshots: int
    viewers: np.ndarray  # [item, period]: its users up to the end of that period
    users: np.ndarray  # [period]


class Scratch(NamedTuple):
    """By a partner's place in the row."""

    linked: np.ndarray  # a bit for each snapshot in which the item chooses the partner
    kept: np.ndarray
    viewers: np.ndarray  # [period, place]
    strengths: np.ndarray
    priority: np.ndarray
    scores: np.ndarray  # with `nodes`, the best so far
    nodes: np.ndarray


class Kept(NamedTuple):
    """What is kept of a batch of rows: tables, and the offsets at which each item's rows start in them."""

    links: np.ndarray  # (partner, snapshots, co-views now)
    link_offsets: np.ndarray
    cutoffs: np.ndarray  # [snapshot, item]
    records: np.ndarray  # [snapshot, row]: a partner's record
    partner_offsets: np.ndarray  # [snapshot]


def new_scratch(size: int) -> Scratch:
    marks = np.zeros(size, np.int32), np.zeros(size, np.bool_)
    others = (np.zeros(size, kind) for kind in (float, float, float, np.int32))
    return Scratch(*marks, np.zeros((PERIODS, size), np.int32), *others)


def cut_rows(
    items: np.ndarray, histories: Graph, starts: np.ndarray, ratings: np.ndarray, rule: Rule, row: Row, scratch: Scratch
) -> Kept:
    """Count and cut the rows of `items`. Item i has ratings[starts[i]:starts[i + 1]]."""
    count, snapshots, size = len(items), rule.snapshots, len(scratch.nodes)
    most_links, most_records = (
        min(rule.max_neighbours * snapshots or size, size),
        MEASURES * int(rule.runners_up[:, items].max()),
    )
    kept = Kept(  # pages that stay empty cost nothing
        np.empty((count * most_links, 3), np.int32),
        np.zeros(count + 1, np.int32),
        np.zeros((snapshots, count)),
        np.empty((snapshots, count * most_records, PARTNER_WIDTH), np.int32),
        np.zeros((snapshots, count + 1), np.int32),
    )
    _cut_rows(items, histories, starts, ratings, rule, row, scratch, kept)
    return kept._replace(links=kept.links[: kept.link_offsets[-1]])


@inner_kernel
def _look_up_viewers(rule: Rule, partners: np.ndarray, found: int, viewers: np.ndarray) -> None:
    """For all periods at once, since in a large catalogue each partner is a miss of the cache."""
    for place in range(found):
        prefetch(rule.viewers, partners[min(place + LINE, found - 1)] * PERIODS)
        for period in range(PERIODS - rule.snapshots, PERIODS):
            viewers[period, place] = rule.viewers[np.uint32(partners[place]), period]


@inner_kernel
def _choose_links(item: int, rule: Rule, snapshot: int, row: Row, found: int, scratch: Scratch) -> float:
    """Mark the item's links in one snapshot. Returns the strength of the weakest if no more would fit, else 0."""
    linked, kept, _, strengths, priority, scores, nodes = scratch
    partners, both, viewers = row.partners, row.both[NOW - snapshot], scratch.viewers[NOW - snapshot]
    own, users, least = float(rule.viewers[item, NOW - snapshot]), float(rule.users[NOW - snapshot]), rule.min_coviews
    most = rule.runners_up[NOW - snapshot, item]
    if rule.kind == COSINE:  # in a loop of its own the default is vectorised
        for place in range(found):
            strengths[place] = cosine(float(both[place]), own, float(viewers[place]))
    else:
        for place in range(found):
            strengths[place] = strength(rule.kind, float(both[place]), own, float(viewers[place]), users)
    for place in range(found):
        priority[place] = min(strengths[place], np.inf if both[place] >= least else -np.inf)
    count = best_above(-np.inf, priority[:found], partners, rule.max_neighbours or found, scores, nodes)
    cutoff = scores[0] if 0 < rule.max_neighbours == count else 0.0
    for node in nodes[:count]:
        linked[place_of(row, node)] |= 1 << snapshot
    if count > most:
        count = best_above(-np.inf, priority[:found], partners, most, scores, nodes)
    for node in nodes[:count]:
        kept[place_of(row, node)] = True
    return cutoff


@inner_kernel
def _runners_up(
    item: int, rule: Rule, snapshot: int, row: Row, found: int, scratch: Scratch, records: np.ndarray
) -> int:
    """Write the strongest links, and the next partners by strength, by count and by closeness. Returns how many."""
    linked, kept, _, strengths, priority, scores, nodes = scratch
    period, least, most = NOW - snapshot, rule.min_coviews, rule.runners_up[NOW - snapshot, item]
    partners, both, earlier, nearby = row.partners, row.both[period], row.both[period - 1], row.nearby[period]
    for measure in range(MEASURES - 1):
        if measure == 0:
            for place in range(found):  # a strength that rests on too few users is discounted
                priority[place] = strengths[place] * min(both[place] / least, 1.0)
        elif measure == 1:
            for place in range(found):
                priority[place] = both[place] + 1e-6 * strengths[place]
        else:
            for place in range(found):
                priority[place] = nearby[place]
        for place in range(found):
            priority[place] *= 1 - (linked[place] >> snapshot & 1)
        for node in nodes[: best_above(0.0, priority[:found], partners, most, scores, nodes)]:
            kept[place_of(row, node)] = True
    count = 0
    for place in range(found):
        if kept[place]:
            kept[place] = False
            records[count, PARTNER], records[count, COVIEWS] = partners[place], both[place]
            records[count, EARLIER] = earlier[place]
            records[count, NEARBY] = min(nearby[place] // (FINE // NEARBY_UNIT), 2**31 - 1)
            count += 1
    return count


@inner_kernel
def _links(item: int, rule: Rule, row: Row, found: int, linked: np.ndarray, links: np.ndarray) -> int:
    """Write the marked links, and clear the marks. Without a cap both ends agree, so only the smaller reports one."""
    partners, both, count = row.partners, row.both[NOW], 0
    for place in range(found):
        if linked[place] and (rule.max_neighbours > 0 or partners[place] > item):
            links[count, 0], links[count, 1], links[count, 2] = partners[place], linked[place], both[place]
            count += 1
        linked[place] = 0
    return count


@kernel
def _cut_rows(
    items: np.ndarray,
    histories: Graph,
    starts: np.ndarray,
    ratings: np.ndarray,
    rule: Rule,
    row: Row,
    scratch: Scratch,
    kept: Kept,
) -> None:
    for i, item in enumerate(items):
        found = count_row(item, histories, ratings[starts[i] : starts[i + 1]], row)
        _look_up_viewers(rule, row.partners, found, scratch.viewers)
        for snapshot in range(rule.snapshots):
            kept.cutoffs[snapshot, i] = _choose_links(item, rule, snapshot, row, found, scratch)
            end = kept.partner_offsets[snapshot, i]
            end += _runners_up(item, rule, snapshot, row, found, scratch, kept.records[snapshot, end:])
            kept.partner_offsets[snapshot, i + 1] = end
        end = kept.link_offsets[i]
        kept.link_offsets[i + 1] = end + _links(item, rule, row, found, scratch.linked, kept.links[end:])
        clean_row(row, found)


def merge_entries(entries: np.ndarray) -> np.ndarray:
    """Sort rows by their last column and then their first. Rows that agree in both become one, of their maxima."""
    return _merge_repeats(entries, np.argsort(entries[:, -1].astype(np.int64) << 32 | entries[:, 0]))


@kernel
def _merge_repeats(entries: np.ndarray, order: np.ndarray) -> np.ndarray:
    merged, end, last = np.empty_like(entries), 0, entries.shape[1] - 1
    for i, row in enumerate(order):
        prefetch(entries, order[min(i + LINE, len(order) - 1)] * entries.shape[1])
        is_new = end == 0 or merged[end - 1, 0] != entries[row, 0] or merged[end - 1, last] != entries[row, last]
        end += is_new
        for column in range(last + 1):
            value = entries[row, column]
            merged[end - 1, column] = value if is_new else max(value, merged[end - 1, column])
    return merged[:end]
