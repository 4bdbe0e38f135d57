"""Histories: one row for each user, with their events in time order. Co-views and sequences are counted from them."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cclp_spark.graph.catalogue import ItemIndex
from cclp_spark.graph.dimensions import Dimensions
from cclp_spark.graph.packing import binary_column, binary_rows, read_vectors, write_vectors
from cclp_spark.graph.shuffling import Count, Pack, batches_by_user, by_item_partitions, unpacked
from cclp_spark.graph.timeline import cuts_at, kind_number, moment
from cclp_spark.inputs.tables import Inputs
from cclp_spark.kernels.arrays import Graph
from cclp_spark.kernels.events import TIME_UNIT_ENDS
from cclp_spark.kernels.histories import (
    BIN_ENDS,
    BINS,
    KIND_PLACE,
    PERIODS,
    Sorted,
    in_time_order,
    pack_histories,
    tally,
)
from cclp_spark.spark.stages import Statistics
from cclp_spark.spark.storage import Location
from cclp_spark.spark.tasks import FLAT_REDUCE, PLAIN_PLANS, sql_settings, task_count, write_packed

log = logging.getLogger(__name__)

SCHEMA = "user string, events binary"
RATINGS_PER_TASK = 3_000_000
COUNTERS_PER_PIECE = 1 << 19
SUMS = "piece long, counters binary, totals binary"
USERS_PER_BATCH = 10_000
USER_TOTALS = PERIODS + 2  # newcomers in each period, repeats, capped users


@dataclass(frozen=True)
class Histories:
    """What `write_histories` wrote."""

    table: DataFrame
    by_bin: np.ndarray  # [item, time bin]: its new users
    work: np.ndarray  # [item]: the entries that counting its row reads
    users: np.ndarray  # [period]: users up to its end
    bin_cuts: np.ndarray  # the (time, draw) at which each time bin but the last ends
    unit_cuts: np.ndarray  # the same for units of time

    @staticmethod
    def read(spark: SparkSession, table: Location, viewers: Location) -> Histories:
        vectors = read_vectors(viewers)
        return Histories(spark.read.schema(SCHEMA).parquet(str(table)), vectors.pop("by_epoch"), **vectors)

    def by_items(self, pack: Pack, count: Count, given: object, schema: str) -> DataFrame:
        ratings = int(self.by_bin.sum())
        return by_item_partitions(self.table.select("events"), pack, self.work, ratings, count, given, schema)


def write_histories(
    inputs: Inputs, rows: int, items: ItemIndex, dimensions: Dimensions, limit: int, folder: Location
) -> Statistics:
    """Write the tables `histories` and `viewers`. A user counts with their latest `limit` items."""
    events = _events(inputs, dimensions)
    spark, node = events.sparkSession, (F.col("node") + F.shiftleft("kind", KIND_PLACE)).alias("node")
    numbered = items.with_nodes(events, node="item").select("user", node, "time", "draw")
    cuts, times_vary = cuts_at(events, np.r_[BIN_ENDS[:-1], TIME_UNIT_ENDS], inputs.timed)
    (bin_cuts, unit_cuts), tasks = np.split(cuts, [BINS - 1]), task_count(spark, rows, RATINGS_PER_TASK)
    with sql_settings(spark, PLAIN_PLANS):
        write_packed(batches_by_user(numbered, tasks).mapInArrow(_in_order, SCHEMA), folder / "histories")
        written = spark.read.schema(SCHEMA).parquet(str(folder / "histories"))
        by_bin, work, totals = _totals(written, tasks, items.size, bin_cuts, limit)
    users, (repeats, capped) = totals[:PERIODS].cumsum(), totals[PERIODS:].tolist()
    vectors = {"by_epoch": by_bin.astype(np.int32), "work": work, "users": users}
    write_vectors(folder / "viewers", **vectors, bin_cuts=bin_cuts, unit_cuts=unit_cuts)
    if capped:
        message = "%d users had more than %d items, and count with their latest only (graph.max_items_per_user)"
        log.warning(message, capped, limit)
    counts = {"users": int(users[-1]), "capped_users": capped, "repeats": repeats}
    return {"histories": counts | {"in_time_order": times_vary}}


def events_in(batch: pa.RecordBatch, items: int) -> Sorted:
    """A batch of histories. The copy is aligned and writable, as kernels are compiled for."""
    offsets, values = binary_rows(batch["events"], np.int64)
    return Sorted(offsets // 2, values.reshape(-1, 2).copy(), items)


def distinct_items(items: int, bin_cuts: np.ndarray, limit: int, batch: pa.RecordBatch) -> Graph:
    """Each user's items, as entries of `kernels.histories`."""
    return pack_histories(events_in(batch, items), bin_cuts, limit)[0]


