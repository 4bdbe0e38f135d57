"""Refusing, early, a graph store that an executor has no room for."""

from __future__ import annotations

import shutil
from typing import NamedTuple

from pyspark.sql import SparkSession

from cclp_spark.common.errors import InputError
from cclp_spark.common.machine import GIB, memory_bytes
from cclp_spark.graph.dimensions import Dimensions
from cclp_spark.spark.shipping import scratch_folder
from cclp_spark.spark.tasks import parallelism, run_tasks

NOT_WORTH_ASKING = GIB // 2
ITEM_BYTES, SEQUENCE_BYTES = 170, 260
LINK_BYTES = 2 * 4 + 2 * 6  # at both ends, as a link and as a step of a walk
TOKEN_BYTES = 4 + 8 + 8  # its number, its weight in the profile, and shipped
SMOOTHED_COPIES = 4
UNPACKING_LINK_BYTES = 2 * 2 * 4
SHRINK = "shrink the graph: raise --min-coviews, lower --max-neighbours, or drop rarely seen items."


class Room(NamedTuple):
    """Bytes on one executor."""

    disk: int
    memory: int


def room_needed(dimensions: Dimensions, tokens: int, links: int = 0) -> Room:
    """About what the store takes on disk, shipped and unpacked, and what unpacking its links takes."""
    items, number_bytes = dimensions.items, 1 if dimensions.compact else 4
    smoothed = SMOOTHED_COPIES * number_bytes * dimensions.bounds.feature_dimensions * dimensions.has_features
    per_item = ITEM_BYTES + SEQUENCE_BYTES * bool(dimensions.targets) + smoothed
    per_snapshot = items * per_item + links * LINK_BYTES + 8 * tokens
    once = links * LINK_BYTES + tokens * TOKEN_BYTES + items * len(dimensions.number_names) * 12
    return Room(dimensions.snapshots * per_snapshot + once, links * UNPACKING_LINK_BYTES)


def check_room(spark: SparkSession, needed: Room) -> None:
    if max(needed) < NOT_WORTH_ASKING:
        return
    rooms = run_tasks(spark, _room_here, range(parallelism(spark)))
    least = Room(*map(min, zip(*rooms, strict=True)))
    if needed.disk > least.disk:
        raise InputError(
            f"The graph store needs about {needed.disk / GIB:.1f} GiB of local disk on every executor, "
            f"and one has {least.disk / GIB:.1f} GiB free.",
            f"Give the executors a larger disk (SPARK_LOCAL_DIRS on standalone workers, the node managers' local "
            f"folders on YARN, and elsewhere spark.local.dir), or {SHRINK}",
        )
    if needed.memory > least.memory:
        raise InputError(
            f"Unpacking the graph store needs about {needed.memory / GIB:.1f} GiB of memory on every executor, "
            f"and one has {least.memory / GIB:.1f} GiB in all.",
            f"Use larger machines and raise spark.executor.memoryOverhead, or {SHRINK}",
        )


def _room_here(_: int) -> Room:
    return Room(shutil.disk_usage(scratch_folder()).free, memory_bytes())
