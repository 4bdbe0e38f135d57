"""Bringing rows to the task that needs them: a user's ratings together, or all the users of some items.

Spark's shuffle pays by the row, so rows travel in batches, each packed into one cell.
"""

from __future__ import annotations

import itertools
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cclp_spark.graph.packing import binary_column, binary_rows
from cclp_spark.kernels.arrays import Graph, offsets_of
from cclp_spark.kernels.histories import partitions_touched
from cclp_spark.spark.shipping import scratch_folder
from cclp_spark.spark.tasks import Shared, share, task_count

ROWS_AT_ONCE = 1_000_000
RATINGS_PER_PARTITION = 60_000_000  # a task indexes its partition's ratings in memory, at 8 bytes each
PACKED_TYPES = {"entries": np.uint32, "marks": np.uint16, "weights": np.uint8, "baskets": np.uint32}
Pack = Callable[[pa.RecordBatch], tuple[np.ndarray, ...]]
Count = Callable[[tuple[np.ndarray, ...], np.ndarray, Any], Iterator[pa.RecordBatch]]


def partition_keys(partitions: int) -> np.ndarray:
    """Keys that Spark's hash sends to one partition each; plain numbers would collide."""
    from sklearn.utils import murmurhash3_32

    keys: dict[int, int] = {}
    for key in itertools.count():
        keys.setdefault(murmurhash3_32(key, seed=42) % partitions, key)
        if len(keys) == partitions:
            break
    return np.array([keys[partition] for partition in range(partitions)], np.int32)


def batches_by_user(ratings: DataFrame, partitions: int) -> DataFrame:
    """Columns in: user, and any others. Columns out: batch, for `unpacked`. One partition has all of a user's."""
    packed = ratings.mapInArrow(partial(_pack_by_user, partition_keys(partitions)), "key int, batch binary")
    return packed.repartition(partitions, "key").select("batch")


def unpacked(batches: Iterable[pa.RecordBatch]) -> pa.Table | None:
    """A partition's ratings, with its users as a dictionary; None if it has none."""
    packed = [pa.ipc.open_stream(cell.as_buffer()).read_all() for batch in batches for cell in batch["batch"]]
    if not packed:
        return None
    ids = [table["user"].chunk(0) for table in packed]
    numbers = pa.chunked_array([column.dictionary for column in ids]).dictionary_encode().chunks
    codes = pa.concat_arrays([own.indices.take(column.indices) for own, column in zip(numbers, ids, strict=True)])
    user = pa.DictionaryArray.from_arrays(codes, numbers[-1].dictionary, safe=False)
    return pa.concat_tables(packed).drop_columns("user").append_column("user", user)


def _pack_by_user(keys: np.ndarray, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for table in _in_bulk(batches):
        users = table["user"].chunk(0).dictionary_encode()
        homes = pd.util.hash_array(users.dictionary.to_numpy(zero_copy_only=False), categorize=False) % len(keys)
        home = homes.astype(np.min_scalar_type(len(keys)))[users.indices]  # so narrow a type is sorted by radix
        order, starts = np.argsort(home, kind="stable"), offsets_of(np.bincount(home, minlength=len(keys)))
        others, used = table.drop_columns("user"), np.flatnonzero(np.diff(starts))
        packed = [_packed(others, users, order[starts[partition] : starts[partition + 1]]) for partition in used]
        yield pa.record_batch({"key": keys[used], "batch": pa.array(packed, pa.binary())})


def _in_bulk(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.Table]:
    held, rows = [], 0
    for batch in batches:
        held.append(batch)
        rows += len(batch)
        if rows >= ROWS_AT_ONCE:
            yield pa.Table.from_batches(held).combine_chunks()
            held, rows = [], 0
    if rows:
        yield pa.Table.from_batches(held).combine_chunks()


def _packed(others: pa.Table, users: pa.DictionaryArray, rows: np.ndarray) -> bytes:
    own = pc.dictionary_encode(users.indices.take(rows))
    user = pa.DictionaryArray.from_arrays(own.indices, users.dictionary.take(own.dictionary))
    table, sink = others.take(rows).append_column("user", user), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as stream:
        stream.write_table(table)
    return sink.getvalue().to_pybytes()


def by_item_partitions(
    users: DataFrame, pack: Pack, work: np.ndarray, ratings: int, count: Count, given: Any, schema: str
) -> DataFrame:
    """The rows that `count` makes of each partition of the items, from its users' packed rows, its items, and `given`.

    There is no self-join. With partitions {a, b} and {c}, the history [a, c] is sent twice and [a, b] once; the first
    task then has all that rows a and b need. `pack` gives a batch of users' offsets and the first of `PACKED_TYPES`.
    """
    spark = users.sparkSession
    # A partition that no user reaches would get no rows.
    partitions = min(task_count(spark, ratings, RATINGS_PER_PARTITION), int(np.count_nonzero(work)))
    plan = share(spark, (balanced_partitions(work, partitions), partition_keys(partitions), given))
    routed = users.mapInArrow(partial(_route, plan, pack), f"{' binary, '.join(PACKED_TYPES)} binary, keys array<int>")
    copies = routed.select(F.explode("keys").alias("key"), *PACKED_TYPES).repartition(partitions, "key")
    return copies.mapInArrow(partial(_count_partition, plan, count), schema)


def balanced_partitions(work: np.ndarray, partitions: int) -> np.ndarray:
    """Deal the items out, heaviest first and back and forth, so that partitions get about the same work."""
    turn = np.arange(len(work)) % (2 * partitions)
    partition_of = np.empty(len(work), np.int32)
    partition_of[np.argsort(-work, kind="stable")] = np.minimum(turn, 2 * partitions - 1 - turn)
    return partition_of


def _route(plan: Shared, pack: Pack, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    partition_of, keys, _ = plan.value
    for batch in batches:
        offsets, *arrays = pack(batch)
        columns = [binary_column(offsets, own) for own in arrays if len(own)] + [pa.nulls(len(batch), pa.binary())] * 3
        starts, touched = partitions_touched(Graph(offsets, arrays[0]), partition_of, len(keys))
        to = pa.ListArray.from_arrays(starts.astype(np.int32), keys[touched])
        yield pa.record_batch(dict(zip(PACKED_TYPES, columns, strict=False)) | {"keys": to})


def _count_partition(plan: Shared, count: Count, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """A partition's users can hold most of the ratings, so they are mapped from local disk."""
    (partition_of, keys, given), received, lengths = plan.value, set[int](), []
    with ExitStack() as stack:
        files = {name: stack.enter_context(tempfile.TemporaryFile(dir=scratch_folder())) for name in PACKED_TYPES}
        for batch in batches:
            for name, file in files.items():
                file.write(binary_rows(batch[name], PACKED_TYPES[name]).indices.data)
                file.flush()
            lengths.append(np.diff(binary_rows(batch["entries"], np.uint32).indptr))
            received.update(batch["key"].unique().to_pylist())
        arrays = [np.asarray(np.memmap(file, PACKED_TYPES[name], "c")) for name, file in files.items() if file.tell()]
    if len(received) > 1:
        raise RuntimeError("two partitions of items reached one task: this Spark does not partition by Murmur3")
    for key in received:
        items = np.flatnonzero(keys[partition_of] == key).astype(np.int32)
        yield from count((offsets_of(np.concatenate(lengths)), *arrays), items, given)
