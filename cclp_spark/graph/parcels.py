"""Bringing each user's ratings to one task, as parcels of columns, since Spark's shuffle pays by the row."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame

from cclp_spark.kernels.arrays import offsets_of

ROWS_AT_ONCE = 1_000_000


def partition_keys(partitions: int) -> np.ndarray:
    """Keys that Spark's hash sends to one partition each; plain numbers would collide."""
    from sklearn.utils import murmurhash3_32

    keys: dict[int, int] = {}
    for key in itertools.count():
        keys.setdefault(murmurhash3_32(key, seed=42) % partitions, key)
        if len(keys) == partitions:
            break
    return np.array([keys[partition] for partition in range(partitions)], np.int32)


def parcels_by_user(ratings: DataFrame, partitions: int) -> DataFrame:
    """Columns in: user, and any others. Columns out: parcel, for `unwrapped`. One partition has all of a user's."""
    parcels = ratings.mapInArrow(partial(_wrap, partition_keys(partitions)), "key int, parcel binary")
    return parcels.repartition(partitions, "key").select("parcel")


def unwrapped(batches: Iterable[pa.RecordBatch]) -> pa.Table | None:
    """A partition's ratings, with its users numbered from 0; None if it has none."""
    parcels = [pa.ipc.open_stream(cell.as_buffer()).read_all() for batch in batches for cell in batch["parcel"]]
    if not parcels:
        return None
    ids = [parcel["user"].chunk(0) for parcel in parcels]
    numbers = pa.chunked_array([column.dictionary for column in ids]).dictionary_encode().chunks
    user = pa.chunked_array([own.indices.take(column.indices) for own, column in zip(numbers, ids, strict=True)])
    return pa.concat_tables(parcels).drop_columns("user").append_column("user", user)


def _wrap(keys: np.ndarray, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for table in _in_bulk(batches):
        users = table["user"].chunk(0).dictionary_encode()
        homes = pd.util.hash_array(users.dictionary.to_numpy(zero_copy_only=False), categorize=False) % len(keys)
        home = homes.astype(np.min_scalar_type(len(keys)))[users.indices]  # so narrow a type is sorted by radix
        order, starts = np.argsort(home, kind="stable"), offsets_of(np.bincount(home, minlength=len(keys)))
        others, used = table.drop_columns("user"), np.flatnonzero(np.diff(starts))
        parcels = [_parcel(others, users, order[starts[partition] : starts[partition + 1]]) for partition in used]
        yield pa.record_batch({"key": keys[used], "parcel": pa.array(parcels, pa.binary())})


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


def _parcel(others: pa.Table, users: pa.DictionaryArray, rows: np.ndarray) -> bytes:
    own = pc.dictionary_encode(users.indices.take(rows))
    user = pa.DictionaryArray.from_arrays(own.indices, users.dictionary.take(own.dictionary))
    table, sink = others.take(rows).append_column("user", user), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as stream:
        stream.write_table(table)
    return sink.getvalue().to_pybytes()
