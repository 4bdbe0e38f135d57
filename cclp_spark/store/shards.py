"""Per-item arrays that tasks build a shard at a time, and that each executor only copies into place.

A shard travels as rows of a Parquet file: the bytes of one array for one range of nodes, in the form that is mapped.
"""

from __future__ import annotations

import json
import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from threadpoolctl import threadpool_limits

from cclp_spark.spark.shipping import discard, folder_for
from cclp_spark.spark.storage import Location
from cclp_spark.store.files import PLAIN, locked
from cclp_spark.store.parts import GraphStore, StoreHandle
from cclp_spark.store.unpacking import array_name

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

SCHEMA = "file string, shard int, chunk int, rows long, base long, dtype string, shape array<long>, data binary"
CHUNK_BYTES = 16 << 20
ITEMS_PER_TASK, FEWEST_ITEMS = 500_000, 20_000


class ShardedArray(NamedTuple):
    function: Callable[..., Any]  # marked `@sharded`
    snapshot: int | None = None  # None for a function of the features alone
    numbers: tuple[int, ...] = ()

    @property
    def for_training(self) -> bool:
        return bool(self.snapshot)


def write_shards(spark: SparkSession, store: GraphStore, arrays: Sequence[ShardedArray], folder: Location) -> None:
    """A task takes a run of shards of the same array, so that few tasks fit whatever that array is projected on.

    No task builds for both the present and training, since shipped files must not share a name.
    """
    from cclp_spark.spark.tasks import numbers_below, task_count, write_packed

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
        (function, snapshot, numbers), shard = arrays[number // len(shards)], number % len(shards)
        owner = store.features if snapshot is None else store.snapshot(snapshot)
        with threadpool_limits(1):  # the number of threads would change the order of sums
            built = function.__wrapped__(owner, shards[shard], *numbers)  # type: ignore[attr-defined]
        yield from as_rows(owner.unpacker.prefix + array_name(function, numbers), shard, built)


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


def assembled(files: Sequence[Path], scratch: Path) -> Path:
    """The folder of the arrays in these files. The workers of a machine share the copying, a file each at a time."""
    folder = folder_for(files, scratch)
    with locked(folder.with_suffix(".lock")):
        if not folder.exists():
            _lay_out(files, folder)
    places = json.loads((folder / "places.json").read_text())
    for wait in (False, True):
        for file in files:
            with locked(folder / f"{file.name}.lock", wait) as granted:
                if granted and not (folder / f"{file.name}.done").exists():
                    _copy(file, places, folder)
                    (folder / f"{file.name}.done").touch()
                if granted:
                    discard(file, scratch)
    return folder


def _lay_out(files: Sequence[Path], folder: Path) -> None:
    """Make each array's empty file, and note at which byte each chunk belongs, and what its offsets gain."""
    draft, places = folder.with_suffix(".draft"), {}
    shutil.rmtree(draft, ignore_errors=True)
    columns = ["file", "shard", "chunk", "rows", "base", "dtype", "shape"]
    chunks = pa.concat_tables(pq.ParquetFile(file).read(columns) for file in files).to_pandas()
    for name, own in chunks.sort_values(["shard", "chunk"]).groupby("file"):
        (draft / name).parent.mkdir(parents=True, exist_ok=True)
        shape = (int(own["rows"].sum()), *map(int, own["shape"].iloc[0]))
        array = np.lib.format.open_memmap(draft / name, "w+", own["dtype"].iloc[0], shape)
        starts = array.offset + (own["rows"].cumsum() - own["rows"]) * array.strides[0]
        for shard, chunk, start, base in zip(own.shard, own.chunk, starts, own.base.cumsum() - own.base, strict=True):
            places[f"{name} {shard} {chunk}"] = int(start), int(base)
    (draft / "places.json").write_text(json.dumps(places))
    draft.rename(folder)


def _copy(file: Path, places: dict[str, list[int]], folder: Path) -> None:
    with pq.ParquetFile(file) as rows:
        for row in rows.iter_batches(1, columns=["file", "shard", "chunk", "data"], use_threads=False):
            name, shard, chunk = (row[column][0].as_py() for column in ("file", "shard", "chunk"))
            (start, base), data = places[f"{name} {shard} {chunk}"], row["data"][0].as_buffer()
            with (folder / name).open("r+b") as target:
                target.seek(start)
                target.write((np.frombuffer(data, np.int64) + base).data if base else data)