def _events(inputs: Inputs, dimensions: Dimensions) -> DataFrame:
    """Columns out: user, item, kind (its number), time, draw. A basket's events have draws that sort together."""
    assert inputs.ratings is not None
    time, draw = moment(dimensions.seed, "user", "item")
    if dimensions.named_baskets:
        basket = moment(dimensions.seed, "user", "basket")[1].bitwiseAND(-(2**16))
        draw = basket.bitwiseOR(draw.bitwiseAND(2**16 - 1)).alias("draw")
    return inputs.ratings.select("user", "item", kind_number(dimensions.kinds).alias("kind"), time, draw)


def _in_order(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    if (table := unpacked(batches)) is None:
        return
    users = table["user"].chunk(0)
    columns = (np.concatenate(table[name].chunks) for name in ("node", "time", "draw"))
    starts, rows, _ = in_time_order(np.array(users.indices), *columns)
    del table
    for first in range(0, len(starts) - 1, USERS_PER_BATCH):
        events = binary_column(starts[first : first + USERS_PER_BATCH + 1], rows)
        yield pa.record_batch({"user": users.dictionary[first : first + USERS_PER_BATCH], "events": events})


def _totals(histories: DataFrame, tasks: int, items: int, cuts: np.ndarray, limit: int) -> tuple[np.ndarray, ...]:
    sums = histories.select("events").mapInArrow(partial(_tally, items, cuts, limit), SUMS)
    pieces = items * (BINS + 1) // COUNTERS_PER_PIECE
    if pieces or tasks > FLAT_REDUCE:  # otherwise the driver adds them up
        sums = sums.repartition(pieces + 1, "piece").mapInArrow(_add_pieces, SUMS)
    flat = np.zeros(items * (BINS + 1) + USER_TOTALS, np.int64)
    for piece, counters, totals in sums.collect():
        flat[piece * COUNTERS_PER_PIECE :][np.frombuffer(counters, np.int32)] += np.frombuffer(totals, np.int64)
    return _sections(flat, items)


def _sections(flat: np.ndarray, items: int) -> tuple[np.ndarray, ...]:
    return flat[: items * BINS].reshape(items, BINS), flat[items * BINS : -USER_TOTALS], flat[-USER_TOTALS:]


def _tally(items: int, cuts: np.ndarray, limit: int, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    flat = np.zeros(items * (BINS + 1) + USER_TOTALS, np.int64)
    by_bin, work, users = _sections(flat, items)
    for batch in batches:
        histories, distinct = pack_histories(events := events_in(batch, items), cuts, limit)
        tally(histories, by_bin, work, users)
        users[PERIODS:] += len(events.rows) - distinct.sum(), np.count_nonzero(distinct > limit)
    for piece, start in enumerate(range(0, len(flat), COUNTERS_PER_PIECE)):
        yield _as_piece(piece, flat[start : start + COUNTERS_PER_PIECE])


def _add_pieces(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    sums: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(COUNTERS_PER_PIECE, np.int64))
    for piece, counters, totals in (row.values() for batch in batches for row in batch.to_pylist()):
        sums[piece][np.frombuffer(counters, np.int32)] += np.frombuffer(totals, np.int64)
    return (_as_piece(piece, own) for piece, own in sums.items())


def _as_piece(piece: int, sums: np.ndarray) -> pa.RecordBatch:
    """One row of `SUMS`, with the counters that are not 0."""
    counters = np.flatnonzero(sums).astype(np.int32)
    return pa.record_batch({"piece": [piece], "counters": [counters.tobytes()], "totals": [sums[counters].tobytes()]})
