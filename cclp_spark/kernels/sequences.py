"""Counting what users opened before and after one item, and what they went on to in the period that followed.

An event adds 1/d to the pair that it forms with the event d places later, up to `WINDOW`. Where times are equal, it
adds the mean over all orders. Sums are in fixed point, so the order in which users are read does not show.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cclp_spark.kernels.events import (
    FIRST,
    GAP_BITS,
    KIND_SHIFT,
    LONGEST_GROUP,
    MOST_KINDS,
    SAME_TIME,
    TIME_SHIFT,
    UserEvents,
    basket_around,
    end_before,
    full_weight,
    group_end,
    group_start,
    pair_weight,
)
from cclp_spark.kernels.histories import ITEM_SHIFT
from cclp_spark.kernels.jit import LINE, inner_kernel, kernel, prefetch
from cclp_spark.kernels.selection import best_above

WINDOW = 10
UNIT = 2.0**24
SUMS = ("ever", "direct", "fading", "fresh", "soon")
EVER, DIRECT, FADING, FRESH, SOON = range(len(SUMS))
# Columns of a partner. Each of the first three is followed by the rest of `SUMS`; the last by a column for each pair
# of kinds.
AHEAD, BEHIND, TIED, COMMON, TAKEN, BASKETS, BY_KIND = 0, 5, 10, 15, 16, 17, 18
# Columns of an item's statistics, after its totals ahead and behind. The last is followed by one for each kind.
USERS, EVENTS, FIRST_SEEN, LAST_SEEN, SAMPLED, TODAY, LATELY, SEASON, OF_KIND = range(10, 19)
# Columns of `Plan.fade`.
FADE_TODAY, FADE_LATELY, FADE_FADING, FADE_FRESH, FADE_SAMPLE = range(5)
BASKET_GOAL = 0
LOOK_AHEAD = LONGEST_GROUP  # events searched for the next one of a wanted kind
MOST_EVENTS = 2_500  # of one item; more are sampled
COMMON_BUDGET = 60_000  # entries read for one item's common users
FURTHEST = 5  # of those, each way in one history, for each partner kept
COUNT_BITS = 16


class Plan(NamedTuple):
    """How one snapshot is counted."""

    end: int  # the first unit of time that it lacks
    labels_end: int
    between: np.ndarray  # [size of one group, events in between, size of the other]: the mean of 1/d
    within: np.ndarray  # [size of a group]: the same for two of its events, in a given direction
    fade: np.ndarray  # [time unit, half-life]
    soon: np.ndarray  # [gap]
    kind_weight: np.ndarray
    kind_column: np.ndarray  # kinds beyond the last column share it
    kind_columns: int
    baskets: bool
    measures: np.ndarray  # rows of two columns, by whose sum partners are kept
    preference: np.ndarray  # [0 for those measures or 1 for common users, item]
    keep: np.ndarray  # [item]: partners by each measure
    weight: np.ndarray  # [item]: how many it stands for as a query; at 0 it gets no labels and no common users


class Tallies(NamedTuple):
    place: np.ndarray  # [node]: one more than its place among the partners, or 0
    partners: np.ndarray
    sums: np.ndarray  # [place, column]
    found: np.ndarray  # the number of places in use
    common: np.ndarray  # [node]: weighted common users << `COUNT_BITS` | their number
    sharing: np.ndarray  # the nodes that have any
    priority: np.ndarray
    scores: np.ndarray
    nodes: np.ndarray


def new_tallies(size: int, columns: int) -> Tallies:
    places = np.zeros(size, np.int32), np.empty(size, np.int32), np.zeros((size, columns), np.int64)
    common = np.zeros(size, np.int64), np.empty(size + 1, np.int32)
    return Tallies(*places, np.zeros(1, np.int64), *common, np.empty(size), np.empty(size), np.empty(size, np.int32))


def mean_nearness() -> tuple[np.ndarray, np.ndarray]:
    """`Plan.between` and `Plan.within`."""
    sizes, places = np.arange(LONGEST_GROUP + 1), np.arange(LONGEST_GROUP)
    distance = 1 + places[:, None, None] + np.arange(WINDOW)[:, None] + places
    between = np.zeros((len(sizes), WINDOW, len(sizes)))
    between[1:, :, 1:] = ((distance <= WINDOW) / distance).cumsum(0).cumsum(2) / (sizes[1:, None, None] * sizes[1:])
    steps = np.arange(1, WINDOW + 1)
    return between, (np.maximum(sizes[:, None] - steps, 0) / steps).sum(axis=1) / np.maximum(sizes * (sizes - 1), 1)


@inner_kernel
def _item(entry: int) -> np.uint32:
    return np.uint32(entry >> ITEM_SHIFT)  # unsigned: no test for wrap-around


@inner_kernel
def _kind(entry: int) -> np.uint32:
    return np.uint32(entry >> KIND_SHIFT & MOST_KINDS - 1)


@inner_kernel
def _is_of(kinds: int, entry: int) -> bool:
    return kinds >> np.int64(_kind(entry)) & 1 == 1


@inner_kernel
def _place(tallies: Tallies, node: np.uint32) -> np.uint32:
    if tallies.place[node] == 0:
        tallies.partners[tallies.found[0]] = node
        tallies.found[0] += 1
        tallies.place[node] = tallies.found[0]
    return np.uint32(tallies.place[node] - 1)


@inner_kernel
def _clean(tallies: Tallies) -> None:
    for place in range(tallies.found[0]):
        tallies.place[tallies.partners[place]] = 0
        for column in range(tallies.sums.shape[1]):
            tallies.sums[place, column] = 0
    tallies.found[0] = 0


@inner_kernel
def _add_group(
    events: UserEvents,
    at: int,
    low: int,
    high: int,
    side: int,
    near: float,
    direct: float,
    gap: int,
    plan: Plan,
    to: Tallies,
) -> None:
    """Pair the event `at` with those of [low, high). The later of the two sets a pair's age."""
    sums, when = to.sums, events.marks[max(at, low)] >> TIME_SHIFT
    fading, fresh, soon = near * plan.fade[when, FADE_FADING], near * plan.fade[when, FADE_FRESH], near * plan.soon[gap]
    by_kind = BY_KIND + plan.kind_columns * plan.kind_column[_kind(events.entries[at])]
    for position in range(np.uint64(low), np.uint64(high)):
        place, kind = _place(to, _item(events.entries[position])), _kind(events.entries[position])
        weight = plan.kind_weight[kind]
        sums[place, side + EVER] += np.int64(weight * near)
        sums[place, side + DIRECT] += np.int64(weight * direct)
        sums[place, side + FADING] += np.int64(weight * fading)
        sums[place, side + FRESH] += np.int64(weight * fresh)
        sums[place, side + SOON] += np.int64(weight * soon)
        if plan.kind_columns and side != BEHIND:
            sums[place, by_kind + plan.kind_column[kind]] += np.int64(near)


