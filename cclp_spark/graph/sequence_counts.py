"""The rows of the `sequences` table: one for each item and snapshot, with its sums, statistics and labels."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from cclp_spark.graph.dimensions import Dimensions, popularity, recent_users, tiers_by
from cclp_spark.graph.packing import binary_column
from cclp_spark.kernels import counts
from cclp_spark.kernels import sequences as sq
from cclp_spark.kernels.arrays import Graph, offsets_of, uniform
from cclp_spark.kernels.events import GAP_SECONDS, MOST_KINDS, TIME_UNITS, UserEvents
from cclp_spark.kernels.histories import BINS, PERIODS, index_partition
from cclp_spark.kernels.selection import first_of_each
from cclp_spark.kernels.sparse import entries_of

ITEMS_PER_BATCH = 1024
UNITS_PER_PERIOD = TIME_UNITS // 10
HALF_LIVES = (0.005, 0.03, 0.2, 0.04, 0.1)  # as shares of the events, in the order of `Plan.fade`
SOON_SECONDS = 600
BACKWARD = 0.5  # what a step back counts for, beside one ahead
MOST_LABELS = 400
# The items of an earlier snapshot that get full rows. Training draws a few thousand; users' lists read any item's.
TRAINING_ITEMS, TRAINING_ITEMS_FOR_USERS = 20_000, 120_000
NEXT_STEPS_SHARE = 0.8  # of the partners that an item keeps by one measure
# A record's sums: those ahead, those behind, and then these. The last is followed by one for each pair of kinds.
TIED, COMMON, BASKETS, BY_KIND = range(sq.TIED, sq.TIED + 4)
NEXT_STEP = np.dtype([("partner", "i4"), ("share", "f2"), ("both_root", "f2")])
NEXT_STEPS = "onward"  # the stored name of the column that holds those
ITEM_ROW_SUMS = [sq.AHEAD + sq.FADING, sq.DIRECT, sq.AHEAD, sq.BEHIND, COMMON]
ITEM_ROW = np.dtype([("partner", "i4"), ("roots", "f2", (len(ITEM_ROW_SUMS),))])
LABEL = np.dtype([("partner", "i4"), ("steps", "f4")])


def record_type(dimensions: Dimensions) -> np.dtype:
    """Sums are stored as square roots, which half precision can hold."""
    sums = BY_KIND + dimensions.kind_columns**2
    counted = len(counts.NAMES) if dimensions.verb else 2  # before format version 3, two that were not exact
    return np.dtype([("partner", "i4"), ("counts", "u2", (counted,)), ("roots", "f2", (sums,))])


def row_schema(targets: int) -> str:
    labels = (f"steps_{number} double, labels_{number} binary" for number in range(targets))
    return ", ".join(
        [f"snapshot int, node int, statistics binary, {NEXT_STEPS} binary, records binary, item_rows binary", *labels]
    )


@dataclass(frozen=True)
class Counting:
    """What every task is given."""

    dimensions: Dimensions
    kind_weights: tuple[float, ...]
    preference: np.ndarray  # [snapshot]: `Plan.preference`
    keep: np.ndarray  # [snapshot]: `Plan.keep`
    weight: np.ndarray  # [snapshot]: `Plan.weight`
    item_rows: bool

    @staticmethod
    def of(
        dimensions: Dimensions, kind_weights: tuple[float, ...], by_bin: np.ndarray, item_rows: bool = False
    ) -> Counting:
        """`by_bin` holds each item's new users by time bin. Partners that are popular now are kept first."""
        preference = np.empty((dimensions.snapshots, 2, dimensions.items), np.float32)
        keep = np.empty((dimensions.snapshots, dimensions.items), np.int16)
        weight, opened = np.ones(keep.shape, np.float32), by_bin.any(axis=1)
        widths = np.array([tier.per_source for tier in dimensions.tiers])
        most = TRAINING_ITEMS_FOR_USERS if item_rows else TRAINING_ITEMS
        for number in range(dimensions.snapshots):
            so_far = by_bin[:, : BINS - number * BINS // PERIODS]
            users = so_far.sum(axis=1)
            lately = 0.1 + (so_far[:, -3:].sum(axis=1) if dimensions.in_time_order else users / 20)
            preference[number] = lately**0.3, (users + 5.0) ** -0.4 * lately**0.2
            traffic = popularity(recent_users(so_far), dimensions.in_time_order)
            keep[number], root = widths[tiers_by(traffic)], np.sqrt(traffic + 1) * opened
            if number and opened.sum() > most:
                chance = np.minimum(most * root / root.sum(), 1)
                weight[number] = (uniform(dimensions.seed, -4, number, np.arange(len(root))) < chance) / chance.clip(
                    1e-9
                )
        return Counting(dimensions, kind_weights, preference, keep, weight, item_rows)

    def plan(self, snapshot: int) -> sq.Plan:
        dimensions, end = self.dimensions, TIME_UNITS - UNITS_PER_PERIOD * snapshot
        age = np.maximum(end - 0.5 - np.arange(TIME_UNITS), 0) / end * dimensions.in_time_order
        fade = 0.5 ** (age[:, None] / HALF_LIVES)
        fade[:, sq.FADE_SAMPLE] += 0.1
        weights = np.ones(MOST_KINDS)
        weights[: len(self.kind_weights)] = np.array(self.kind_weights) / min(self.kind_weights, default=1)
        kinds = dimensions.kind_columns
        measures = [(sq.AHEAD, sq.BEHIND), (sq.AHEAD + sq.FRESH, sq.BEHIND + sq.FRESH), (sq.DIRECT, sq.DIRECT)]
        measures += [(sq.BASKETS, sq.BASKETS)] * dimensions.has_baskets
        measures += [(sq.BY_KIND, sq.BY_KIND + kinds * (kinds - 1))] * bool(kinds)  # ending in the weightiest kind
        return sq.Plan(
            end,
            end + UNITS_PER_PERIOD,
            *sq.mean_nearness(),
            fade,
            (1 + GAP_SECONDS / SOON_SECONDS) ** -0.4,
            weights,
            np.minimum(np.arange(MOST_KINDS), max(kinds - 1, 0)),
            kinds,
            dimensions.has_baskets,
            np.array(measures),
            self.preference[snapshot],
            self.keep[snapshot],
            self.weight[snapshot],
        )


def sequence_rows(users: tuple[np.ndarray, ...], items: np.ndarray, counting: Counting) -> Iterator[pa.RecordBatch]:
    """Rows of `row_schema` for `items`, given the events of all their users."""
    dimensions, events = counting.dimensions, UserEvents(*(*users, np.empty(0, np.uint32))[:5])
    slot_of = np.full(dimensions.items, -1, np.int32)
    slot_of[items] = np.arange(len(items))
    starts, found = index_partition(Graph(events.offsets, events.entries), slot_of, len(items))
    plans = [counting.plan(number) for number in range(dimensions.snapshots)]
    slot_of[:] = -1
    tallies = sq.new_tallies(dimensions.items, sq.BY_KIND + dimensions.kind_columns**2)
    for first in range(0, len(items), ITEMS_PER_BATCH):
        some, bounds = items[first : first + ITEMS_PER_BATCH], starts[first : first + ITEMS_PER_BATCH + 1]
        own = found[bounds[0] : bounds[-1]]
        given = some, events, bounds - bounds[0], own, sq.look_up(events, own)
        for number, plan in enumerate(plans):
            labels: dict[str, pa.Array] = {}
            asked = np.full(len(some), number == 0)
            for place, target in enumerate(dimensions.targets):
                steps, offsets, records = np.zeros(len(some)), np.zeros(len(some) + 1, np.int64), np.empty(0, LABEL)
                if number:
                    steps, offsets, *fields = sq.count_labels(*given, target, MOST_LABELS, plan, tallies)
                    records = np.rec.fromarrays(fields, LABEL)
                labels |= {f"steps_{place}": steps, f"labels_{place}": binary_column(offsets, records)}
                asked |= steps > 0
            statistics, offsets, partners, columns = sq.count_rows(*given, plan, tallies)
            exact = None if number else counts.exact_counts(*given[1:4], Graph(offsets, partners), slot_of)
            widths = NEXT_STEPS_SHARE * plan.keep[some]
            sums = _columns(statistics, offsets, partners, columns, exact, asked, widths, counting)
            yield pa.record_batch({"snapshot": np.full(len(some), number, np.int32), "node": some} | sums | labels)


def _columns(
    statistics: np.ndarray,
    offsets: np.ndarray,
    partners: np.ndarray,
    columns: np.ndarray,
    exact: np.ndarray | None,
    asked: np.ndarray,
    widths: np.ndarray,
    counting: Counting,
) -> dict[str, pa.Array]:
    """Only items that are `asked` about, in training or at night, keep their records."""
    # Partners come in the order in which users were read, which must not settle ties or round sums later.
    order = np.argsort(np.repeat(np.arange(len(asked)), np.diff(offsets)) << 32 | partners)
    kept = order[entries_of(offsets, np.flatnonzero(asked))[1]]
    records = np.empty(len(kept), record_type(counting.dimensions))
    records["partner"], records["counts"] = partners[kept], counts.UNKNOWN if exact is None else exact[kept]
    stored = np.r_[: sq.TIED + 1, sq.COMMON, sq.BASKETS : columns.shape[1]]
    records["roots"], short = _roots(columns, kept, stored), np.empty(len(order) * counting.item_rows, ITEM_ROW)
    short["partner"], short["roots"] = (
        partners[order[: len(short)]],
        _roots(columns, order[: len(short)], stored[ITEM_ROW_SUMS]),
    )
    return {
        "statistics": binary_column(np.arange(len(statistics) + 1), statistics.astype(np.float32)),
        NEXT_STEPS: _next_steps(offsets, partners, columns, order, widths),
        "records": binary_column(offsets_of(np.diff(offsets) * asked), records),
        "item_rows": binary_column(offsets * counting.item_rows, short),
    }


def _roots(columns: np.ndarray, rows: np.ndarray, which: np.ndarray) -> np.ndarray:
    sums = columns.take(rows, axis=0).take(which, axis=1)
    np.sqrt(np.divide(sums, sq.UNIT, out=sums), out=sums)
    return np.minimum(sums, np.finfo(np.float16).max, out=sums).astype(np.float16)


def _next_steps(
    offsets: np.ndarray, partners: np.ndarray, sums: np.ndarray, order: np.ndarray, widths: np.ndarray
) -> pa.Array:
    """The short rows that any query may read: each item's likeliest next steps, the best first."""
    weight = (sums[:, sq.AHEAD + sq.FADING] + BACKWARD * sums[:, sq.BEHIND + sq.FADING])[order]
    rows, places = first_of_each(offsets, -weight, int(widths.max()))
    owner = np.searchsorted(offsets, rows, side="right") - 1
    kept = (weight[rows] > 0) & (places < widths[owner])
    rows, owner = rows[kept], owner[kept]
    share = weight[rows] / np.bincount(owner, weight[rows], len(offsets))[owner]
    both = np.sqrt((sums[order[rows], sq.AHEAD] + sums[order[rows], sq.BEHIND]) / sq.UNIT).clip(
        max=np.finfo(np.float16).max
    )
    steps = np.rec.fromarrays([partners[order[rows]], share, both], NEXT_STEP)
    return binary_column(offsets_of(np.bincount(owner, minlength=len(offsets) - 1)), steps)
