"""Per-item arrays that tasks build a shard at a time, and that each executor only copies into place.

A shard travels as rows of a Parquet file: the bytes of one array for one range of nodes, in the form that is mapped.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyspark.sql import SparkSession
from threadpoolctl import threadpool_limits

from cclp_spark.graph.dimensions import Dimensions
from cclp_spark.spark.stages import Stages, Statistics
from cclp_spark.spark.storage import Location
from cclp_spark.spark.tasks import numbers_below, task_count, write_packed
from cclp_spark.store.parts import ArrayPart, Needs, with_ingredients
from cclp_spark.store.tables import GraphStore, StoreHandle
from cclp_spark.store.unpacking import PLAIN, array_name

SCHEMA = "file string, shard int, chunk int, rows long, base long, dtype string, shape array<long>, data binary"
CHUNK_BYTES = 16 << 20
ITEMS_PER_TASK, FEWEST_ITEMS = 500_000, 20_000


class ShardedArray(NamedTuple):
    part: ArrayPart
    snapshot: int

    @property
    def for_training(self) -> bool:
        return self.snapshot > 0


def with_arrays(store: GraphStore, needs: Needs, stages: Stages) -> GraphStore:
    """Where the items make one shard there is nothing to share out, and whoever first reads an array builds it."""
    rounds = rounds_for(needs, store.dimensions) if len(store.dimensions.shards) > 1 else []

    def after(count: int, folder: Location) -> GraphStore:
        built = store
        for number, arrays in enumerate(rounds[:count]):
            built = with_shards(built, arrays, folder / str(number))
        return built

    def write(folder: Location) -> Statistics:
        for number, arrays in enumerate(rounds):
            write_shards(stages.spark, after(number, folder), arrays, folder / str(number))
        return {}

    return after(len(rounds), stages.run("arrays", write).folder) if rounds else store


def rounds_for(needs: Needs, dimensions: Dimensions) -> list[list[ShardedArray]]:
    """Each round reads only the arrays of those before it."""
    left, rounds = sorted((part for part in needs if isinstance(part, ArrayPart)), key=lambda part: part.name), []
    while ready := [part for part in left if with_ingredients(part.made_from, dimensions).isdisjoint(left)]:
        counts = {part: 1 if part.of_features else dimensions.snapshots for part in ready}
        rounds.append([ShardedArray(part, number) for part, count in counts.items() for number in range(count)])
        left = [part for part in left if part not in ready]
    return rounds


def write_shards(spark: SparkSession, store: GraphStore, arrays: Sequence[ShardedArray], folder: Location) -> None:
    """A task takes a run of shards of the same array, so that few tasks fit whatever that array is projected on.

    No task builds for both the present and training, since shipped files must not share a name.
    """
    tasks = task_count(spark, len(arrays) * store.dimensions.items, ITEMS_PER_TASK, FEWEST_ITEMS)
    handle, frames = store.ship(spark), []
    for training in {array.for_training for array in arrays}:
        own = [array for array in arrays if array.for_training == training]
        work = numbers_below(spark, len(own) * len(store.dimensions.shards), max(tasks * len(own) // len(arrays), 1))
        frames.append(work.mapInArrow(partial(_build, handle, own), SCHEMA).selectExpr("*", f"{training} as training"))
    write_packed(reduce(lambda first, second: first.union(second), frames), folder, "training")


def with_shards(store: GraphStore, arrays: Sequence[ShardedArray], folder: Location) -> GraphStore:
    """Add what `write_shards` wrote."""
    uses = {array.for_training for array in arrays}
    return replace(
        store,
        shards=store.shards + (folder / "training=false",) * (False in uses),
        training_shards=store.training_shards + (folder / "training=true",) * (True in uses),
    )


def _build(
    handle: StoreHandle, arrays: Sequence[ShardedArray], work: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    store, shards = handle.open(), handle.dimensions.shards
    for number in (number for batch in work for number in batch["id"].to_pylist()):
        (part, snapshot), shard = arrays[number // len(shards)], number % len(shards)
        owner = store.features if part.of_features else store.snapshot(snapshot)
        with threadpool_limits(1):  # the number of threads would change the order of sums
            built = part.function.__wrapped__(owner, shards[shard], *part.numbers)  # type: ignore[attr-defined]
        yield from as_rows(owner.unpacker.prefix + array_name(part.function, part.numbers), shard, built)


def as_rows(name: str, shard: int, built: Any) -> Iterator[pa.RecordBatch]:
    """Rows of `SCHEMA`. Offsets lose their first 0, and `base` says how far they move those of the later shards."""
    for field, array in ({PLAIN: built} if isinstance(built, np.ndarray) else built._asdict()).items():
        array, base = (array[1:] if shard else array, int(array[-1])) if field == "indptr" else (array, 0)
        chunks = np.array_split(array, 1 + (0 if base else array.nbytes // CHUNK_BYTES))
        for number, chunk in enumerate(chunks):
            yield pa.record_batch(
                {
                    "file": [f"{name}/{field}.npy"],
                    "shard": np.array([shard], np.int32),
                    "chunk": np.array([number], np.int32),
                    "rows": [len(chunk)],
                    "base": [base],
                    "dtype": [chunk.dtype.str],
                    "shape": pa.array([chunk.shape[1:]], pa.list_(pa.int64())),
                    "data": [chunk.tobytes()],
                }
            )