@inner_kernel
def _add_window(events: UserEvents, user: int, at: int, high: int, weight: float, plan: Plan, to: Tallies) -> None:
    entries, marks, low = events.entries, events.marks, events.offsets[user]
    first, last = group_start(marks, at), group_end(marks, at, high)
    size = last - first
    if size > 1:
        _add_group(events, at, first, last, TIED, weight * plan.within[size], weight / size, SAME_TIME, plan, to)
    for side in (AHEAD, BEHIND):
        passed, gap, start, end = 0, 0, first, last
        while passed < WINDOW and (end < high if side == AHEAD else start > low):
            gap = max(gap, marks[end if side == AHEAD else start] & GAP_BITS)
            if side == AHEAD:
                start, end = end, group_end(marks, end, high)
            else:
                start, end = group_start(marks, start - 1), start
            share = weight / 2 if gap == SAME_TIME else weight  # as likely before as after
            near, direct = share * plan.between[size, passed, end - start], share * (passed == 0) / size / (end - start)
            _add_group(events, at, start, end, TIED if gap == SAME_TIME else side, near, direct, gap, plan, to)
            passed += end - start
    if plan.baskets:
        start, end = basket_around(entries, at, high)
        for position in range(start, end):
            to.sums[_place(to, _item(entries[position])), BASKETS] += np.int64(weight)


