"""Handing queries to tasks, each with the rows of the store that only it needs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cclp_spark.candidates.fusion import Retriever
from cclp_spark.graph.packing import binary_column, binary_rows
from cclp_spark.graph.shuffling import partition_keys
from cclp_spark.kernels.arrays import SparseRows, offsets_of
from cclp_spark.spark.tasks import numbers_below, parallelism, task_count
from cclp_spark.store import partners
from cclp_spark.store.parts import RUNNERS_UP, SEQUENCES, Part
from cclp_spark.store.queries import Queries
from cclp_spark.store.snapshot import OpenStore, Snapshot
from cclp_spark.store.tables import GraphStore, StoreHandle, StoreTable

PAIRS_PER_TASK, PAIRS_PER_BATCH = 3_000_000, 100_000
MOST_BATCHES = 400
ENTRIES_PER_TASK, FEWEST_ENTRIES = 4_000_000, 2_000_000
SENT = "key int, snapshot int, entries binary"
Asked = dict[int, np.ndarray | None]
"""By snapshot, the nodes of the queries, or None for all."""


def every_item(
    spark: SparkSession, store: GraphStore, needs: set[Part], tasks: int, more: DataFrame | None
) -> DataFrame:
    """Columns out: snapshot (0), node, the rows that these parts have for it, and those of `more`."""
    queries = numbers_below(spark, store.dimensions.items).selectExpr("0 as snapshot", "cast(id as int) as node")
    if SEQUENCES in needs:
        queries = store.table(spark, StoreTable.SEQUENCES).where("snapshot = 0")
        files = len(store.tables[StoreTable.SEQUENCES].data_files(".parquet"))
        if more is None and RUNNERS_UP not in needs and files >= min(tasks, parallelism(spark)):
            return queries  # its files already share the work out
    if more is not None:  # a broadcast would pass its rows through the driver
        queries = queries.repartition(tasks, "node").join(
            more.repartition(tasks, "node").hint("merge"), "node", "inner"
        )
    return in_tasks(queries, store, needs, tasks, {0: None}) if more is None or RUNNERS_UP in needs else queries


def in_tasks(queries: DataFrame, store: GraphStore, needs: set[Part], tasks: int, asked: Asked) -> DataFrame:
    """Spread the queries over tasks. If they need co-view partners, each task first gets those, as rows of `SENT`."""
    if RUNNERS_UP not in needs:
        return queries.repartition(tasks, "node")
    spark, dimensions, keys = queries.sparkSession, store.dimensions, partition_keys(tasks)
    schema = ", ".join(["node int", *(f"near_{number} binary" for number in asked)])
    kept, handle = spark.read.schema(schema).parquet(str(store.tables[StoreTable.PARTNERS])), store.ship(spark)
    entries = 8 * dimensions.bounds.runners_up * dimensions.active
    lines = partition_keys(task_count(spark, entries, ENTRIES_PER_TASK, FEWEST_ENTRIES))
    waiting = kept.mapInArrow(partial(_send_waiting, handle, list(asked), lines), SENT).repartition(len(lines), "key")
    sent = waiting.mapInArrow(partial(_send_places, handle, asked, keys), SENT)
    sent = sent.union(kept.mapInArrow(partial(_send_entries, handle, asked, keys), SENT))
    keyed = queries.withColumn("key", F.expr(f"array({', '.join(map(str, keys))})[node % {tasks}]"))
    return keyed.unionByName(sent, allowMissingColumns=True).repartition(tasks, "key").sortWithinPartitions("node")


def received(
    store: OpenStore, batches: Iterable[pa.RecordBatch]
) -> Iterator[tuple[Snapshot, pa.RecordBatch, SparseRows | None]]:
    """In a task of `in_tasks`: its rows, a snapshot at a time, with the partners that came before them."""
    pieces, rows = defaultdict[int, list[np.ndarray]](list), dict[int, SparseRows]()
    for batch in batches:
        if has_partners := "entries" in batch.schema.names:
            _gather(batch.filter(batch["entries"].is_valid()), pieces)
            batch = batch.filter(batch["entries"].is_null())
        numbers = batch["snapshot"].to_numpy()
        for snapshot in map(store.snapshot, np.unique(numbers).tolist()):
            if has_partners and snapshot.number not in rows:
                rows[snapshot.number] = partners.as_rows(snapshot, pieces.pop(snapshot.number, []))
            own = numbers == snapshot.number
            yield snapshot, batch if own.all() else batch.filter(own), rows.get(snapshot.number)


def in_batches(
    handle: StoreHandle, retriever: Retriever, batches: Iterable[pa.RecordBatch]
) -> Iterator[tuple[Snapshot, Queries]]:
    for snapshot, rows, own_partners in received(handle.open(), batches):
        nodes = rows["node"].to_numpy()
        order = np.argsort(nodes)
        tiers = snapshot.tiers[nodes[order]]
        for tier in np.unique(tiers).tolist():
            # Kernels make scratch as long as the catalogue for each batch, so batches grow with it.
            width, places = retriever.widths(snapshot.bounds(tier))[0], order[tiers == tier]
            at_once = max(PAIRS_PER_BATCH // width, snapshot.dimensions.items // MOST_BATCHES, 1)
            for some in np.array_split(places, -(-len(places) // at_once)):  # rows are long, so few are copied
                yield snapshot, replace(Queries.of_items(nodes[some], tier, rows.take(some)), partners=own_partners)


def _send_waiting(
    handle: StoreHandle, numbers: list[int], keys: np.ndarray, batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    snapshots = list(map(handle.open().snapshot, numbers))
    return (_sent(own.number, partners.in_line(own, batch), keys) for batch in batches for own in snapshots)


def _send_places(
    handle: StoreHandle, asked: Asked, keys: np.ndarray, batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    pieces = defaultdict[int, list[np.ndarray]](list)
    for batch in batches:
        _gather(batch, pieces)
    for snapshot, wanted in _wanted(handle, asked):
        entries = partners.with_places(snapshot, pieces.pop(snapshot.number, []))
        yield _sent(snapshot.number, partners.owned_by(wanted, entries), keys)


def _send_entries(
    handle: StoreHandle, asked: Asked, keys: np.ndarray, batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    snapshots = list(_wanted(handle, asked))
    for batch in batches:
        for snapshot, wanted in snapshots:
            yield _sent(snapshot.number, partners.owned_by(wanted, partners.at_both_ends(snapshot, batch)), keys)


def _wanted(handle: StoreHandle, asked: Asked) -> Iterator[tuple[Snapshot, np.ndarray]]:
    for number, nodes in asked.items():
        wanted = np.zeros(handle.dimensions.items, bool)
        wanted[slice(None) if nodes is None else nodes] = True
        yield handle.open().snapshot(number), wanted


def _sent(number: int, entries: np.ndarray, keys: np.ndarray) -> pa.RecordBatch:
    """One row of `SENT` for each task that owns some of the entries, since Spark pays by the row."""
    home = (entries[:, partners.OWNER] % len(keys)).astype(np.min_scalar_type(len(keys)))  # sorted by radix
    sizes, entries = np.bincount(home, minlength=len(keys)), entries.take(np.argsort(home, kind="stable"), 0)
    cells = binary_column(offsets_of(sizes[sizes > 0]), entries)
    return pa.record_batch(
        {"key": keys[sizes > 0], "snapshot": np.full(len(cells), number, np.int32), "entries": cells}
    )


def _gather(sent: pa.RecordBatch, pieces: dict[int, list[np.ndarray]]) -> None:
    offsets, packed = binary_rows(sent["entries"], np.int32)
    for number, own in zip(sent["snapshot"].to_pylist(), np.split(packed, offsets[1:-1]), strict=False):
        pieces[number].append(own.reshape(-1, partners.WIDTH))
