"""Counting co-views by blocks of items, with no self-join.

Each user's history goes to the blocks that it touches, and a task counts whole rows for its block. With blocks
{a, b} and {c}, the history [a, c] is sent twice and [a, b] once; the first task then has all that rows a and b need.
"""

from __future__ import annotations

import itertools
import tempfile
from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark import Broadcast, SparkFiles
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cclp_spark.common.tasks import task_count
from cclp_spark.graph.histories import Totals, histories_in
from cclp_spark.kernels.arrays import Graph, offsets_of
from cclp_spark.kernels.coviews import NOW, Row, Rule, count_row, new_row
from cclp_spark.kernels.histories import blocks_touched, index_block
from cclp_spark.kernels.strengths import strengths

RATINGS_PER_BLOCK = 60_000_000  # a task indexes its block's ratings in memory, at 8 bytes each
ITEMS_PER_BATCH = 256
LINKS = "partner array<int>, snapshots array<int>, coviews array<int>, strength array<double>"


def row_schema(snapshots: int) -> str:
    near = (f"cutoff_{number} double, near_{number} binary, next_{number} binary" for number in range(snapshots))
    return ", ".join(["node int", LINKS, *near])


def count_rows(histories: DataFrame, totals: Totals, rule: Rule) -> DataFrame:
    """One row for each rated item: the links that it chooses, and each snapshot's near links.

    Columns in: history. Columns out: `row_schema`.
    """
    spark = histories.sparkSession
    blocks = task_count(spark, int(totals.by_epoch.sum()), RATINGS_PER_BLOCK)
    plan = spark.sparkContext.broadcast((balanced_blocks(totals.work, blocks), partition_keys(blocks), rule))
    routed = histories.select("history").mapInArrow(partial(_route, plan), "history binary, keys array<int>")
    copies = routed.select(F.explode("keys").alias("key"), "history").repartition(blocks, "key")
    return copies.mapInArrow(partial(_count_block, plan), row_schema(rule.snapshots))


def balanced_blocks(work: np.ndarray, blocks: int) -> np.ndarray:
    """Deal the items out, heaviest first and back and forth, so that blocks get about the same work."""
    turn = np.arange(len(work)) % (2 * blocks)
    block_of = np.empty(len(work), np.int32)
    block_of[np.argsort(-work, kind="stable")] = np.minimum(turn, 2 * blocks - 1 - turn)
    return block_of


def partition_keys(blocks: int) -> np.ndarray:
    """A key for each block that Spark's hash sends to a partition of its own; plain numbers would collide."""
    from sklearn.utils import murmurhash3_32

    keys: dict[int, int] = {}
    for key in itertools.count():
        keys.setdefault(murmurhash3_32(key, seed=42) % blocks, key)
        if len(keys) == blocks:
            break
    return np.array([keys[block] for block in range(blocks)], np.int32)


def _route(plan: Broadcast, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    block_of, keys, _ = plan.value
    for batch in batches:
        offsets, blocks = blocks_touched(histories_in(batch), block_of, len(keys))
        routes = pa.ListArray.from_arrays(offsets.astype(np.int32), keys[blocks])
        yield pa.record_batch({"history": batch["history"], "keys": routes})


def _spool(batches: Iterator[pa.RecordBatch]) -> tuple[list[int], Graph]:
    """A block's keys and histories. Those can be most of the ratings, so they are mapped from local disk."""
    keys: set[int] = set()
    lengths = [np.empty(0, np.int64)]
    with tempfile.TemporaryFile(dir=SparkFiles.getRootDirectory()) as file:
        for batch in batches:
            offsets, entries = histories_in(batch)
            file.write(entries.data)
            lengths.append(np.diff(offsets))
            keys.update(batch["key"].unique().to_pylist())
        file.flush()
        entries = np.asarray(np.memmap(file, np.uint32, "c")) if keys else np.empty(0, np.uint32)
    return sorted(keys), Graph(offsets_of(np.concatenate(lengths)), entries)


def _count_block(plan: Broadcast, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    block_of, keys, rule = plan.value
    received, histories = _spool(batches)
    if not received:
        return
    if len(received) > 1:
        raise RuntimeError("two blocks of items reached one task: this Spark does not partition by Murmur3")
    items = np.flatnonzero((keys[block_of] == received[0]) & (rule.viewers[NOW] > 0))
    slot_of = np.full(len(block_of), -1, np.int32)
    slot_of[items] = np.arange(len(items))
    starts, ratings = index_block(histories, slot_of, len(items))
    row = new_row(len(block_of))
    for first in range(0, len(items), ITEMS_PER_BATCH):
        slots = range(first, min(first + ITEMS_PER_BATCH, len(items)))
        own_ratings = [ratings[starts[slot] : starts[slot + 1]] for slot in slots]
        yield _counted_batch(items[slots], own_ratings, histories, rule, row)


def _counted_batch(
    items: np.ndarray, ratings: list[np.ndarray], histories: Graph, rule: Rule, row: Row
) -> pa.RecordBatch:
    counted = [count_row(item, histories, own, rule, row) for item, own in zip(items, ratings, strict=True)]
    lengths = np.array([len(links) for links, _ in counted])
    partner, snapshots, coviews = np.concatenate([links for links, _ in counted]).T.copy()
    viewers = rule.viewers[NOW]
    strength = strengths(
        rule.kind, coviews, viewers[np.repeat(items, lengths)], viewers[partner], float(rule.users[NOW])
    )
    offsets = offsets_of(lengths).astype(np.int32)
    columns = {"node": pa.array(items, pa.int32())}
    for name, values in {"partner": partner, "snapshots": snapshots, "coviews": coviews, "strength": strength}.items():
        columns[name] = pa.ListArray.from_arrays(offsets, values)
    for number in range(rule.snapshots):
        cutoffs, near, following = zip(*(found[number] for _, found in counted), strict=True)
        columns[f"cutoff_{number}"] = pa.array(cutoffs, pa.float64())
        columns[f"near_{number}"] = pa.array([rows.tobytes() for rows in near], pa.binary())
        columns[f"next_{number}"] = pa.array([rows.tobytes() for rows in following], pa.binary())
    return pa.record_batch(columns)