@inner_kernel
def _add_common(entries: np.ndarray, low: int, high: int, weight: float, count: int, to: Tallies) -> int:
    """Returns the new `count` of nodes in `to.sharing`."""
    common, sharing, share = to.common, to.sharing, np.int64(weight) << COUNT_BITS | 1
    for position in range(np.uint64(low), np.uint64(high)):
        prefetch(common, _item(entries[position]))
    for position in range(np.uint64(low), np.uint64(high)):
        node, first = _item(entries[position]), np.int64(entries[position] & FIRST)
        sharing[np.uint64(count)] = node
        count += first & (common[node] == 0)
        common[node] += share * first
    return count


@inner_kernel
def _add_labels(events: UserEvents, at: int, high: int, kinds: int, weight: float, plan: Plan, to: Tallies) -> None:
    """The chance of each event to be the next of the wanted `kinds`; or 1 for the rest of the basket."""
    entries, marks = events.entries, events.marks
    if kinds == BASKET_GOAL:
        start, end = basket_around(entries, at, high)
        for position in range(start, end):
            if marks[position] >> TIME_SHIFT >= plan.end:
                to.sums[_place(to, _item(entries[position])), 0] += np.int64(weight)
        return
    start = group_start(marks, at)
    while weight > 0 and start < min(high, at + 1 + LOOK_AHEAD):
        end, wanted = group_end(marks, start, high), 0
        for position in range(start, end):
            wanted += position != at and _is_of(kinds, entries[position])
        if wanted:
            weight /= wanted + (start <= at)  # in its own group the event may as well come last
            for position in range(start, end):
                if position != at and _is_of(kinds, entries[position]) and marks[position] >> TIME_SHIFT >= plan.end:
                    to.sums[_place(to, _item(entries[position])), 0] += np.int64(weight)
            weight *= start <= at
        start = end


@kernel
def look_up(events: UserEvents, found: np.ndarray) -> np.ndarray:
    """For each (user, place): its unit of time, the one a little later, its flags and kind, a hash, its weight."""
    offsets, entries, marks, weights, _ = events
    facts = np.empty((len(found), 5), np.int16)
    for i in range(len(found)):
        prefetch(offsets, found[min(i + 16, len(found) - 1), 0])
        soon = offsets[found[min(i + 8, len(found) - 1), 0]] + found[min(i + 8, len(found) - 1), 1]
        prefetch(marks, soon)
        prefetch(marks, soon + LOOK_AHEAD)
        prefetch(entries, soon)
        prefetch(weights, soon)
        low, high = offsets[found[i, 0]], offsets[found[i, 0] + 1]
        at = low + found[i, 1]
        mixed = np.uint64((np.int64(entries[max(at - 1, low)]) << 31) + (np.int64(marks[at]) << 15) + found[i, 1])
        for _ in range(2):
            mixed = (mixed ^ mixed >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9)
        facts[i, 0], facts[i, 1] = marks[at] >> TIME_SHIFT, marks[min(at + LOOK_AHEAD, high - 1)] >> TIME_SHIFT
        facts[i, 2], facts[i, 3] = entries[at] & (1 << ITEM_SHIFT) - 1, mixed >> np.uint64(49)
        facts[i, 4] = weights[at]
    return facts


@inner_kernel
def _weight_in_sample(chance: float, drawn: int) -> float:
    """0 for an event that is left out, and else one over its chance."""
    odds = min(np.ceil(chance * 2**15), 2**15)
    return UNIT * 2**15 / odds if drawn < odds else 0.0


