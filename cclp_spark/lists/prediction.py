"""Every item's lists. One task retrieves, scores and keeps the best of an item, so pairs are never shuffled."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cclp_spark.candidates.served import by_covisitation
from cclp_spark.graph.packing import binary_column, binary_rows
from cclp_spark.lists import making, reasons
from cclp_spark.lists.batches import PAIRS_PER_TASK, every_item, in_batches
from cclp_spark.lists.goal import ListSpec
from cclp_spark.lists.making import Entries, Listing
from cclp_spark.ranking.model import Models
from cclp_spark.spark.stages import Stages, Statistics
from cclp_spark.spark.storage import Location
from cclp_spark.spark.tasks import PLAIN_PLANS, sql_settings, task_count, write_table
from cclp_spark.store.tables import GraphStore, StoreHandle

TYPES = {
    "item": "string",
    "candidate": "string",
    "rank": "int",
    "source": "string",
    "score": "double",
    "reason": "string",
}
COUNTS = ("programs", "fallbacks")


def rank(lists: Sequence[ListSpec], models: Models, store: GraphStore, stages: Stages) -> Location:
    """Write the table of long lists: node, for each goal its entries and their scale, and co-visitation's list."""
    spark, goals = stages.spark, list({spec.goal.key: spec for spec in lists}.values())

    def write(folder: Location) -> Statistics:
        needs = set().union(*(spec.needs for spec in goals))
        queries = every_item(spark, store, needs, _tasks(spark, store, goals), None)
        schema = ", ".join(
            ["node int", *map(_columns, goals), "covisitation array<int>", *(f"{name} long" for name in COUNTS)]
        )
        rows = queries.mapInArrow(partial(_rank_rows, store.ship(spark), goals, models), schema)
        with sql_settings(spark, PLAIN_PLANS):
            counts = write_table(rows, folder, **{name: F.sum(name) for name in COUNTS})
        return {"local_learning": counts, "long_lists": {"length": making.long_length(lists[0].rules.top_k)}}

    return stages.run("ranking", write).folder


def finish(
    spark: SparkSession, long_lists: Location, lists: Sequence[ListSpec], models: Models, store: GraphStore
) -> dict[str, DataFrame]:
    """Adjust and cut the long lists. Columns out, for each list: item, candidate, rank, and its `columns`."""
    tables, handle = {}, store.ship(spark)
    for spec in lists:
        rows = spark.read.schema(f"node int, {_columns(spec)}").parquet(str(long_lists))
        if spec.rules.scopes:  # some queries may be ranked again
            rows = every_item(spark, store, spec.needs, _tasks(spark, store, [spec]), rows)
        else:
            rows = rows.withColumn("snapshot", F.lit(0))
        schema = ", ".join(f"{name} {TYPES[name]}" for name in ("item", "candidate", "rank", *spec.columns))
        tables[spec.name] = rows.mapInArrow(partial(_finish_rows, handle, spec, models), schema)
    return tables


def _columns(spec: ListSpec) -> str:
    return f"kept_{spec.goal.key} binary, scale_{spec.goal.key} double"


def _tasks(spark: SparkSession, store: GraphStore, lists: Sequence[ListSpec]) -> int:
    width = max(spec.retriever.widths(store.dimensions.bounds)[0] for spec in lists)
    return task_count(spark, store.dimensions.items * width, PAIRS_PER_TASK)


def _rank_rows(
    handle: StoreHandle, goals: Sequence[ListSpec], models: Models, rows: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """A batch's counts of programs are on its first row."""
    for snapshot, queries in in_batches(handle, goals[0].retriever, rows):
        counts, columns = Counter[str](), {"node": queries.ids}
        ranked = making.rank([Listing(snapshot, queries, spec, models[spec.model]) for spec in goals], counts)
        for spec, own in zip(goals, ranked, strict=True):
            key = spec.goal.key
            columns |= {f"kept_{key}": binary_column(own.offsets, own.rows), f"scale_{key}": own.scale}
        columns["covisitation"] = pa.nulls(len(queries), pa.list_(pa.int32()))
        if any("covisitation" in spec.goal.peers for spec in goals):
            peer = queries.pairs(by_covisitation(snapshot, queries, goals[0].rules.top_k))
            columns["covisitation"] = pa.ListArray.from_arrays(peer.offsets.astype(np.int32), peer.candidates)
        first = np.arange(len(queries)) == 0
        yield pa.record_batch(columns | {name: first * np.int64(counts[name]) for name in COUNTS})


def _finish_rows(
    handle: StoreHandle, spec: ListSpec, models: Models, rows: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    for snapshot, queries in in_batches(handle, spec.retriever, rows):
        listing, key = Listing(snapshot, queries, spec, models[spec.model]), spec.goal.key
        kept, scale = binary_rows(queries.column(f"kept_{key}"), reasons.ENTRY), queries.column(f"scale_{key}")
        entries = making.cut(listing, making.adjust(listing, Entries(queries.ids, *kept, np.array(scale))))
        (pairs, own), ids = (entries.pairs, entries.rows), snapshot.store.texts("item")
        columns = {
            "item": ids.take(pairs.left).cast(pa.string()),
            "candidate": ids.take(pairs.candidates).cast(pa.string()),
            "rank": (entries.places + 1).astype(np.int32),
            "source": reasons.sources_of(own),
            "score": own["score"].copy(),
            "reason": reasons.in_words(own, snapshot.store, [source.reason for source in spec.retriever.sources]),
        }
        yield pa.record_batch({name: columns[name] for name in ("item", "candidate", "rank", *spec.columns)})
