"""Ratings and a catalogue of any size, made on the executors.

Users' activity is log-normal and items' popularity follows a power law. Each user and item belongs to a community,
which shows in what users rate and in items' genres and numbers. Each block of ids has its own seeded random stream,
so the data does not depend on how blocks are spread over tasks.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass, replace

import numpy as np
import pyarrow as pa
from pyspark import cloudpickle
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

BLOCK = 2000  # users, or items
COMMUNITY_SIZE = 500
AT_HOME = 0.5  # the share of a user's draws that stay in their community
ACTIVITY_SPREAD = 1.25  # as in the Netflix Prize, whose mean user has 2.2 times the ratings of its median user
FIRST_SECOND, SPAN = 1_577_836_800, 3 * 365 * 86_400

cloudpickle.register_pickle_by_value(sys.modules[__name__])  # executors need no copy of this file


@dataclass(frozen=True)
class Shape:
    events: int
    users: int
    items: int
    head: float
    exponent: float
    """The item of rank r has weight (r + head) ** -exponent."""
    genres: int = 20
    numbers: int = 0
    hubs: bool = False
    """Adds one user who rated everything, and makes item 0 one that everyone rated."""
    seed: int = 0

    @property
    def name(self) -> str:
        return "-".join(f"{value:.10g}" for value in astuple(self))

    @property
    def communities(self) -> int:
        return max(self.items // COMMUNITY_SIZE, 4)

    def scaled(self, events: float, items: float = 1) -> Shape:
        """With more or fewer events, by users as active as before, and more or fewer items."""
        counts = {"events": self.events * events, "users": self.users * events, "items": self.items * items}
        return replace(self, **{name: max(round(count), 20) for name, count in counts.items()})  # type: ignore[arg-type]


NETFLIX = Shape(100_000_000, 480_000, 17_770, head=600, exponent=2.2, genres=0, numbers=64)
MOVIELENS = Shape(1_000_209, 6_040, 3_706, head=600, exponent=2.6)
LONG_TAIL = Shape(2_000_000, 200_000, 50_000, head=20, exponent=0.9)


def write_data(spark: SparkSession, shape: Shape, folder: str) -> None:
    ratings(spark, shape).write.mode("overwrite").parquet(f"{folder}/ratings")
    items(spark, shape).write.mode("overwrite").parquet(f"{folder}/items")


def ratings(spark: SparkSession, shape: Shape, tasks: int | None = None) -> DataFrame:
    """Columns: user, item, timestamp. About `shape.events` rows, none a repeat."""
    tasks = tasks or max(shape.events // 5_000_000, spark.sparkContext.defaultParallelism)
    schema = "user int, item int, timestamp long"
    rows = _by_blocks(spark, shape.users, tasks, schema, lambda: _Audience(shape).ratings)
    if shape.hubs:
        item = F.col("id").cast("int")
        time = FIRST_SECOND + F.pmod(F.xxhash64(item), F.lit(SPAN))
        rows = rows.union(spark.range(shape.items).select(F.lit(shape.users), item, time))
    return rows.withColumn("timestamp", F.timestamp_seconds("timestamp"))


def items(spark: SparkSession, shape: Shape) -> DataFrame:
    """Columns: item, and as the shape has them genres (a set) and factors (a vector)."""
    schema = "item int, genres array<string>, factors array<float>"
    rows = _by_blocks(
        spark, shape.items, spark.sparkContext.defaultParallelism, schema, lambda: _Catalogue(shape).items
    )
    return rows.select("item", *["genres"] * bool(shape.genres), *["factors"] * bool(shape.numbers))


def _by_blocks(
    spark: SparkSession,
    count: int,
    tasks: int,
    schema: str,
    prepare: Callable[[], Callable[[np.ndarray], pa.RecordBatch]],
) -> DataFrame:
    def generate(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        make = prepare()
        for first in (first for batch in batches for first in batch["id"].to_pylist()):
            yield make(np.arange(first, min(first + BLOCK, count), dtype=np.int32))

    return spark.range(0, count, BLOCK, tasks).mapInArrow(generate, schema)  # type: ignore[arg-type]


class _Audience:
    """Item i belongs to community i % communities. Ids say nothing of popularity."""

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        rank = np.random.default_rng([shape.seed, 0]).permutation(shape.items)
        community = np.arange(shape.items) % shape.communities
        self.order = np.argsort(community, kind="stable")
        weights = (rank[self.order] + shape.head) ** -float(shape.exponent)
        self.ends = np.cumsum(weights) / weights.sum()
        self.borders = np.r_[0, self.ends[np.cumsum(np.bincount(community)) - 1]]

    def ratings(self, users: np.ndarray) -> pa.RecordBatch:
        random = np.random.default_rng([self.shape.seed, 1, users[0]])
        keys = self._distinct_pairs(random, self._activity(random, len(users)))
        joined = random.random(len(users))
        if self.shape.hubs:
            keys = np.union1d(keys, np.arange(len(users)) * self.shape.items)
        owner, item = np.divmod(keys, self.shape.items)
        delay = np.random.default_rng([self.shape.seed, 2, users[0]]).exponential(0.1, len(keys))
        seconds = FIRST_SECOND + ((joined[owner] + delay) % 1 * SPAN).astype(np.int64)
        return pa.record_batch({"user": users[owner], "item": item.astype(np.int32), "timestamp": seconds})

    def _activity(self, random: np.random.Generator, users: int) -> np.ndarray:
        wanted, activity = users * self.shape.events / self.shape.users, random.lognormal(0, ACTIVITY_SPREAD, users)
        for _ in range(10):  # what the limits take from some users goes to the others
            activity = np.clip(activity * wanted / activity.sum(), 1, 0.6 * self.shape.items)
        return np.round(activity).astype(np.int64)

    def _distinct_pairs(self, random: np.random.Generator, wanted: np.ndarray) -> np.ndarray:
        """Sorted keys, user * items + item. Repeats are drawn again: at last evenly, so that heavy users finish."""
        home = np.searchsorted(self.borders[1:-1], random.random(len(wanted)))
        keys, missing, attempt = np.empty(0, np.int64), wanted, 0
        while missing.any():
            owner = np.repeat(np.arange(len(wanted)), missing)
            item = (
                self._draw(random, home[owner]) if attempt < 8 else random.integers(self.shape.items, size=len(owner))
            )
            keys = np.sort(np.r_[keys, np.sort(owner * self.shape.items + item)], kind="stable")
            keys = keys[np.r_[True, keys[1:] != keys[:-1]]]
            missing = wanted - np.diff(np.searchsorted(keys, np.arange(len(wanted) + 1) * self.shape.items))
            attempt += 1
        return keys

    def _draw(self, random: np.random.Generator, home: np.ndarray) -> np.ndarray:
        anywhere = random.random(len(home))
        nearby = self.borders[home] + anywhere * (self.borders[home + 1] - self.borders[home])
        point = np.where(random.random(len(home)) < AT_HOME, nearby, anywhere)
        return self.order[np.searchsorted(self.ends[:-1], point)]


class _Catalogue:
    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self.centres = np.random.default_rng([shape.seed, 3]).normal(size=(shape.communities, shape.numbers))

    def items(self, ids: np.ndarray) -> pa.RecordBatch:
        random, community = np.random.default_rng([self.shape.seed, 4, ids[0]]), ids % self.shape.communities
        factors = self.centres[community] + random.normal(size=(len(ids), self.shape.numbers))
        chosen = np.column_stack([community, random.zipf(1.5, (len(ids), 2))]) % max(self.shape.genres, 1)
        genres = [sorted({f"genre {number}" for number in row}) for row in chosen.tolist()]
        return pa.record_batch(
            {"item": ids, "genres": genres, "factors": pa.array(list(factors), pa.list_(pa.float32()))}
        )