@inner_kernel
def _describe(facts: np.ndarray, plan: Plan, statistics: np.ndarray) -> float:
    """Write the item's counts and popularity. Returns the factor that turns `FADE_SAMPLE` into an event's chance."""
    today = lately = season = sampled = events = count = np.int64(0)
    first, last = plan.end, 0
    for i in range(len(facts)):
        when = facts[i, 0]
        if when < plan.end:
            statistics[USERS] += facts[i, 2] & FIRST
            events, count = events + np.int64(UNIT * pair_weight(facts[i, 4])), count + 1
            weight = UNIT * full_weight(facts[i, 4])
            if plan.kind_columns:
                statistics[OF_KIND + plan.kind_column[facts[i, 2] >> KIND_SHIFT]] += 1
            first, last = min(first, when), max(last, when + 1)
            today += np.int64(weight * plan.fade[when, FADE_TODAY])
            lately += np.int64(weight * plan.fade[when, FADE_LATELY])
            season += np.int64(weight * plan.fade[when, FADE_FADING])
            sampled += np.int64(UNIT * plan.fade[when, FADE_SAMPLE])
    statistics[FIRST_SEEN], statistics[LAST_SEEN] = 1 - first / plan.end, 1 - last / plan.end
    statistics[TODAY], statistics[LATELY], statistics[SEASON] = today / UNIT, lately / UNIT, season / UNIT
    statistics[EVENTS], statistics[SAMPLED] = events / UNIT, count > MOST_EVENTS
    return MOST_EVENTS * UNIT / sampled if statistics[SAMPLED] else np.inf


@inner_kernel
def _prefetch_events(events: UserEvents, found: np.ndarray, i: int, place: np.ndarray) -> None:
    """Histories and nodes lie far apart, so what the next three events will read is asked for, in stages."""
    (offsets, entries, marks, _, _), last = events, len(found) - 1
    prefetch(offsets, found[min(i + 3, last), 0])
    user, at = found[min(i + 2, last), 0], found[min(i + 2, last), 1]
    prefetch(marks, offsets[user + 1] - 1)
    for step in (-LINE, 0, LINE):
        prefetch(entries, offsets[user] + at + step)
        prefetch(marks, offsets[user] + at + step)
    user, at = found[min(i + 1, last), 0], found[min(i + 1, last), 1]
    for position in range(offsets[user] + max(at - WINDOW, 0), min(offsets[user] + at + WINDOW + 1, offsets[user + 1])):
        prefetch(place, _item(entries[np.uint64(position)]))


