"""Handing queries to tasks, each with the rows of the store that only it needs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cclp_spark.candidates.fusion import Retriever
from cclp_spark.spark.tasks import numbers_below
from cclp_spark.store.partners import with_partners
from cclp_spark.store.parts import GraphStore, Part, StoreHandle
from cclp_spark.store.snapshot import Snapshot

PAIRS_PER_BATCH = 100_000
MOST_BATCHES = 400


def every_item(spark: SparkSession, store: GraphStore, tasks: int, kept: DataFrame | None, links: bool) -> DataFrame:
    """Columns out: snapshot (0), node, its rows, and those of `kept`. Only `links` needs co-view partners."""
    if Part.SEQUENCES in store.parts:
        queries = store.table(spark, Part.SEQUENCES).where("snapshot = 0")
    else:
        numbers = numbers_below(spark, store.dimensions.items)
        queries = numbers.select(F.lit(0).alias("snapshot"), F.col("id").cast("int").alias("node"))
    queries = queries.repartition(tasks, "node")
    queries = with_partners(queries, store, 0, tasks) if links else queries
    return queries if kept is None else queries.join(kept.repartition(tasks, "node"), "node", "inner")


def in_batches(handle: StoreHandle, retriever: Retriever, rows: Iterable[pa.RecordBatch]) -> Iterator[Snapshot]:
    """Snapshots that each hold a batch of the queries, all of one tier."""
    store = handle.open()
    for batch in rows:
        numbers, nodes = batch["snapshot"].to_numpy(), batch["node"].to_numpy()
        for number in np.unique(numbers).tolist():
            snapshot, own = store.snapshot(number), np.flatnonzero(numbers == number)
            tiers = snapshot.tiers[nodes[own]]
            for tier in np.unique(tiers):
                # Kernels make scratch as long as the catalogue for each batch, so batches grow with it.
                width = retriever.widths(store.dimensions.tiers[tier])[0]
                at_once = max(PAIRS_PER_BATCH // width, store.dimensions.items // MOST_BATCHES, 1)
                places = own[tiers == tier]  # rows are long, so only those of one batch are copied
                for some in np.array_split(places, -(-len(places) // at_once)):
                    yield snapshot.for_queries(batch.take(some))
