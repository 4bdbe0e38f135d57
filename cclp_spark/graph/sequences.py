"""The stage that counts sequences: each item's sums and labels, and the short rows that every executor gets."""

from __future__ import annotations

from functools import partial

import numpy as np
import pyarrow as pa

from cclp_spark.graph.dimensions import Dimensions
from cclp_spark.graph.histories import Histories, baskets_in, events_in
from cclp_spark.graph.sequence_counts import NEXT_STEPS, Counting, row_schema, sequence_rows
from cclp_spark.kernels.events import UserEvents, pack_events
from cclp_spark.spark.stages import Statistics
from cclp_spark.spark.storage import Location
from cclp_spark.spark.tasks import PLAIN_PLANS, sql_settings, together, write_table

EVENTS_PER_ITEM = 10  # a user keeps this many events for each item allowed


def write_sequences(
    histories: Histories, dimensions: Dimensions, kinds: dict[str, float], limit: int, folder: Location
) -> Statistics:
    """The training snapshots' next steps are a table of their own, which ranking need not fetch."""
    spark, schema, cuts = histories.table.sparkSession, row_schema(len(dimensions.targets)), histories.unit_cuts
    total = int(histories.by_bin.sum())

    def pack(batch: pa.RecordBatch) -> UserEvents:
        events = events_in(batch, dimensions.items)
        baskets = (
            baskets_in(batch, events, dimensions.named_baskets) if dimensions.has_baskets else np.empty(0, np.uint32)
        )
        return pack_events(events, baskets, cuts, EVENTS_PER_ITEM * limit, total)

    counting = Counting.of(dimensions, tuple(kinds[kind] for kind in dimensions.kinds), histories.by_bin)
    with sql_settings(spark, PLAIN_PLANS):
        write_table(histories.by_items(pack, sequence_rows, counting, schema), folder / "sequences")
        written = spark.read.schema(schema).parquet(str(folder / "sequences"))
        steps = written.select("snapshot", "node", "statistics", NEXT_STEPS)
        tables = {"onward": "snapshot = 0"} | ({"earlier_steps": "snapshot > 0"} if dimensions.snapshots > 1 else {})
        together(spark, *(partial(write_table, steps.where(own), folder / name) for name, own in tables.items()))
    return {}
