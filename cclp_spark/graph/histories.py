"""Histories: one row for each user, with their events in time order. Co-views and sequences are counted from them."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import Column, DataFrame, Observation, SparkSession
from pyspark.sql import functions as F

from cclp_spark.graph import robots
from cclp_spark.graph.catalogue import ItemIndex
from cclp_spark.graph.dimensions import Dimensions
from cclp_spark.graph.packing import binary_column, binary_rows, read_vectors, write_vectors
from cclp_spark.graph.settings import StoreSettings
from cclp_spark.graph.shuffling import Count, Pack, batches_by_user, by_item_partitions, unpacked
from cclp_spark.graph.timeline import cuts_at, kind_number, moment
from cclp_spark.inputs.tables import Inputs
from cclp_spark.kernels.arrays import Graph, uniform
from cclp_spark.kernels.events import MOST_KINDS, TIME_UNIT_ENDS
from cclp_spark.kernels.histories import (
    BIN_ENDS,
    BINS,
    ITEM_BITS,
    KIND_PLACE,
    PERIODS,
    Sorted,
    in_time_order,
    pack_histories,
    tally,
)
from cclp_spark.spark.stages import Statistics
from cclp_spark.spark.storage import Location
from cclp_spark.spark.tasks import FLAT_REDUCE, PLAIN_PLANS, sql_settings, task_count, write_table

log = logging.getLogger(__name__)

SCHEMA = f"user string, events binary, baskets binary, rows long, first long, last long, {robots.COLUMNS}"
RATINGS_PER_TASK = 3_000_000
COUNTERS_PER_PIECE = 1 << 19
SUMS = "piece long, counters binary, totals binary"
USERS_PER_BATCH, EVENTS_PER_BATCH = 10_000, 500_000
USER_TOTALS = PERIODS + 2  # newcomers in each period, repeats, capped users


@dataclass(frozen=True)
class Histories:
    """What `write_histories` wrote."""

    everyone: DataFrame
    robots: robots.Marks
    by_bin: np.ndarray  # [item, time bin]: its new users
    work: np.ndarray  # [item]: the entries that counting its row reads
    users: np.ndarray  # [period]: users up to its end
    bin_cuts: np.ndarray  # the (time, draw) at which each time bin but the last ends
    unit_cuts: np.ndarray  # the same for units of time

    @staticmethod
    def read(spark: SparkSession, table: Location, viewers: Location) -> Histories:
        vectors = read_vectors(viewers)
        signs, *pushed = vectors.pop("robots").tolist()
        everyone = spark.read.schema(SCHEMA).parquet(str(table))
        return Histories(everyone, robots.Marks(signs, tuple(pushed)), vectors.pop("by_epoch"), **vectors)

    @property
    def table(self) -> DataFrame:
        """The customers. Columns out: user, events, baskets, rows, and the times first and last."""
        return _customers(self.everyone, self.robots)

    def by_items(self, pack: Pack, count: Count, given: object, schema: str, *more: Column) -> DataFrame:
        ratings, users = int(self.by_bin.sum()), self.table.select("events", "baskets", *more)
        return by_item_partitions(users, pack, self.work, ratings, count, given, schema)

    @property
    def draw(self) -> Column:
        """A number in [0, 1) for each user, by which all samples of them are drawn."""
        return F.shiftrightunsigned(F.xxhash64("user"), 11) / 2.0**53

    def cut(self, snapshot: int) -> tuple[int, int]:
        """The time and draw of an earlier snapshot's last event."""
        time, draw = self.bin_cuts[BINS - 1 - BINS // PERIODS * snapshot].tolist()
        return time, draw

    def rejected(self, ratings: DataFrame) -> DataFrame:
        """The robots' rows. Columns out: reason, file, row."""
        found = self.everyone.select("user", self.robots.kind.alias("kind_of_robot")).dropna()
        rows = ratings.withColumn("time", F.timestamp_micros("time")).join(found, "user", "inner")
        reason, row = F.concat(F.lit("robot: "), "kind_of_robot"), F.to_json(F.struct(*ratings.columns))
        return rows.select(reason.alias("reason"), F.lit("").alias("file"), row.alias("row"))


def write_histories(
    inputs: Inputs,
    rows: int,
    items: ItemIndex,
    popularity: Callable[[], robots.Popularity],
    dimensions: Dimensions,
    settings: StoreSettings,
    folder: Location,
) -> Statistics:
    """Write the tables `histories` and `viewers`. Robots are marked in the first, and count nowhere."""
    events, limit = _events(inputs, dimensions), settings.graph.max_items_per_user
    spark, node = events.sparkSession, (F.col("node") + F.shiftleft("kind", KIND_PLACE)).alias("node")
    numbered = items.with_nodes(events, node="item").select("user", node, *events.columns[3:])
    tasks, describe = task_count(spark, rows, RATINGS_PER_TASK), partial(_in_order, popularity, settings.robots.keep)
    with sql_settings(spark, PLAIN_PLANS):
        users = batches_by_user(numbered, tasks).mapInArrow(describe, SCHEMA)
        counts = write_table(users, folder / "histories", **robots.tallies())
        everyone = spark.read.schema(SCHEMA).parquet(str(folder / "histories"))
        by_item = spark.read.schema("node int, events long").parquet(str(items.folder))
        verdict = robots.judge(everyone, by_item, counts) if settings.robots.enabled else robots.Marks()
    found = _robots(everyone, verdict) if any(verdict) else {}
    if found:  # or they would decide where the past ends
        events = events.join(everyone.where(verdict.kind.isNotNull()).select("user"), "user", "left_anti")
    cuts, times_vary = cuts_at(events, np.r_[BIN_ENDS[:-1], TIME_UNIT_ENDS], inputs.timed, rows)
    bin_cuts, unit_cuts = np.split(cuts, [BINS - 1])
    with sql_settings(spark, PLAIN_PLANS):
        (by_bin, work, totals), last = _totals(_customers(everyone, verdict), tasks, items.size, bin_cuts, limit)
    users_so_far, (repeats, capped) = totals[:PERIODS].cumsum(), totals[PERIODS:].tolist()
    vectors = {"by_epoch": by_bin.astype(np.int32), "work": work, "users": users_so_far, "bin_cuts": bin_cuts}
    write_vectors(folder / "viewers", **vectors, unit_cuts=unit_cuts, robots=np.array([verdict.signs, *verdict.pushed]))
    if capped:
        message = "%d users had more than %d items, and count with their latest only (graph.max_items_per_user)"
        log.warning(message, capped, limit)
    counts = {"users": int(users_so_far[-1]), "capped_users": capped, "repeats": repeats, "in_time_order": times_vary}
    return {"histories": counts, "robots": found, "last_event": last if times_vary else None}


def events_in(batch: pa.RecordBatch, items: int) -> Sorted:
    """A batch of histories. The copy is aligned and writable, as kernels are compiled for."""
    offsets, values = binary_rows(batch["events"], np.int64)
    return Sorted(offsets // 2, values.reshape(-1, 2).copy(), items)


def baskets_in(batch: pa.RecordBatch, events: Sorted, named: bool) -> np.ndarray:
    """For each event, a number that its user's events share only within a basket."""
    if named:
        return binary_rows(batch["baskets"], np.uint32).indices.copy()
    return np.cumsum(np.diff(events.rows[:, 0], prepend=0) != 0, dtype=np.uint32)


def events_frame(batch: pa.RecordBatch, dimensions: Dimensions) -> pd.DataFrame:
    """Histories in time order, with ties at random. Columns out: user (its row), node, kind, time, basket."""
    starts, rows, _ = events = events_in(batch, dimensions.items)
    user, time, node = np.repeat(np.arange(len(batch)), np.diff(starts)), rows[:, 0], rows[:, 1] & ITEM_BITS
    columns = {"user": user, "node": node, "kind": rows[:, 1] >> KIND_PLACE & MOST_KINDS - 1, "time": time}
    table = pd.DataFrame(columns | {"basket": baskets_in(batch, events, dimensions.named_baskets)})
    return table.take(np.lexsort((uniform(dimensions.seed, rows[:, 1], time), time, user))).reset_index(drop=True)


def distinct_items(items: int, bin_cuts: np.ndarray, limit: int, batch: pa.RecordBatch) -> Graph:
    """Each user's items, as entries of `kernels.histories`."""
    return pack_histories(events_in(batch, items), bin_cuts, limit)[0]


def _customers(everyone: DataFrame, verdict: robots.Marks) -> DataFrame:
    return (everyone.where(verdict.kind.isNull()) if any(verdict) else everyone).select(
        "user", "events", "baskets", "rows", "first", "last"
    )


def _robots(everyone: DataFrame, verdict: robots.Marks) -> dict[str, dict[str, int]]:
    found = everyone.withColumn("kind", verdict.kind).where("kind is not null").groupBy("kind")
    return {
        kind: {"users": users, "rows": rows}
        for kind, users, rows in sorted(found.agg(F.count("*"), F.sum("rows")).collect())
    }


def _events(inputs: Inputs, dimensions: Dimensions) -> DataFrame:
    """Columns out: user, item, kind (its number), time, draw, and any basket (a hash), whose draws sort together."""
    assert inputs.ratings is not None
    (time, draw), baskets = moment(dimensions.seed, "user", "item"), []
    if dimensions.named_baskets:
        alone = F.when(F.isnull("basket"), F.xxhash64("item", "time"))  # a row with no basket is one of its own
        basket = F.shiftright(F.xxhash64(F.lit(dimensions.seed), "user", "basket", alone), 32).cast("int")
        draw = basket.bitwiseAND(-(2**16)).bitwiseOR(draw.bitwiseAND(2**16 - 1)).alias("draw")
        baskets = [basket.alias("basket")]
    return inputs.ratings.select("user", "item", kind_number(dimensions.kinds).alias("kind"), time, draw, *baskets)


def _in_order(
    popularity: Callable[[], robots.Popularity], trusted: tuple[str, ...], batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    if (table := unpacked(batches)) is None:
        return
    users = table["user"].chunk(0)
    user, (node, time, draw) = (
        np.array(users.indices),
        (np.concatenate(table[name].chunks) for name in ("node", "time", "draw")),
    )
    baskets = table["basket"].to_numpy() if "basket" in table.column_names else None
    del table
    if baskets is not None:
        baskets = baskets[np.lexsort((baskets, node, draw, time, user))]
    starts, rows, size = in_time_order(user, node, time, draw)
    del user, node, time, draw
    ends = np.unique(
        np.r_[
            0 : len(starts) : USERS_PER_BATCH,
            np.searchsorted(starts, np.r_[0 : len(rows) : EVENTS_PER_BATCH]),
            len(starts) - 1,
        ]
    )
    for first, end in pairwise(ends.tolist()):
        ids, own = users.dictionary[first:end], starts[first : end + 1]
        is_trusted = np.isin(ids.to_numpy(zero_copy_only=False), trusted) if trusted else np.zeros(len(ids), bool)
        columns = {"user": ids, "events": binary_column(own, rows)}
        columns["baskets"] = pa.nulls(len(ids), pa.binary()) if baskets is None else binary_column(own, baskets)
        columns |= {"rows": np.diff(own), "first": rows[own[:-1], 0], "last": rows[own[1:] - 1, 0]}
        events = Sorted(own - own[0], rows[own[0] : own[-1]], size)
        yield pa.record_batch(columns | robots.describe_users(events, popularity(), is_trusted))


def _totals(
    histories: DataFrame, tasks: int, items: int, cuts: np.ndarray, limit: int
) -> tuple[tuple[np.ndarray, ...], int]:
    """Their `_sections`, and the time of the last event."""
    last = Observation()
    sums = histories.observe(last, F.max("last").alias("time")).select("events")
    sums = sums.mapInArrow(partial(_tally, items, cuts, limit), SUMS)
    pieces = items * (BINS + 1) // COUNTERS_PER_PIECE
    if pieces or tasks > FLAT_REDUCE:  # otherwise the driver adds them up
        sums = sums.repartition(pieces + 1, "piece").mapInArrow(_add_pieces, SUMS)
    flat = np.zeros(items * (BINS + 1) + USER_TOTALS, np.int64)
    for piece, counters, totals in sums.collect():
        flat[piece * COUNTERS_PER_PIECE :][np.frombuffer(counters, np.int32)] += np.frombuffer(totals, np.int64)
    return _sections(flat, items), last.get["time"]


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
