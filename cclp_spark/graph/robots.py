"""Telling robots from customers by what each does over all the events.

Most signs are a habit, such as a quick pace, together with what no person with that habit does, such as ignoring what
is popular. A habit that half of all users have is just how the data looks, and then its sign is not used.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cclp_spark.kernels.arrays import offsets_of
from cclp_spark.kernels.histories import ITEM_BITS, Sorted

COLUMNS = "steps int, habits int, signs int, repeated array<struct<node int, events int>>"
SECOND, DAY = 10**6, 86_400 * 10**6
FEWEST_STEPS = 30
QUICK_SECONDS, EVEN_SPREAD = 10, 0.35  # the second is the standard deviation of the logarithms of the gaps
SLOWEST_CRAWL = 6 * 3_600  # seconds a page
NEAR_IDS = 12  # numbers that follow each other lie this far apart at most, when sorted as text
DAILY_REPEATS = 15
MOST_EVENTS = 1_000_000
RING_USERS, RING_ITEMS, RING_REPEATS = 10, 5, 5
CRAWLER, STUCK, RING = "crawler", "stuck", "ring"
KINDS = {
    CRAWLER: "went through the catalogue like a crawler",
    RING: "pushed the same few items together",
    STUCK: "loaded the same few pages over and over",
}
SIGNS = dict.fromkeys(("next id", "near id", "quick", "even", "vast"), CRAWLER) | {"reloads": STUCK}
NARROW = len(SIGNS)  # the bit of a habit with no sign of its own: returning often to a few items


class Popularity(NamedTuple):
    events: np.ndarray  # [item]
    percentiles: np.ndarray  # [a number of events, up to `MOST_EVENTS`]: among the items
    usual: np.ndarray  # the mean percentile of an event's item


class Marks(NamedTuple):
    """What marks a robot in this data."""

    signs: int = 0  # a bit for each of `SIGNS` that is used
    pushed: tuple[int, ...] = ()  # the nodes that rings pushed

    @property
    def kind(self) -> Column:
        """Null for a customer. Columns in: `COLUMNS`."""
        bits = {kind: sum(1 << bit for bit, own in enumerate(SIGNS.values()) if own == kind) for kind in KINDS}
        holds = {kind: F.col("signs").bitwiseAND(own & self.signs) != 0 for kind, own in bits.items()}
        if self.pushed:
            holds[RING] = F.expr(f"arrays_overlap(repeated.node, array({', '.join(map(str, self.pushed))}))")
        return F.coalesce(*(F.when(own, kind) for kind, own in holds.items()))


def popularity_of(events: np.ndarray) -> Popularity:
    items = np.bincount(events.clip(max=MOST_EVENTS))
    table = (items.cumsum() - items / 2) / len(events)
    return Popularity(events, table, np.array([table.take(events - 1, mode="clip") @ events / max(events.sum(), 1)]))


def describe_users(histories: Sorted, popularity: Popularity, trusted: np.ndarray) -> dict[str, pa.Array]:
    """`COLUMNS` for a batch of users. A step leads from one time to the next; `trusted` users show no sign."""
    count, size = len(histories.starts) - 1, len(popularity.events)
    user = np.repeat(np.arange(count), np.diff(histories.starts))
    time, node = histories.rows[:, 0], histories.rows[:, 1] & ITEM_BITS
    is_step = (np.diff(user) == 0) & (np.diff(time) > 0)
    walker, gap, jump = user[1:][is_step], np.log(np.diff(time)[is_step] / SECOND), np.diff(node)[is_step]
    steps = np.bincount(walker, minlength=count)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(walker, values, count) / steps.clip(1)

    pairs, repeats = np.unique(user << 32 | node, return_counts=True)
    owner, item = pairs >> 32, pairs & ITEM_BITS
    items = np.bincount(owner)
    taste = np.bincount(owner, popularity.percentiles.take(popularity.events[item] - repeats, mode="clip")) / items
    # Items drawn evenly have a mean percentile of one half, with this spread. People choose what others choose.
    blind = taste < np.minimum(0.5 + np.maximum(0.87 / np.sqrt(items), 0.05), popularity.usual - 0.1)
    next_id, near_id = (
        np.maximum(*(mean((own > 0) & (own <= reach)) for own in (jump, -jump))) for reach in (1, NEAR_IDS)
    )
    quick, even = mean(gap < np.log(QUICK_SECONDS)) > 0.5, mean(gap**2) - mean(gap) ** 2 < EVEN_SPREAD**2
    vast = (items >= 100) & (steps >= items / 2) & ((items >= 0.8 * size) | blind & (items >= min(size / 10, 2_000)))
    reloads = steps + 1 >= DAILY_REPEATS * _item_days(user, node, time, steps + 1 >= DAILY_REPEATS * items)
    narrow = (items > 1) & (items <= RING_ITEMS) & (steps + 1 >= RING_REPEATS * items)
    aimless = blind & (items >= FEWEST_STEPS)
    habits = next_id > 0.5, near_id > 0.5, quick, even, vast, reloads, narrow
    brisk = (
        mean(gap < np.log(SLOWEST_CRAWL)) > 0.5
    )  # ids that were given out in order of first use also follow each other
    signs = brisk & (next_id > 0.85), brisk & (near_id > 0.85), quick & aimless, even & aimless, vast, reloads
    listed = (narrow & ~trusted)[owner]
    repeated = pa.StructArray.from_arrays(
        [item[listed].astype(np.int32), repeats[listed].astype(np.int32)], ["node", "events"]
    )
    return {
        "steps": pa.array(steps, pa.int32()),
        "habits": pa.array(_bits(habits), pa.int32()),
        "signs": pa.array(_bits(signs) * ((steps >= FEWEST_STEPS) & ~trusted), pa.int32()),
        "repeated": pa.ListArray.from_arrays(offsets_of(items * (narrow & ~trusted)).astype(np.int32), repeated),
    }


def tallies() -> dict[str, Column]:
    """What `judge` needs to know of all users. Columns in: `COLUMNS`."""
    habits = {f"habit_{bit}": f"count_if(steps > 1 and getbit(habits, {bit}) = 1)" for bit in range(NARROW + 1)}
    totals = habits | {"walkers": "count_if(steps > 1)", "signs": "bit_or(signs)"}
    return {name: F.expr(total) for name, total in totals.items()}


def judge(histories: DataFrame, items: DataFrame, counts: Mapping[str, int]) -> Marks:
    """A ring is many accounts that keep to a few items, and make most events of one. `items` has node and events."""
    signs = sum(1 << bit for bit in range(len(SIGNS)) if counts[f"habit_{bit}"] < counts["walkers"] / 2)
    pushed = []
    if RING_USERS <= counts[f"habit_{NARROW}"] < counts["walkers"] / 4:
        by_item = histories.select(F.inline("repeated")).groupBy("node")
        busy = by_item.agg(F.count("*").alias("users"), F.sum("events").alias("theirs")).where(f"users >= {RING_USERS}")
        pushed = busy.join(items, "node", "inner").where("2 * theirs > events").select("node").collect()
    return Marks(signs & counts["signs"], tuple(sorted(row.node for row in pushed)))


def warnings(found: Mapping[str, Mapping[str, int]]) -> list[str]:
    cure = "Their rows are in rejected/robots. Keep a user with robots.keep, or all with robots.enabled = false."
    return [
        f"Left out as robots: {own['users']:,} user{'s' * (own['users'] != 1)} with {own['rows']:,} rows, "
        f"that {KINDS[kind]}. {cure}"
        for kind, own in found.items()
    ]


def _item_days(user: np.ndarray, node: np.ndarray, time: np.ndarray, asked: np.ndarray) -> np.ndarray:
    """How many distinct pairs of an item and a day each of the `asked` users has; infinity for the others."""
    own = asked[user]
    days = np.unique(np.column_stack([user[own], node[own], time[own] // DAY]), axis=0)
    return np.where(asked, np.bincount(days[:, 0], minlength=len(asked)), np.inf)


def _bits(flags: tuple[np.ndarray, ...]) -> np.ndarray:
    return np.array(flags).T @ (1 << np.arange(len(flags)))
