"""How each kind of query reaches its task: an item with the store's rows for it, and a user with their history."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cclp_spark.graph.packing import binary_rows
from cclp_spark.inputs.tables import GUEST
from cclp_spark.kernels import sequences as sq
from cclp_spark.lists.batches import PAIRS_PER_BATCH, PAIRS_PER_TASK, every_item, in_batches, in_tasks
from cclp_spark.lists.goal import ListSpec, Sample
from cclp_spark.lists.making import Entries, Listing, Pages
from cclp_spark.lists.reasons import ENTRY
from cclp_spark.ranking.model import Model
from cclp_spark.spark.tasks import task_count
from cclp_spark.store.building import histories_of
from cclp_spark.store.queries import Queries
from cclp_spark.store.sequences import statistics
from cclp_spark.store.snapshot import Snapshot
from cclp_spark.store.tables import GraphStore, StoreHandle, StoreTable
from cclp_spark.store.users import DAY, user_queries

Batches = Iterator[tuple[Snapshot, Queries]]


class Items:
    key, columns, folder = "node", "node int", "kept"
    """`columns` are those that the table of long lists keeps of a query, in this `folder` of a run's state."""

    def everyone(self, spark: SparkSession, store: GraphStore, lists: Sequence[ListSpec]) -> DataFrame:
        return every_item(spark, store, set().union(*(spec.needs for spec in lists)), _tasks(spark, store, lists), None)

    def spread(self, sample: Sample, store: GraphStore, spec: ListSpec, tasks: int) -> DataFrame:
        return in_tasks(sample.queries, store, spec.needs, tasks, dict(sample.nodes or {}))

    def for_list(self, rows: DataFrame, store: GraphStore, spec: ListSpec) -> DataFrame:
        """The long lists that a list is made from, with what its rules need in order to rank a query again."""
        if not spec.rules.scopes:
            return rows.withColumn("snapshot", F.lit(0))
        return every_item(rows.sparkSession, store, spec.needs, _tasks(rows.sparkSession, store, [spec]), rows)

    def keyed(self, table: DataFrame, store: GraphStore) -> DataFrame:
        """A list's table, with the `key` of its queries."""
        return store.items.with_nodes(table, node="item")

    def batches(self, handle: StoreHandle, spec: ListSpec, rows: Iterable[pa.RecordBatch]) -> Batches:
        return in_batches(handle, spec.retriever, rows)

    def kept(self, snapshot: Snapshot, queries: Queries) -> dict[str, np.ndarray | pa.Array]:
        """`columns`, and how often each query's page is viewed."""
        counted = snapshot.has(StoreTable.NEXT_STEPS)
        views = statistics(snapshot)[sq.LATELY, queries.ids] if counted else np.ones(len(queries))
        return {"node": queries.ids, "views": views.astype(np.float64)}


class Users(Items):
    key, columns, folder = "user", "user string, events binary, last long", "users"

    def everyone(self, spark: SparkSession, store: GraphStore, lists: Sequence[ListSpec]) -> DataFrame:
        """A guest has no page of their own."""
        histories, days = histories_of(spark, store), [spec.rules.own.active_days for spec in lists]
        users = _active(
            histories.table.where(~F.col("user").startswith(GUEST)),
            store,
            None if None in days else max(filter(None, days)),
        )
        tasks = task_count(spark, int(histories.users[-1]) * lists[0].retriever.limit, PAIRS_PER_TASK)
        return users.select("user", "events", "last").repartition(tasks, "user")

    def spread(self, sample: Sample, store: GraphStore, spec: ListSpec, tasks: int) -> DataFrame:
        return sample.queries.repartition(tasks, "user")

    def for_list(self, rows: DataFrame, store: GraphStore, spec: ListSpec) -> DataFrame:
        rows = _active(rows, store, spec.rules.own.active_days)
        if StoreTable.BLOCKED not in store.tables:
            return rows
        blocked = rows.sparkSession.read.schema("source string, user string, other int").parquet(
            str(store.tables[StoreTable.BLOCKED])
        )
        own = blocked.where(F.col("source").isin([f"{scope}.blocks" for scope in spec.rules.scopes]))
        return rows.join(own.groupBy("user").agg(F.collect_set("other").alias("blocked")), "user", "left")

    def keyed(self, table: DataFrame, store: GraphStore) -> DataFrame:
        return table

    def batches(self, handle: StoreHandle, spec: ListSpec, rows: Iterable[pa.RecordBatch]) -> Batches:
        store, at_once = handle.open(), max(PAIRS_PER_BATCH // spec.retriever.limit, 1)
        for batch in rows:
            numbers = batch["snapshot"].to_numpy() if "snapshot" in batch.schema.names else np.zeros(len(batch), int)
            for number in np.unique(numbers).tolist():
                own, snapshot = batch.filter(numbers == number), store.snapshot(number)
                yield from (
                    (snapshot, user_queries(own[at : at + at_once], store.dimensions))
                    for at in range(0, len(own), at_once)
                )

    def kept(self, snapshot: Snapshot, queries: Queries) -> dict[str, np.ndarray | pa.Array]:
        return {name: queries.column(name) for name in ("user", "events", "last")} | {"views": np.ones(len(queries))}


ASKERS = {"item": Items(), "user": Users()}


def long_lists_in(batches: Batches, spec: ListSpec, model: Model, pages: Pages) -> Iterator[tuple[Listing, Entries]]:
    for snapshot, queries in batches:
        kept, scale = (queries.column(f"{name}_{spec.goal.key}") for name in ("kept", "scale"))
        yield (
            Listing(snapshot, queries, spec, model, pages),
            Entries(queries.ids, *binary_rows(kept, ENTRY), np.array(scale)),
        )


def _tasks(spark: SparkSession, store: GraphStore, lists: Sequence[ListSpec]) -> int:
    width = max(spec.retriever.widths(store.dimensions.bounds)[0] for spec in lists)
    return task_count(spark, store.dimensions.items * width, PAIRS_PER_TASK)


def _active(users: DataFrame, store: GraphStore, days: float | None) -> DataFrame:
    return users if days is None else users.where(F.col("last") >= store.dimensions.last_event - int(days * DAY))