@inner_kernel
def _count_item(
    item: int, events: UserEvents, found: np.ndarray, facts: np.ndarray, plan: Plan, to: Tallies, statistics: np.ndarray
) -> int:
    """Fill the tallies, with the item itself in place 0. Returns the number of nodes in `to.sharing`."""
    factor, sharing = _describe(facts, plan, statistics), 0
    reach = min(COMMON_BUDGET // 2 // int(max(min(statistics[USERS], MOST_EVENTS), 1)), FURTHEST * plan.keep[item])
    _place(to, np.uint32(item))
    for i in range(len(found)):
        weight = _weight_in_sample(factor * plan.fade[facts[i, 0], FADE_SAMPLE], facts[i, 3])
        if weight and facts[i, 0] < plan.end:
            _prefetch_events(events, found, i, to.place)
            user, low = found[i, 0], events.offsets[found[i, 0]]
            at, high = low + found[i, 1], end_before(events.marks, low, events.offsets[user + 1], plan.end)
            _add_window(events, user, at, high, weight * pair_weight(facts[i, 4]), plan, to)
            if facts[i, 2] & FIRST and plan.weight[item]:
                start, end = max(low, at - reach), min(high, at + 1 + reach)
                sharing = _add_common(events.entries, start, end, weight / np.sqrt(high - low), sharing, to)
    to.common[item], totals = 0, to.sums[0]  # the item's own sums are of no use
    for column in range(TIED):
        totals[column] = 0
    for place in range(1, to.found[0]):
        for column in range(TIED):
            to.sums[place, column] += to.sums[place, TIED + column % len(SUMS)]
            totals[column] += to.sums[place, column]
    for column in range(TIED):
        statistics[column] = totals[column] / UNIT
    return sharing


@inner_kernel
def _best_by(measure: int, sharing: int, limit: int, plan: Plan, to: Tallies) -> int:
    """Put the best partners in `to.nodes`, and return their number. After `Plan.measures` come common users."""
    if measure == len(plan.measures):
        common, nodes, preference, priority = to.common, to.sharing, plan.preference[1], to.priority
        for i in range(sharing):
            prefetch(preference, nodes[min(i + 2 * LINE, sharing - 1)])
            priority[i] = (common[np.uint32(nodes[i])] >> COUNT_BITS) * preference[np.uint32(nodes[i])]
        return best_above(0.0, to.priority[:sharing], to.sharing, limit, to.scores, to.nodes)
    one, other = plan.measures[measure, 0], plan.measures[measure, 1]
    for place in range(1, to.found[0]):
        to.priority[place] = (to.sums[place, one] + to.sums[place, other]) * plan.preference[0, to.partners[place]]
    return best_above(0.0, to.priority[1 : to.found[0]], to.partners[1:], limit, to.scores, to.nodes)


@kernel
def count_rows(
    items: np.ndarray,
    events: UserEvents,
    starts: np.ndarray,
    found: np.ndarray,
    facts: np.ndarray,
    plan: Plan,
    to: Tallies,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each item's statistics, and its best partners by each measure: their offsets, nodes and columns.

    Item i has found[starts[i]:starts[i + 1]]. Ahead and behind both include what was tied.
    """
    statistics, most = np.zeros((len(items), OF_KIND + plan.kind_columns)), 0
    for item in items:
        most += (len(plan.measures) + 1) * plan.keep[item]
    offsets, partners = np.zeros(len(items) + 1, np.int64), np.empty(most, np.int32)
    columns, end = np.empty((most, to.sums.shape[1]), np.float32), 0
    for i, item in enumerate(items):
        own = slice(starts[i], starts[i + 1])
        sharing = _count_item(item, events, found[own], facts[own], plan, to, statistics[i])
        for measure in range(len(plan.measures) + 1):
            for node in to.nodes[: _best_by(measure, sharing, plan.keep[item], plan, to)]:
                sums = to.sums[_place(to, np.uint32(node))]
                if not sums[TAKEN]:
                    sums[COMMON], sums[TAKEN], partners[end] = to.common[node] >> COUNT_BITS, 1, node
                    for column in range(len(sums)):
                        columns[end, column] = sums[column]
                    end += 1
        offsets[i + 1] = end
        for node in to.sharing[:sharing]:
            to.common[node] = 0
        _clean(to)
    return statistics, offsets, partners[:end], columns[:end]


@kernel
def count_labels(
    items: np.ndarray,
    events: UserEvents,
    starts: np.ndarray,
    found: np.ndarray,
    facts: np.ndarray,
    kinds: int,
    most: int,
    plan: Plan,
    to: Tallies,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each item's steps to other items after the snapshot, and the `most` that it led to: offsets, nodes and steps."""
    steps, offsets, end = np.zeros(len(items)), np.zeros(len(items) + 1, np.int64), 0
    partners, gains = np.empty(len(items) * most, np.int32), np.empty(len(items) * most, np.float32)
    for i, item in enumerate(items):
        _place(to, np.uint32(item))
        asked = total = 0
        for j in range(starts[i], starts[i + 1]):
            asked += facts[j, 0] < plan.labels_end and facts[j, 1] >= plan.end
        for j in range(starts[i], starts[i + 1]):
            if facts[j, 0] < plan.labels_end and facts[j, 1] >= plan.end:
                weight = (
                    _weight_in_sample(MOST_EVENTS / asked, facts[j, 3]) * plan.weight[item] * full_weight(facts[j, 4])
                )
                if weight:
                    low, high = events.offsets[found[j, 0]], events.offsets[found[j, 0] + 1]
                    high = end_before(events.marks, low, high, plan.labels_end)
                    _add_labels(events, low + found[j, 1], high, kinds, weight, plan, to)
        for place in range(1, to.found[0]):
            to.priority[place], total = to.sums[place, 0], total + to.sums[place, 0]
        for best in range(best_above(0.0, to.priority[1 : to.found[0]], to.partners[1:], most, to.scores, to.nodes)):
            partners[end], gains[end] = to.nodes[best], to.scores[best] / UNIT
            end += 1
        steps[i], offsets[i + 1] = total / UNIT, end
        _clean(to)
    return steps, offsets, partners[:end], gains[:end]
