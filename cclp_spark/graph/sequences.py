"""The stage that counts sequences: each item's sums and labels, and the short rows that every executor gets."""

from __future__ import annotations

from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import Column
from pyspark.sql import functions as F

from cclp_spark.graph.dimensions import Dimensions
from cclp_spark.graph.histories import Histories, baskets_in, events_in
from cclp_spark.graph.sequence_counts import NEXT_STEPS, Counting, row_schema, sequence_rows
from cclp_spark.kernels.arrays import offsets_of
from cclp_spark.kernels.events import UserEvents, pack_events
from cclp_spark.kernels.histories import Sorted
from cclp_spark.spark.stages import Statistics
from cclp_spark.spark.storage import Location
from cclp_spark.spark.tasks import PLAIN_PLANS, sql_settings, together, write_table

EVENTS_PER_ITEM = 10  # a user keeps this many events for each item allowed
FEWEST_RETURNING, ENOUGH_RETURNING, HIDING_USERS = 150, 1_000, 30_000


def write_sequences(
    histories: Histories,
    dimensions: Dimensions,
    kinds: dict[str, float],
    limit: int,
    item_rows: bool,
    folder: Location,
    hidden: bool = False,
) -> Statistics:
    """The training snapshots' next steps are a table of their own, which ranking need not fetch.

    `item_rows` adds the longer rows that users' lists read. If `hidden`, the last visits of a sample count nowhere.
    """
    spark, schema, cuts = histories.table.sparkSession, row_schema(len(dimensions.targets)), histories.unit_cuts
    total, hides = int(histories.by_bin.sum()), (hides_last_visit(histories) & F.lit(hidden)).alias("hides")

    def pack(batch: pa.RecordBatch) -> UserEvents:
        events = events_in(batch, dimensions.items)
        baskets = (
            baskets_in(batch, events, dimensions.named_baskets) if dimensions.has_baskets else np.empty(0, np.uint32)
        )
        if hidden:
            kept = ~(
                last_visits(events, dimensions)
                & np.repeat(batch["hides"].to_numpy(zero_copy_only=False), np.diff(events.starts))
            )
            events, baskets = (
                Sorted(offsets_of(kept)[events.starts], events.rows[kept], events.items),
                baskets[kept[: len(baskets)]],
            )
        return pack_events(events, baskets, cuts, EVENTS_PER_ITEM * limit, total)

    counting = Counting.of(dimensions, tuple(kinds[kind] for kind in dimensions.kinds), histories.by_bin, item_rows)
    with sql_settings(spark, PLAIN_PLANS):
        write_table(histories.by_items(pack, sequence_rows, counting, schema, hides), folder / "sequences")
        written = spark.read.schema(schema).parquet(str(folder / "sequences"))
        steps = written.select("snapshot", "node", "statistics", NEXT_STEPS)
        tables = {"onward": steps.where("snapshot = 0")}
        tables |= {"earlier_steps": steps.where("snapshot > 0")} if dimensions.snapshots > 1 else {}
        tables |= {"item_rows": written.select("snapshot", "node", "item_rows")} if item_rows else {}
        together(spark, *(partial(write_table, rows, folder / name) for name, rows in tables.items()))
    return {}


def few_return(histories: Histories, dimensions: Dimensions) -> bool:
    """Whether too few users have events on both sides of the later cut to learn from."""
    later = histories.table.where(F.col("last") >= (cut := histories.cut(1)[0]))
    active, returning = later.agg(F.count("*"), F.count_if(F.col("first") < cut)).collect()[0]
    return not dimensions.in_time_order or returning < min(max(active / 4, FEWEST_RETURNING), ENOUGH_RETURNING)


def hides_last_visit(histories: Histories) -> Column:
    """At most half of the users do, so that the counts stay like the night's."""
    return histories.draw < min(HIDING_USERS / max(int(histories.users[-1]), 1), 0.5)


def last_visits(events: Sorted, dimensions: Dimensions) -> np.ndarray:
    """The events of each user's last visit, unless it is their only one. Without times, that is one event."""
    lengths, time = (
        np.diff(events.starts),
        events.rows[:, 0] if dimensions.in_time_order else np.arange(len(events.rows)),
    )
    first, last = (np.repeat(time[at], lengths) for at in (events.starts[:-1], events.starts[1:] - 1))
    return (time == last) & (first < last)
